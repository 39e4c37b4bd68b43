"""Build the table of region properties: measure each tile, and combine the results by label."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.pooling import moments, region_geometry, renumber
from .._tiling.runner import OverlappingTile
from .._utils.boxes import corners
from .._utils.progress import Report, Stages, checked_progress
from .._utils.types import Array, Longs
from ..io import Image
from . import ranges, shape, texture
from .aggregation import LabelAggregator
from .frames import Frame, channel
from .ground import GroundAreas, add_map_columns

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("shape", "range", "texture")
_LINEAR = ("mean", *ranges.NAMES)  # the statistics that an offset moves


class _MeasureJob(NamedTuple):
    """The arguments with which one tile is measured."""

    measures: tuple[str, ...]
    spacing: tuple[float, ...]
    steps: Array
    ground: GroundAreas | None
    shared: Longs | None = None  # the tile's labels that are in other tiles too
    budget: int = 0  # values of those labels that the tile may return, for each channel


def check_measures(measures: str | Iterable[str] | None) -> tuple[str, ...]:
    """Return the chosen measures in the order of `MEASURES`, or raise if one is unknown."""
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
    """Measure each label above 0, in an image that has no axes but space and channels.

    This adds units and map coordinates to `tabulate`. `measures`, `of` and `scaled` are as in
    `Segmentation.features`, but `of` is an array or an `Image`.
    """
    frame = Frame.of(image, labels, workers)
    frame = frame if of is None else frame.with_image(of)
    table = tabulate(frame, measures, progress, GroundAreas.of(image))
    measured = image if of is None else of
    if scaled and isinstance(measured, Image):
        _scale(table, frame, measured)
    if image.georeference is not None:
        add_map_columns(table, image, image.georeference)
    table.attrs["units"] = _units(table, frame.ndim, image.unit)
    return table


def tabulate(
    frame: Frame,
    measures: str | Iterable[str] = (),
    progress: Report | None = None,
    ground: GroundAreas | None = None,
) -> "pd.DataFrame":
    """Return a frame's table, with a row for each label. `ground` adds ``ground_area``."""
    import pandas as pd

    job = _MeasureJob(check_measures(measures), frame.spacing, frame.steps, ground)
    stages, runner = Stages(checked_progress(progress)), frame.runner()
    jobs = [job] * len(runner.grid.boxes)
    if "range" in job.measures:
        budget = ranges.BUDGET // (len(jobs) * frame.channels)
        shared = _shared_labels(frame, stages.start("measuring", 0.1))
        jobs = [job._replace(shared=labels, budget=budget) for labels in shared]
    reach = int("shape" in job.measures)
    halo = texture.halo(job.steps) if "texture" in job.measures else (reach,) * 3
    tiles = runner.collect(_measure_tile, jobs, halo, stages.start("measuring", 1))
    table = pd.DataFrame(_columns(frame, tiles), copy=False)
    table.attrs["units"] = _units(table, frame.ndim, None)
    return table


def _shared_labels(frame: Frame, report: Report) -> list[Longs]:
    """Return, for each tile, those of its labels that are in other tiles too."""
    runner = frame.runner(pixels=False)
    if len(runner.grid.boxes) == 1:
        return [np.empty(0, np.int64)]
    tiles = runner.collect(_tile_labels, [None] * len(runner.grid.boxes), (0, 0, 0), report)
    labels, counts = np.unique(np.concatenate(tiles), return_counts=True)
    return [tile[counts[np.searchsorted(labels, tile)] > 1] for tile in tiles]


def _tile_labels(job: None, tile: OverlappingTile) -> Longs:
    return renumber(tile.pixels[..., 0])[1]


def _measure_tile(job: _MeasureJob, tile: OverlappingTile) -> dict[str, Any]:
    """Measure the part of each label that lies in one tile, for `_columns` to combine."""
    core, labels = tile.core, np.asarray(tile.data.labels)
    regions, ids = renumber(labels[core])
    sizes, centres, covariances, starts, stops = region_geometry(regions, len(ids))
    origin = corners(tile.core_box)[0]
    found: dict[str, Any] = {"label": ids, "size": sizes, "centroid": centres + origin}
    found |= {"min": starts + origin, "max": stops + origin}
    if "shape" in job.measures:
        found["covariance"] = covariances
        found["outline"] = shape.outline(labels, core, regions, len(ids), job.spacing)
    if job.ground is not None:
        on_globe, areas, _ = moments(regions, len(ids), job.ground.within(tile.core_box))
        found["ground"] = np.where(on_globe > 0, areas, np.nan)
    found["channels"] = []
    for c in range(tile.pixels.shape[3]):
        values = channel(tile, c)
        inner = np.ascontiguousarray(values[core])
        own: dict[str, Any] = {"moments": moments(regions, len(ids), inner)}
        if job.shared is not None:
            shared = np.isin(ids, job.shared)
            counts = own["moments"][0].astype(np.int64)
            own["range"] = ranges.in_tile(regions, inner, counts, shared, job.budget)
        if "texture" in job.measures:
            values[labels <= 0] = np.nan
            sums = texture.sums(values, job.steps, core, regions, len(ids))
            own["texture"] = sums / np.maximum(own["moments"][0], 1)[:, None]
        found["channels"].append(own)
    return found


