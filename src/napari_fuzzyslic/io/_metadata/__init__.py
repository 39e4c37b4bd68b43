"""Interpret what a reader found as an `Image`: its axes, channels, calibration and validity.

`interpret` is the entry point. `folders` and `stacks` make one image of several files.
"""
