"""The `Image` and `Georeference` classes, which every reader returns and every writer takes."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from .._utils.types import AnyArray

SPATIAL = "ZYX"
ORDER = "TPZYXC"
_EXTENSIONS = re.compile(r"(\.companion)?(\.ome)?(\.\d?[a-z]\w*)?(\.gz|\.bz2)?$", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Georeference:
    """The position of an image's pixels on a map.

    Parameters
    ----------
    crs : str or None
        The coordinate reference system, as WKT or an authority code.
    transform : tuple of 6 floats, or None
        ``(a, b, c, d, e, f)`` in rasterio's order: the pixel corner at ``(column, row)`` lies at
        ``x = a * column + b * row + c`` and ``y = d * column + e * row + f``.
    control_points : tuple of (row, column, x, y, z)
        Ground control points, for an image that has no transform.
    rpcs : mapping or None
        Rational polynomial coefficients, under the names that rasterio gives them.

    Examples
    --------
    Pixels of 10 m in UTM zone 33 north, with north at the top:

    >>> import numpy as np
    >>> utm = Georeference(crs="EPSG:32633", transform=(10, 0, 500_000, 0, -10, 5_000_000))
    >>> Image(np.zeros((4, 6)), "YX", georeference=utm).georeference.crs
    'EPSG:32633'
    """

    crs: str | None = None
    transform: tuple[float, ...] | None = None
    control_points: tuple[tuple[float, ...], ...] = ()
    rpcs: Mapping[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class Image:
    """An array of pixels with its axes, calibration and other metadata.

    `read_image` returns one, and the writers take one. Each parameter is also an attribute, and
    all but the first two are optional keywords.

    Parameters
    ----------
    pixels : NumPy or Dask array
        The pixel values.
    axes : str
        One letter per axis of `pixels`, in the order ``TPZYXC``: time, stage position, depth,
        row, column, channel. Y and X are always there; a reader drops any other of length 1.
    spacing : tuple of float, or None
        The step along each spatial axis, in `unit`.
    unit : str or None
        A length as OME-Zarr spells it, such as ``"micrometer"``.
    origin : tuple of float, or None
        The position of the centre of the first pixel along each spatial axis, in `unit`.
    rgb : bool
        Whether the channels are the red, green and blue of a colour picture.
    channel_names : tuple of str
        One distinct name per channel, or none at all.
    valid : boolean array or None
        Shaped like `pixels` without the channel axis, and False where the file says that there
        is no data. NaN pixels are invalid too, whatever this holds.
    georeference : Georeference or None
        Where the pixels lie on a map.
    is_labels : bool
        Whether the pixels are labels rather than intensities.
    settings : mapping or None
        What `write_labels` recorded; None for a file that it did not write.
    path : Path or None
        The local file or folder that the image was read from; the first, if several.
    series, level : int
        Which of the file's images this is, and at which level of its pyramid.
    level_shapes : tuple of tuple of int
        The shape that `pixels` has at each level, finest first.
    notes : tuple of str
        What the reader assumed, ignored or left out.
    nodata : tuple of float or None
        For each channel, the value that stands for no data. Empty if no channel has one.
    scales, offsets : tuple of float
        For each channel, ``pixel * scale + offset`` is the physical value. Empty if unscaled.
    affine : 4 tuples of 4 floats, or None
        For a medical scan: from the indices ``(x, y, z, 1)`` to RAS+ millimetres, as in NIfTI.
    files : tuple of Path
        Every local file or store that was read. Writers refuse to replace these, and `path`.
    url : str or None
        Where a remote image was read from, without credentials or query.
    stored_axes : str
        The axes in the order that they are stored, with ``.`` for each that was dropped.
    series_name : str
        What the file calls this one of its images, such as ``"B/3/0"`` in a plate.
    classes, colours : mapping
        For a class map that `write_labels` wrote: the name and the ``"#rrggbb"`` of each value.
        A segmentation of 3D Slicer has the names.

    Examples
    --------
    >>> import numpy as np
    >>> image = Image(np.zeros((5, 40, 60, 2)), "ZYXC", spacing=(2, 0.5, 0.5), unit="micrometer")
    >>> image.label_axes, image.label_shape
    ('ZYX', (5, 40, 60))
    """

    pixels: AnyArray
    axes: str
    _: KW_ONLY
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    origin: tuple[float, ...] | None = None
    rgb: bool = False
    channel_names: tuple[str, ...] = ()
    valid: AnyArray | None = None
    georeference: Georeference | None = None
    is_labels: bool = False
    settings: Mapping[str, Any] | None = None
    path: Path | None = None
    series: int = 0
    level: int = 0
    level_shapes: tuple[tuple[int, ...], ...] = ()
    notes: tuple[str, ...] = ()
    nodata: tuple[float | None, ...] = ()
    scales: tuple[float, ...] = ()
    offsets: tuple[float, ...] = ()
    affine: tuple[tuple[float, ...], ...] | None = None
    files: tuple[Path, ...] = ()
    url: str | None = None
    stored_axes: str = ""
    series_name: str = ""
    classes: Mapping[int, str] = field(default_factory=dict)
    colours: Mapping[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not re.fullmatch("T?P?Z?YXC?", self.axes) or len(self.axes) != self.pixels.ndim:
            raise ValueError(
                f"axes {self.axes!r} do not fit pixels of shape {self.pixels.shape}: give one "
                f"letter per axis, in the order {ORDER}, with Y and X among them"
            )
        for name, values in (("spacing", self.spacing), ("origin", self.origin)):
            if values is not None and len(values) != len(self.spatial_axes):
                raise ValueError(f"{name} {values} needs one value for each of {self.spatial_axes}")

    @property
    def name(self) -> str:
        """The name of the source without its extensions, such as ``.nii.gz`` or ``.ome.tif``."""
        last = self.path.name if self.path else unquote((self.url or "").rpartition("/")[2])
        return _EXTENSIONS.sub("", last) or last or "image"

    @property
    def spatial_axes(self) -> str:
        """The letters of the spatial axes: ``"YX"`` or ``"ZYX"``."""
        return SPATIAL if "Z" in self.axes else "YX"

    @property
    def label_axes(self) -> str:
        """The axes of this image's labels: all but the channels."""
        return self.axes.removesuffix("C")

    @property
    def label_shape(self) -> tuple[int, ...]:
        """The shape of this image's labels."""
        return tuple(self.pixels.shape[: len(self.label_axes)])
