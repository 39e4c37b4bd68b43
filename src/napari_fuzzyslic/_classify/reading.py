"""Record how the training images were read, and open other images in the same way."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

from .._segment.frames import FrameSeries
from .._utils.errors import AdviceError
from ..io import Image, list_series
from ..io._lengths import Lengths
from ..io._metadata.channels import with_channels
from ..io._opening import ReadOptions, open_image
from ..io._record import make_record
from .input_spec import BLURRED, COARSEST, FINEST, Comparison, InputSpec

#: An image is refused if resampling would leave it fewer pixels across than this.
_LEAST_SIDE = 16
#: The type of each read option that a classifier records. Of the spacing it records only that it
#: was given, as the `InputSpec` has its value. It records a series by name only, as a number is
#: likelier one field of view among many than a kind of image.
RECORDED = {
    "channels": list,
    "nodata": float,
    "axes": str,
    "level": int,
    "spacing": bool,
    "stack": str,
    "series": str,
}


def recorded(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the `given` read options that a classifier records, as JSON values."""
    found = {name: given.get(name) for name in RECORDED}
    nodata, channels = found["nodata"], found["channels"]
    found["nodata"] = float(nodata) if isinstance(nodata, Real) and math.isfinite(nodata) else None
    found["channels"] = None if channels is None else list(channels)
    found["series"] = found["series"] if isinstance(found["series"], str) else None
    found |= {"level": found["level"] or None, "spacing": found["spacing"] is not None or None}
    return dict(make_record({k: v for k, v in found.items() if v is not None})["settings"])


def open_like(
    spec: InputSpec, record: Mapping[str, Any], source: Any, given: ReadOptions, per_slice: bool
) -> Image:
    """Open a source with the channels of `spec`, or raise if it does not suit a classifier.

    What is not `given` is taken from the `record` of the training. A `level` of None is not given.
    """
    reading = _with_recorded_files(record, source, given)
    image = _with_recorded_layout(spec, record, source, reading, per_slice)
    joining = ["give all its files, with {stack}"] * ("stack" in record and len(image.files) == 1)
    comparison = _compared(spec, image, per_slice)
    picks = comparison.picks(record.get("channels"), _is_choice(given), *joining)
    image = with_channels(image, picks)
    # Without a mask of its own, the image's nodata would be lost.
    if given.nodata is None and (image.valid is not None or {*image.nodata} <= {None}):
        image = open_image(image, ReadOptions(nodata=record.get("nodata")))
    is_recorded = given.spacing is None and record.get("spacing") and spec.spacing
    if is_recorded and not (image.spacing and (image.unit or not spec.unit)):
        image = open_image(image, ReadOptions(spacing=Lengths(spec.spacing, spec.unit)), per_slice)  # type: ignore[arg-type]
    comparison = _compared(spec, image, per_slice)
    ratios = comparison.ratios()
    plausible = ratios.min() >= FINEST and ratios.max() <= COARSEST
    plausible &= (ratios[-2:] * image.label_shape[-2:]).max() >= _LEAST_SIDE
    # A pixel size that had to be corrected for training may be as wrong here.
    if is_recorded or not (comparison.comparable and plausible):
        comparison.check_spacing(*["confirm it with {spacing}"] * bool(is_recorded))
    comparison.warn_if_unknown()
    if _is_choice(given):
        comparison.warn_if_crossed(range(len(picks)))
    else:
        comparison.warn_if_unnamed(record.get("channels"))
    if ratios[-2:].max() > BLURRED:
        advice = AdviceError(
            "{name} has {has}, and the classifier expects {wanted}, so it is enlarged and may "
            "lack the detail that tells the classes apart",
            "check the map",
            "train on images like this one",
            name=comparison.name,
            has=comparison.found.spacing_text(),
            wanted=spec.spacing_text(),
        )
        advice.warn()
    return image


def _with_recorded_files(record: Mapping[str, Any], source: Any, given: ReadOptions) -> ReadOptions:
    """Add the recorded `stack` for a source of files, and the `series` if the file has it."""
    if not isinstance(source, str | os.PathLike | list | tuple):
        return given
    series = given.series
    if series is None and "series" in record:
        with suppress(ValueError, TypeError):  # opening the source reports what is wrong with it
            series = (
                record["series"]
                if record["series"].strip("/") in list_series(source).names
                else None
            )
    return replace(given, stack=given.stack or record.get("stack"), series=series)


def _with_recorded_layout(
    spec: InputSpec, record: Mapping[str, Any], source: Any, given: ReadOptions, per_slice: bool
) -> Image:
    """Open a source with the recorded axes and level as far as it then fits, or else without."""
    plain = replace(given, level=given.level or 0)
    axes, level = (record.get(k) if getattr(given, k) is None else None for k in ("axes", "level"))
    for its_axes, its_level in dict.fromkeys([(axes, level), (axes, None), (None, level)]):
        if its_axes or its_level:
            with suppress(ValueError):
                reading = replace(
                    plain, axes=its_axes or plain.axes, level=its_level or plain.level
                )
                image = open_image(source, reading, per_slice)
                comparison = _compared(spec, image, per_slice)
                comparison.picks(record.get("channels"), _is_choice(given))
                if not its_level or comparison.spaced_alike or record.get("spacing"):
                    return image
    return open_image(source, plain, per_slice)


def _is_choice(given: ReadOptions) -> bool:
    return given.channels is not None


def _compared(spec: InputSpec, image: Image, per_slice: bool) -> Comparison:
    return Comparison.of(spec, image, FrameSeries(image, per_slice).dimensions)
