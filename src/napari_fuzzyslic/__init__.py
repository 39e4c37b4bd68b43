"""Exactly n connected superpixels, on noisy images of any size."""

__version__ = "0.1.0"
