"""What an image must have in common with those that a classifier was trained on."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.errors import AdviceError
from ..io import Image
from ..io._units import Length

_logger = logging.getLogger("napari_fuzzyslic")
#: The ratio of pixel sizes up to which textures still look the same.
_TOLERANCE = 1.15


@dataclass(frozen=True)
class InputSpec:
    """The channels, calibration and dtype of an image. The fields are keys of a saved file."""

    channels: tuple[str, ...]  # their numbers, where they have no names
    dimensions: int
    spacing: tuple[float, ...] | None
    unit: str | None
    dtype: str
    scales: tuple[float, ...]
    offsets: tuple[float, ...]

    @classmethod
    def of(cls, image: Image, dimensions: int) -> "InputSpec":
        """Describe an image whose superpixels have this many `dimensions`."""
        count = image.pixels.shape[-1] if "C" in image.axes else 1
        return cls(
            image.channel_names or tuple(map(str, range(count))),
            dimensions,
            image.spacing and tuple(map(float, image.spacing[-dimensions:])),
            image.unit,
            image.pixels.dtype.name,
            tuple(map(float, image.scales)),
            tuple(map(float, image.offsets)),
        )

    def check(
        self, found: "InputSpec", image_name: str, source: str = "the classifier expects"
    ) -> None:
        """Raise if `found` differs in a way that would give a plausible but wrong class map.

        In the message, `image_name` introduces `found`, and `source` introduces this spec.
        """

        def refuse(has: str, wanted: str, *remedies: str) -> None:
            facts = {"name": image_name, "has": has, "source": source, "wanted": wanted}
            raise AdviceError("{name} has {has}, but {source} {wanted}", *remedies, **facts)

        again = "train on images like this one"
        if found.dimensions != self.dimensions:
            has, wanted = (f"{each.dimensions}-D superpixels" for each in (found, self))
            refuse(has, wanted, "check {axes} and {per_slice}", again)
        named = _has_names(self.channels) and _has_names(found.channels)
        if len(found.channels) != len(self.channels) or (named and _folded(found) != _folded(self)):
            choose = "choose the same, in that order, with {channels}"
            refuse(_listed(found.channels), _listed(self.channels), choose, again)
        if not self._spaced_like(found):
            remedies = "correct its {spacing}", "read another {level}", again
            refuse(found._spacing_text(), self._spacing_text(), *remedies)
        kinds = [np.dtype(each.dtype) for each in (found, self)]
        if {kind.kind for kind in kinds} <= {*"iu"} and sum(k.itemsize == 1 for k in kinds) == 1:
            remedy = "convert it to the same range and type"
            refuse(f"values of {found.dtype}", self.dtype, remedy, again)
        ours, theirs = (each.scales + each.offsets for each in (self, found))
        if ours and theirs and not (len(ours) == len(theirs) and np.allclose(ours, theirs, atol=0)):
            has, wanted = (f"band scales {e.scales} and offsets {e.offsets}" for e in (found, self))
            refuse(has, wanted, "convert it to the same stored values", again)

    def warn_if_unknown(self, found: "InputSpec", image_name: str) -> None:
        """Log a warning if this spec has a physical pixel size and `found` has no spacing."""
        if self.unit and self.spacing and not found.spacing:
            message = "%s does not say how large a pixel is; the classifier expects %s"
            _logger.warning(message, image_name, self._spacing_text())

    def _spaced_like(self, found: "InputSpec") -> bool:
        """Return whether the two pixel sizes agree within `_TOLERANCE`."""
        if not (self.spacing and found.spacing):
            ratios = np.divide(found.spacing or 1.0, self.spacing or 1.0)
        else:
            converted = [Length(step, found.unit).to(self.unit) for step in found.spacing]
            ratios = np.divide(converted, self.spacing)
        if not (self.spacing and found.spacing) or (self.unit is None) != (found.unit is None):
            ratios = ratios / np.ravel(ratios)[-1]  # only the proportions can be compared
        return bool(np.all(np.abs(np.log(ratios)) <= np.log(_TOLERANCE)))

    def _spacing_text(self) -> str:
        sides = " x ".join(f"{step:.4g}" for step in self.spacing or (1,) * self.dimensions)
        return f"a pixel size of {sides} {self.unit or ''}".strip()


def image_name(image: Image) -> str:
    """Return what a message calls an image: the name of its file, if it has one."""
    return "the image" if image.path is None else image.path.name


def _has_names(channels: Sequence[str]) -> bool:
    return not all(name.isdecimal() for name in channels)


def _folded(spec: InputSpec) -> list[str]:
    """Return the channel names without regard to case and surrounding spaces."""
    return [name.strip().casefold() for name in spec.channels]


def _listed(channels: Sequence[str]) -> str:
    """Describe channels for a message, as in "2 channels (DAPI, GFP)"."""
    names = ", ".join(channels[:16]) + ", ..." * (len(channels) > 16)
    count = f"{len(channels)} channel{'s' * (len(channels) > 1)}"
    return f"{count} ({names})" if _has_names(channels) else count
