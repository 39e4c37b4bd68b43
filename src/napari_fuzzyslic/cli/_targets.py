"""Decide where every output goes, before any work is done."""

import os
import re
from argparse import Namespace
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ..io.writers.atomic import enclosing_store, is_label_slot, is_zarr
from ..io.writers.labels import label_format
from ._parser import EXTRAS

_ENDING = re.compile(r"(?<=.)(\.ome)?\.(tiff?|zarr)$", re.IGNORECASE)


@dataclass(frozen=True)
class Job:
    source: Path
    labels: Path
    extras: dict[str, Path]

    @property
    def outputs(self) -> list[Path]:
        return [self.labels, *self.extras.values()]


def plan(options: Namespace) -> list[Job]:
    output, several = Path(options.output), len(options.inputs) > 1
    if _is_folder(options.output, several):
        ending = options.format or "tif"
        labels = [output / f"{_full_stem(source)}_labels.{ending}" for source in options.inputs]
    elif several:
        raise ValueError(f"{output}: several inputs need a folder to go to, such as results/")
    elif not output.suffix and not is_label_slot(output.absolute()):
        raise ValueError(
            f"{output}: labels go to NAME.tif, NAME.zarr, IMAGE.zarr/labels/NAME or FOLDER/"
        )
    else:
        labels = [output]
        if options.format not in (None, "tif" if label_format(output) == "tiff" else "zarr"):
            raise ValueError(f"--format {options.format} contradicts the name {output}")
    jobs = [
        Job(source, target, _extras(options, target))
        for source, target in zip(options.inputs, labels, strict=True)
    ]
    # Case is folded, since many file systems fold it too.
    uses = Counter(str(path.absolute()).casefold() for job in jobs for path in job.outputs)
    for path in (path for job in jobs for path in job.outputs):
        if uses[str(path.absolute()).casefold()] > 1:
            raise ValueError(f"{path}: two outputs would have this name; give each its own")
    return jobs


def _is_folder(text: str, several: bool) -> bool:
    path = Path(text)
    if _ENDING.search(path.name) or is_label_slot(path.absolute()) or is_zarr(path):
        return False
    return path.is_dir() or (not path.exists() and (several or text.endswith(("/", os.sep))))


def _stem(path: Path) -> str:
    name = path.absolute().name
    return _ENDING.sub("", name) if _ENDING.search(name) else Path(name).stem


def _full_stem(path: Path) -> str:
    """Images within a store have names such as 0, so theirs is the whole way there: plate_A_1_0."""
    store = enclosing_store(path)
    return (
        "_".join((_stem(store), *path.absolute().relative_to(store).parts))
        if store
        else _stem(path)
    )


def _extras(options: Namespace, labels: Path) -> dict[str, Path]:
    base = labels.with_name(_stem(labels))
    if is_label_slot(labels.absolute()) and (store := enclosing_store(labels)):
        # Nothing but labels belongs inside a store.
        base = store.with_name(f"{_full_stem(labels.absolute().parents[1])}_{labels.name}")
    return {
        name: Path(f"{base}{endings[0]}") if given is True else given
        for name, (endings, _) in EXTRAS.items()
        if (given := getattr(options, name))
    }
