"""The napari plugin: docks, a reader, a writer and sample data.

`segment_layer` is the only public name; napari finds the rest through ``napari.yaml``. `widgets`
holds the docks, `_models` their logic without Qt, `_layers` the conversions between napari layers
and the library's images, and `files` the reader and the writer.
"""

from ._script import segment_layer

__all__ = ["segment_layer"]
