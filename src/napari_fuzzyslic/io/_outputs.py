"""Name a set of outputs, and check that they can be written before any work is done."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

from ._model import Image
from ._writers.atomic import check_output
from ._writers.formats import ENDINGS, check_format
from ._writers.targets import enclosing_store, is_ngff_label_path

#: Where an export goes: a path, True to name it after the labels, or None or False to skip it.
Target: TypeAlias = str | os.PathLike[str] | bool | None

LABEL_ENDING = re.compile(r"(?<=.)((\.ome)?\.(tiff?|zarr)|\.nii(\.gz)?)$", re.IGNORECASE)
#: The exports that are tables of a class map. Each of the others is a role in `ENDINGS`.
_TABLES = ("areas", "objects")


@dataclass(frozen=True)
class Outputs:
    """The paths of a label image or class map, and of what is exported with it."""

    labels: Path
    extras: dict[str, Path]  # by role: features, areas, objects, polygons, overlay and so on

    @classmethod
    def named(
        cls,
        path: str | os.PathLike[str],
        measured: bool = False,
        geopackage: bool = False,
        **extras: Target,
    ) -> Self:
        """Build the outputs for labels at `path`, naming each export that is True after that path.

        Polygons default to GeoJSON, or to a GeoPackage if `geopackage`. `measured` says that
        particular columns were asked for, so a table is added unless an export holds them already.
        """
        if measured and not (extras["features"] or extras["polygons"]):
            extras["features"] = True
        labels = Path(path)
        base = labels.parent / stem(labels)
        if is_ngff_label_path(labels.absolute()) and (store := enclosing_store(labels)):
            # Nothing but labels belongs inside a store.
            base = store.with_name(f"{full_stem(labels.absolute().parents[1])}_{labels.name}")
        endings = {role: own[0] for role, own in ENDINGS.items()}
        endings |= {role: f"_{role}{endings['features']}" for role in _TABLES}
        endings["probabilities"] = "_probabilities" + (
            ".zarr" if labels.suffix == ".zarr" else ".tif"
        )
        endings |= {"object_labels": f"_objects{labels.name[len(stem(labels)) :] or '.zarr'}"}
        endings |= {"polygons": ".gpkg"} if geopackage else {}
        paths = {
            role: Path(f"{base}{endings[role]}" if given is True else given)
            for role, given in extras.items()
            if given
        }
        return cls(labels, paths)

    @property
    def paths(self) -> list[Path]:
        return [self.labels, *self.extras.values()]

    def check(self, image: Image, inputs: Sequence[Path], overwrite: bool) -> None:
        """Raise now any error about paths or formats that saving would raise after the work."""
        check_distinct(self.paths)
        for path in self.paths:
            check_output(path, [image.path, *image.files, *inputs], overwrite)
        check_format("labels", self.labels, image)
        for role, path in self.extras.items():
            kind = "labels" if role == "object_labels" else role
            check_format("features" if role in _TABLES else kind, path, image)


def check_distinct(paths: Iterable[Path]) -> None:
    """Raise if two outputs would have the same path."""
    # Case is folded, since many file systems fold it too.
    keys = [(path, os.path.normpath(path.absolute()).casefold()) for path in paths]
    uses = Counter(key for _, key in keys)
    for path in (path for path, key in keys if uses[key] > 1):
        raise ValueError(f"{path}: two outputs would have this name; give each its own")


def stem(path: Path) -> str:
    """Return a file's name without its ending, which may be double, as ``.ome.tif`` is."""
    name = path.absolute().name
    return LABEL_ENDING.sub("", name) if LABEL_ENDING.search(name) else Path(name).stem


def full_stem(path: Path) -> str:
    """Return the stem of a path or, inside a Zarr store, its parts from the store on: plate_A_1_0.

    Images in a store have names such as 0, which would not tell them apart.
    """
    store = enclosing_store(path)
    parts = (stem(store), *path.absolute().relative_to(store).parts) if store else (stem(path),)
    return "_".join(parts)
