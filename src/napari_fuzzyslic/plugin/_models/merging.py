"""Merge selected superpixels, and keep their layer's features table right through undo and redo."""

import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .brush import Region

_SUMMED_COLUMNS, _FRAME_COLUMNS = ("size", "physical_size", "ground_area"), ("t", "p", "z")


class _Merge(NamedTuple):
    """A record of one merge, with the rows of the features table before and after it."""

    point: tuple[int, ...]  # a pixel that the merge changed
    label: int  # the label which that pixel took
    before: pd.DataFrame  # the rows that the merge replaced
    after: pd.DataFrame


_merges: weakref.WeakKeyDictionary[Any, list[_Merge]] = weakref.WeakKeyDictionary()
_undone: weakref.WeakKeyDictionary[Any, list[_Merge]] = weakref.WeakKeyDictionary()


def merge_regions(layer: Any, regions: Sequence[Region]) -> int:
    """Give all the regions the lowest of their labels, as one undo step, and return that label.

    The layer's features are updated too, if they have a unique ``index`` column.
    """
    label, table = min(region.label for region in regions), layer.features
    with layer.block_history():
        for region in regions:
            layer.data_setitem(region.indices, label)
    moved = [region for region in regions if region.label != label]
    if moved and "index" in table and table["index"].is_unique:
        rows = table[table["index"].isin([region.label for region in regions])]
        point = tuple(int(at[0]) for at in moved[0].indices)
        merge = _Merge(point, label, rows, _merged_rows(rows, label, moved))
        _replace_rows(layer, merge.before, merge.after)
        _merges.setdefault(layer, []).append(merge)
        _undone[layer] = []
        layer.events.set_data.connect(_follow_history)
        layer.events.data.connect(_forget)
    return label


def _merged_rows(rows: pd.DataFrame, label: int, moved: Sequence[Region]) -> pd.DataFrame:
    """Return the feature rows that replace `rows` once the `moved` regions have taken `label`.

    Sums, extremes, means and standard deviations are combined. A measure that cannot be derived
    from the old rows is left out, and so becomes blank in the table.
    """
    kept = rows[rows["index"] == label]
    if "size" not in rows or kept.empty:
        return kept
    taken = pd.Series([r.mask.sum() for r in moved]).groupby([r.label for r in moved]).sum()
    left = rows["size"] - rows["index"].map(taken).fillna(0).astype(int)
    if left[rows["index"] != label].any():  # only some components of a label were merged
        sizes = left + (rows["index"] == label) * int(taken.sum())
        columns = ["index", *(name for name in _FRAME_COLUMNS if name in rows)]
        return rows[columns].assign(size=sizes)[sizes > 0]
    weights, row = rows["size"] / rows["size"].sum(), dict[str, Any]()
    for name, values in rows.items():
        kind, _, rest = str(name).partition("_")
        if name in _SUMMED_COLUMNS:
            row[name] = values.sum()
        elif kind in ("min", "max"):
            row[name] = values.agg(kind)
        elif kind in ("mean", "centroid", "map"):
            row[name] = values @ weights
        elif kind == "std" and f"mean_{rest}" in rows:
            means = rows[f"mean_{rest}"]
            row[name] = np.sqrt((values**2 + (means - means @ weights) ** 2) @ weights)
        elif name == "index" or values.dtype.kind != "f":
            row[name] = kept[name].iloc[0]
    return pd.DataFrame([row])


def _replace_rows(layer: Any, old: pd.DataFrame, new: pd.DataFrame) -> None:
    """Replace the `old` rows of a layer's features with the `new`, keeping them sorted by label."""
    table = layer.features
    others = table[~table["index"].isin(old["index"])]
    layer.features = pd.concat([others, new]).sort_values("index", ignore_index=True)


def _follow_history(event: Any) -> None:
    """Update a layer's features if the latest merge has been undone or redone.

    napari has no undo event, so this runs on each redraw and looks at a pixel of that merge.
    """
    layer = event.source
    done, undone = _merges.get(layer, []), _undone.get(layer, [])
    if done and layer.data[done[-1].point] in set(done[-1].before["index"]) - {done[-1].label}:
        undone.append(done.pop())
        _replace_rows(layer, undone[-1].after, undone[-1].before)
    elif undone and layer.data[undone[-1].point] == undone[-1].label:
        done.append(undone.pop())
        _replace_rows(layer, done[-1].before, done[-1].after)


def _forget(event: Any) -> None:
    """Drop a layer's record of merges, as its data have been replaced."""
    _merges.pop(event.source, None)
    _undone.pop(event.source, None)
