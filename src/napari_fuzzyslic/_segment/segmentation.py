"""`Segmentation`, the result of `segment_image`."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._utils.checks import check_number
from .._utils.progress import Report, checked_progress, nested_progress, no_progress
from .._utils.types import AnyArray
from ..io._record import make_record
from .frames import FrameResult, FrameSeries, FrameSuperpixels
from .labelled import LabelledImage
from .options import MAX_COUNT

_MOST_LABELS = 2**31 - 1


class Segmentation(LabelledImage):
    """The superpixels of a whole image. `segment_image` makes these; do not call this.

    Attributes
    ----------
    image : io.Image
        What was segmented: the chosen channels, with any mask in its `valid`.
    labels : int32 array
        Shaped like the image without its channels; a Dask array if the image's pixels are one.
    settings : dict
        What `save` records: enough to make the same labels again.
    counts : tuple of int
        The number of superpixels in each of `frames`.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fuzzyslic import segment_image
    >>> pixels = np.random.default_rng(0).random((2, 60, 80))
    >>> result = segment_image(pixels, 13, axes="TYX")
    >>> result.labels.shape, result.counts
    ((2, 60, 80), (13, 13))
    """

    def __init__(
        self,
        series: FrameSeries,
        frames: FrameSuperpixels,
        settings: Mapping[str, Any],
        progress: Report | None,
    ) -> None:
        report = checked_progress(progress)
        counts, offsets = list[int](), [0]

        def draw(number: int, within: Report) -> AnyArray | None:
            found, offset = get(number, within), offsets[-1]
            counts.append(0 if found is None else found.n_segments)
            offsets.append(offset + counts[-1] * (settings["numbering"] == "continue"))
            if offsets[-1] > _MOST_LABELS:
                raise ValueError(
                    f"the frames have over {_MOST_LABELS} superpixels, too many to number on; "
                    "ask for fewer, or segment part of the series"
                )
            if found is None:
                return None
            return found.labels + (found.labels > 0) * np.int32(offset) if offset else found.labels

        with frames._one_after_another() as get:
            labels = series.assemble(draw, np.int32, nested_progress(report))
        if not any(counts):
            error = frames._why_blank
            error.place = {}
            raise error
        super().__init__(series.image, labels, make_record(settings)["settings"])
        self._series, self._frames, self.counts = series, frames, tuple(counts)
        report(1.0, "done")

    def __repr__(self) -> str:
        shape = " x ".join(map(str, self.image.label_shape))
        return f"<{sum(self.counts)} superpixels of {shape} pixels ({self.image.label_axes})>"

    @property
    def frames(self) -> Sequence[FrameResult]:
        """The `Superpixels` of each frame, in the order of ``np.ndindex(frame_shape)``.

        Their own labels always count from 1. A frame with no valid pixel has None. Those of a
        series that is too long to hold are segmented again when they are asked for.
        """
        return self._frames

    @cached_property
    def confidence(self) -> AnyArray:
        """The `Superpixels.confidence` of every frame, as one array shaped like `labels`."""

        def draw(number: int, report: Report) -> AnyArray | None:
            found = self._frames[number]
            return None if found is None else found.confidence

        return self._series.assemble(draw, np.float32, no_progress)

    def merge_to(self, n_segments: int, *, progress: Report | None = None) -> "Segmentation":
        """Merge each frame down to `n_segments`, as `Superpixels.merge_to` does.

        Parameters
        ----------
        n_segments : int
            The number of superpixels in each frame. One that has as many or fewer is unchanged.
        progress : callable, optional
            As in `fuzzy_slic`.

        Returns
        -------
        Segmentation
            A new result; this one is unchanged.

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fuzzyslic import segment_image
        >>> pixels = np.random.default_rng(0).random((2, 60, 80))
        >>> result = segment_image(pixels, 13, axes="TYX")
        >>> result.merge_to(4).counts
        (4, 4)
        """
        check_number("n_segments", n_segments, 1, MAX_COUNT, whole=True)
        least = min(n_segments, self.settings.get("merge_to") or n_segments)
        merged = Segmentation(
            self._series,
            FrameSuperpixels(self._series, partial(_merged, self._frames, n_segments)),
            self.settings | {"merge_to": least},
            progress,
        )
        merged._inputs, merged._workers = self._inputs, self._workers
        merged._xarray, merged._reading = self._xarray, self._reading
        return merged


def _merged(frames: FrameSuperpixels, count: int, number: int, report: Report) -> FrameResult:
    """Return one frame's superpixels, merged down to `count` if it has more."""
    report(0, "merging")
    found = frames._get(number, report)
    return found.merge_to(count) if found and found.n_segments > count else found
