"""Split an image into frames: its time points, positions and, on request, slices."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, overload

import numpy as np
from numpy.typing import DTypeLike

from .._tiling.side_by_side import SideBySide
from .._utils.arrays import IN_MEMORY, as_array, fetch, is_loaded, on_cluster, on_disk
from .._utils.errors import AdviceError, NoValidPixelError
from .._utils.progress import Report, no_progress, part_of
from .._utils.types import AnyArray
from ..io import Image

if TYPE_CHECKING:
    from .superpixels import Superpixels

Index: TypeAlias = tuple[int, ...]
#: The superpixels of one frame; None if it has no valid pixel.
FrameResult: TypeAlias = "Superpixels | None"
#: The chunks of a series that is kept on disk, by the number of axes of a frame.
_CHUNKS = {2: (1024, 1024), 3: (16, 256, 256)}
#: A frame of up to so many values has too few tiles to keep the cores busy.
SMALL_FRAME = 1 << 22


class FrameSeries:
    """An image cut into frames, which are numbered in row-major order."""

    def __init__(self, image: Image, per_slice: bool) -> None:
        self.image = image
        self.dimensions = 2 if per_slice else len(image.spatial_axes)
        self.shape = image.label_shape[: -self.dimensions]
        self.count = math.prod(self.shape)
        self.frame_sides = image.label_shape[-self.dimensions :]
        self.spacing = tuple(image.spacing or (1.0,) * self.dimensions)[-self.dimensions :]
        self.channels = image.pixels.shape[-1] if "C" in image.axes else 1
        #: Whether a frame stays lazy, being too large to load or the work of a cluster.
        self.lazy = not is_loaded(image.pixels) and (
            image.pixels.size > IN_MEMORY * self.count or on_cluster(image.pixels)
        )

    @property
    def small(self) -> bool:
        """Whether frames are done sooner side by side, on a thread each, than one by one."""
        return not self.lazy and self.image.pixels.size <= SMALL_FRAME * self.count

    def index(self, number: int) -> Index:
        """Return a frame's index along the leading axes of the labels."""
        return tuple(map(int, np.unravel_index(number, self.shape)))

    def place(self, number: int) -> dict[str, int]:
        """Return a frame's index by the name of each axis, such as ``{"t": 2, "z": 0}``."""
        return dict(zip(self.image.axes.lower(), self.index(number), strict=False))

    def each(self, report: Report) -> Iterator[tuple[int, Report]]:
        """Yield each frame's number, with a callback for its share of the progress."""
        return ((n, part_of(report, n / self.count, 1 / self.count)) for n in range(self.count))

    def select(self, array: AnyArray | None, number: int, report: Report) -> AnyArray:
        """Return one frame of an array with the image's leading axes, loaded unless `lazy`."""
        if array is None:
            return None
        frame = array[self.index(number)] if self.shape else array
        return frame if self.lazy else fetch(frame, report)

    def frame(self, number: int, report: Report, valid: bool = False) -> Image:
        """Return one frame as an image, loaded unless `lazy`.

        It has its mask only if `valid`, as that takes reading.
        """
        return replace(
            self.lazy_frame(number),
            pixels=self.select(self.image.pixels, number, report),
            valid=self.select(self.image.valid, number, report) if valid else None,
        )

    def lazy_frame(self, number: int) -> Image:
        """Return one frame as an image, without reading any of it."""
        image, index, last = self.image, self.index(number), slice(-self.dimensions, None)
        return replace(
            image,
            pixels=image.pixels[index],
            axes=image.axes[len(self.shape) :],
            spacing=image.spacing and image.spacing[last],
            origin=image.origin and image.origin[last],
            valid=None if image.valid is None else image.valid[index],
        )

    @contextmanager
    def naming(self, number: int) -> Iterator[None]:
        """Add the frame's place to any `AdviceError` that is raised in this context."""
        try:
            yield
        except AdviceError as error:
            error.place = self.place(number)
            raise

    def assemble(
        self, draw: Callable[[int, Report], AnyArray | None], dtype: DTypeLike, report: Report
    ) -> AnyArray:
        """Call ``draw(number, report)`` for each frame, and join the results into one array.

        It is shaped like the labels, and lazy if the image is. A frame that is drawn as None is 0.
        """
        whole, leading = self.image.label_shape, len(self.shape)
        drawn = ((number, draw(number, within)) for number, within in self.each(report))
        if self.lazy:
            return _stacked([frame for _, frame in drawn], whole, leading, dtype)
        loaded, chunks = is_loaded(self.image.pixels), (1,) * leading + _CHUNKS[self.dimensions]
        fits = loaded or math.prod(whole) <= IN_MEMORY
        target = np.zeros(whole, dtype) if fits else on_disk(whole, chunks, dtype)
        for number, frame in drawn:
            if frame is not None and leading:
                target[self.index(number)] = frame
            elif frame is not None:
                target = np.asarray(frame, dtype)
        if loaded:
            return target
        import dask.array as da

        return da.from_array(target, chunks, name=False)


