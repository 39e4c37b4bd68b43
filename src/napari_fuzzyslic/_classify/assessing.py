"""Compare a class map with reference points, polygons or a raster, a window at a time."""

import logging
import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._segment.frames import FrameSeries
from .._utils.boxes import extents, windows
from .._utils.errors import first_few
from .._utils.progress import Report, nested_progress, part_of
from .._utils.types import Array
from ..io import Image
from ..io._geo import is_placed
from ..io._masks import opening, rasters
from ..io._masks.annotations import NO_SHAPE, Annotations
from ..io._masks.placing import on_image
from ..io._masks.resampling import Resampled, by_map
from ..io._masks.samples import MOST_CODE, Samples, number_classes
from ..io._readers.stored import decoding
from ..io._windows import batches, label_block
from .accuracy import Assessment
from .provenance import StrokeMatch

if TYPE_CHECKING:
    import pandas as pd

_logger = logging.getLogger("napari_fuzzyslic")
#: More classes than this are the numbers of objects, or the values of an image.
_MOST_CLASSES = 1000
#: The side of the parts of a window that are counted at once.
_SIDE = 1024
#: A raster of more pixels than this, and than four times the map, is read only where the map lies.
_MOST_READ = 2**28
#: The least share of a reference that is warned of if it is the training strokes.
_TRAINED = 0.1


@dataclass
class _Tally:
    """The counts of a comparison between a map and its reference."""

    series: FrameSeries
    name: str  # what messages call the reference
    strokes: StrokeMatch
    #: By the reference's class and the map's.
    pairs: Counter[tuple[int, int]] = field(default_factory=Counter)
    outside: int = 0
    counts_points: bool = False

    def add(self, index: list[Array], reference: Array, mapped: Array) -> None:
        """Count samples, given their index along each axis and both their classes."""
        keys, counts = np.unique(reference.astype(np.int64) << 32 | mapped, return_counts=True)
        pairs = (divmod(key, 2**32) for key in keys.tolist())
        self.pairs.update(dict(zip(pairs, counts.tolist(), strict=True)))
        if len({value for value, _ in self.pairs}) > _MOST_CLASSES:
            raise ValueError(f"{self.name} has over {_MOST_CLASSES} values; give one of classes")
        if self.counts_points:  # Training counts a pixel once, however many points lie in it.
            *index, reference = np.unique([*index, reference], axis=1)
        frames = self.frames(index).astype(np.int64)
        self.strokes.add(frames << 32 | reference, index[-2], index[-1])

    def frames(self, index: list[Array]) -> Array:
        """Return the number of the frame that each sample lies in."""
        shape = self.series.shape
        return np.ravel_multi_index(index[: len(shape)], shape) if shape else 0 * index[0]


def assess(found: Any, reference: Any, column: str | None, progress: Report) -> Assessment:
    """Compare the `ClassMap` `found` with a reference, as its method `assess` describes."""
    recorded = {**(found.source.settings or {}), **found.settings}
    classes, image = found._map, _with_finest_level(found.source, recorded.get("finest_shape"))
    series = FrameSeries(image, bool(found.settings.get("per_slice")))
    if found.image.shape != classes.shape and getattr(reference, "shape", ()) == found.image.shape:
        reference = reference.reshape(classes.shape)  # It has further axes of length 1.
    annotations, rising = Annotations([reference], column), nested_progress(progress)
    areas, report = found.areas(progress=part_of(rising, 0, 0.5)), part_of(rising, 0.5, 0.5)
    own = dict(zip(areas["class"].tolist(), areas["class_name"], strict=True))
    if len(own) > _MOST_CLASSES:
        raise ValueError(f"the map has {len(own)} values; give a class map, not labels of objects")
    strokes = StrokeMatch(str(recorded.get("strokes")), classes.shape[-2:])
    tally = _Tally(series, opening.name_of(reference, "the reference"), strokes)
    annotations.names, mapped_areas, unit = dict(own), None, None
    if (samples := annotations.samples[0]) is None:
        names = _count_raster(tally, classes, reference, found._xarray, own, report)
    elif all(shape.is_point for shape in samples.collection.shapes):
        numbers, names = number_classes([samples.classes], own, MOST_CODE)
        frames = _count_points(tally, classes, samples, numbers, report)
        mapped_areas, unit = _areas_in(areas, frames, len(own))
    else:
        _count_pixels(tally, classes, annotations.draw(0, series.image), report)
        names, tally.outside = annotations.names, annotations.count_off_image()
        annotations.warn()
    values = sorted({*own, *(value for value, mapped in tally.pairs if mapped)})
    names = {value: names.get(value, str(value)) for value in values}
    counts = np.array([[tally.pairs[row, each] for each in values] for row in values], np.int64)
    unclassified = tally.pairs.total() - int(counts.sum())
    if mapped_areas is not None:
        mapped_areas = mapped_areas.reindex(values, fill_value=0).to_numpy(float)
    if not counts.any():
        raise ValueError(f"no sample of {tally.name} lies where the map has a class; check both")
    result = Assessment._of(counts, names, mapped_areas, tally.outside, unclassified)
    result.classes.attrs["units"] = {c: unit for c in result.classes if "area" in c}
    _check(result, tally.name, own)
    if (share := strokes.share()) >= _TRAINED:
        _logger.warning(
            "%s has the pixels of strokes that the classifier was trained on (about %d%% of it), "
            "so on the image that was painted the accuracy is too high; use other samples",
            tally.name,
            round(100 * share),
        )
    progress(1.0, "done")
    return result


