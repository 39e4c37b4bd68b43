"""Tables of how much of each class, or of each object, lies in each frame and region."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._segment.labelled import LabelledImage
from .._utils.progress import Report
from .._utils.types import AnyArray
from ..io import Image
from ..io._masks.regions import NamedRegions

if TYPE_CHECKING:
    import pandas as pd

_logger = logging.getLogger("napari_fuzzyslic")
_AMOUNTS = ("size", "physical_size", "ground_area")


def class_areas(
    classes: LabelledImage, names: Mapping[int, str], regions: NamedRegions | None, report: Report
) -> "pd.DataFrame":
    """Return the table of `ClassMap.areas`."""
    import pandas as pd

    found = _amounts(classes, regions, report).rename(columns={"label": "class"})
    keys, amounts = [*classes._series.place(0)], [c for c in _AMOUNTS if c in found]
    kinds = sorted({*names, *found["class"].tolist()} - {0})
    groups = [*np.ndindex(classes.frame_shape)]
    if regions:
        numbers = sorted({*regions.names, *found["region"].tolist()} - {0})
        keys, groups = [*keys, "region"], [(*index, n) for index in groups for n in numbers]
    rows = [(*group, kind) for group in groups for kind in kinds]
    table = pd.DataFrame(rows, columns=[*keys, "class"], dtype=np.int64)
    table["class_name"] = class_names(table["class"].to_numpy(), names)
    table = table.merge(found[[*keys, "class", *amounts]], "left", indicator=True)
    table.loc[table.pop("_merge") == "left_only", amounts] = 0
    table["size"] = table["size"].astype(np.int64)
    basis = table["size" if table[amounts[-1]].isna().any() else amounts[-1]]
    table["share"] = basis / basis.groupby(table.index // max(len(kinds), 1)).transform("sum")
    if regions:
        table["region"] = _region_names(table["region"], regions)
    table.attrs["units"] = {k: v for k, v in found.attrs["units"].items() if k in table}
    return table


def object_regions(objects: LabelledImage, regions: NamedRegions, report: Report) -> Any:
    """Return the region that holds most of each object, which is missing if most is in none."""
    keys = [*objects._series.place(0), "label"]
    found = _amounts(objects, regions, report).query("label > 0")
    found = found.sort_values([*keys, "size", "region"]).drop_duplicates(keys, keep="last")
    return _region_names(found["region"], regions)


def warn_of_overlaps(classes: LabelledImage, regions: NamedRegions, report: Report) -> None:
    """Warn if some regions have lost pixels to smaller ones."""
    if regions.covered is None:
        return
    covered = LabelledImage(classes.image, regions.covered, classes.settings)
    found = _amounts(covered, regions, report).query("label != region")
    found = found.groupby(["label", "region"])["size"].sum().sort_values()
    if len(found):
        larger, smaller = (regions.names[number] for number in found.index[-1])
        _logger.warning(
            "regions overlap, such as %r and %r; the %s pixels that they share count only for "
            "the smaller",
            larger,
            smaller,
            found.sum(),
        )


def class_names(values: AnyArray, names: Mapping[int, str]) -> Any:
    """Return the name of each class in `values`, or its number as text if it has none."""
    distinct, at = np.unique(values, return_inverse=True)
    return np.array([names.get(v, str(v)) for v in distinct.tolist()], object)[at]


def _amounts(
    labelled: LabelledImage, regions: NamedRegions | None, report: Report
) -> "pd.DataFrame":
    """Measure each label in each frame or, with `regions`, each pair of a label and a region."""
    source, labels = labelled.image, labelled.labels
    # The labels stand in for the pixels, so what describes their channels is cleared.
    empty: dict[str, Any] = dict.fromkeys(("channel_names", "nodata", "scales", "offsets"), ())
    if regions:
        labels = _paired(labels, regions.labels)
    plain: Image = replace(source, pixels=labels, axes=source.label_axes, rgb=False, **empty)
    table = LabelledImage(plain, labels, labelled.settings).features(progress=report)
    if regions:
        table["region"], table["label"] = np.divmod(table["label"].astype(np.int64), 1 << 32)
        if len(table) and not table["region"].any():
            _logger.warning("no pixel lies in a region; check that the regions cover the image")
    return table


def _paired(labels: AnyArray, regions: AnyArray) -> AnyArray:
    """Return one number for each pair of a label and a region; lazy unless both are small."""
    if labels.size > 1 << 22 or not isinstance(labels, np.ndarray):
        import dask.array as da

        if isinstance(labels, np.ndarray):
            chunks = (1,) * (labels.ndim - 2) + (1024, 1024)
            labels = da.from_array(labels, chunks, name=False)
        if isinstance(regions, np.ndarray):
            regions = da.from_array(regions, labels.chunks, name=False)
        regions = regions.rechunk(labels.chunks)
    return regions.astype(np.int64) * (1 << 32) + np.maximum(labels.astype(np.int64), 0)


def _region_names(numbers: "pd.Series[int]", regions: NamedRegions) -> Any:
    """Return the name of each region, or its number if it has none. Region 0 is missing."""
    import pandas as pd

    names = [regions.names.get(n, n) if n else None for n in numbers.tolist()]
    if any(isinstance(name, str) for name in regions.names.values()):
        return np.array([name if name is None else str(name) for name in names], object)
    return pd.array(names, "Int64")
