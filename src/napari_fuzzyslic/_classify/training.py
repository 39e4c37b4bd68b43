"""Train a classifier on the strokes painted on one or more images."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._utils.errors import AdviceError
from .._utils.progress import Report, part_of
from .._utils.types import Doubles, Floats, Longs
from ..io._record import make_record
from .blocks import width_for
from .cells import Cells
from .channels import has_names
from .exposure import Exposure, PaintedFrame, likeliest
from .feature_cache import FeatureCache
from .features import TileFeatures, band_count, channel_means
from .input_spec import Comparison, InputSpec
from .jitter import class_gaps
from .legend import Legend, legend
from .model import MOST_EXAMPLES, Model, SuperpixelSample, evenly_spaced
from .provenance import MOST_CHECKSUMS, checksums
from .reading import recorded
from .rescaling import moved_strokes, needs_rescaling, rescaled
from .stored import MOST_CLASSES, SETTINGS, Taught, TrainedModel
from .strokes import StrokeCounts, read_strokes

_logger = logging.getLogger("napari_fuzzyslic")
#: How many of a tile's superpixels, painted or not, go into its `SuperpixelSample`.
_SAMPLE = 1024
#: A class with less than this share of what is painted on a superpixel is a slip of the brush.
_LEAST_SHARE = 0.2
#: A channel alone tells two classes apart if their gap is this many times their deviations.
_CLEAR = 2
#: Resampled superpixels may be up to this many times narrower than the others.
_NARROWER = 3
#: How a message introduces what further images must be like.
FIRST = "the first has"


class TooFewClassesError(AdviceError):
    """Fewer than two classes are painted, so there is nothing to tell apart."""

    def __init__(self, names: Sequence[str]) -> None:
        found = f"only the class {names[0]!r} is" if names else "nothing is"
        remedy = "paint at least two classes, the background too"
        super().__init__("{found} painted on the superpixels", remedy, found=found)


def check_class_count(count: int) -> None:
    """Raise if an annotation has more classes than a classifier takes."""
    if count > MOST_CLASSES:
        raise ValueError(
            f"annotation has {count} different values, and a classifier takes up to "
            f"{MOST_CLASSES} classes; paint all objects of a class with one number"
        )


class TileSamples(NamedTuple):
    """The training examples from one tile. An example is a superpixel with a painted class."""

    features: Floats  # (feature, example)
    classes: Longs
    pixels: Longs  # painted pixels in each example
    sample: SuperpixelSample
    area: int  # of all the tile's superpixels, in pixels
    superpixels: int


class TrainingSet:
    """Collect training samples image by image, so that each image can be freed."""

    def __init__(self) -> None:
        self._tiles: list[TileSamples] = []
        self.classes: set[int] = set()
        #: The first image's spec, its segmentation settings, and its frames' shape and spacing.
        self._first: tuple[InputSpec, dict[str, Any], Any] | None = None
        self._reading: dict[str, Any] = {}
        #: The painted frames by the identity of their cells, which all blocks of a frame share.
        self._frames: dict[int, tuple[Cells, PaintedFrame]] = {}
        #: By class, its painted pixels and the keys of the frames that have them.
        self._pixels = Counter[int]()
        self._painted_in = defaultdict[int, set[int]](set)
        self._sums = Counter[tuple[int, int]]()  # of positions, by a frame's key and a class

    def add(self, cache: FeatureCache, annotation: Any, name: str, report: Report) -> None:
        """Add an image's painted superpixels, or raise if it is unlike the first image.

        `name` is what an error calls the image.
        """
        spec = InputSpec.of(cache.image, cache.series.dimensions)
        if self._first is None:
            settings = {name: cache.settings.get(name) for name in (*SETTINGS, "merge_to")}
            settings |= {"rgb": bool(cache.image.rgb), "per_slice": bool(settings["per_slice"])}
            self._first = spec, settings, (cache.series.frame_sides, cache.spacing)
            self._reading = recorded(cache.reading)
        comparison = Comparison(self._first[0], spec, name, FIRST)
        picks = comparison.picks(self._reading.get("channels"), cache.has_chosen_channels)
        conversions = comparison.conversions(picks)
        if cache.has_chosen_channels:
            comparison.warn_if_crossed(picks)
        else:
            comparison.warn_if_unnamed(self._reading.get("channels"))
        if has_names(spec.channels) and not has_names(self._first[0].channels):
            # Later images can then be matched with this one by name.
            named = replace(self._first[0], channels=tuple(spec.channels[at] for at in picks))
            self._first = named, self._first[1], self._first[2]
        is_rescaled = needs_rescaling(comparison)
        comparison.check_depth()
        strokes = read_strokes(cache, annotation, part_of(report, 0, 0.1))
        self.classes.update(*(np.unique(each.classes).tolist() for each in strokes.values()))
        check_class_count(len(self.classes))

        strokes = {key: each for key, each in strokes.items() if each.labels.any()}
        moved = strokes
        if is_rescaled:
            own, cache = cache, rescaled(cache, comparison)
            moved = moved_strokes(strokes, own, cache)
        keys = {}
        for (frame, _), each in moved.items():
            cells = cache.cells(frame, part_of(report, 0.1, 0))
            if len(conversions) > 1:
                conversions = [likeliest(conversions, self._exposure(), cells)]
            if id(cells) not in self._frames:
                self._frames[id(cells)] = cells, PaintedFrame(conversions[0].cells(cells), set())
            self._frames[id(cells)][1].slices.update((each.slices + cache.first_slice).tolist())
            keys[frame] = id(cells)
        for (frame, _), each in strokes.items():
            self._sums.update({(keys[frame], value): n for value, n in each.sums.items()})
            on = each.labels > 0
            for value in np.unique(each.classes[on]).tolist():
                self._pixels[value] += int(each.pixels[on & (each.classes == value)].sum())
                self._painted_in[value].add(keys[frame])
        tasks = {key: partial(_tile_samples, each) for key, each in moved.items()}
        cache = cache.converted(conversions[0])
        found = cache.map_features(tasks, part_of(report, 0.1, 0.9), "measuring", budgets=2)
        tiles = [tile for tile in found if tile]
        if is_rescaled and moved:
            self._check_size(tiles, name)
        self._tiles += tiles

    def _check_size(self, tiles: list[TileSamples], name: str) -> None:
        """Raise if resampling has left an image's superpixels far smaller than the others."""
        if not self._tiles or not self._first:
            return
        found, wanted = _mean_size(tiles), _mean_size(self._tiles)
        if found * _NARROWER ** self._first[0].dimensions < wanted:
            raise AdviceError(
                "the superpixels of {name} are far smaller than those of the first image, whose "
                "pixels are larger",
                "segment both with the same {size} in their unit",
                name=name,
            )

    @property
    def input_spec(self) -> InputSpec | None:
        """What every further image must be like, once there is a first."""
        return self._first[0] if self._first else None

    def _exposure(self, gaps: Doubles | float = np.inf) -> Exposure | None:
        return Exposure.of([frame for _, frame in self._frames.values()], gaps)

    def finish(self, names: Legend, colours: Legend) -> TrainedModel:
        """Fit a model to the samples, and return it with all that applying it needs."""
        names, colours = (_for_classes(each, self.classes) for each in (names, colours))
        names, colours = legend(names, colours, self.classes)
        tiles = self._tiles
        example_classes = np.concatenate([np.empty(0, int), *(tile.classes for tile in tiles)])
        classes, kinds = np.unique(example_classes, return_inverse=True)
        if len(classes) < 2 or self._first is None:
            raise TooFewClassesError([names[value] for value in classes])
        for value in sorted(self.classes.difference(classes.tolist())):
            message = "the class %r is left out, as no stroke of it is on a superpixel"
            _logger.warning(message, names[value])
        rows = [np.flatnonzero(kinds == kind) for kind in range(len(classes))]
        kept = np.concatenate([each[evenly_spaced(len(each), MOST_EXAMPLES)] for each in rows])
        features = np.concatenate([tile.features for tile in tiles], 1)[:, kept]
        pixels = np.concatenate([tile.pixels for tile in tiles])[kept]
        sample = SuperpixelSample.joined([tile.sample for tile in tiles])
        spec, settings, (shape, spacing) = self._first
        model = Model.fit(features, kinds[kept], pixels, sample, spec)

        size = _mean_size(tiles)
        means = np.c_[features, sample.features][: band_count(len(spec.channels))]
        ranges = np.nan_to_num(np.c_[np.fmin.reduce(means, 1), np.fmax.reduce(means, 1)])
        names, colours = ({v: each[v] for v in classes.tolist()} for each in (names, colours))
        settings = _settings(settings, width_for(shape, spacing, size))
        gaps = np.isnan(features[: len(ranges)][ranges[:, 1] > ranges[:, 0]]).any(0).mean()
        taught = {
            value: Taught(self._pixels[value], int(count), len(self._painted_in[value]))
            for value, count in zip(names, np.bincount(kinds[kept]), strict=True)
        }
        with np.errstate(all="ignore"):
            apart = class_gaps(channel_means(features, len(spec.channels)), kinds[kept], _CLEAR)
        first = names, colours, spec, settings, size, ranges.astype(float), model
        strokes = " ".join(checksums(self._sums)[:MOST_CHECKSUMS])
        exposure = self._exposure(apart.min(1))
        whole = tuple(np.flatnonzero(~np.isnan(means).any(1)).tolist()) if gaps else ()
        return TrainedModel(*first, exposure, self._reading, float(gaps), taught, strokes, whole)


