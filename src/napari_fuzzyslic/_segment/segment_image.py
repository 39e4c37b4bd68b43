"""Segment or peel every frame of an image that comes with axes, a pixel size and nodata."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .._tiling import thread_pool
from .._utils.arrays import as_array, is_loaded, read_on_one_thread
from .._utils.errors import place_text
from .._utils.progress import Report, part_of
from .._utils.types import AnyArray
from ..io import Image
from ..io._lengths import size_in
from ..io._masks.read import mask_on
from ..io._masks.xarrays import has_named_axes
from ..io._opening import ReadOptions, files_of, open_image
from ..io._record import make_record
from ..io._remote import without_credentials
from ..io._xarray.channels import is_xarray
from .findings import Findings, log_findings
from .frames import SMALL_FRAME, FrameResult, FrameSeries, FrameSuperpixels
from .options import Options
from .segmentation import Segmentation

Numbering = Literal["restart", "continue"]
#: The share of a frame's progress that goes to loading it.
_LOADING = 0.05
_RECORDED = (
    *("n_segments", "size", "compactness", "method", "exact", "rgb", "spacing", "min_island"),
    *("tile_shape", "window", "missing"),
)


def segment_image(
    source: Any,
    n_segments: int | None = None,
    *,
    size: float | str | None = None,
    mask: Any = None,
    channels: Sequence[int | str] | None = None,
    per_slice: bool = False,
    numbering: Numbering = "restart",
    progress: Report | None = None,
    **options: Any,
) -> Segmentation:
    """Cut every frame of an image into superpixels, minding its axes, pixel size and nodata.

    Parameters
    ----------
    source : path, URL, list of those, io.Image, xarray or array
        An xarray DataArray, Dataset or DataTree is read by its dimension names, coordinates, CRS
        and fill value. The axes of a bare array are guessed, unless `axes` names them.
    n_segments : int, optional
        The number of superpixels in each frame, that is in each time point and stage position.
        It is 400 if neither this nor `size` is given.
    size : float or str, optional
        Instead of a count, their mean width: a number in the units of the image's spacing, or
        text such as ``"5um"``, ``"100m"`` or ``"20px"``.
    mask : "auto", path, io.Image, array or polygons, optional
        What to segment, as `io.read_mask` takes it, at any resolution. "auto" leaves out glass,
        an empty field, air and constant fill. A frame with no valid pixel is left all 0.
    channels : sequence of int or str, optional
        The channels to use, by index or by name.
    per_slice : bool
        Make each Z slice a frame, rather than segment the volume.
    numbering : {"restart", "continue"}
        Whether the labels of each frame start at 1, or follow on from those of the last.
    progress : callable, optional
        As in `fuzzy_slic`.
    **options
        `compactness`, `method`, `exact`, `min_island`, `tile_shape`, `workers`, `window` and
        `missing`, as in `fuzzy_slic`; `series`, `level`, `axes`, `stack`, `nodata` and `lazy`, as
        in `io.read_image`; and, to overrule the image, `rgb` and `spacing` (numbers in the
        image's unit, or text such as ``"2,0.5,0.5um"``).

    Returns
    -------
    Segmentation
        The labels of all frames, which can be measured, merged further and saved.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fuzzyslic.io import Image
    >>> pixels = np.random.default_rng(0).random((3, 60, 80))
    >>> series = Image(pixels, "TYX", spacing=(0.5, 0.5), unit="micrometer")
    >>> segment_image(series, size="10um").counts
    (12, 12, 12)
    """
    options |= {"n_segments": n_segments, "size": size, "channels": channels}
    return SegmentationJob.of(source, mask, per_slice, numbering, **options).run(progress)


def peel_image(
    source: Any,
    labels: AnyArray,
    n_segments: int,
    *,
    background: int | None = 0,
    mask: Any = None,
    per_slice: bool = False,
    numbering: Numbering = "restart",
    progress: Report | None = None,
    **options: Any,
) -> Segmentation:
    """Run `onion_peel` on every frame. The other arguments are those of `segment_image`."""
    options = {"method": "paper", **options, "n_segments": n_segments}
    job = SegmentationJob.of(source, mask, per_slice, numbering, **options)
    if tuple(labels.shape) != job.image.label_shape:
        raise ValueError(f"the labels have shape {labels.shape}, the image {job.image.label_shape}")
    settings = job.settings | {"background": background}
    return replace(job, labels=as_array(labels), settings=settings).run(progress)


@dataclass(frozen=True)
class SegmentationJob:
    """An image that has been opened, and what is to be done with each of its frames."""

    image: Image
    options: Options
    settings: dict[str, Any]
    auto_mask: bool
    inputs: tuple[Path, ...]  # the files that the mask came from
    xarray: Any  # the source, if it is one
    reading: ReadOptions
    labels: AnyArray | None = None  # to be peeled

    @classmethod
    def of(
        cls, source: Any, mask: Any, per_slice: bool, numbering: str = "restart", **given: Any
    ) -> "SegmentationJob":
        """Check the arguments of `segment_image`, and open the image and its mask."""
        if "channel_axis" in given:
            raise TypeError("an image has no channel_axis; name its axes instead, as in axes='CYX'")
        if not isinstance(per_slice, bool | np.bool_):
            raise TypeError(f"per_slice is {per_slice!r}; give True or False")
        if not isinstance(numbering, str) or numbering not in ("restart", "continue"):
            raise ValueError(f"numbering is {numbering!r}; give 'restart' or 'continue'")
        reading, size = ReadOptions.taken_from(given), given.pop("size", None)
        options = Options.of(**given)
        image = open_image(source, reading, per_slice)
        dimensions = 2 if per_slice else len(image.spatial_axes)
        options = replace(
            options,
            size=None if size is None else size_in(image, size),
            channel_axis=-1 if "C" in image.axes else None,
            rgb=bool(image.rgb),
            spacing=image.spacing and image.spacing[-dimensions:],
            tile_shape=_for_each_axis(options.tile_shape, dimensions),
        )
        auto_mask = isinstance(mask, str) and mask == "auto"
        xarray = source if is_xarray(source) else None
        if mask is not None and not auto_mask:
            named = mask if is_xarray(mask) and has_named_axes(mask) else None
            mask = open_image(mask, ReadOptions()) if is_xarray(mask) else mask
            placed = _broadcast_mask(mask, image.label_shape) if named is None else named
            keep = mask_on(placed, image, xarray)
            image = replace(image, valid=keep if image.valid is None else keep & image.valid)
        settings = {name: getattr(options, name) for name in _RECORDED} | {
            "unit": image.unit,
            "per_slice": bool(per_slice),
            "numbering": numbering,
            # The files of a scan are often named after the patient.
            "source": None if image.affine else _name(image),
            "mask": "auto" if auto_mask else None if image.affine else _name(mask),
            "stack": reading.stack,
            "nodata": None if reading.nodata is None else _finite(reading.nodata),
            "series": image.series,
            "level": image.level,
            "axes": reading.axes,
            "channels": None if reading.channels is None else list(reading.channels),
        }
        if isinstance(source, list | tuple) and not image.affine:
            settings["stacked"] = list(map(_name, source))
        inputs = () if auto_mask else files_of(mask)
        return cls(image, options, settings, auto_mask, inputs, xarray, reading)

    @property
    def record(self) -> dict[str, Any]:
        """The settings as they are read back from a file."""
        return dict(make_record(self.settings)["settings"])

    @property
    def is_small(self) -> bool:
        """Whether the image is in memory, and too small to keep the cores busy."""
        return is_loaded(self.image.pixels) and self.image.pixels.size <= SMALL_FRAME

    def run(
        self,
        progress: Report | None,
        log_findings: Callable[[list[Findings]], None] = log_findings,
        threads: int | None = None,
    ) -> Segmentation:
        """Segment or peel every frame, and then pass the `Findings` of all to `log_findings`.

        `threads` stands in for the option `workers` during this call, but not in the result.
        """
        series, findings = (
            FrameSeries(self.image, self.settings["per_slice"]),
            dict[int, Findings](),
        )
        threads, together = threads or self.options.workers, 1
        arrays = self.image.pixels, self.image.valid, self.labels
        if series.small and series.count > 1 and not any(map(read_on_one_thread, arrays)):
            threads = threads or thread_pool.cores()
            together = min(threads, series.count)
            threads //= together
        frames = FrameSuperpixels(series, partial(self._frame, series, findings, threads), together)
        result = Segmentation(series, frames, self.settings, progress)
        result._inputs, result._workers = self.inputs, self.options.workers
        result._xarray, result._reading = self.xarray, vars(self.reading)
        placed = []
        for number, count in enumerate(result.counts):
            found = findings[number] if count else Findings(blank=True)
            placed.append(found._replace(place=place_text(series.place(number))))
        log_findings(placed)
        return result

    def _frame(
        self,
        series: FrameSeries,
        findings: dict[int, Findings],
        threads: int | None,
        number: int,
        report: Report,
    ) -> FrameResult:
        """Load and segment one frame on so many threads, and record its findings by number."""
        from .arguments import ChannelInfo
        from .fuzzy_slic import superpixels_of

        image, loaded = self.image, part_of(report, _LOADING, 0)
        found = superpixels_of(
            series.select(image.pixels, number, part_of(report, 0, _LOADING)),
            replace(self.options, workers=threads),
            series.select(image.valid, number, loaded),
            ChannelInfo(image.channel_names, image.nodata or None),
            series.select(self.labels, number, loaded),
            self.settings.get("background"),
            part_of(report, _LOADING, 1 - _LOADING),
            self.auto_mask,
            partial(findings.__setitem__, number),
        )
        found._regions.runner.workers = self.options.workers  # for its measures and confidence
        return found


def _for_each_axis(sides: Any, dimensions: int) -> Any:
    """Return a tile shape as a tuple, with a single side repeated for each axis."""
    if sides is None:
        return None
    sides = tuple(sides) if np.iterable(sides) else (sides,)
    return sides * dimensions if len(sides) == 1 else sides


def _broadcast_mask(mask: Any, shape: tuple[int, ...]) -> Any:
    """Repeat an array along its leading axes of length 1. Any other mask is left as it is."""
    own = getattr(mask, "shape", ())
    fits = own[-2:] == shape[-2:] and len(own) <= len(shape)
    aligned = zip(own[::-1], shape[::-1], strict=False)
    if fits and 1 in own[:-2] and all(n in (1, m) for n, m in aligned):
        return np.broadcast_to(as_array(mask), shape, subok=True)
    return mask


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _name(source: Any) -> str | None:
    """Return the name of a source's file, if any, without its folder, as outputs get shared."""
    if isinstance(source, Image):
        source = source.path or source.url
    return Path(without_credentials(source)).name if isinstance(source, str | os.PathLike) else None
