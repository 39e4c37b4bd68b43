"""Check the arguments of the public functions, and bring every image to (z, y, x, channel)."""

import logging
import math
import operator
from collections.abc import Sequence, Sized
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._core.curves import ValueWindows
from .._core.method import ADAPTIVE, PAPER, Method
from .._tiling.grid import TileGrid
from .._tiling.runner import InputArrays, Runner
from .._tiling.runners import runner_for
from .._tiling.validity import Validity
from .._utils.arrays import as_array, is_lazy
from .._utils.checks import check_number
from .._utils.errors import AdviceError
from .._utils.types import Shape
from ..io._xarray.channels import XarrayChannels, is_xarray
from .options import Options
from .request import Request

_logger = logging.getLogger("napari_fuzzyslic")

MAX_CHANNELS = 4096
MAX_ANISOTROPY = 1e6


class Units(NamedTuple):
    """The caller's own spacing and axes, in which results are reported."""

    spacing: tuple[float, ...]  # one for each of the image's own spatial axes
    spare: tuple[int, ...] = ()  # where the image has further axes, of length 1

    def restore(self, volume: Any) -> Any:
        """Return a (z, y, x) result with the image's own dimensions."""
        result = volume[0] if len(self.spacing) == 2 else volume
        axes = range(result.ndim + len(self.spare))
        key = tuple(None if axis in self.spare else slice(None) for axis in axes)
        return result[key] if self.spare else result


class ChannelInfo(NamedTuple):
    """The names and nodata values of an image's channels, where they are known."""

    names: tuple[str, ...] = ()
    nodata: tuple[float | None, ...] | None = None