def _mean_size(tiles: Sequence[TileSamples]) -> float:
    """Return how many pixels the tiles' superpixels have on average."""
    return sum(each.area for each in tiles) / max(sum(each.superpixels for each in tiles), 1)


def _for_classes(given: Legend, classes: set[int]) -> Legend:
    """Give a list's items to the classes in rising order, if counting from 1 would meet none."""
    if isinstance(given, list | tuple) and len(given) == len(classes) < min(classes, default=0):
        return dict(zip(sorted(classes), given, strict=True))
    return given


def _tile_samples(strokes: StrokeCounts, tile: TileFeatures) -> TileSamples | None:
    """Return the training examples of one tile, or None if no stroke is on its superpixels.

    A class with a small share of the paint on a superpixel is dropped there, as a slip of the
    brush, unless it has no other example in the tile.
    """
    if not (on := np.isin(strokes.labels, tile.labels[tile.sizes > 0])).any():
        return None
    labels, classes, pixels = (column[on] for column in strokes[:3])
    rows = np.searchsorted(tile.labels, labels)
    intended = pixels >= _LEAST_SHARE * np.bincount(rows, pixels)[rows]
    kept = []
    for value in np.unique(classes):
        own = classes == value
        own = np.flatnonzero(own & intended if (own & intended).any() else own)
        kept.append(own[evenly_spaced(len(own), MOST_EXAMPLES)])
    at = np.concatenate(kept)
    sample = SuperpixelSample.of(tile, _SAMPLE)
    area, count = int(tile.sizes.sum()), int(np.count_nonzero(tile.sizes))
    return TileSamples(tile.features[:, rows[at]], classes[at], pixels[at], sample, area, count)


def _settings(used: dict[str, Any], width: float) -> dict[str, Any]:
    """Return the segmentation settings to store with a classifier.

    A count of superpixels means nothing on an image of another size, so `width` replaces it.
    """
    settings = {name: used[name] for name in SETTINGS}
    settings["size"] = width if used["merge_to"] or not used["size"] else used["size"]
    settings |= {"method": used["method"] or "adaptive", "missing": used["missing"] or "any"}
    return dict(make_record(settings)["settings"])
