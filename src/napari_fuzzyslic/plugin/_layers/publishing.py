"""Add outputs to the viewer, updating the last run's layers unless the user has edited them."""

import weakref
import zlib
from typing import Any

import numpy as np
from psygnal import SignalInstance

from .arrays import levels_of
from .belonging import note_origin
from .outputs import LayerSpec, Result
from .placement import Placement


class _OutputRecord:
    """The origin and role of an output layer, and its contents when the plugin last set them."""

    def __init__(self, layer: Any, origin: Any, role: str) -> None:
        self.origin, self.role = weakref.ref(origin), role
        self._data, self._painted = levels_of(layer)[0], False
        self._checksum = _checksum(self._data)
        self._features = layer.features.copy() if hasattr(layer, "features") else None
        if hasattr(layer.events, "paint"):
            layer.events.paint.connect(self._on_paint)

    def _on_paint(self) -> None:
        self._painted = True

    def is_intact(self, layer: Any) -> bool:
        """Return whether the layer's data and features are unchanged since this record was made."""
        return (
            not self._painted
            and levels_of(layer)[0] is self._data
            and _checksum(self._data) == self._checksum
            and (self._features is None or self._features.equals(layer.features))
        )


def _checksum(data: Any) -> int | None:
    """Return a CRC of a NumPy array, to detect console edits that napari is not told of."""
    return zlib.crc32(np.ascontiguousarray(data).data) if isinstance(data, np.ndarray) else None


# Kept by layer rather than by dock, so that a reopened dock knows the earlier results.
_records: weakref.WeakKeyDictionary[Any, _OutputRecord] = weakref.WeakKeyDictionary()
#: Emitted with the topmost layer of each result.
published = SignalInstance((object,))


def publish(viewer: Any, origin: Any, outputs: list[LayerSpec]) -> tuple[list[Any], list[str]]:
    """Show the outputs that were made from the layer `origin`, the first one lowest.

    Unedited layers of an earlier run are updated, or removed if they are not among the outputs.
    Returns the layers, and the names of those that were not updated because the user had edited
    them.
    """
    layers, edited = list[Any](), list[str]()
    roles = {output.role for output in outputs}
    for layer in list(viewer.layers):
        record = _records.get(layer)
        left_over = record and record.origin() is origin and record.role not in roles
        if left_over and _records.pop(layer).is_intact(layer):
            viewer.layers.remove(layer)
    for output in outputs:
        layer = _earlier(viewer, origin, output.role)
        if layer is not None and not _records.pop(layer).is_intact(layer):
            edited.append(layer.name)
            layer = None
        if layer is None:
            layer = output.layer(viewer)
            # Beneath the outputs that follow it, so that an image does not hide the labels.
            above = (_earlier(viewer, origin, o.role) for o in outputs[len(layers) + 1 :])
            places = [viewer.layers.index(each) for each in above if each is not None]
            viewer.layers.insert(min(places, default=len(viewer.layers)), layer)
        elif _fits(output, layer):
            for name, value in {"data": output.data, **output.content}.items():
                setattr(layer, name, layer.metadata | value if name == "metadata" else value)
        else:
            place, layer = viewer.layers.index(layer), output.layer(viewer)
            del viewer.layers[place]
            viewer.layers.insert(place, layer)
        _records[layer] = _OutputRecord(layer, origin, output.role)
        note_origin(layer, origin)
        layers.append(layer)
    published.emit(layers[-1])
    return layers, edited


def is_output(layer: Any) -> bool:
    """Return whether a layer is a current output of `publish`."""
    return layer in _records


def _earlier(viewer: Any, origin: Any, role: str) -> Any:
    """Return the layer with this `role` that an earlier run made from `origin`, or None."""
    for layer in viewer.layers:
        record = _records.get(layer)
        if record and record.origin() is origin and record.role == role:
            return layer
    return None


def _fits(output: LayerSpec, layer: Any) -> bool:
    """Return whether a layer has the output's shapes and placement, so can be updated in place."""
    shapes = [[level.shape for level in each] for each in (output.levels, levels_of(layer))]
    return shapes[0] == shapes[1] and output.placement.matches(Placement.of(layer))


def summary(result: Result, noun: str, edited: list[str]) -> str:
    """Return the status line for a published result: its count, and which edited layers were kept.

    `noun` is the plural of what was counted, such as "superpixels".
    """
    counts = result.counts
    noun = noun.removesuffix("s") if max(counts) == 1 else noun
    text = " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)})) + f" {noun}"
    text += f" in each of {len(counts)} frames." if len(counts) > 1 else "."
    if not isinstance(result.labels[0], np.ndarray):
        text += " They are in a temporary file: save them to keep them."
    return text + "".join(f" You edited '{name}', so it was kept." for name in edited)
