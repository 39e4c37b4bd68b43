"""The numba kernels of Fuzzy SLIC, on plain arrays. Nothing here knows of Dask, files or Qt.

Space is always (z, y, x): a 2-D image is a volume one pixel deep. "Planes" are an image's features
in the padded layout of `arrays.new_planes`, and "lanes" are sixteen values that a kernel handles at
once (see `lanes`).
"""