def prepare(
    image: Any,
    options: Options,
    mask: Any = None,
    channels: ChannelInfo | None = None,
    labels: Any = None,
    background: int | None = None,
    auto_mask: bool = False,
) -> tuple[Runner, Request, Units]:
    """Check a call's arguments, and return its runner, its request and the caller's units.

    `labels` are given when they are to be peeled, with `background` the one to leave out.
    `auto_mask` applies the automatic mask on top of `mask`.
    """
    if isinstance(mask, str):
        if mask != "auto":
            raise ValueError(f"mask is {mask!r}; give 'auto', or an array of the image's shape")
        mask, auto_mask = None, True
    if is_xarray(image) and _goes_by_names(named := XarrayChannels.of(image), options, labels):
        # Only channels that come last are taken for colour, and `values` puts any last.
        bands = named.has_channels and not named.channels_last and options.rgb == "auto"
        rgb = False if bands else options.rgb
        if _counts_its_band(named, options):
            options = replace(options, channel_axis=None)
        else:
            options = replace(options, channel_axis=named.channel_axis(), rgb=rgb)
            image, mask, labels = named.values(), named.aligned(mask), named.aligned(labels)
        channels = ChannelInfo(named.names if named.has_channels else (), named.nodata or None)
    names, nodata = channels or ChannelInfo()

    inputs = [as_array(image, load=True)]
    inputs += (a if a is None else as_array(a, load=True) for a in (mask, labels))
    source, whole, colour = _canonical(InputArrays(*inputs), options, background)
    spare = _spare_axes(whole)
    shape = _without(spare, whole)
    count = source.pixels.shape[3]
    if options.channel_axis == "auto" and options.spacing is None and labels is None and count == 1:
        _warn_of_bands(shape)
    steps = _per_axis("spacing", options.spacing, whole, float) or (1.0,) * len(shape)
    # An axis one pixel long has no extent, so its spacing must not set the scale.
    real = [step for step, n in zip(steps, shape, strict=True) if n > 1] or [1.0]
    if max(real) > MAX_ANISOTROPY * min(real):
        problem = "{spacing} is {steps}, over a million to one"
        raise AdviceError(problem, "give all in one unit", steps=steps)
    relative = [step / min(real) if n > 1 else 1.0 for step, n in zip(steps, shape, strict=True)]
    request = Request(
        options.count,
        None if options.size is None else float(options.size) / min(real),
        _method(options.method, options.compactness),
        bool(options.exact),
        count,
        colour,
        tuple(map(float, (1, *relative)[-3:])),
        int(options.min_island),
        _windows(options.window, count),
        auto_mask,
        names,
    )
    tile = _per_axis("tile_shape", options.tile_shape, whole, int)
    grid = TileGrid.make((1, *shape)[-3:], count, tile and (1, *tile)[-3:])
    if math.prod(grid.tile) > 2**28:
        problem = "{tile_shape} is {tile}, over 2**28 pixels"
        raise AdviceError(problem, "give a smaller one", tile=tile)
    validity = Validity(options.missing == "all", nodata and nodata * (count // len(nodata)))
    return runner_for(source, grid, options.workers, validity, inputs), request, Units(steps, spare)


def check_options(options: Options, channels: int) -> None:
    """Raise if the method, `rgb` or the window could not be used on an image of these channels."""
    _method(options.method, options.compactness)
    _is_colour(options.rgb, channels, True)
    _windows(options.window, channels)


def _goes_by_names(named: XarrayChannels, options: Options, labels: Any) -> bool:
    """Return whether an xarray's channels are found by its dimension names, not `channel_axis`."""
    if named.is_dataset and options.channel_axis != "auto":
        raise ValueError("a Dataset has no channel_axis, its variables being channels; omit it")
    fits = labels is None or np.ndim(named.aligned(labels)) == len(named.sizes)
    return named.is_dataset or (options.channel_axis == "auto" and fits)


def _counts_its_band(named: XarrayChannels, options: Options) -> bool:
    """Return whether an xarray has one band, for which `spacing` or `tile_shape` has a value."""
    array = named.arrays[0]
    is_single = named.has_channels and array.size == math.prod(named.sizes.values())
    given = options.spacing, options.tile_shape
    lengths = [len(each) for each in given if isinstance(each, Sized) and np.iterable(each)]
    return is_single and not named.is_dataset and array.ndim in lengths


def _unmask(array: Any) -> tuple[Any, Any]:
    """Return the values of an array, and where they are not masked; None for a plain array."""
    if np.ma.isMaskedArray(array):
        return array.data, ~np.ma.getmaskarray(array)
    if is_lazy(array):
        import dask.array as da
        from dask.array.utils import meta_from_array

        if np.ma.isMaskedArray(meta_from_array(array)):
            return da.ma.getdata(array), ~da.ma.getmaskarray(array)
    return array, None


def _canonical(
    given: InputArrays, options: Options, background: int | None
) -> tuple[InputArrays, Shape, bool]:
    """Check the arrays, and bring them to (z, y, x[, channel]).

    Also returns the image's own shape without its channels, and whether it is colour.
    """
    image, mask, labels = given
    if image.dtype.kind not in "biuf":
        remedy = "give an array of numbers, or use segment_image for a file"
        if image.dtype.kind == "c":
            remedy = "take its amplitude, abs(image)"
        raise TypeError(f"image has the dtype {image.dtype}; {remedy}")
    for name, array in zip(("image", "mask", "labels"), given, strict=True):
        if array is not None and any(math.isnan(n) for n in array.shape):
            raise ValueError(
                f"{name} has chunks of unknown size; call its compute_chunk_sizes() first"
            )
    axis = _channel_axis(options.channel_axis, image.shape, None if labels is None else labels.ndim)
    pixels = image[..., None] if axis is None else _with_axis_last(image, axis)
    *extents, channels = map(int, pixels.shape)
    whole = tuple(extents)
    spare = _spare_axes(whole)
    shape = _without(spare, whole)
    if len(shape) not in (2, 3):
        raise ValueError(
            f"image has the shape {image.shape}, which leaves {len(shape)} spatial axes rather "
            "than 2 or 3; name its channel_axis, or use segment_image for a time series"
        )
    if 0 in pixels.shape:
        raise ValueError(f"image is empty, with the shape {image.shape}; check how it was cropped")
    if channels > MAX_CHANNELS:
        raise ValueError(
            f"image has {channels} channels, above the limit of {MAX_CHANNELS}; "
            "check channel_axis, or bin the channels"
        )
    for name, array, kinds in (("mask", mask, "biuf"), ("labels", labels, "biu")):
        if array is not None and array.dtype.kind not in kinds:
            raise TypeError(f"{name} has the dtype {array.dtype}; give booleans or integers")
        if array is not None and array.shape not in (whole, shape):
            raise ValueError(f"{name} has the shape {array.shape}; give the image's, {whole}")
    if spare:
        key = tuple(0 if axis in spare else slice(None) for axis in range(len(whole)))
        mask, labels = (a if a is None or a.shape == shape else a[key] for a in (mask, labels))
        pixels = pixels[key]
    source = _with_validity(InputArrays(pixels, mask, labels), background)
    volumes = (a if a is None or len(shape) == 3 else a[None] for a in source)
    return InputArrays(*volumes), whole, _is_colour(options.rgb, channels, axis == image.ndim - 1)


def _spare_axes(shape: Shape) -> tuple[int, ...]:
    """Return the axes of length 1 to drop from a shape that has more axes than a volume."""
    single = tuple(axis for axis, length in enumerate(shape) if length == 1)
    return single[: len(shape) - 2] if len(shape) > 3 else ()


def _without(axes: Sequence[int], values: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(value for axis, value in enumerate(values) if axis not in axes)


def _with_axis_last(image: Any, axis: int) -> Any:
    return image.transpose([*(a for a in range(image.ndim) if a != axis), axis])


def _with_validity(given: InputArrays, background: int | None) -> InputArrays:
    """Return the arrays with plain labels, and one boolean mask of the pixels to segment.

    That leaves out where the mask is 0, NaN or masked, and the labels are `background` or masked.
    """
    (mask, known), (labels, labelled) = _unmask(given.mask), _unmask(given.labels)
    conditions = [known, labelled]
    if mask is not None:
        conditions.append(mask if mask.dtype == bool else (mask > 0) | (mask < 0))  # nor NaN
    if labels is not None and background is not None:
        check_number("background", background, -math.inf, whole=True)
        conditions.append(labels != background)
    conditions = [condition for condition in conditions if condition is not None]
    valid = reduce(operator.and_, conditions) if conditions else None
    return InputArrays(given.pixels, valid, labels)


def _channel_axis(given: Any, shape: Shape, spatial: int | None) -> int | None:
    """Resolve `channel_axis` to an axis or None. `spatial` is the ndim of any given labels."""
    if given is None:
        return None
    if isinstance(given, str):
        if given != "auto":
            raise ValueError(f"channel_axis is {given!r}; give 'auto', None or an axis number")
        found = len(shape) > spatial if spatial else len(shape) >= 3 and shape[-1] in (3, 4)
        return len(shape) - 1 if found else None
    check_number("channel_axis", given, -len(shape), len(shape) - 1, whole=True)
    return int(given) % len(shape)


def _warn_of_bands(shape: Shape) -> None:
    """Warn if a volume's first or last axis is so short that it probably holds channels."""
    if len(shape) == 3 and 1 < (thin := min(shape[0], shape[2])) <= min(16, shape[1] / 8):
        _logger.warning(
            "the image of shape %s is taken for a volume; give channel_axis=%d if that axis is "
            "channels, or channel_axis=None if it is not",
            shape,
            0 if shape[0] == thin else -1,
        )


def _is_colour(rgb: object, channels: int, last: bool) -> bool:
    """Resolve `rgb` to a bool. `last` says whether the channels were on the last axis."""
    if isinstance(rgb, str) and rgb == "auto":
        return channels == 3 and last
    if not isinstance(rgb, bool | np.bool_):
        raise ValueError(f"rgb is {rgb!r}; give 'auto', True or False")
    if rgb and channels != 3:
        raise ValueError(
            f"rgb is True, but the image has {channels} channels; give three (alpha can be the "
            "mask), check channel_axis, or set rgb=False"
        )
    return bool(rgb)


def _per_axis(name: str, values: Any, shape: Shape, kind: type) -> tuple[Any, ...] | None:
    """Check an option that has a positive number for each spatial axis, and drop spare axes."""
    if values is None:
        return None
    spare = _spare_axes(shape)
    axes = len(shape) - len(spare)
    steps = tuple(values) if np.iterable(values) else ()
    if len(steps) not in (axes, len(shape)):
        remedy = "give {axes} numbers, one for each spatial axis"
        raise AdviceError(f"{{{name}}} is {{values!r}}", remedy, values=values, axes=axes)
    for axis, value in enumerate(steps):
        check_number(f"{name}[{axis}]", value, 0, above=True, whole=kind is int)
    return tuple(map(kind, steps if len(steps) == axes else _without(spare, steps)))


def _method(method: object, compactness: float | None) -> Method:
    """Resolve `method` to a `Method`, with the caller's compactness if one is given."""
    if isinstance(method, str):
        method = {"adaptive": ADAPTIVE, "paper": PAPER}.get(method, method)
    if not isinstance(method, Method):
        raise ValueError(f"method is {method!r}; give 'adaptive', 'paper' or a Method")
    if compactness is None:
        return method
    chosen = replace(method, compactness=compactness)
    # A superpixel merged from several clusters is lumpy however round they are, so asking for
    # compactness also takes the extra seeds away.
    extra = (method.oversampling - 1) * min(method.compactness / compactness, 1) ** 1.5
    return replace(chosen, oversampling=max(1 + extra, min(method.oversampling, 1.05)))


def _windows(given: Any, channels: int) -> ValueWindows | None:
    """Check the `window` option, and return a (low, high) pair or None for each channel."""
    if given is None:
        return None
    remedy = "give (low, high)"
    if channels > 1:
        remedy += f", or a list with such a pair or None for each of the {channels} channels"
    if isinstance(given, str) or not np.iterable(given):
        raise TypeError(f"window is {given!r}; {remedy}")
    pairs = list(given)
    if len(pairs) == 2 and not any(pair is None or np.iterable(pair) for pair in pairs):
        pairs = [pairs] * channels
    if len(pairs) != channels or not all(
        pair is None or (np.iterable(pair) and len(list(pair)) == 2) for pair in pairs
    ):
        raise AdviceError("{window} is {given!r}", remedy, given=given)
    for low, high in (pair for pair in pairs if pair is not None):
        check_number("the low end of window", low, -1e150, 1e150)
        check_number("the high end of window", high, -1e150, 1e150)
        if low >= high:
            problem = "{window} has the pair ({low}, {high})"
            raise AdviceError(problem, "give the lower value first", low=low, high=high)
    return tuple(None if pair is None else (float(pair[0]), float(pair[1])) for pair in pairs)
