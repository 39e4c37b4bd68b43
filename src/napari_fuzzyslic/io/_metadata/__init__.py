"""From what a reader found to an `Image`: axes, channels, calibration and validity."""
