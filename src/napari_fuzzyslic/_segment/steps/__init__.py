"""The steps of the pipeline, each a function of one tile or of the region graph.

A *piece* is a connected part of one label within one tile. Its *id* names that label in every tile.
A *region* is a set of pieces that have been joined across *seams*, the borders of tiles, or merged.
A *speck* is a piece or region that is too small to keep.
"""