def _stacked(
    frames: list[AnyArray | None], whole: Index, leading: int, dtype: DTypeLike
) -> AnyArray:
    """Stack frames lazily along the first `leading` axes of the shape `whole`, with 0 for None."""
    import dask.array as da

    chunks = next((getattr(f, "chunks", "auto") for f in frames if f is not None), "auto")
    blank = da.zeros(whole[leading:], chunks=chunks, dtype=dtype)
    parts = [blank if f is None else da.asarray(as_array(f)).astype(dtype) for f in frames]
    for length in reversed(whole[:leading]):
        parts = [da.stack(parts[at : at + length]) for at in range(0, len(parts), length)]
    return parts[0]


class FrameSuperpixels(Sequence[FrameResult]):
    """A sequence of each frame's superpixels, made on first use; None where no pixel is valid.

    Superpixels hold their frame's pixels, so those of a long series are made again when needed.
    `together` frames are made at a time when all are wanted.
    """

    def __init__(
        self, series: FrameSeries, make: Callable[[int, Report], FrameResult], together: int = 1
    ) -> None:
        self._series, self._make, self._together = series, make, together
        self._kept: dict[int, FrameResult] = {}
        self._keep_all = series.lazy or series.image.pixels.size <= IN_MEMORY

    def __len__(self) -> int:
        return self._series.count

    @overload
    def __getitem__(self, at: int) -> FrameResult: ...
    @overload
    def __getitem__(self, at: slice) -> list[FrameResult]: ...
    def __getitem__(self, at: int | slice) -> Any:
        chosen = range(len(self))[at]
        if isinstance(chosen, range):
            return [self[number] for number in chosen]
        return self._get(chosen, no_progress)

    def __repr__(self) -> str:
        return f"<the superpixels of {len(self)} frame{'s' * (len(self) > 1)}>"

    @contextmanager
    def _one_after_another(self) -> Iterator[Callable[[int, Report], FrameResult]]:
        """Yield a function like `_get`, which must be called for every frame in order."""
        if self._together == 1:
            yield self._get
            return

        def drawn(number: int, report: Report) -> FrameResult:
            found = self._get(number, report)
            _ = found and found.labels  # cached, so that this thread draws them
            return found

        def get(number: int, report: Report) -> FrameResult:
            report(0, "segmenting")
            return next(results)(report)

        with closing(SideBySide(self._together)) as threads:
            results = threads.in_order(partial(drawn, number) for number in range(len(self)))
            yield get

    def _get(self, number: int, report: Report) -> FrameResult:
        """Return a frame's superpixels, making them with progress unless they were kept."""
        if number in self._kept:
            return self._kept[number]
        try:
            with self._series.naming(number):
                found = self._make(number, report)
        except NoValidPixelError as error:
            found, self._why_blank = None, error.with_traceback(None)
        if self._keep_all or number == 0 or found is None:
            self._kept[number] = found
        return found
