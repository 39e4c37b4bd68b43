"""The pipeline over tiles, of which an image in memory is the easy case.

Each step is a plain function of one tile or of the region graph. A runner decides only where
the tile steps execute: on a pool of threads, or as a Dask graph.
"""
