"""The table: one pass over the tiles, whose findings are pooled into columns."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.pooling import moments, places, renumber
from .._tiling.runner import OverlappingTile
from .._utils.boxes import corners
from .._utils.progress import Report, Stages, checked_progress
from .._utils.types import Array, Longs
from ..io import Image
from . import ranges, shape, texture
from .frames import Frame, channel
from .ground import GroundAreas, place
from .pool import LabelAggregator

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("shape", "range", "texture")
_LINEAR = ("mean", *ranges.NAMES)  # the statistics that an offset moves


class _MeasureJob(NamedTuple):
    measures: tuple[str, ...]
    spacing: tuple[float, ...]
    steps: Array
    ground: GroundAreas | None
    shared: Longs | None = None  # the tile's labels that are in other tiles too
    room: int = 0


def check_measures(measures: str | Iterable[str] | None) -> tuple[str, ...]:
    """The chosen ones of `MEASURES`, in its order."""
    if measures is not None and not isinstance(measures, Iterable):
        raise TypeError(f"measures is {measures!r}; give any of {MEASURES}")
    chosen = [measures] if isinstance(measures, str) else [] if measures is None else [*measures]
    for name in chosen:
        if name not in MEASURES:
            raise ValueError(f"measures has {name!r}; give any of {MEASURES}")
    return tuple(name for name in MEASURES if name in chosen)


def measure_table(
    labels: Any,
    image: Image,
    *,
    measures: str | Iterable[str] = (),
    of: Any = None,
    scaled: bool = False,
    workers: int | None = None,
    progress: Report | None = None,
) -> "pd.DataFrame":
    """A row for each label above 0, in an image that has no axes but space and channels."""
    frame = Frame.of(image, labels, workers)
    frame = frame if of is None else frame.showing(of)
    table = tabulate(frame, measures, progress, GroundAreas.of(image))
    measured = image if of is None else of
    if scaled and isinstance(measured, Image):
        _scale(table, frame, measured)
    if image.georeference is not None:
        place(table, image, image.georeference)
    table.attrs["units"] = _units(table, frame.ndim, image.unit)
    return table


def tabulate(
    frame: Frame,
    measures: str | Iterable[str] = (),
    progress: Report | None = None,
    ground: GroundAreas | None = None,
) -> "pd.DataFrame":
    import pandas as pd

    job = _MeasureJob(check_measures(measures), frame.spacing, frame.steps, ground)
    stages, runner = Stages(checked_progress(progress)), frame.runner()
    jobs = [job] * len(runner.grid.boxes)
    if "range" in job.measures:
        room = ranges.ROOM // (len(jobs) * frame.channels)
        shared = _shared(frame, stages.start("measuring", 0.1))
        jobs = [job._replace(shared=labels, room=room) for labels in shared]
    reach = int("shape" in job.measures)
    halo = texture.halo(job.steps) if "texture" in job.measures else (reach,) * 3
    tiles = runner.collect(_measure, jobs, halo, stages.start("measuring", 1))
    table = pd.DataFrame(_columns(frame, tiles), copy=False)
    table.attrs["units"] = _units(table, frame.ndim, None)
    return table


def _shared(frame: Frame, report: Report) -> list[Longs]:
    runner = frame.runner(pixels=False)
    if len(runner.grid.boxes) == 1:
        return [np.empty(0, np.int64)]
    tiles = runner.collect(_labels, [None] * len(runner.grid.boxes), (0, 0, 0), report)
    labels, counts = np.unique(np.concatenate(tiles), return_counts=True)
    return [tile[counts[np.searchsorted(labels, tile)] > 1] for tile in tiles]


def _labels(job: None, window: OverlappingTile) -> Longs:
    return renumber(window.pixels[..., 0])[1]


def _measure(job: _MeasureJob, window: OverlappingTile) -> dict[str, Any]:
    core, labels = window.core, np.asarray(window.data.labels)
    regions, names = renumber(labels[core])
    sizes, centres, covariances, starts, stops = places(regions, len(names))
    origin = corners(window.place)[0]
    found: dict[str, Any] = {"label": names, "size": sizes, "centroid": centres + origin}
    found |= {"min": starts + origin, "max": stops + origin}
    if "shape" in job.measures:
        found["covariance"] = covariances
        found["outline"] = shape.outline(labels, core, regions, job.spacing)
    if job.ground is not None:
        on_globe, areas, _ = moments(regions, len(names), job.ground.within(window.place))
        found["ground"] = np.where(on_globe > 0, areas, np.nan)
    found["channels"] = []
    for c in range(window.pixels.shape[3]):
        values = channel(window, c)
        own: dict[str, Any] = {"moments": moments(regions, len(names), values[core])}
        if job.shared is not None:
            shared = np.isin(names, job.shared)
            own["range"] = ranges.in_tile(regions, values[core], shared, job.room)
        if "texture" in job.measures:
            responses = texture.responses(np.where(labels > 0, values, np.nan), job.steps)
            own["texture"] = np.transpose(
                [moments(regions, len(names), response[core])[1] for response in responses]
            )
        found["channels"].append(own)
    return found


def _columns(frame: Frame, tiles: Sequence[dict[str, Any]]) -> dict[str, Array]:
    def pieces(key: str) -> Array:
        return np.concatenate([tile[key] for tile in tiles])

    pool, weights = LabelAggregator([tile["label"] for tile in tiles]), pieces("size")
    sizes, centres = pool.total(weights), pool.mean(pieces("centroid"), weights)
    narrow = not len(sizes) or pool.labels[-1] < 2**31
    columns = {
        "label": pool.labels.astype(np.int32 if narrow else np.int64),
        "size": sizes.astype(np.int64),
        "physical_size": sizes * math.prod(frame.spacing),
    }
    for kind, values in (
        ("centroid", centres),
        ("min", pool.extreme(np.minimum, pieces("min"))),
        ("max", pool.extreme(np.maximum, pieces("max"))),
    ):
        columns |= {f"{kind}_{'zyx'[a]}": values[:, a] for a in range(3 - frame.ndim, 3)}

    further: dict[str, Array] = {}
    if "ground" in tiles[0]:
        further["ground_area"] = pool.total(pieces("ground") * weights)
    if "outline" in tiles[0]:
        shifts = pieces("centroid") - centres[pool.rows]
        spread = pool.mean(pieces("covariance") + shifts[:, None] * shifts[..., None], weights)
        further |= shape.columns(sizes, pool.total(pieces("outline")), spread, frame.spacing)
    for c, name in enumerate(_names(frame)):
        own = [tile["channels"][c] for tile in tiles]
        counts, means, variances = map(
            np.concatenate, zip(*(o["moments"] for o in own), strict=True)
        )
        columns[f"mean_{name}"] = pool.mean(means, counts)
        columns[f"std_{name}"] = pool.spread(means, variances, counts)
        if "range" in own[0]:
            further |= _named(ranges.NAMES, name, ranges.pooled(pool, [o["range"] for o in own]))
        if "texture" in own[0]:
            responses = np.concatenate([o["texture"] for o in own])
            further |= _named(texture.NAMES, name, pool.mean(responses, counts))
    return columns | further


def _names(frame: Frame) -> Sequence[str]:
    return frame.names or [str(c) for c in range(frame.channels)]


def _named(kinds: Sequence[str], name: str, values: Array) -> dict[str, Array]:
    return {f"{kind}_{name}": values[:, k] for k, kind in enumerate(kinds)}


def _scale(table: "pd.DataFrame", frame: Frame, image: Image) -> None:
    """From stored numbers to what they stand for."""
    scales = image.scales or (1.0,) * frame.channels
    offsets = image.offsets or (0.0,) * frame.channels
    for name, scale, offset in zip(_names(frame), scales, offsets, strict=True):
        linear, other = (
            [f"{kind}_{name}" for kind in kinds if f"{kind}_{name}" in table]
            for kinds in (_LINEAR, ("std", *texture.NAMES))
        )
        order = linear[:1] + linear[1:][:: -1 if scale < 0 else 1]
        table[linear] = table[order].to_numpy() * scale + offset
        table[other] *= abs(scale)


def _units(table: "pd.DataFrame", ndim: int, unit: str | None) -> dict[str, str]:
    units = {f"{kind}_{axis}": "pixel" for kind in ("centroid", "min", "max") for axis in "zyx"}
    units |= {"size": "pixel", "orientation": "radian", "inclination": "radian"}
    units |= {"ground_area": "meter^2"}
    for column, power in ({"physical_size": ndim} | shape.POWERS).items() if unit else ():
        units[column] = f"{unit}^{power}".removesuffix("^1")
    return {column: units[column] for column in table if column in units}
