"""Convert napari layers to the library's images, and the library's results to layers."""
