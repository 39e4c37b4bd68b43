"""Read the regions that results are grouped by, such as wells, fields or parcels."""

import logging
from typing import Any, NamedTuple

import numpy as np

from ..._utils.errors import AdviceError
from ..._utils.types import AnyArray
from .._model import Image
from .._readers.stored import ReadError, decoding
from . import opening, rasterize, rasters
from .annotations import NO_SHAPE
from .placing import on_image
from .samples import _class_column, code_of
from .vectors import VectorShape

_logger = logging.getLogger("napari_fuzzyslic")
#: The properties that usually name a region, the likeliest first.
_FIELDS = ("region", "name", "well", "label", "id", "classification", "class")


class NamedRegions(NamedTuple):
    """The number of each pixel's region, or 0, and the names of the regions that have one."""

    labels: AnyArray
    names: dict[int, Any]
    #: Where polygons may overlap, the labels with the larger on top, in place of the smaller.
    covered: AnyArray | None = None


def read_regions(source: Any, image: Image, field: str | None = None) -> NamedRegions:
    """Put labels or polygons on an image's grid, repeated along the axes that they lack.

    Polygons of the same name are one region. Where they overlap, the smaller is on top.
    """
    name = opening.name_of(source, "the regions")
    if (found := opening.open_shapes(source, name)) is None:
        if field is not None:
            raise AdviceError(
                "{regions} is a raster, which has no fields", "leave out {region_field}"
            )
        raster, placed = opening.open_raster(source, image, name, None, False)
        view = rasters.place_classes(raster, placed, name, "")[0].nearest
        return NamedRegions(opening.array_for(view, image), dict(raster.classes))
    with decoding(name):
        if not (areas := [shape for shape in found.shapes if shape.is_area]):
            raise ReadError("it holds no polygon")
        names = _names(areas, field)
        drawn = on_image(found._replace(shapes=areas), image)
    if not drawn:
        raise rasters.ElsewhereError(NO_SHAPE.format(name))
    if lost := len(areas) - len(drawn):
        _logger.warning("%s: left out %d of %d, which lie off the image", name, lost, len(areas))
    distinct = dict.fromkeys(names[at] for at, _ in drawn)
    numbers = {text: number for number, text in enumerate(distinct, 1)}
    drawn.sort(key=lambda pair: -rasterize.area_of(pair[1]))
    shapes = [shape for _, shape in drawn]
    values = np.array([numbers[names[at]] for at, _ in drawn], np.int32)
    labels, covered = (
        rasterize.from_shapes(shapes[::way], values[::way], image.label_shape, image.label_axes)
        for way in (1, -1)
    )
    return NamedRegions(
        opening.array_for(labels, image),
        dict(enumerate(distinct, 1)),
        opening.array_for(covered, image) if len(numbers) > 1 else None,
    )


def _names(shapes: list[VectorShape], field: str | None) -> list[Any]:
    """Return each shape's value in `field` or in a usual field, or else its position from 1."""
    keys = {key.casefold() for s in shapes for key, value in s.properties.items() if value}
    field = field or next((key for key in _FIELDS if key in keys), None)
    texts = _class_column(shapes, field)[1] if field else [""] * len(shapes)
    unnamed = "unnamed {}" if any(texts) else "{}"
    texts = [text or unnamed.format(at) for at, text in enumerate(texts, 1)]
    whole = all(str(code_of(text)) == text and len(text) < 19 for text in texts)
    return [*map(int, texts)] if whole else [*texts]
