"""Save a class map with what follows from it, and classify other images."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._classify.classifier import Classifier
from ..._classify.classmap import ClassMap
from ..._utils.progress import Report, part_of
from ..._utils.types import AnyArray
from ...io._outputs import Outputs, stem
from ...io._readers.read import can_read
from .._layers.arrays import levels_from
from .._layers.layer_image import LayerImage

_SUFFIX = "_classes"
#: GDAL's overviews and masks, which are TIFF files too.
_SIDECARS = (".ovr", ".msk")


@dataclass(frozen=True)
class ExportOptions:
    """What is saved beside a class map."""

    areas: bool
    objects: bool
    polygons: bool
    min_size: int

    def outputs(self, path: Path, on_map: bool) -> Outputs:
        extras = {"areas": self.areas, "objects": self.objects, "polygons": self.polygons}
        return Outputs.named(path, geopackage=on_map, **extras)

    def save(self, classes: ClassMap, path: Path, report: Report) -> list[Path]:
        extras: dict[str, Any] = self.outputs(path, classes.source.georeference is not None).extras
        return classes.save(path, **extras, min_size=self.min_size, overwrite=True, progress=report)


def images_in(folder: Path) -> list[Path]:
    """Apart from the class maps of an earlier run."""
    found = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    found = [path for path in found if path.suffix.lower() not in _SIDECARS]
    return [path for path in found if not stem(path).endswith(_SUFFIX) and can_read(path)]


def targets_for(images: Sequence[Path], folder: Path) -> list[Path]:
    """Images that differ only in their endings keep them."""
    stems = [stem(path) for path in images]
    names = (s if stems.count(s) == 1 else path.name for s, path in zip(stems, images, strict=True))
    return [folder / f"{name}{_SUFFIX}.tif" for name in names]


def classify_files(
    classifier: Classifier,
    jobs: Sequence[tuple[Path, Path]],
    wanted: ExportOptions,
    reading: dict[str, Any],
    report: Report,
) -> dict[str, Exception]:
    """One file that fails does not stop the others. Returns those that did, by name."""
    failures = dict[str, Exception]()
    for done, (image, target) in enumerate(jobs):
        share = part_of(report, done / len(jobs), 1 / len(jobs))

        def within(fraction: float, _: str, share: Report = share, name: str = image.name) -> None:
            share(fraction, f"classifying {name}")

        try:
            classes = classifier.apply(image, progress=part_of(within, 0, 0.8), **reading)
            wanted.save(classes, target, part_of(within, 0.8, 0.2))
        except (ValueError, TypeError, OSError, ImportError) as error:
            failures[image.name] = error
    return failures


def classify_sources(
    classifier: Classifier, sources: Sequence[LayerImage], report: Report
) -> list[list[AnyArray] | ValueError]:
    """For each, the levels of its class map, or why it does not fit."""
    results: list[Any] = []
    for done, source in enumerate(sources):
        within = part_of(report, done / len(sources), 1 / len(sources))
        try:
            classes = classifier.apply(source.image, progress=part_of(within, 0, 0.8)).image
            deep, drawing = len(source.spatial) == 3, part_of(within, 0.8, 0.2)
            results.append(levels_from(source.shown(classes), source.axes, deep, drawing))
        except ValueError as error:
            results.append(error)
    return results
