"""Save a Labels layer's colours and features with its file, and restore them on opening."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from napari.utils.colormaps import CyclicLabelColormap
from napari.utils.notifications import show_warning

from ...io import Image
from ...io._writers.formats import label_format
from .._layers.colours import FILLED_OPACITY, as_text, legend_colours, many_colours, one_colour
from .._layers.metadata import ROLE

#: The key of the layer state in a file's settings.
STATE = "napari_look"


def table_beside(path: Path) -> Path | None:
    """Return the path of the CSV file for the features of the labels saved at `path`.

    It is None for labels inside an OME-Zarr image, whose store should hold nothing else.
    """
    is_inside = label_format(path) == "ngff_labels"
    return None if is_inside else path.with_name(f"{path.name}.features.csv")


def state_of(attributes: dict[str, Any], has_table: bool) -> dict[str, Any]:
    """Return the layer state to save: whether there is a features table, and any custom colours.

    `attributes` are those that napari passes to a writer.
    """
    state: dict[str, Any] = {"features": True} if has_table else {}
    colours = _cycle(attributes["colormap"])
    if colours and colours not in (_cycle(many_colours()), _cycle(one_colour())):
        state["cycle"] = colours
    return state


def _cycle(colormap: Any) -> list[str]:
    """Return the colours of a cyclic colormap as text; empty for any other colormap."""
    return list(map(as_text, colormap.colors)) if isinstance(colormap, CyclicLabelColormap) else []


def restore_state(image: Image, settings: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Return the layer arguments for saved labels, and whether to draw them as outlines.

    `settings` is changed in place: the saved state is removed, and a file with class colours is
    given the role "classes" if it has none.
    """
    state, arguments = settings.pop(STATE, None), dict[str, Any]()
    state = state if isinstance(state, dict) else {}
    if image.colours:
        arguments["colormap"] = legend_colours(image.colours)
        settings.setdefault(ROLE, "classes")
    with suppress(KeyError, TypeError, ValueError):
        arguments["colormap"] = CyclicLabelColormap(colors=state["cycle"])
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        arguments["colormap"] = legend_colours({int(n): c for n, c in state["colours"].items()})
    if image.classes:
        arguments["features"] = {"index": [*image.classes], "class": [*image.classes.values()]}
    elif state.get("features") and image.path and (beside := table_beside(image.path)):
        try:
            table = pd.read_csv(beside)
            arguments["features"] = table.rename(columns={"label": "index"})
        except (OSError, ValueError):
            show_warning(f"'{image.name}' has no features, as {beside.name} is missing or damaged.")
    is_superpixels = "compactness" in settings or "method" in settings
    if "colormap" in arguments or is_superpixels:
        arguments["opacity"] = 0.5 if "colormap" in arguments else FILLED_OPACITY
    return arguments, is_superpixels and "colormap" not in arguments
