"""Train a classifier on image files, with only one block of an image in memory at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._segment.segment_image import SegmentationJob
from .._utils.arrays import fetch
from .._utils.progress import Report, nested_progress, part_of
from .._utils.types import Box
from ..io import read_classes
from ..io._opening import ReadOptions, files_of, open_image
from .blocks import BlockSegmenter, default_size, painted_blocks
from .classifier import Classifier
from .feature_cache import FeatureCache
from .input_spec import image_name
from .legend import Legend, legend
from .model import require_sklearn
from .training import TrainingSet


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

    `strokes` has an item for each source, or one for all if they are georeferenced. Its items and
    `field` are as `read_classes` takes them, and `options` as `segment_image` does.
    """
    require_sklearn()
    if len(strokes) not in (1, len(sources)):
        raise ValueError(
            f"there are {len(sources)} images and {len(strokes)} files of strokes; give one for "
            "each image, in the same order"
        )
    legend(names, colours)
    reading, settings = ReadOptions.taken_from(options), {"per_slice": False} | options
    given, training, inputs = legend(names, None)[0], TrainingSet(), list[Path]()
    known = dict(given)
    for at, source in enumerate(sources):
        image = open_image(source, reading, settings["per_slice"])
        drawn = strokes[at % len(strokes)]
        if len(strokes) < len(sources) and image.georeference is None:
            raise ValueError(
                f"{image_name(image)} is on no map, so it cannot share one file of strokes with "
                "other images; give one for each image, in the same order"
            )
        # A number that was painted without a name must not be given to a named class either.
        bare = {value: str(value) for value in training.classes if value not in known}
        annotation, found = read_classes(drawn, image, field=field, names=bare | known)
        found = {value: text for value, text in found.items() if text != bare.get(value)}
        known = _check_names_agree(known, found | given, image_name(image))
        inputs += [*files_of(image), *files_of(drawn)]
        size = options.get("size") or default_size(image, settings["per_slice"])
        within = part_of(report, 0.9 * at / len(sources), 0.9 / len(sources))
        chosen: dict[str, Any] = settings | {"size": size}
        job = replace(SegmentationJob.of(image, None, **chosen), reading=reading)
        _add_blocks(training, job, annotation, within)
    return Classifier(training.finish(known, colours), inputs)


def _add_blocks(
    training: TrainingSet, job: SegmentationJob, annotation: Any, report: Report
) -> None:
    """Segment the blocks of an image that have strokes, and add them to the training set."""
    segmenter = BlockSegmenter(job)
    share = 1 / len(segmenter.blocks)

    def read(number: int, core: Box) -> Any:
        return fetch(annotation[core], part_of(report, number * share, 0.1 * share))

    for number, strokes in painted_blocks(segmenter.blocks, read):
        within = part_of(report, number * share, share)
        if found := segmenter.superpixels(number, nested_progress(part_of(within, 0.1, 0.6))):
            strokes, name = strokes.reshape(found.labels.shape), image_name(job.image)
            training.add(FeatureCache(found), strokes, name, part_of(within, 0.7, 0.3))
    segmenter.warn()


def _check_names_agree(
    known: Mapping[int, str], found: dict[int, str], name: str
) -> dict[int, str]:
    """Return the class names `found` for the image `name`, or raise if any differs from `known`."""
    for value, text in known.items():
        if found[value] != text:
            raise ValueError(
                f"the strokes of {name} call class {value} {found[value]!r}, and earlier ones "
                f"{text!r}; number the classes alike in all"
            )
    return found
