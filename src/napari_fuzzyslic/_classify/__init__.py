"""Classify superpixels from a few painted strokes, and measure the resulting class maps."""
