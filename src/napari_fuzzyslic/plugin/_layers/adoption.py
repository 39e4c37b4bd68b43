"""Link a layer that another reader opened to its file, for the calibration that reader dropped."""

import itertools
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.arrays import as_array
from ...io import Image, read_image
from .arrays import levels_of
from .axes import is_valid
from .metadata import CHANNEL, FILE, AdoptedFile, file_in

#: The side of the patches by which a layer is compared with its file, and where they lie.
_PATCH, _PLACES = 16, (0.2, 0.5, 0.9)
#: For each layer that was looked at: the identity of its data then, and what it lacks.
_checked: weakref.WeakKeyDictionary[Any, tuple[int, str]] = weakref.WeakKeyDictionary()
_withheld: weakref.WeakSet[Any] = weakref.WeakSet()
_gone: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()
_OLD = "its project was made without them"
_files: weakref.WeakKeyDictionary[Any, AdoptedFile] = weakref.WeakKeyDictionary()


def read_levels(path: Any) -> tuple[Image, ...]:
    """Open each pyramid level of a file lazily, finest first, skipping repeated sizes."""
    finest = read_image(path, lazy=True)
    coarser = range(1, len(finest.level_shapes))
    file = (finest, *(read_image(path, series=finest.series, level=n, lazy=True) for n in coarser))
    # napari tells levels apart by their size.
    sizes = [image.pixels.size for image in file]
    return tuple(image for n, image in enumerate(file) if sizes[n] not in sizes[:n])


def opened_layer(layer: Any) -> Any:
    """Return the layer that was opened from a file: this one, or that which it was derived from."""
    while not layer.source.path and layer.source.parent and layer.source.parent():
        layer = layer.source.parent()
    return layer


def path_of(layer: Any) -> Path | None:
    """Return the local file or folder that napari says a layer came from."""
    with suppress(OSError, TypeError):
        if (path := Path(opened_layer(layer).source.path)).exists():
            return path
    return None


def is_adopted(layer: Any) -> bool:
    return isinstance(file_in(layer.metadata), AdoptedFile)


def is_withheld(layer: Any) -> bool:
    return layer in _withheld


def adopt(layer: Any) -> str:
    """Record a layer's file and name its axes, if its pixels are still those of the file.

    Returns a sentence on what the layer lacks of its file, which is empty if nothing. A layer of
    this plugin's own reader is left as it is. The scale is not changed, as other layers may have
    been drawn on it.
    """
    if file_in(layer.metadata) and not is_adopted(layer):
        return ""
    data = levels_of(layer)[0]
    if _checked.get(layer, (None,))[0] != id(data):
        file = _file_of(layer)
        for key in (FILE, CHANNEL):
            layer.metadata.pop(key, None)
        is_linked = not file or (layer not in _withheld and _link(layer, as_array(data), file))
        reason = _OLD if layer in _withheld else "the layer no longer matches the file"
        _checked[layer] = id(data), "" if is_linked else _lacking(file[0], reason)
    return _checked[layer][1] or _gone.get(layer, "")


def set_adopting(layer: Any, adopts: bool) -> None:
    """Say whether a layer may have its file, which an older project's settings do not allow."""
    (_withheld.discard if adopts else _withheld.add)(layer)
    _checked.pop(layer, None)
    adopt(layer)


def set_file(layer: Any, file: AdoptedFile, name: str) -> None:
    """Give a layer that a project held the file that it was made from; empty if that has gone."""
    if file:
        _files[opened_layer(layer)] = file
    elif not file_in(layer.metadata):
        _gone[layer] = f"Results lack the calibration of {name}, as that file cannot be read."


def open_file(path: Path | str | None) -> AdoptedFile:
    """Open a file for layers to be linked to; empty if there is none that can be read."""
    with suppress(ValueError, OSError, ImportError):
        return AdoptedFile(read_levels(path) if path else ())
    return AdoptedFile()


def _file_of(layer: Any) -> AdoptedFile:
    """Open a layer's file once for all that derive from it; empty if it has none that is read."""
    if (origin := opened_layer(layer)) not in _files:
        # The layers that napari splits one into have its metadata, but not its source.
        file = file_in(layer.metadata)
        _files[origin] = file if isinstance(file, AdoptedFile) else open_file(path_of(origin))
    return _files[origin]


def _link(layer: Any, data: Any, file: AdoptedFile) -> bool:
    """Record the file if the data are its pixels, or one of its channels, in any order of axes."""
    image = file[0]
    if layer.rgb and "C" in image.axes and image.pixels.shape[-1] == 3:
        data = data[..., :3]  # the fourth is alpha
    axes = image.axes if data.ndim == len(image.axes) else image.label_axes
    for order in itertools.permutations(range(data.ndim)) if data.ndim == len(axes) else ():
        own = "".join(axes[order.index(at)] for at in range(data.ndim))
        moved = np.transpose(data, order)
        if not is_valid(own, data.ndim) or moved.shape != image.pixels.shape[: data.ndim]:
            continue
        if layer.rgb and not own.endswith("C"):
            continue
        ours, theirs = _patches(moved, axes), _patches(image.pixels, image.axes)
        # Decoders of JPEG differ a little.
        tolerance = 3 if ours.dtype == np.uint8 and image.rgb else 0
        same = np.isclose(ours, theirs.astype(float), 1e-6, tolerance, equal_nan=True).all(0)
        if same.all() if (is_whole := axes == image.axes) else same.any():
            layer.metadata.update({FILE: file}, **{} if is_whole else {CHANNEL: int(same.argmax())})
            layer.axis_labels = tuple(own[: layer.ndim].lower())
            return True
    return False


def _patches(pixels: Any, axes: str) -> Any:
    """Return the values of a few patches along the diagonal of an array, as (pixel, channel)."""
    channels, patches = pixels.shape[-1] if "C" in axes else 1, []
    for place in _PLACES:
        starts = zip(axes.removesuffix("C"), pixels.shape, strict=False)
        key = (slice(at := int(place * n), at + (_PATCH if a in "YX" else 1)) for a, n in starts)
        patches.append(np.asarray(pixels[tuple(key)]).reshape(-1, channels))
    return np.concatenate(patches)


def _lacking(image: Image, reason: str) -> str:
    """Say what a file has that its layer has not, for the given reason; empty if nothing."""
    facts = {
        "georeferencing": image.georeference,
        "pixel size": image.spacing,
        "nodata": image.valid is not None,
    }
    if not (lost := " and ".join(name for name, has in facts.items() if has)):
        return ""
    return (
        f"Results lack the {lost} of {image.name}, as {reason}; to keep them, open it with the "
        "reader Fuzzy SLIC."
    )
