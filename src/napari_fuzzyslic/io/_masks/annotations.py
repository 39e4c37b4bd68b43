"""Draw annotations on their images with one numbering of classes, and tell what is left out."""

import logging
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._utils.errors import first_few
from ..._utils.types import AnyArray
from .. import _geo
from .._lazy import WindowedArray
from .._model import Image
from .._readers.stored import decoding
from . import opening, rasterize, rasters
from .painted import PaintedClasses, checked_values
from .placing import on_image
from .rasters import ElsewhereError
from .samples import MOST_CODE, Samples, number_classes, number_values, samples_of

_logger = logging.getLogger("napari_fuzzyslic")
_ROLE = "the annotation"
_PLANES = {"T": "time point", "P": "position", "Z": "slice"}
#: The most pixels of a raster that are checked, if the caller is going to read most of them anyway.
_MOST_CHECKED = 2**30
NO_SHAPE = "{}: none of its shapes lies on the image; check their coordinates and CRS"


def read_samples(source: Any, field: str | None = None) -> Samples | None:
    """Read the points, lines and polygons of a source with their classes; None for a raster.

    `placing.on_image` gives them in an image's pixels, and `number_classes` numbers the classes.
    """
    name = opening.name_of(source, _ROLE)
    found = opening.open_shapes(source, name, True, field)
    with decoding(name):
        return found and samples_of(found, field, name)


class Annotations:
    """Rasters or shapes with classes, each of which can be drawn on one or more images.

    The arguments are as in `read_classes`. No class gets a number above `most`. A large raster is
    checked only if the caller `reads_all` that it draws.
    """

    def __init__(
        self,
        sources: Sequence[Any],
        field: str | None = None,
        names: Mapping[int, str] | None = None,
        most: int = MOST_CODE,
        reads_all: bool = False,
    ) -> None:
        self._sources, self._most, self._reads_all = sources, most, reads_all
        #: For each source, its shapes; None for a raster.
        self.samples = [read_samples(source, field) for source in sources]
        #: The names of the classes so far, by number.
        self.names = dict(names or {})
        #: For each source of shapes, their classes as it spells them.
        self.classes = [each.classes for each in self.samples if each]
        #: The numbers of the classes that the sources drawn so far are known to hold.
        self.expected: set[int] = set()
        self._numbers: dict[str, int] = {}
        self._drawn: set[tuple[int, int]] = set()  # a source's index, and a shape's
        self._covered: set[tuple[int, int]] = set()
        self._lacking: dict[str, str] = {}  # a warning for each axis that annotations lack

    def draw(
        self, index: int, image: Image, taken: Collection[int] = (), xarray: Any = None
    ) -> AnyArray:
        """Return the classes of one source on an image's grid, or raise `ElsewhereError`.

        `taken` are numbers that no new name may get, and `xarray` is the image's source, if one.
        """
        name = opening.name_of(self._sources[index], _ROLE)
        # What is on the ground holds for every date, but cells move between frames.
        once = "P" if _geo.is_placed(image.georeference) else "TP"
        view: WindowedArray
        if samples := self.samples[index]:
            if not self._numbers:
                found = number_classes(self.classes, self.names, self._most, taken)
                self._numbers, self.names = found
                self.expected.update(self._numbers.values())
            view, lacking = self._rasterized(index, samples, image, name, once)
        else:
            raster, placed = opening.open_raster(
                self._sources[index], image, name, xarray, is_mask=False
            )
            view, lacking = rasters.place_classes(raster, placed, name, once)
            view = self._numbered(view, raster.classes, name, taken)
        for axis in lacking:
            where = "the first only" if axis in once else "every one"
            text = f"{name} names no {_PLANES[axis]}, and is put on {where}"
            remedy = "give each sample its own, or " * bool(samples) + "give labels of the shape"
            self._lacking.setdefault(axis, f"{text}; {remedy} {image.label_shape}")
        return opening.array_for(view, image)

    def _numbered(
        self, view: PaintedClasses, own: Mapping[int, str], name: str, taken: Collection[int]
    ) -> PaintedClasses:
        """Check a raster whose values have their `own` names, and give them their numbers."""
        source = view.nearest.source
        under_image = math.prod(view.shape) * math.prod(max(step, 1) for step in view.strides)
        most = min(4 * under_image, _MOST_CHECKED) * self._reads_all
        is_checked = isinstance(source, np.ndarray) or math.prod(source.shape) <= most
        values = checked_values(source, name) if is_checked else []
        taken = {*taken, *self.expected}
        numbers, self.names = number_values(values, own, self.names, self._most, taken)
        self.expected.update(numbers[value] for value in values)
        return replace(view, numbers={old: new for old, new in numbers.items() if old != new})

    def _rasterized(
        self, index: int, samples: Samples, image: Image, name: str, once: str
    ) -> tuple[WindowedArray, str]:
        """Draw samples with the smaller on top, and return the axes on which any names no plane."""
        with decoding(name):
            placed = on_image(samples.collection, image)
        if not placed:
            raise ElsewhereError(NO_SHAPE.format(name))
        placed.sort(key=lambda pair: -rasterize.area_of(pair[1]))
        sizes = zip(image.label_axes[:-2], image.label_shape, strict=False)
        lacking = "".join(a for a, n in sizes if n > 1 and any(a not in s.plane for _, s in placed))
        shapes = [rasterize.visible(shape, image.label_shape[-2]) for _, shape in placed]
        shapes = [s._replace(plane={**dict.fromkeys(once, 0), **s.plane}) for s in shapes]
        values = [self._numbers[samples.classes[at]] for at, _ in placed]
        view = rasterize.from_shapes(
            shapes, np.array(values, np.int32), image.label_shape, image.label_axes
        )
        uppermost: dict[bytes, int] = {}
        for row, (at, _) in reversed(list(enumerate(placed))):
            outline = b"" if shapes[row].is_point else view.edges[row].tobytes()
            key = view.boxes.starts[row].tobytes() + outline
            if uppermost.setdefault(key, values[row]) != values[row]:
                self._covered.add((index, at))
            self._drawn.add((index, at))
        return view, lacking

    def count_off_image(self) -> int:
        """Return how many shapes no image has got so far."""
        return sum(map(len, self.classes)) - len(self._drawn)

    def warn(self, found: Collection[int] | None = None) -> None:
        """Warn of the samples that no image got, and of expected classes that are not `found`."""
        for text in self._lacking.values():
            _logger.warning("%s", text)
        numbers = {
            (index, at): self._numbers[text]
            for index, samples in enumerate(self.samples)
            for at, text in enumerate(samples.classes if samples else ())
        }
        totals, gone = Counter(numbers.values()), set()
        for keys, problem in (
            (numbers.keys() - self._drawn, "lie off the image"),
            (self._covered, "have the same pixels as one of another class"),
        ):
            lost = Counter(numbers[key] for key in keys)
            gone |= {value for value in lost if lost[value] == totals[value]}
            parts = [
                f"{'all' if v in gone else f'{lost[v]} of'} {totals[v]} of {self.names.get(v, v)!r}"
                for v in sorted(lost, key=lambda value: (value not in gone, value))
            ]
            if parts:
                _logger.warning("left out the samples that %s: %s", problem, first_few(parts))
        if found is not None and (absent := sorted(self.expected - gone - set(found))):
            listed = first_few([repr(self.names.get(value, str(value))) for value in absent])
            words = ("class", "is", "it") if len(absent) == 1 else ("classes", "are", "them")
            message = "the %s %s %s left out, as no pixel of the image is painted with %s"
            _logger.warning(message, words[0], listed, *words[1:])
