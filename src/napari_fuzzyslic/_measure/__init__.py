"""Measure region properties tile by tile, for tables with a row for each label."""
