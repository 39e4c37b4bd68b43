"""What an image must have in common with those that a classifier was trained on."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .._utils.errors import AdviceError
from .._utils.types import Doubles
from ..io import Image
from ..io._units import Length
from .channels import find_channels, has_names
from .conversion import Conversion

_logger = logging.getLogger("napari_fuzzyslic")
#: The ratio of pixel sizes up to which textures still look the same.
_TOLERANCE = 1.15
#: Ratios of an image's pixel size to the trained one. Beyond the first two it is refused, since a
#: unit is likely to be wrong, and beyond the last it lacks detail.
FINEST, COARSEST, BLURRED = 1 / 64, 8, 1.5
_AGAIN = "train on images like this one"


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

    def spacing_text(self) -> str:
        sides = " x ".join(f"{step:.4g}" for step in self.spacing or (1,) * self.dimensions)
        return f"a pixel size of {sides} {self.unit or ''}".strip()


@dataclass(frozen=True)
class Comparison:
    """The spec that is `wanted`, and that which is `found` in an image.

    Its methods raise where the two differ in a way that would give a plausible but wrong class map.
    In their messages `name` introduces the image, and `source` what is wanted.
    """

    wanted: InputSpec
    found: InputSpec
    name: str
    source: str = "the classifier expects"

    @classmethod
    def of(cls, wanted: InputSpec, image: Image, dimensions: int) -> "Comparison":
        """Compare an image, whose superpixels have this many `dimensions`, with a classifier's."""
        return cls(wanted, InputSpec.of(image, dimensions), image_name(image))

    def picks(
        self, recorded: Sequence[Any] | None, chosen: bool = False, *if_fewer: str
    ) -> tuple[int, ...]:
        """Check the dimensions, and return the image's channels as `find_channels` does.

        `if_fewer` are further remedies for an image that has too few channels or dimensions.
        """
        found, wanted = self.found, self.wanted
        if found.dimensions != wanted.dimensions:
            flat = "classify each slice with {per_slice}"
            remedy = flat if wanted.dimensions == 2 else "give a volume, without {per_slice}"
            has, needed = (f"{each.dimensions}-D superpixels" for each in (found, wanted))
            first = if_fewer if wanted.dimensions == 3 else ()
            self._refuse(has, needed, *first, remedy, "correct its {axes}", _AGAIN)
        if (picks := find_channels(wanted.channels, found.channels, recorded, chosen)) is None:
            enough = len(found.channels) >= len(wanted.channels)
            remedy = "choose those that match, in that order, with {channels}"
            remedies = [remedy] if enough or chosen else [*if_fewer, "correct its {axes}"]
            self._refuse(_listed(found.channels), _listed(wanted.channels), *remedies, _AGAIN)
        return picks

    def check_depth(self, *remedies: str) -> None:
        """Raise if one has 8-bit integers and the other wider ones, and no scales relate them."""
        found, wanted = self.found, self.wanted
        kinds = [np.dtype(each.dtype) for each in (found, wanted)]
        differ = {k.kind for k in kinds} <= {*"iu"} and sum(k.itemsize == 1 for k in kinds) == 1
        if differ and not (found.scales and wanted.scales):
            remedies += "convert it to the same range and type", _AGAIN
            self._refuse(f"values of {found.dtype}", wanted.dtype, *remedies)

    def conversions(self, picks: tuple[int, ...]) -> list[Conversion]:
        """Return the ways in which declared scales and offsets may relate the two's values.

        There are several if only one declares any. The other may just lack the declaration, which
        comes first, or have the same scale with no offset, or hold the physical values.
        """
        ours, theirs = _declared(self.wanted, range(len(picks))), _declared(self.found, picks)
        pairs: list[Any] = [(ours, theirs)]
        if (ours is None) != (theirs is None):
            declared: Any = theirs if ours is None else ours
            guesses = declared, (declared[0], 0), (1, 0)
            pairs = [(each, theirs) if ours is None else (ours, each) for each in guesses]
        elif ours is None or np.allclose(ours, theirs, atol=0):  # type: ignore[arg-type]
            return [Conversion.of(picks)]
        found = (Conversion.of(picks, b[0] / a[0], (b[1] - a[1]) / a[0]) for a, b in pairs)
        return list({each.key: each for each in found}.values())

    def ratios(self) -> Doubles:
        """Return how many times as large as wanted the image's pixels are, along each axis.

        Unless they are `comparable`, the last axis is taken to be as wanted.
        """
        found, wanted, ones = self.found, self.wanted, (1.0,) * self.wanted.dimensions
        steps = [Length(step, found.unit).to(wanted.unit) for step in found.spacing or ones]
        ratios = np.divide(steps, wanted.spacing or ones)
        return np.asarray(ratios if self.comparable else ratios / ratios[-1])

    @property
    def comparable(self) -> bool:
        """Whether both have a pixel size, and both or neither a unit."""
        found, wanted = self.found, self.wanted
        return bool(found.spacing and wanted.spacing and bool(found.unit) == bool(wanted.unit))

    @property
    def spaced_alike(self) -> bool:
        """Whether the pixel sizes agree so well that textures look the same."""
        return bool(np.all(np.abs(np.log(self.ratios())) <= np.log(_TOLERANCE)))

    def check_spacing(self, *remedies: str) -> None:
        """Raise unless the two are `spaced_alike`."""
        if not self.spaced_alike:
            remedies += "correct its {spacing}", "read another {level}", _AGAIN
            self._refuse(self.found.spacing_text(), self.wanted.spacing_text(), *remedies)

    def warn_if_crossed(self, picks: Sequence[int]) -> None:
        """Log a warning if a channel has the name of a trained one, and is used as another."""
        found, wanted = [self.found.channels[at] for at in picks], self.wanted.channels
        pairs = zip(found, wanted, strict=True) if has_names(found) else ()
        if crossed := [(ours, theirs) for ours, theirs in pairs if theirs != ours in wanted]:
            message = "in %s, the channel %r stands in for %r; check the order of those chosen"
            _logger.warning(message, self.name, *crossed[0])

    def warn_if_unnamed(self, recorded: Sequence[Any] | None) -> None:
        """Log a warning if channels were chosen by name for training, and the image has no names.

        That choice may have changed their order, which is then unknown.
        """
        by_name = any(type(key) is str or has_names([str(key)]) for key in recorded or ())
        if by_name and len(self.wanted.channels) > 1 and not has_names(self.found.channels):
            advice = AdviceError(
                "{name} does not name its channels, so they are taken to be the {wanted} that "
                "were chosen for training, in that order",
                "give their order with {channels}",
                name=self.name,
                wanted=_listed(self.wanted.channels),
            )
            advice.warn()

    def warn_if_unknown(self) -> None:
        """Log a warning if a physical pixel size is wanted, and the image has no spacing."""
        if self.wanted.unit and self.wanted.spacing and not self.found.spacing:
            message = "%s does not say how large a pixel is; the classifier expects %s"
            _logger.warning(message, self.name, self.wanted.spacing_text())

    def _refuse(self, has: str, wanted: str, *remedies: str) -> NoReturn:
        facts = {"name": self.name, "has": has, "source": self.source, "wanted": wanted}
        raise AdviceError("{name} has {has}, but {source} {wanted}", *remedies, **facts)


def image_name(image: Image) -> str:
    """Return what a message calls an image: the name of its file, if it has one."""
    return "the image" if image.path is None else image.path.name


def _declared(spec: InputSpec, picks: Sequence[int]) -> Doubles | None:
    """Return the scales and the offsets of some channels as two rows, or None if there are none."""
    count = len(spec.channels)
    rows = np.array([spec.scales or (1.0,) * count, spec.offsets or (0.0,) * count])[:, picks]
    usable = np.isfinite(rows).all() and rows[0].all()
    return rows if usable and (spec.scales or spec.offsets) else None


def _listed(channels: Sequence[str]) -> str:
    """Describe channels for a message, as in "2 channels (DAPI, GFP)"."""
    names = ", ".join(channels[:16]) + ", ..." * (len(channels) > 16)
    count = f"{len(channels)} channel{'s' * (len(channels) > 1)}"
    return f"{count} ({names})" if has_names(channels) else count