def _columns(frame: Frame, tiles: Sequence[dict[str, Any]]) -> dict[str, Array]:
    """Combine the results of `_measure_tile` into the table's columns, the optional ones last."""

    def pieces(key: str) -> Array:
        return np.concatenate([tile[key] for tile in tiles])

    aggregator, weights = LabelAggregator([tile["label"] for tile in tiles]), pieces("size")
    sizes, centres = aggregator.total(weights), aggregator.mean(pieces("centroid"), weights)
    narrow = not len(sizes) or aggregator.labels[-1] < 2**31
    columns = {
        "label": aggregator.labels.astype(np.int32 if narrow else np.int64),
        "size": sizes.astype(np.int64),
        "physical_size": sizes * math.prod(frame.spacing),
    }
    for kind, values in (
        ("centroid", centres),
        ("min", aggregator.extreme(np.minimum, pieces("min"))),
        ("max", aggregator.extreme(np.maximum, pieces("max"))),
    ):
        columns |= {f"{kind}_{'zyx'[a]}": values[:, a] for a in range(3 - frame.ndim, 3)}

    further: dict[str, Array] = {}
    if "ground" in tiles[0]:
        further["ground_area"] = aggregator.total(pieces("ground") * weights)
    if "outline" in tiles[0]:
        shifts = pieces("centroid") - centres[aggregator.rows]
        spread = aggregator.mean(
            pieces("covariance") + shifts[:, None] * shifts[..., None], weights
        )
        further |= shape.columns(sizes, aggregator.total(pieces("outline")), spread, frame.spacing)
    for c, name in enumerate(_channel_names(frame)):
        own = [tile["channels"][c] for tile in tiles]
        by_tile = [each["moments"] for each in own]
        counts, means, variances = map(np.concatenate, zip(*by_tile, strict=True))
        columns[f"mean_{name}"] = aggregator.mean(means, counts)
        columns[f"std_{name}"] = aggregator.spread(means, variances, counts)
        if "range" in own[0]:
            further |= _named(
                ranges.NAMES, name, ranges.pooled(aggregator, [o["range"] for o in own])
            )
        if "texture" in own[0]:
            responses = np.concatenate([o["texture"] for o in own])
            further |= _named(texture.NAMES, name, aggregator.mean(responses, counts))
    return columns | further


def _channel_names(frame: Frame) -> Sequence[str]:
    return frame.names or [str(c) for c in range(frame.channels)]


def _named(kinds: Sequence[str], name: str, values: Array) -> dict[str, Array]:
    """Return the columns of `values` under the names ``<kind>_<name>``."""
    return {f"{kind}_{name}": values[:, k] for k, kind in enumerate(kinds)}


def _scale(table: "pd.DataFrame", frame: Frame, image: Image) -> None:
    """Apply each channel's scale and offset to its columns, in place.

    A negative scale also reverses the order of the quantiles.
    """
    scales = image.scales or (1.0,) * frame.channels
    offsets = image.offsets or (0.0,) * frame.channels
    for name, scale, offset in zip(_channel_names(frame), scales, offsets, strict=True):
        linear, other = (
            [f"{kind}_{name}" for kind in kinds if f"{kind}_{name}" in table]
            for kinds in (_LINEAR, ("std", *texture.NAMES))
        )
        order = linear[:1] + linear[1:][:: -1 if scale < 0 else 1]
        table[linear] = table[order].to_numpy() * scale + offset
        table[other] *= abs(scale)


def _units(table: "pd.DataFrame", ndim: int, unit: str | None) -> dict[str, str]:
    """Return the unit of each column that has one, given the image's `unit` of length."""
    units = {f"{kind}_{axis}": "pixel" for kind in ("centroid", "min", "max") for axis in "zyx"}
    units |= {"size": "pixel", "orientation": "radian", "inclination": "radian"}
    units |= {"ground_area": "meter^2"}
    for column, power in ({"physical_size": ndim} | shape.POWERS).items() if unit else ():
        units[column] = f"{unit}^{power}".removesuffix("^1")
    return {column: units[column] for column in table if column in units}
