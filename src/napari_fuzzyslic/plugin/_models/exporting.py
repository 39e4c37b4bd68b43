"""Write a layer of superpixels as a table, as polygons or as a picture."""

from functools import partial
from pathlib import Path
from typing import Any

from ..._segment.labelled import LabelledImage
from ..._utils.progress import Report
from ..._utils.types import AnyArray
from ...io import together
from ...io._writers.formats import ENDINGS, check_format
from .._layers.layer_image import LayerImage

KINDS = {
    "Table": (".csv",),
    "Table with units": (".parquet",),
    "Polygons for a GIS": (".gpkg",),
    "Polygons for QuPath": (".geojson",),
    "Picture with outlines": (".png",),
}


def export(
    source: LayerImage,
    labels: AnyArray,
    settings: dict[str, Any],
    measures: tuple[str, ...],
    path: Path,
    report: Report,
) -> None:
    """Write superpixels to `path`, whose extension selects the kind of output.

    `labels` are a layer's data, with any edits by the user. An existing file is replaced.
    """
    image, labels = source.image, source.from_layer_axes(labels)
    role = next(role for role in ENDINGS if path.suffix.lower() in ENDINGS[role])
    check_format(role, path, image)
    labelled = LabelledImage(image, labels, settings)
    with together():
        labelled._write({role: path}, partial(labelled.features, measures), True, report)
