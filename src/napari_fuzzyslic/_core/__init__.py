"""The method on plain arrays. Nothing here knows of Dask, files or Qt.

Space is always (z, y, x): a 2-D image is a volume one pixel deep.
"""
