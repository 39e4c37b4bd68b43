"""From an image to saved results: frames, masks, units and the record, for every caller.

Importing this loads neither numba, Dask nor pandas.
"""
