"""Which image a layer of superpixels or an annotation belongs to."""

import weakref
from typing import Any

from napari.layers import Labels

from .metadata import role_of, settings_in

#: The layer that each was made from, for as long as both are about.
_origins: weakref.WeakKeyDictionary[Any, weakref.ref[Any]] = weakref.WeakKeyDictionary()


def note_origin(layer: Any, origin: Any) -> None:
    _origins[layer] = weakref.ref(origin)


def root_of(layer: Any) -> Any:
    """The first layer in the line of those that this was made from, if need be itself."""
    origin = _origins[layer]() if layer in _origins else None
    return layer if origin is None else root_of(origin)


def belong_together(first: Any, second: Any) -> bool:
    """Whether they were made from one image: in this viewer, or else by their records."""
    roots = root_of(first), root_of(second)
    if roots[0] is roots[1]:
        return True
    if not any(isinstance(root, Labels) for root in roots):
        return False  # two images, though they may share a name
    names = [settings_in(layer.metadata).get("source") for layer in (first, second)]
    return names[0] is not None and names[0] == names[1]


def is_superpixels(layer: Any) -> bool:
    """Whether a Labels layer could be: anything but what holds classes."""
    return isinstance(layer, Labels) and role_of(layer.metadata) is None
