"""Masks and strokes, from rasters or polygons, on the grid of an image."""
