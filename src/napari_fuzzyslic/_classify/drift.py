"""Compare each frame of an image with the training, and correct it or warn of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._segment.frames import FrameSeries
from .._utils.errors import AdviceError, place_text
from .cells import Cells
from .channels import has_names
from .conversion import Conversion
from .exposure import Doubt, likeliest
from .input_spec import Comparison, image_name
from .stored import TrainedModel

_MOST_NAMED = 6
#: What a warning says of an image, and its first remedy.
_ADVICE = {
    Doubt.NONE: ("differs in brightness or contrast from", "apply it with {normalize}"),
    Doubt.MISFIT: ("differs by more than gain and offset from", "check its {channels}"),
    Doubt.AMBIGUOUS: ("fits, at more than one gain,", "check the map"),
    Doubt.INVERTED: ("looks like a negative of", "invert its values"),
    Doubt.DARK: ("has single slices that are far darker than", "leave those slices out"),
}


class _Drift(NamedTuple):
    """Where one frame differs from the training."""

    channels: tuple[int, ...]
    slices: tuple[int, ...]  # none if all do
    doubt: Doubt  # none if a gain and an offset are what it needs


class FrameConversions:
    """Find what brings each frame of an image to the trained values, and remember its drift.

    `picks` are the trained channels' indices in the image. Drift is corrected if `normalize`.
    """

    def __init__(
        self, trained: TrainedModel, series: FrameSeries, picks: Sequence[int], normalize: bool
    ) -> None:
        if not isinstance(normalize, bool | np.bool_):
            raise TypeError(f"normalize is {normalize!r}; give True or False")
        if normalize and trained.exposure is None:
            raise AdviceError(
                "the classifier does not record how bright its training images were, as it is of "
                "format 1 or they were tiny",
                "train it again",
                "leave out {normalize}",
            )
        self.trained, self.normalize = trained, normalize
        #: The frames whose cells are given. They may be those of the image once it is resampled.
        self.series = series
        comparison = Comparison.of(trained.input_spec, series.image, series.dimensions)
        if not normalize:
            comparison.check_depth(*["apply it with {normalize}"] * bool(trained.exposure))
        self._declared = comparison.conversions(tuple(picks))
        if trained.exposure is None and any(each.offsets.any() for each in self._declared[1:2]):
            AdviceError(
                "only one of {name} and the training images declares an offset, so the values are "
                "taken as they are stored",
                "train the classifier again, so that it can convert them",
                name=comparison.name,
            ).warn()
        self._found: dict[int, Conversion] = {}
        self._drifts: dict[int, _Drift] = {}
        #: The frames whose drift is slight, with the conversion that would correct it.
        self.slight: dict[int, Conversion] = {}

    @property
    def keeps_values(self) -> bool:
        """Whether every frame's values are sure to be left as they are."""
        return not self.normalize and all(each.keeps_values for each in self._declared)

    def of(self, frame: int, cells: Cells) -> Conversion:
        """Return the conversion of a frame, given its cells."""
        if frame not in self._found:
            exposure, series = self.trained.exposure, self.series
            conversion = likeliest(self._declared, exposure, cells)
            if exposure is not None and len(cells.slices):
                self._declared = [conversion]  # the first frame decides for all
                depth = series.frame_sides[0] if series.dimensions == 3 else 1
                difference = exposure.difference(conversion.cells(cells), depth)
                correction, drifted, doubts, is_slight = difference
                if is_slight and drifted.any() and not self.normalize:
                    self.slight[frame] = conversion.then(correction)
                doubt = Doubt.NONE
                if self.normalize or not drifted.any():
                    graver = doubts[doubts != Doubt.DARK].max(initial=0)
                    drifted, doubt = np.atleast_2d(doubts) > 0, Doubt(graver or doubts.max())
                elif doubts.ndim == 2:
                    drifted = drifted | (doubts > 0)
                conversion = conversion.then(correction) if self.normalize else conversion
                if drifted.any():
                    slices = () if drifted.any(1).all() else np.flatnonzero(drifted.any(1))
                    channels = np.flatnonzero(drifted.any(0))
                    self._drifts[frame] = _Drift((*channels,), (*slices,), doubt)
            self._found[frame] = conversion
        return self._found[frame]

    def dismiss(self, frame: int) -> None:
        """Leave a frame out of the warning, as its drift does no harm."""
        self._drifts.pop(frame, None)

    def warn(self) -> bool:
        """Log one warning for the frames that have drifted, and return whether there are any."""
        if not (drifts := sorted(self._drifts.items())):
            return False
        series, names = self.series, self.trained.input_spec.channels
        places = [
            " ".join(filter(None, [place_text(series.place(frame)), _slices_text(drift.slices)]))
            for frame, drift in drifts
        ]
        is_all = len(drifts) == series.count and not any(drift.slices for _, drift in drifts)
        channels = sorted({channel for _, drift in drifts for channel in drift.channels})
        named = [repr(names[c]) if has_names(names) else names[c] for c in channels]
        problem, remedy = _ADVICE[min(drift.doubt for _, drift in drifts)]
        advice = AdviceError(
            f"{{name}} {problem} what the classifier was trained on{{where}}, so its classes may "
            "be wrong",
            remedy,
            "train on it too",
            name=image_name(series.image),
            where=("" if is_all else f", at {_listed(places)}")
            + f", in channel{'s' * (len(named) > 1)} {_listed(named)}"
            * (len(names) > 1 or has_names(names)),
        )
        advice.warn()
        return True


def _slices_text(slices: Sequence[int]) -> str:
    """Name some slices by their runs, as in ``z=0-3,9``."""
    runs = np.split(slices, np.flatnonzero(np.diff(slices) > 1) + 1) if slices else []
    spans = ["-".join(dict.fromkeys(map(str, (run[0], run[-1])))) for run in runs]
    return f"z={','.join(spans)}" if spans else ""


def _listed(items: Sequence[str]) -> str:
    """List some items, or the first few and the last."""
    if len(items) <= _MOST_NAMED + 1:
        return ", ".join(items)
    return f"{', '.join(items[:_MOST_NAMED])} and {len(items) - _MOST_NAMED} more up to {items[-1]}"
