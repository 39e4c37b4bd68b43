"""Warn of what segmenting finds out about an image, once however many frames it has."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from .steps.image_statistics import ImageStatistics

_logger = logging.getLogger("napari_fuzzyslic")
_MOST_NAMED = 12


class Findings(NamedTuple):
    """What segmenting found out about one frame that the user should be warned of."""

    left_out: float | None = None  # the share that an automatic mask left out
    empty: tuple[str, ...] = ()  # the channels that have no value
    blank: bool = False  # no pixel is valid
    place: str = ""  # which frame of several this is about
    doubts: tuple[str, ...] = ()  # what an automatic mask kept, though it may be background

    @classmethod
    def of(cls, stats: ImageStatistics, empty: Sequence[int], names: Sequence[str]) -> "Findings":
        """Make findings from the indices of the empty channels, and all channels' names if any."""
        named = tuple(repr(names[c]) if names else str(c) for c in empty)
        return cls(stats.left_out, named, doubts=stats.doubts)


def log_findings(frames: Sequence[Findings]) -> None:
    """Log a warning for each kind of finding, summed up over the frames of an image."""
    if shares := [frame.left_out for frame in frames if frame.left_out is not None]:
        span = " to ".join(dict.fromkeys(f"{share:.1%}" for share in (min(shares), max(shares))))
        whole = "each frame" if len(frames) > 1 else "the image"
        none = "found no background, and leaves out 0% of the image"
        some = f"leaves out {span} of {whole} as background"
        kept = ", and ".join(dict.fromkeys(doubt for frame in frames for doubt in frame.doubts))
        kept = kept and f"; in doubt, it keeps {kept}; give a mask of your own to leave out more"
        _logger.warning("the automatic mask %s%s", some if max(shares) else none, kept)
    for empty in dict.fromkeys(frame.empty for frame in frames if frame.empty):
        verb = "s {} have no value, and are" if empty[1:] else " {} has no value, and is"
        places = [frame.place for frame in frames if frame.empty == empty]
        where = _listed(places) if len(places) < len(frames) else ""
        _logger.warning("%schannel%s passed over", where, verb.format(", ".join(empty)))
    if blank := [frame.place for frame in frames if frame.blank]:
        _logger.warning("%sno pixel is valid, so the labels there are all 0", _listed(blank))


def _listed(places: Sequence[str]) -> str:
    """Return the first few frames' names as the prefix of a message."""
    more = f" and {len(places) - _MOST_NAMED} more" * (len(places) > _MOST_NAMED)
    return f"{', '.join(places[:_MOST_NAMED])}{more}: "
