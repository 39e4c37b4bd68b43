"""Decide where every output goes, before any work is done."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._classify.replacing import check_replaceable, is_replaceable
from ..io import Image
from ..io._outputs import LABEL_ENDING, Outputs, check_distinct
from ..io._readers.table import is_zarr
from ..io._writers.atomic import check_output
from ..io._writers.formats import label_format
from ..io._writers.targets import is_ngff_label_path
from ._inputs import Input, expanded, inputs_of

_FORMATS = {"tif": "tiff", "zarr": "zarr", "nii.gz": "nifti"}


def destinations(options: Namespace, suffix: str) -> list[tuple[Input, Path]]:
    """Pair each image of IN with its path in OUT, which in a folder is ``NAME_suffix.tif``."""
    sources, output = expanded(options.inputs), Path(options.output)
    several = len(sources) > 1 and not options.stack
    folder = _is_folder(options.output, several or options.series == "all")
    inputs = inputs_of(sources, options, every_field=folder, every_scene=True)
    if len(inputs) > 1 and not several and not folder:
        raise ValueError(f"{output}: the images of --series all need a folder, such as results/")
    if folder and is_ngff_label_path(output.absolute() / "NAME"):
        raise ValueError(f"{output}: labels in an image need a name, as in {output / 'NAME'}")
    if folder:
        return [(i, output / f"{i.stem}_{suffix}.{options.format or 'tif'}") for i in inputs]
    if several:
        raise ValueError(
            f"{output}: several inputs need a folder to go to, such as results/, or --stack to "
            "make them one image"
        )
    if not output.suffix and not is_ngff_label_path(output.absolute()):
        raise ValueError(
            f"{output}: labels go to NAME.tif, NAME.zarr, IMAGE.zarr/labels/NAME or FOLDER/"
        )
    named = label_format(output).replace("ngff_labels", "zarr") if options.format else None
    if named and named != _FORMATS[options.format]:
        raise ValueError(f"--format {options.format} contradicts the name {output}")
    return [(inputs[0], output)]


def assign_outputs(options: Namespace, suffix: str, **exports: Any) -> list[tuple[Input, Outputs]]:
    """Pair each image of IN with its output files, and raise if two of those share a name.

    In a folder, `suffix` follows the image's name. `exports` are passed to `Outputs.named`.
    """
    jobs = [(each, Outputs.named(path, **exports)) for each, path in destinations(options, suffix)]
    check_distinct(path for _, outputs in jobs for path in outputs.paths)
    return jobs


def check_outputs(outputs: Outputs, image: Image, protected: list[Path], overwrite: bool) -> None:
    """Raise now if the outputs cannot be written, or would replace a `protected` file.

    What this package did not compute is never replaced either: with OUT forgotten, ``*.tif
    --overwrite`` would make the last input the output.
    """
    outputs.check(image, protected, overwrite or not all(map(is_replaceable, outputs.paths)))
    check_replaceable(outputs.paths, "--overwrite")


def check_file(path: Path, protected: list[Path], overwrite: bool) -> None:
    """Do as `check_outputs` does, for a file that belongs to no one image."""
    check_output(path, protected, overwrite or not is_replaceable(path))
    check_replaceable([path], "--overwrite")


def _is_folder(text: str, several: bool) -> bool:
    """Return whether OUT names a folder for the outputs, given whether there are `several`."""
    path = Path(text)
    if is_ngff_label_path(path.absolute() / "NAME"):
        return True
    if LABEL_ENDING.search(path.name) or is_ngff_label_path(path.absolute()) or is_zarr(path):
        return False
    return path.is_dir() or (not path.exists() and (several or text.endswith(("/", os.sep))))
