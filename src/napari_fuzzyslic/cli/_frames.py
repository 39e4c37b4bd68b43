"""Segment each time point, position or slice of an image on its own."""

import logging
import math
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..io import Image
from ..io._model import Array
from ..io._units import Length
from ..io._windows import IN_MEMORY
from ._reading import is_loaded

_logger = logging.getLogger("napari_fuzzyslic")

Progress = Callable[[float, str], None]
#: The share of a lazy frame's progress that goes to computing its labels tile by tile.
_LAST_PASS = 0.3


def library_options(image: Image, options: Namespace) -> dict[str, Any]:
    """The arguments of `segment` that are the same for every frame."""
    dimensions = 2 if options.per_slice else len(image.spatial_axes)
    spacing = image.spacing[-dimensions:] if image.spacing else None
    tile_shape = options.tile_shape
    if tile_shape and len(tile_shape) == 1:
        tile_shape *= dimensions
    return {
        "n_segments": options.n_segments,
        "size": _size(image, options) if options.size else None,
        "compactness": options.compactness,
        "method": options.method,
        "exact": options.exact,
        "rgb": image.rgb,
        "spacing": spacing,
        "min_island": options.min_island,
        "tile_shape": tile_shape,
    }


def _size(image: Image, options: Namespace) -> float:
    (value,), unit = options.size
    if unit is None:
        return float(value) * math.sqrt(math.prod(image.spacing[-2:] if image.spacing else ()))
    if image.unit is None:
        raise ValueError(
            "the file does not say how large a pixel is; give --size in pixels, or add "
            "--spacing with a unit"
        )
    size = Length(value, unit).to(image.unit)
    if image.spacing and size < min(image.spacing):
        raise ValueError(
            f"--size is less than a pixel, which is {min(image.spacing):g} {image.unit} wide; "
            "give several times that"
        )
    return size


def segment_frames(
    image: Image, options: Namespace, scratch: Path, progress: Progress
) -> tuple[Array, list[int], Any]:
    """The labels, the count of each frame that has any, and the features table if it was asked for.

    The labels of a lazy image are kept in `scratch`, so that they are computed only once.
    """
    from .. import segment
    from .._segment import NoValidPixelError

    arguments = library_options(image, options)
    leading = image.label_shape[: -2 if options.per_slice else -len(image.spatial_axes)]
    in_memory = is_loaded(image.pixels)
    store = _InMemory(image) if in_memory else _OnDisk(image, scratch, options.per_slice)
    counts: list[int] = []
    tables, blank = [], []
    for done, frame in enumerate(np.ndindex(leading)):
        where = dict(zip(image.axes.lower(), frame, strict=False))
        pixels = image.pixels[frame]
        mask = None if image.valid is None else image.valid[frame]
        if pixels.size <= IN_MEMORY and not options.scheduler:
            pixels, mask = np.asarray(pixels), None if mask is None else np.asarray(mask)
        whole = _part(progress, done / math.prod(leading), 1 / math.prod(leading))
        share = 1 if is_loaded(pixels) else 1 - _LAST_PASS
        try:
            result = segment(
                pixels,
                channel_axis=-1 if "C" in image.axes else None,
                mask=mask,
                workers=options.workers,
                progress=_part(whole, 0, share),
                **arguments,
            )
        except ValueError as error:
            place = " ".join(f"{axis}={index}" for axis, index in where.items())
            last_chance = done + 1 == math.prod(leading) and not counts
            if isinstance(error, NoValidPixelError) and not last_chance:
                blank.append(place)
                continue
            raise ValueError(f"{place}: {error}" if place else error) from error
        store.put(frame, result.labels, _part(whole, share, 1 - share))
        counts.append(result.n_segments)
        if options.features:
            table = result.features(channel_names=list(image.channel_names))
            tables.append(table.assign(**where)[[*where, *table.columns]])
    if blank:
        _logger.warning("%s: no pixel is valid, so the labels there are all 0", ", ".join(blank))
    return store.labels, counts, _join(tables)


def _part(progress: Progress, start: float, share: float) -> Progress:
    return lambda fraction, stage: progress(start + share * fraction, stage)


def _join(tables: list[Any]) -> Any:
    if not tables:
        return None
    import pandas as pd

    return pd.concat(tables, ignore_index=True)


class _InMemory:
    def __init__(self, image: Image) -> None:
        self.labels = np.zeros(image.label_shape, np.int32)

    def put(self, frame: tuple[int, ...], labels: Array, progress: Progress) -> None:
        self.labels[frame] = labels


class _OnDisk:
    def __init__(self, image: Image, folder: Path, per_slice: bool) -> None:
        import dask.array as da

        from ..io.writers.zarr import create_array

        axes = image.label_axes.replace("Z", "T") if per_slice else image.label_axes
        self._array = create_array(folder / "labels", image.label_shape, axes)
        self.labels = da.from_array(self._array, self._array.chunks, name=False)

    def put(self, frame: tuple[int, ...], labels: Array, progress: Progress) -> None:
        from ..io.writers.zarr import copy_labels

        copy_labels(labels, self._array, frame, lambda fraction: progress(fraction, "labelling"))
