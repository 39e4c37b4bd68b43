"""Save a class map with its tables and polygons, and apply a classifier to other images."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..._classify.batch_rows import BatchRows
from ..._classify.classifier import Classifier
from ..._classify.classmap import ClassMap
from ..._utils.progress import Report, in_stage, part_of
from ..._utils.types import AnyArray
from ...io import together
from ...io._outputs import Outputs, stem
from ...io._readers.ome_sets import first_files
from ...io._readers.read import can_read
from .._layers.arrays import levels_from
from .._layers.layer_image import LayerImage

_SUFFIX = "_classes"
#: GDAL's overviews and masks, which are TIFF files too.
_SIDECARS = (".ovr", ".msk")


@dataclass(frozen=True)
class ExportOptions:
    """Which exports are saved beside a class map, and how its objects are found."""

    areas: bool
    objects: bool
    polygons: bool
    counting: dict[str, Any]  # `min_size`, `split` and `diameter`

    def outputs(self, path: Path, on_map: bool) -> Outputs:
        """Name the files to write. Polygons go in a GeoPackage if the image is georeferenced."""
        extras = {"areas": self.areas, "objects": self.objects, "polygons": self.polygons}
        return Outputs.named(path, geopackage=on_map, **extras)

    def tables(self, folder: Path, into: Path) -> dict[str, Path]:
        """Name, by role, the tables that are written `into` a folder for all images of another."""
        wanted = {"areas": self.areas, "objects": self.objects}
        name = folder.name or "all"
        return {role: into / f"{name}_{role}.csv" for role in wanted if wanted[role]}

    @property
    def without_tables(self) -> "ExportOptions":
        return replace(self, areas=False, objects=False)

    def save(self, classes: ClassMap, path: Path, report: Report) -> list[Path]:
        """Write a class map and its exports over any existing files, and return their paths."""
        extras: dict[str, Any] = self.outputs(path, classes.source.georeference is not None).extras
        return classes.save(path, **extras, **self.counting, overwrite=True, progress=report)


def images_in(folder: Path) -> list[Path]:
    """List a folder's readable images, but for hidden files, sidecars and earlier class maps.

    An image that is stored in several files is listed once, by the first.
    """
    found = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    found = [path for path in found if path.suffix.lower() not in _SIDECARS]
    found = [path for path in found if not stem(path).endswith(_SUFFIX) and can_read(path)]
    firsts = first_files(found)
    return [path for path in found if firsts.get(path, path) == path]


def targets_for(images: Sequence[Path], folder: Path) -> dict[Path, Path]:
    """Name a class map in `folder` for each image. Images that share a stem keep their suffix."""
    stems = Counter(map(stem, images))
    names = {path: stem(path) if stems[stem(path)] == 1 else path.name for path in images}
    return {path: folder / f"{name}{_SUFFIX}.tif" for path, name in names.items()}


def classify_files(
    classifier: Classifier,
    jobs: dict[Path, Path],
    tables: dict[str, Path],
    options: ExportOptions,
    how: dict[str, Any],
    report: Report,
) -> dict[str, Exception]:
    """Classify each image of `jobs` into its target, and return the errors by the image's name.

    The rows of all go to the `tables`. One file that fails does not stop the others.
    """
    failures, rows = dict[str, Exception](), {role: BatchRows() for role in tables}
    keywords = {"areas": {}, "objects": options.counting}
    for done, (image, target) in enumerate(jobs.items()):
        share = part_of(report, done / len(jobs), 1 / len(jobs))
        progress = in_stage(share, f"classifying {image.name}")
        try:
            classes = classifier.apply(image, **how, progress=part_of(progress, 0, 0.8))
            measuring = part_of(progress, 0.8, 0.1)
            own = {r: getattr(classes, r)(**keywords[r], progress=measuring) for r in tables}
            options.without_tables.save(classes, target, part_of(progress, 0.9, 0.1))
        except (ValueError, TypeError, OSError, ImportError) as error:
            failures[image.name] = error
        else:
            for role, table in own.items():
                rows[role].add(table, image.name, classes)
    with together(list(jobs)):
        for role, path in tables.items():
            if rows[role]:
                rows[role].write(path, overwrite=True)
    return failures


def classify_sources(
    classifier: Classifier, sources: Sequence[LayerImage], how: dict[str, Any], report: Report
) -> list[list[AnyArray] | ValueError]:
    """Classify open images. Return for each its class map's pyramid, or why it does not fit."""
    results: list[Any] = []
    for done, source in enumerate(sources):
        progress = part_of(report, done / len(sources), 1 / len(sources))
        try:
            applying = part_of(progress, 0, 0.8)
            classes = classifier.apply(source.image, **how, progress=applying).image
            deep, drawing = len(source.spatial) == 3, part_of(progress, 0.8, 0.2)
            results.append(levels_from(source.to_layer_axes(classes), source.axes, deep, drawing))
        except ValueError as error:
            results.append(error)
    return results
