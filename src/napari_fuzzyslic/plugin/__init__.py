"""The napari plugin. `segment_layer` is its one public name; the manifest reaches the rest."""

from ._script import segment_layer

__all__ = ["segment_layer"]
