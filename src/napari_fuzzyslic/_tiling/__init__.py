"""The blockwise engine, which runs a function on each tile of an image and its halo.

Such a function is a *step*, and running it on the tiles is a *pass*. A `Runner` decides only where
the steps execute: on a pool of threads for NumPy arrays, or as a graph for Dask arrays.
"""
