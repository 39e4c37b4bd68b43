"""Describe the layers that show a segmentation: labels, confidence and mean colours."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from napari.layers import Layer
from numpy.typing import NDArray

from ..._segment.segmentation import Segmentation
from ..._utils.arrays import as_array
from ..._utils.types import AnyArray
from .arrays import is_large
from .colours import FILLED_OPACITY, outline
from .layer_image import LayerImage
from .metadata import make_metadata
from .parts import ImagePart
from .placement import Placement


@dataclass(frozen=True, eq=False)
class Result:
    """A finished segmentation, ready to show.

    `labels` and `confidence` are lists of pyramid levels, finest first, in the layer's axis order.
    """

    source: LayerImage
    segmentation: Segmentation
    labels: list[AnyArray]
    features: pd.DataFrame | None = None
    confidence: list[AnyArray] = field(default_factory=list)

    @property
    def counts(self) -> list[int]:
        """The number of superpixels in each frame, leaving out the frames that have none."""
        return [count for count in self.segmentation.counts if count]

    @property
    def settings(self) -> dict[str, Any]:
        """The settings to store in the labels layer's metadata."""
        return self.source.recorded(self.segmentation.settings)


@dataclass(frozen=True, eq=False)
class LayerSpec:
    """The description of a layer, which unlike a layer is safe to make in a background thread.

    `kind` is napari's layer type. `role` tells the outputs of a run apart, so that the next run can
    update the same layers.
    """

    kind: str
    role: str
    levels: list[AnyArray]
    placement: Placement
    #: Layer attributes that are set whenever the layer is updated.
    content: dict[str, Any]
    #: Layer attributes that are set only when it is created, so that the user's changes last.
    display: dict[str, Any]

    @property
    def data(self) -> Any:
        return self.levels if len(self.levels) > 1 else self.levels[0]

    def layer(self, viewer: Any = None) -> Any:
        """Create the layer, without adding it to `viewer`, which `outline` needs for a volume."""
        arguments = self.placement.arguments | self.content | self.display
        arguments["multiscale"] = len(self.levels) > 1
        layer: Any = Layer.create(self.data, arguments, self.kind)
        if self.kind == "labels":
            outline(layer, viewer)
        return layer


def labels_of(result: Result, name: str | None = None) -> LayerSpec:
    """Describe the Labels layer of a result, with its features and settings."""
    source = result.source
    content = {"features": result.features, "metadata": make_metadata(result.settings, source.file)}
    display = {"name": name or f"{source.name} superpixels", "opacity": FILLED_OPACITY}
    return LayerSpec("labels", "labels", result.labels, source.placement, content, display)


def confidence_of(result: Result) -> LayerSpec:
    """Describe the Image layer that shows a result's confidence."""
    name = f"{result.source.name} confidence"
    display = {"name": name, "colormap": "magma", "contrast_limits": (0, 1), "rgb": False}
    return LayerSpec("image", "confidence", result.confidence, result.source.placement, {}, display)


def mean_colours_of(result: Result) -> list[LayerSpec]:
    """Describe a copy of each source layer in which every superpixel has its mean value."""
    assert result.features is not None
    names, outputs = iter(result.source.channel_names), []
    for number, part in enumerate(result.source.parts):
        means = result.features[[f"mean_{next(names)}" for _ in part.names]].to_numpy()
        table = np.vstack([np.zeros(len(part.names)), means])
        whole = part.display["rgb"] and part.pixels.dtype.kind in "iu"
        table = table.round().astype(part.pixels.dtype) if whole else table.astype(np.float32)
        levels = [_mean_image(labels, table, part) for labels in result.labels]
        # The first layer hides the image beneath, rather than adding to its brightness.
        blending = "additive" if number else "translucent_no_depth"
        name = f"{part.display['name']} mean colour"
        display = part.display | {"name": name, "blending": blending}
        outputs.append(LayerSpec("image", f"mean {number}", levels, part.placement, {}, display))
    return outputs


def _mean_image(labels: AnyArray, table: NDArray[Any], part: ImagePart) -> AnyArray:
    """Replace each label with its row of `table`, with the channel axis where the layer has it.

    The result is lazy if the labels are, or if it would be large.
    """
    labels = as_array(labels)
    if isinstance(labels, np.ndarray) and not is_large((*labels.shape, table.shape[1])):
        values = table[labels]
    else:
        lazy = da.asarray(labels)
        chunks = (*lazy.chunks, table.shape[1:])
        look_up = partial(np.take, table, axis=0)
        values = lazy.map_blocks(look_up, new_axis=lazy.ndim, chunks=chunks, dtype=table.dtype)
    if "C" not in part.axes:
        return values if part.display["rgb"] else values[..., 0]
    at = part.axes.index("C")
    return np.moveaxis(values.squeeze(at) if at else values, -1, at)
