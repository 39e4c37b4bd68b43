"""Decide where every output goes, before any work is done."""

import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from ..io._outputs import LABEL_ENDING, Outputs, check_distinct
from ..io._readers.table import is_zarr
from ..io._writers.formats import label_format
from ..io._writers.targets import is_foreign_image, is_label_slot
from ._inputs import Input, expanded, inputs_of

_FORMATS = {"tif": "tiff", "zarr": "zarr", "nii.gz": "nifti"}


def destinations(options: Namespace, suffix: str) -> list[tuple[Input, Path]]:
    """Each image of IN with its place in OUT, which in a folder is ``NAME_suffix.tif``."""
    sources, output = expanded(options.inputs), Path(options.output)
    several = len(sources) > 1 and not options.stack
    folder = _is_folder(options.output, several)
    inputs = inputs_of(sources, options, every_field=folder)
    if folder and is_label_slot(output.absolute() / "NAME"):
        raise ValueError(f"{output}: labels in an image need a name, as in {output / 'NAME'}")
    if folder:
        return [(i, output / f"{i.stem}_{suffix}.{options.format or 'tif'}") for i in inputs]
    if several:
        raise ValueError(
            f"{output}: several inputs need a folder to go to, such as results/, or --stack to "
            "make them one image"
        )
    if not output.suffix and not is_label_slot(output.absolute()):
        raise ValueError(
            f"{output}: labels go to NAME.tif, NAME.zarr, IMAGE.zarr/labels/NAME or FOLDER/"
        )
    if options.format and _FORMATS[options.format] != label_format(output).replace(
        "ngff_labels", "zarr"
    ):
        raise ValueError(f"--format {options.format} contradicts the name {output}")
    return [(inputs[0], output)]


def plan(options: Namespace) -> list[tuple[Input, Outputs]]:
    exports = {role: getattr(options, role) for role in ("features", "polygons", "overlay")}
    measured = bool(options.measures or options.of or options.scaled)
    jobs = [
        (each, Outputs.named(path, measured=measured, **exports))
        for each, path in destinations(options, "labels")
    ]
    check_distinct(path for _, outputs in jobs for path in outputs.paths)
    return jobs


def refuse_raw_images(paths: Iterable[Path]) -> None:
    """With OUT forgotten, ``*.tif --overwrite`` makes the last input the output."""
    for path in filter(is_foreign_image, paths):
        raise FileExistsError(
            f"{path}: this is an image that fuzzyslic did not write, so not even --overwrite "
            "replaces it; name another output, or delete it first"
        )


def _is_folder(text: str, several: bool) -> bool:
    path = Path(text)
    if is_label_slot(path.absolute() / "NAME"):
        return True
    if LABEL_ENDING.search(path.name) or is_label_slot(path.absolute()) or is_zarr(path):
        return False
    return path.is_dir() or (not path.exists() and (several or text.endswith(("/", os.sep))))
