"""Write a layer of superpixels as a table, as polygons or as a picture."""

from pathlib import Path
from typing import Any

from ..._segment.labelled import Labelled
from ..._segment.options import Report, part_of
from ...io import write_features, write_overlay, write_polygons
from ...io._model import Array
from ...io._writers.formats import ENDINGS, check_format
from .._layers.layer_image import Source

KINDS = {
    "Table": (".csv",),
    "Table with units": (".parquet",),
    "Polygons for a GIS": (".gpkg",),
    "Polygons for QuPath": (".geojson",),
    "Picture with outlines": (".png",),
}


def export(
    source: Source,
    labels: Array,
    settings: dict[str, Any],
    measures: tuple[str, ...],
    path: Path,
    report: Report,
) -> None:
    """`labels` are a layer's, as the user may have edited them; the ending of `path` says what."""
    image, labels = source.image, source.unshown(labels)
    role = next(role for role in ENDINGS if path.suffix.lower() in ENDINGS[role])
    check_format(role, path, image)
    how: dict[str, Any] = {"settings": settings, "overwrite": True}
    if role == "overlay":
        write_overlay(path, labels, image, **how)
        return
    table = Labelled(image, labels, settings).features(measures, progress=part_of(report, 0, 0.5))
    if role == "features":
        write_features(path, table, image, **how)
    else:
        write_polygons(path, labels, image, table=table, progress=part_of(report, 0.5, 0.5), **how)
