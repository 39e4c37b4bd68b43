"""napari's layers as the library's images, and its results as layers."""
