"""Write labels as NIfTI, so that they lie on their scan in ITK-SNAP and 3D Slicer."""

import gzip
import json
import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.typing import NDArray

from ..._utils.boxes import windows
from .. import _record
from .._model import Image
from .._units import Length
from .job import WriteJob, blocks
from .legend import label_type, narrowed

_SLAB = 2**24


def check(path: Path, image: Image) -> None:
    """Raise if the image is georeferenced or has stage positions, which NIfTI cannot hold."""
    if image.georeference or "P" in image.axes:
        lost = "a place on a map" if image.georeference else "stage positions"
        raise ValueError(f"{path}: NIfTI has no room for {lost}; write NAME.tif instead")


def write(job: WriteJob) -> None:
    """Stream the job's labels to a NIfTI file, compressed if its name ends in ``.gz``."""
    check(job.path, job.image)
    header, shape = _header(job), job.labels.shape
    # NIfTI runs fastest along its first axis, so the file's order is that of the labels.
    slab = [min(max(_SLAB // math.prod(shape[i + 1 :]), 1), n) for i, n in enumerate(shape)]
    with (
        job.staged() as draft,
        draft.open("wb") as file,
        # By default gzip would note the file's name inside it.
        gzip.GzipFile("", "wb", 6, file, mtime=0)
        if draft.suffix.lower() == ".gz"
        else nullcontext(file) as stream,
    ):
        header.write_to(stream)
        for _, block in blocks(job.labels, job.report, windows(shape, slab)):
            stream.write(narrowed(block, header.get_data_dtype()).tobytes())


def _header(job: WriteJob) -> Any:
    """Build a new header for the labels. The scan's own is not copied: it can name the patient."""
    image = job.image
    lengths = dict(zip(image.label_axes, image.label_shape, strict=True))
    # A slice of a scan keeps a third axis, without which ITK drops its position.
    count = 4 if "T" in lengths else 3 if "Z" in lengths or image.affine is not None else 2
    shape = [lengths.get(axis, 1) for axis in "XYZT"[:count]]
    version: Any = nibabel.Nifti1Header if max(shape) < 2**15 else nibabel.Nifti2Header
    header = version()
    header.set_data_shape(shape)
    header.set_data_dtype(label_type(job.record))
    header.set_intent("label")
    header.set_xyzt_units("mm" if image.unit or image.affine is not None else "unknown")
    header.set_qform(_affine(image), "scanner")
    header.set_sform(_affine(image), "scanner")
    text = json.dumps({_record.KEY: job.record}).encode()
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", text))
    return header


def _affine(image: Image) -> NDArray[np.float64]:
    """Return the image's affine to RAS+ millimetres, or one made from its spacing and origin."""
    if image.affine is not None:
        return np.array(image.affine, float)
    count, millimetres = len(image.spatial_axes), Length(1, image.unit).to("millimeter")
    affine = np.eye(4)
    affine[range(count), range(count)] = np.flip(image.spacing or 1) * millimetres
    affine[:count, 3] = np.flip(image.origin or 0) * millimetres
    # ITK opens an image that has no orientation with x to the left and y to the back.
    affine[:2] *= -1
    return affine
