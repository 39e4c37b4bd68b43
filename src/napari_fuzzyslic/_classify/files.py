"""Classifiers and files. Only a block of an image is in memory at a time."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._segment.segment_image import SegmentationJob
from .._utils.arrays import fetch
from .._utils.progress import Report, part_of, unfinished
from .._utils.types import Box
from ..io import Image, read_classes
from ..io._opening import ReadOptions, files_of, open_image
from .applying import open_for
from .blocks import BlockSegmenter, default_size, painted_blocks
from .classifier import Classifier
from .feature_cache import FeatureCache
from .input_spec import image_name
from .legend import Legend, legend
from .model import need_trees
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
    """`strokes` are as `read_classes` takes them, and `options` as `segment_image` does."""
    need_trees()
    if len(strokes) not in (1, len(sources)):
        raise ValueError(
            f"there are {len(sources)} images and {len(strokes)} files of strokes; give one for "
            "each image, in the same order"
        )
    legend(names, colours)
    reading, settings = ReadOptions.taken_from(options), {"per_slice": False} | options
    given, course, inputs = legend(names, None)[0], TrainingSet(), list[Path]()
    known = dict(given)
    for at, source in enumerate(sources):
        image, drawn = (
            open_image(source, reading, settings["per_slice"]),
            strokes[at % len(strokes)],
        )
        if len(strokes) < len(sources) and image.georeference is None:
            raise ValueError(
                f"{image_name(image)} is on no map, so it cannot share one file of strokes with "
                "other images; give one for each image, in the same order"
            )
        # A number that was painted with no name is taken too.
        bare = {value: str(value) for value in course.classes if value not in known}
        annotation, found = read_classes(drawn, image, field=field, names=bare | known)
        found = {value: text for value, text in found.items() if text != bare.get(value)}
        known = _agreed(known, found | given, image_name(image))
        inputs += [*files_of(image), *files_of(drawn)]
        size = options.get("size") or default_size(image, settings["per_slice"])
        within = part_of(report, 0.9 * at / len(sources), 0.9 / len(sources))
        chosen: dict[str, Any] = settings | {"size": size}
        _add_blocks(course, SegmentationJob.of(image, None, **chosen), annotation, within)
    return Classifier(course.finish(known, colours), inputs)


def open_as_trained(classifier: Classifier, source: Any, **reading: Any) -> Image:
    """Read a source as `Classifier.apply` would, and refuse it if that would."""
    return open_for(classifier._trained, source, reading)


def _add_blocks(course: TrainingSet, job: SegmentationJob, annotation: Any, report: Report) -> None:
    """Segment the blocks of an image that have strokes, and learn from those."""
    segmenter = BlockSegmenter(job)
    share = 1 / len(segmenter.blocks)

    def read(number: int, core: Box) -> Any:
        return fetch(annotation[core], part_of(report, number * share, 0.1 * share))

    for number, strokes in painted_blocks(segmenter.blocks, read):
        within = part_of(report, number * share, share)
        if found := segmenter.superpixels(number, unfinished(part_of(within, 0.1, 0.6))):
            strokes = strokes.reshape(found.labels.shape)
            course.add(
                FeatureCache(found), strokes, image_name(job.image), part_of(within, 0.7, 0.3)
            )
    segmenter.warn()


def _agreed(known: Mapping[int, str], found: dict[int, str], name: str) -> dict[int, str]:
    for value, text in known.items():
        if found[value] != text:
            raise ValueError(
                f"the strokes of {name} call class {value} {found[value]!r}, and earlier ones "
                f"{text!r}; number the classes alike in all"
            )
    return found
