"""Read masks and training annotations, from rasters or shapes, onto the grid of an image."""
