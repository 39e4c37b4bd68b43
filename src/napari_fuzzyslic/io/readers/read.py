"""From a path to an `Image`: pick the format's reader, then interpret what it found."""

import logging
import math
import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

import numpy as np

from .. import _geo
from .._model import Image
from .._windows import IN_MEMORY
from . import axes as _axes
from .calibration import calibrate
from .colour import channel_names, true_palette
from .plain import read_npy, read_picture
from .stored import MAX_CHANNELS, ReadError, Stored, choose, decoding
from .view import Arranged, Pixels, Validity

_logger = logging.getLogger("napari_fuzzyslic")
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_FORMATS = "TIFF (OME, ImageJ, SVS, LSM, GeoTIFF), OME-Zarr, Zarr, PNG, JPEG or .npy"


def read_image(
    path: str | os.PathLike[str],
    *,
    series: int | None = None,
    level: int = 0,
    axes: str | None = None,
    channels: Sequence[int | str] | None = None,
    lazy: bool | None = None,
    as_labels: bool = False,
) -> Image:
    """Read an image, with its axes, calibration, validity and georeferencing.

    Parameters
    ----------
    path : path
        A TIFF of any flavour, an OME-Zarr or Zarr folder, a PNG, a JPEG or a ``.npy`` file.
    series : int, optional
        Which image of a file that holds several. By default, the main one.
    level : int
        The level of the pyramid, 0 being the finest.
    axes : str, optional
        The meaning of the axes in the order that they are stored, as letters of ``TPZYXC``.
    channels : sequence of int or str, optional
        The channels to keep, by index or by name.
    lazy : bool, optional
        True for Dask arrays and False for NumPy. By default, Dask past 2**26 values.
    as_labels : bool
        The file holds labels or a mask: apply no palette, and take no unnamed axis for channels.

    Returns
    -------
    Image
        Its `notes` are also logged as warnings.

    Raises
    ------
    FileNotFoundError
    ValueError
        If the file is empty, damaged, unsupported or past a limit, or an argument does not fit it.
    ImportError
        If the file is georeferenced and the ``geo`` extra is not installed.
    """
    path = Path(path)
    for name, number in (("series", series or 0), ("level", level)):
        if not isinstance(number, Integral):
            raise TypeError(f"{name} is {number!r}; give a whole number, counting from 0")
    if not isinstance(axes, str | None):
        raise TypeError(f"axes is {axes!r}; give letters such as 'ZYX'")
    if channels is not None and (
        isinstance(channels, str)
        or not np.iterable(channels)
        or not all(isinstance(channel, Integral | str) for channel in channels)
    ):
        raise TypeError(f"channels is {channels!r}; give a list of indices or names")
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file or folder")
    with decoding(path):
        stored = _open(path, series)
        stored.is_labels |= as_labels or stored.record is not None
        arranged = _arrange(path, stored, level, axes)
        pixels, names, rgb = _choose_channels(stored, arranged, channels)
        validity = _validity(stored, pixels, level)
        levels = [Arranged(arranged.path, source, arranged.layout) for source in stored.levels]
        spacing, unit, origin = calibrate(stored, levels, level)
        georeference = _geo.at_level(stored.georeference, levels[0].shape, arranged.shape)
    if lazy is None:
        lazy = math.prod(pixels.shape) > IN_MEMORY
    count, channel_axis = len(pixels.channels), pixels.shape[len(arranged.axes) :]
    image = Image(
        pixels.array(lazy, count),
        arranged.axes + "C" * len(channel_axis),
        spacing=spacing,
        unit=unit,
        origin=origin,
        rgb=rgb,
        channel_names=names,
        valid=validity.array(lazy, count) if validity else None,
        georeference=georeference,
        is_labels=stored.is_labels,
        settings=stored.record["settings"] if stored.record else None,
        path=arranged.path,
        series=stored.series,
        level=level,
        level_shapes=tuple(each.shape + channel_axis for each in levels),
        notes=tuple(stored.notes),
        nodata=(validity.nodata,) * count
        if validity and validity.channels == pixels.channels and pixels.palette is None
        else (),
        stored_axes=arranged.layout,
    )
    for note in image.notes:
        _logger.warning("%s: %s", path, note)
    return image


