"""Train a classifier on image files, with only one block of an image in memory at a time."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._segment.frames import FrameSeries
from .._segment.segment_image import SegmentationJob
from .._utils.arrays import fetch
from .._utils.progress import Report, nested_progress, part_of
from .._utils.types import Box, Doubles
from ..io import Image
from ..io._masks.annotations import Annotations
from ..io._masks.rasters import ElsewhereError
from ..io._masks.samples import code_of
from ..io._opening import ReadOptions, files_of, open_image
from ..io._units import Length
from .blocks import BlockSegmenter, default_size, painted_blocks
from .channels import find_chosen, has_names
from .classifier import Classifier
from .feature_cache import FeatureCache
from .input_spec import Comparison, InputSpec, image_name
from .legend import Legend, by_code, legend
from .model import require_sklearn
from .pairing import paired
from .resampling import resampled
from .rescaling import needs_rescaling
from .strokes import MOST_CLASS
from .training import FIRST, TrainingSet, check_class_count

_logger = logging.getLogger("napari_fuzzyslic")


def train_on_files(
    sources: Sequence[Any],
    strokes: Sequence[Any],
    report: Report,
    *,
    field: str | None = None,
    names: Legend = None,
    colours: Legend = None,
    **options: Any,
) -> Classifier:
    """Segment the painted blocks of some images, and train a classifier on them.

    `strokes` has an item for each source, paired by name or else in order, or one for all if they
    are georeferenced. Its items and `field` are as `read_classes` takes them, and `options` as
    `segment_image` does.
    """
    require_sklearn()
    pairs, shared = paired(sources, strokes), len(strokes) < len(sources)
    legend(names, colours)
    reading, settings = ReadOptions.taken_from(options), {"per_slice": False} | options
    given, training, inputs = legend(names, None)[0], TrainingSet(), list[Path]()
    annotations = Annotations(strokes, field, given, MOST_CLASS, reads_all=True)
    is_coded = all(code_of(text) is not None for each in annotations.classes for text in set(each))
    if is_coded and not isinstance(names, Mapping):  # Which name is whose depends on the codes.
        annotations.names = {}
    missed, first_size, first_source = [], 0.0, None
    for at, source in enumerate(sources):
        image = _open(source, reading, settings["per_slice"], training.input_spec, first_source)
        if shared and image.georeference is None:
            raise ValueError(
                f"{image_name(image)} is on no map, so it cannot share one file of strokes with "
                "other images; give one for each image, named after it or in the same order"
            )
        inputs += [*files_of(image), *files_of(strokes[pairs[at]])]
        known = annotations.names | given
        try:
            annotation = annotations.draw(pairs[at], image, training.classes)
        except ElsewhereError:
            missed.append(image_name(image))
            if not shared or len(missed) == len(sources):
                raise
            continue
        _check_names_agree(known, annotations.names | given, image_name(image))
        size, ratios = options.get("size") or default_size(image, settings["per_slice"]), None
        dimensions = FrameSeries(image, settings["per_slice"]).dimensions
        if first := training.input_spec:
            comparison = Comparison(
                first, InputSpec.of(image, dimensions), image_name(image), FIRST
            )
            if dimensions == first.dimensions and needs_rescaling(comparison):
                # Its superpixels are to be as wide as those of the first image.
                size, ratios = Length(first_size, first.unit).to(image.unit), comparison.ratios()
        within = part_of(report, 0.9 * at / len(sources), 0.9 / len(sources))
        chosen: dict[str, Any] = settings | {"size": size}
        job = replace(SegmentationJob.of(image, None, **chosen), reading=reading)
        if not first:
            first_size, first_source = job.options.size or 0, source
        _add_blocks(training, job, annotation, ratios, within)
    if missed:
        _logger.warning("nothing is learnt from %s, where no stroke lies", ", ".join(missed))
    if is_coded:
        # A code that could not keep its number has become a name.
        codes = {
            v: code_of(annotations.names.get(v, ""))
            for v in training.classes | annotations.expected
        }
        names, colours = by_code(names, codes), by_code(colours, codes)
    _check_no_name_moves(annotations.names, given := legend(names, None)[0])
    annotations.names |= given
    annotations.expected.update(annotations.names)
    annotations.warn(training.classes)
    return Classifier(training.finish(annotations.names, colours), inputs)


def _open(
    source: Any, reading: ReadOptions, per_slice: bool, first: InputSpec | None, first_source: Any
) -> Image:
    """Open a source. Channels that were chosen in the `first` image are sought by their names."""
    if not first or reading.channels is None or not has_names(first.channels):
        return open_image(source, reading, per_slice)
    whole = replace(reading, channels=None, lazy=True)
    among, names = (
        open_image(each, whole, per_slice).channel_names or () for each in (first_source, source)
    )
    if not has_names(names):
        return open_image(source, reading, per_slice)
    if picks := find_chosen(first.channels, among, names):
        return open_image(source, replace(reading, channels=picks), per_slice)
    image = open_image(source, reading, per_slice)
    _logger.warning(
        "%s lacks some of the first image's channels (%s), so its own are taken in the order "
        "chosen; check that they show the same things",
        image_name(image),
        ", ".join(first.channels),
    )
    return image


def _add_blocks(
    training: TrainingSet,
    job: SegmentationJob,
    annotation: Any,
    ratios: Doubles | None,
    report: Report,
) -> None:
    """Segment the blocks of an image that have strokes, and add them to the training set.

    `ratios` are those by which the image will be resampled, if it will.
    """
    segmenter = sampler = BlockSegmenter(job)
    share = 1 / len(segmenter.blocks)

    def read(number: int, core: Box) -> Any:
        return fetch(annotation[core], part_of(report, number * share, 0.1 * share))

    for number, strokes in painted_blocks(segmenter.blocks, read):
        within = part_of(report, number * share, share)
        painted = np.unique(strokes[strokes > 0]).tolist()
        check_class_count(len(training.classes.union(painted)))  # before the block is segmented
        if found := segmenter.superpixels(number, nested_progress(part_of(within, 0.1, 0.6))):
            strokes, name = strokes.reshape(found.labels.shape), image_name(job.image)
            cache = FeatureCache(found)
            if ratios is not None and cache.frame_cells:
                if sampler is segmenter:
                    sampler = BlockSegmenter(replace(job, image=resampled(job.image, ratios)))
                cache.frame_cells = partial(sampler.cells, number // len(segmenter.grid.boxes))
            training.add(cache, strokes, name, part_of(within, 0.7, 0.3))
    segmenter.warn()


def _check_names_agree(known: Mapping[int, str], found: Mapping[int, str], name: str) -> None:
    """Raise if any of the class names `found` for the image `name` differs from `known`."""
    for value, text in known.items():
        if found[value] != text:
            raise ValueError(
                f"the strokes of {name} call class {value} {found[value]!r}, and earlier ones "
                f"{text!r}; number the classes alike in all"
            )


def _check_no_name_moves(own: Mapping[int, str], given: Mapping[int, str]) -> None:
    """Raise if a name that the strokes have for one class is `given` to another."""
    for value, text in own.items():
        if code_of(text) is None and text in given.values() and given.get(value) != text:
            listed = ", ".join(own[each] for each in sorted(own))
            raise ValueError(
                f"the strokes call class {value} {text!r}, and the names give that to another; "
                f"list them as the strokes do ({listed}), or give none"
            )
