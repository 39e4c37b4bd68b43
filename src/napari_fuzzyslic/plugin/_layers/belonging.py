"""Track which image a layer of superpixels or an annotation was made from."""

import weakref
from typing import Any

from napari.layers import Labels

from .metadata import role_of, settings_in

#: The layer that each layer was made from, for as long as both exist.
_origins: weakref.WeakKeyDictionary[Any, weakref.ref[Any]] = weakref.WeakKeyDictionary()


def note_origin(layer: Any, origin: Any) -> None:
    """Record that `layer` was made from the layer `origin`."""
    _origins[layer] = weakref.ref(origin)


def root_of(layer: Any) -> Any:
    """Follow a layer's recorded origins back, and return the earliest; itself if it has none."""
    origin = _origins[layer]() if layer in _origins else None
    return layer if origin is None else root_of(origin)


def belong_together(first: Any, second: Any) -> bool:
    """Return whether two layers were made from the same image.

    Layers reopened from files have no recorded origin, so the source names in their settings are
    compared.
    """
    roots = root_of(first), root_of(second)
    if roots[0] is roots[1]:
        return True
    if not any(isinstance(root, Labels) for root in roots):
        return False  # two images, though they may share a name
    names = [settings_in(layer.metadata).get("source") for layer in (first, second)]
    return names[0] is not None and names[0] == names[1]


def is_superpixels(layer: Any) -> bool:
    """Return whether a layer could hold superpixels: any Labels layer not marked as classes."""
    return isinstance(layer, Labels) and role_of(layer.metadata) is None
