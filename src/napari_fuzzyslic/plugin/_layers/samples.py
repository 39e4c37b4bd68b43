"""Turn a Points, Shapes or Labels layer into samples or regions that the library takes."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from napari.layers import Labels, Points

from ... import io
from ...io._masks.vectors import ShapeCollection, VectorShape
from .axes import in_order
from .layer_image import LayerImage
from .maps import check_lined_up
from .masks import ellipse, labels_on
from .placement import Placement, transform


def sample_layers(layer: Any, layers: Sequence[Any], names: Collection[str]) -> list[Any]:
    """Return the layers that make up the reference that the user chose `layer` for, that first.

    Points or shapes that have no features are of the class that their layer is named after, and
    the other `layers` that are named after one of the class `names` then count too.
    """
    if _has_classes(layer):
        return [layer]
    if layer.name not in names:
        raise ValueError(
            f"'{layer.name}' does not say which class each sample is; make a layer for each class "
            "and name it after that, or give it a feature 'class'"
        )
    named = (each for each in layers if type(each) is type(layer) and each.name in names)
    return [*dict.fromkeys([layer, *named])]


def reference_of(layers: Sequence[Any], source: LayerImage, image_layer: Any) -> Any:
    """Return the classes of `sample_layers` as `ClassMap.assess` takes them, on a source's grid."""
    if _has_classes(layers[0]):
        return regions_of(layers[0], source, image_layer)
    shapes = [s for each in layers for s in _shapes(each, source, {"class": each.name})]
    return _collection(shapes, layers[0])


def _has_classes(layer: Any) -> bool:
    return isinstance(layer, Labels) or not layer.features.columns.empty


def regions_of(layer: Any, source: LayerImage, image_layer: Any) -> Any:
    """Return a layer's labels or shapes with their names or features, on the grid of `source`."""
    if not isinstance(layer, Labels):
        return _collection([*_shapes(layer, source, {})], layer)
    check_lined_up(layer, image_layer)
    values = labels_on(layer, source.placement, source.shape, source.axes)
    axes, table = source.axes[-values.ndim :], layer.features
    if "Y" not in axes:
        raise ValueError(f"'{layer.name}' has too few axes; make a new Labels layer on the image")
    has_names = {"index", "class"} <= {*table.columns}
    pairs = zip(table["index"].tolist(), map(str, table["class"]), strict=True) if has_names else ()
    held = "".join(axis for axis in source.image.label_axes if axis in axes)
    return io.Image(in_order(values, axes), held, classes=dict(pairs))


def _collection(shapes: list[VectorShape], layer: Any) -> ShapeCollection:
    if not shapes:
        raise ValueError(f"'{layer.name}' is empty; add some samples to it, or choose another")
    return ShapeCollection(shapes, None, unit="pixel")


def _shapes(layer: Any, source: LayerImage, shared: dict[str, str]) -> Iterator[VectorShape]:
    """Yield a layer's points or shapes in pixels, with their features and the `shared` ones."""
    count, image = min(layer.ndim, len(source.axes)), source.image
    if "Y" not in (axes := source.axes[-count:]):
        raise ValueError(f"'{layer.name}' has too few axes; draw it on a new layer")
    to_world = Placement.of(layer).matrix_in(source.placement.units)
    to_pixels = np.linalg.inv(source.placement.last(count).matrix)
    # The library counts from the corner of the first pixel, in pixels of a file's finest level.
    y = image.axes.index("Y")
    finest = (image.level_shapes or [image.pixels.shape])[0][y : y + 2]
    scale = np.divide(finest, image.label_shape[-2:])[::-1]
    kinds = ["point"] * len(layer.data) if isinstance(layer, Points) else layer.shape_type
    rows = layer.features.to_dict("records") or [{}] * len(kinds)
    for corners, kind, features in zip(layer.data, kinds, rows, strict=True):
        points = transform(to_pixels, transform(to_world, np.atleast_2d(corners)))
        plane = {axis: round(points[0, at]) for at, axis in enumerate(axes) if axis in "TPZ"}
        ring = (points[:, [axes.index("X"), axes.index("Y")]] + 0.5) * scale
        is_area = kind not in ("point", "line", "path")
        ring = ellipse(ring) if kind == "ellipse" else ring
        ring = np.vstack([ring, ring[:1]]) if is_area else ring
        yield VectorShape([ring], is_area, features | shared, plane)