def _open(path: Path, series: int | None) -> Stored:
    """Tell the format by its content, since extensions lie."""
    if path.is_dir():
        from .zarr import read_zarr

        return read_zarr(path.resolve(), series)
    if not path.is_file():
        raise ReadError("this is not a regular file; save the image to one first")
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise ReadError("the file is empty")
    if start.startswith(_TIFF):
        from .tiff import read_tiff

        return read_tiff(path.absolute(), series)
    choose("series", series or 0, 1)
    if start.startswith(b"\x93NUMPY"):
        return read_npy(path.absolute())
    if start.startswith((b"\x89PNG", b"\xff\xd8\xff")):
        return read_picture(path.absolute(), png=start.startswith(b"\x89PNG"))
    raise ReadError(f"unsupported format; convert it to {_FORMATS}")


def _arrange(path: Path, stored: Stored, level: int, axes: str | None) -> Arranged:
    source = stored.levels[choose("level", level, len(stored.levels))]
    if source.dtype.kind not in "biufc":
        raise ReadError(f"values of type {source.dtype} are not pixels; save them as numbers")
    if 0 in source.shape:
        raise ReadError(f"the image is empty: its shape is {source.shape}")
    # The finest level decides, so that all levels have the same axes.
    shape = stored.levels[0].shape
    if axes is None:
        layout, notes = _axes.resolve(stored.axes, shape, channels=not stored.is_labels)
        stored.notes += notes
    else:
        layout = _axes.override(axes, stored.axes, shape)
    if layout.count("C") != 1:
        stored.marked_rgb, stored.alpha_channel = False, None
    if source.dtype.kind == "c":
        stored.notes.append("the pixels are complex; using their amplitude")
    return Arranged(path.absolute(), source, layout)


def _choose_channels(
    stored: Stored, arranged: Arranged, wanted: Sequence[int | str] | None
) -> tuple[Pixels, tuple[str, ...], bool]:
    """The pixels, the names of their channels, and whether they are colour."""
    data = range(arranged.channel_count)
    if len(data) > MAX_CHANNELS:
        raise ReadError(
            f"{len(data)} channels are more than the limit of {MAX_CHANNELS}; if that axis is "
            "not channels, name it with --axes"
        )
    available = [channel for channel in data if channel != stored.alpha_channel]
    palette = None
    if stored.palette is not None and len(available) == 1 and not stored.is_labels:
        palette = true_palette(stored.palette)
    if palette is not None:
        available, stored.channel_names = list(range(palette.shape[1])), ()
        stored.marked_rgb = len(available) == 3
    names = channel_names(stored, available)
    picks = range(len(available)) if wanted is None else [_find(w, names) for w in wanted]
    if not picks or len(set(picks)) < len(picks):
        raise ReadError(f"channels {wanted} must name at least one channel, and none twice")
    pixels = Pixels(arranged, tuple(available[pick] for pick in picks), palette)
    rgb = stored.marked_rgb and pixels.channels == (0, 1, 2)
    if rgb and pixels.dtype != np.uint8:
        rgb = False
        stored.notes.append(
            f"{pixels.dtype} samples marked RGB are taken as three separate channels "
            "(--rgb treats them as colour)"
        )
    return pixels, tuple(names[pick] for pick in picks), rgb


def _find(channel: int | str, names: Sequence[str]) -> int:
    """A number too high for an index may be a name, as a wavelength is."""
    if not isinstance(channel, str) and (channel < len(names) or str(channel) not in names):
        return choose("channel", channel, len(names))
    if str(channel) not in names:
        raise ReadError(f"there is no channel {channel!r}; the file has {', '.join(names)}")
    return names.index(str(channel))


def _validity(stored: Stored, pixels: Pixels, level: int) -> Validity | None:
    """The first that the file has of a mask, an alpha channel and a nodata value."""
    arranged, nodata = pixels.arranged, stored.nodata
    dtype = arranged.source.dtype
    if nodata is not None and not _can_hold(dtype, nodata):
        stored.notes.append(f"ignored the nodata value {nodata:g}, which {dtype} cannot hold")
        nodata = None
    if stored.masks:
        if level >= len(stored.masks) or stored.masks[level].shape != arranged.shape[-2:]:
            raise ReadError("the file's mask does not fit this level and these axes")
        return Validity(arranged, mask=stored.masks[level])
    if stored.alpha_channel is not None:
        return Validity(arranged, channels=(stored.alpha_channel,))
    if nodata is None or not math.isfinite(nodata):
        return None
    channels = pixels.channels if pixels.palette is None else (0,)
    return Validity(arranged, channels=channels, nodata=nodata)


def _can_hold(dtype: np.dtype[np.generic], value: float) -> bool:
    if dtype.kind in "fc":
        return not math.isfinite(value) or abs(value) <= float(np.finfo(dtype.name).max) * 1.000001
    limits = np.iinfo("uint8" if dtype.kind == "b" else dtype.name)
    return float(value).is_integer() and limits.min <= value <= limits.max
