"""The superpixel pipeline, from an image to labels, tables and saved results.

`fuzzy_slic` and `peeling` take arrays, and `segment_image` adds files, frames and units. All run
`pipeline`, whose steps are in `steps`. Importing this loads neither numba, Dask nor pandas.
"""