def _with_finest_level(image: Image, finest: Any) -> Image:
    """Give a saved map of a coarser level the `finest` Y and X, in whose pixels shapes are."""
    if not finest or image.level:
        return image
    shape, y = image.pixels.shape, image.axes.index("Y")
    return replace(image, level_shapes=((*shape[:y], *finest, *shape[y + 2 :]), shape))


def _count_pixels(tally: _Tally, classes: Any, reference: Any, report: Report) -> None:
    """Count the pixels at which a reference on the map's grid is not 0."""
    boxes = list(batches(classes))
    for done, box in enumerate(boxes):
        report(done / len(boxes), "assessing")
        if not (known := np.asarray(reference[box])).any():
            continue
        mapped = label_block(classes, box)
        depth = max(_SIDE**2 // math.prod(known.shape[-2:]), 1)
        for part in windows(known.shape, (*[1] * known.ndim, depth, _SIDE, _SIDE)[-known.ndim :]):
            at = np.nonzero(known[part])
            index = [i + a.start + b.start for i, a, b in zip(at, box, part, strict=True)]
            tally.add(index, known[part][at], mapped[part][at])


def _count_raster(
    tally: _Tally, classes: Any, reference: Any, xarray: Any, own: dict[int, str], report: Report
) -> dict[int, str]:
    """Count the pixels of a raster under the map's numbers, and return the names of all classes."""
    raster, image = opening.open_raster(reference, tally.series.image, tally.name, xarray, False)
    view, lacking = rasters.place_classes(raster, image, tally.name, "TPZ")
    _warn_of_first_plane(tally.name, lacking)
    _count_pixels(tally, classes, view.array(lazy=True), part_of(report, 0, 0.8))
    tally.outside = _count_outside(raster, image, tally.name, part_of(report, 0.8, 0.2))
    # Unless both have names, the numbers are compared.
    named = raster.classes if any(name != str(value) for value, name in own.items()) else {}
    texts = {value: named.get(value, str(value)) for value, _ in tally.pairs}
    numbers, names = number_classes([list(texts.values())], own, MOST_CODE)
    pairs, tally.pairs = tally.pairs, Counter()
    for (value, mapped), count in pairs.items():
        tally.pairs[numbers[texts[value]], mapped] += count
    return names


def _count_outside(raster: Image, image: Image, name: str, report: Report) -> int:
    """Count a georeferenced raster's own pixels that have a class and lie off the map."""
    places: Any = raster.georeference, image.georeference
    if not all(map(is_placed, places)):
        return 0
    sides, period = raster.label_shape[-2:], rasters._period(image)
    locate = partial(rasters._wrapped, partial(by_map, list, places[0], places[1], period), period)
    on_map = Resampled(np.broadcast_to(True, image.label_shape[-2:]), locate, "YX", sides)
    rows, columns = ([slice(0, n), slice(0, 1), slice(n - 1, n)] for n in sides)
    edges = [(rows[0], each) for each in columns[1:]] + [(each, columns[0]) for each in rows[1:]]
    if all(on_map[edge].all() for edge in edges):
        return 0
    if math.prod(raster.label_shape) > max(_MOST_READ, 4 * math.prod(image.label_shape)):
        _logger.warning("%s reaches beyond the map, and is too large to count what is there", name)
        return 0
    values, count = rasters.values_of(raster, name, as_classes=False), 0
    boxes = list(windows(values.shape, (*[1] * (values.ndim - 2), 2 * _SIDE, 2 * _SIDE)))
    for done, box in enumerate(boxes):
        report(done / len(boxes), "assessing")
        if (known := values[box]).any():
            count += int(np.count_nonzero(known & ~on_map[box[-2:]]))
    if count:
        _logger.warning("left out %d pixels of %s, which lie outside the map", count, name)
    return count


def _count_points(
    tally: _Tally, classes: Any, samples: Samples, numbers: Mapping[str, int], report: Report
) -> Array:
    """Count each point, also where several share a pixel, and return the frames that have any."""
    image, axes = tally.series.image, tally.series.image.label_axes[:-2]
    with decoding(tally.name):
        placed = dict(on_image(samples.collection, image))
    if not placed:
        raise rasters.ElsewhereError(NO_SHAPE.format(tally.name))
    long = (axis for axis, length in zip(axes, classes.shape, strict=False) if length > 1)
    _warn_of_first_plane(
        tally.name, [a for a in long if any(a not in s.plane for s in placed.values())]
    )
    places = [[*(s.plane.get(a, 0) for a in axes), *s.rings[0][0, ::-1]] for s in placed.values()]
    index, mapped = np.floor(places).astype(np.int64), np.zeros(len(placed), np.int64)
    boxes = list(batches(classes))
    for done, box in enumerate(boxes):
        report(done / len(boxes), "assessing")
        within = index - [side.start for side in box]
        if (inside := ((within >= 0) & (within < extents(box))).all(1)).any():
            mapped[inside] = label_block(classes, box)[tuple(within[inside].T)]
    tally.outside, tally.counts_points = len(samples.classes) - len(placed), True
    tally.add(list(index.T), np.array([numbers[samples.classes[at]] for at in placed]), mapped)
    if tally.outside:
        message = "left out %d of the %d points of %s, which lie outside the map"
        _logger.warning(message, tally.outside, len(samples.classes), tally.name)
    return tally.frames(list(index.T))


def _areas_in(areas: "pd.DataFrame", frames: Array, count: int) -> tuple[Any, str]:
    """Sum the areas of `count` classes over some frames, in the best measure; return its unit."""
    kinds = ("ground_area", "physical_size", "size")
    kind = next(each for each in kinds if each in areas and areas[each].notna().all())
    sums = areas[np.isin(areas.index // count, frames)].groupby("class")[kind].sum()
    return sums, areas.attrs["units"].get(kind) or "pixel"


def _warn_of_first_plane(name: str, axes: Collection[str]) -> None:
    if axes:
        message = "%s has no position along %s, and is compared with the first plane only"
        _logger.warning(message, name, " and ".join(axes))


def _check(result: Assessment, name: str, own: Mapping[int, str]) -> None:
    """Raise if the map and the reference share no class, and warn of what weakens the figures."""
    table = result.classes
    is_own, is_known = table["class"].isin(list(own)), table["reference"] > 0

    def listed(rows: Any) -> str:
        return first_few([*map(repr, table["class_name"][rows].tolist())])

    if not (is_own & is_known).any():
        raise ValueError(
            f"{name} has the classes {listed(is_known)}, and the map {listed(is_own)}; give them "
            "the same names or numbers"
        )
    if not is_own.all():
        message = "the map has no class %s, so those samples count as errors; its classes are %s"
        _logger.warning(message, listed(~is_own), listed(is_own))
    if result.counted == "pixels" and (absent := ~is_known & (table["mapped"] > 0)).any():
        message = "%s has no %s, which the map has there; mind that 0 is no class"
        _logger.warning(message, name, listed(absent))
    if result.unclassified:
        message = "left out %d %s of %s, which lie outside the classified part of the map (its 0)"
        _logger.warning(message, result.unclassified, result.counted, name)
    _warn_if_crossed(result, name)
    if (
        result.counted == "points"
        and (few := (table["mapped"] < 2) & (table["mapped_area"] > 0)).any()
    ):
        message = "areas need two points in each mapped class for their intervals; add some in %s"
        _logger.warning(message, listed(few))
    if (
        result.counted == "points"
        and (exact := (table["f1"] == 1) & (table["estimated_area_ci95"] == 0)).any()
    ):
        message = "the interval of %s is 0 only because no point found an error; add more points"
        _logger.warning(message, listed(exact))


def _warn_if_crossed(result: Assessment, name: str) -> None:
    """Warn if the map would be good, and far better, with its classes paired otherwise."""
    from scipy.optimize import linear_sum_assignment

    shares, names = result.confusion.to_numpy(float, copy=True), result.confusion.index
    shares /= shares.sum()
    rows, columns = linear_sum_assignment(shares, maximize=True)
    best, chance = shares[rows, columns].sum(), shares.sum(1) @ shares.sum(0)[columns]
    if best - result.accuracy > 0.1 and best - chance > (1 - chance) / 2:  # a kappa above a half
        row = np.argmax(shares[rows, columns] - shares.diagonal())
        _logger.warning(
            "%s has %r where the map has %r, and %d%% would agree with the classes paired "
            "otherwise; check that both name or number them alike",
            name,
            names[row],
            names[columns[row]],
            round(100 * best),
        )
