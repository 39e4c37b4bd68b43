"""Measure region properties tile by tile, for tables with a row for each label.

To add a column of shape, add it to `shape.columns`, and to `shape.POWERS` if its unit is a power of
length. To add a new kind of measure:

1. Write a module here, like `shape` or `ranges`, with what is computed for one tile.
2. In `table`, add its name to `MEASURES`, compute it in `_measure_tile`, and combine the tiles'
   results in `_columns`. If it reads neighbouring pixels, widen the halo in `tabulate`.
3. Give its units in `table._units`. If it measures pixel values, list it in `table._scale`, or
   ``scaled=True`` will leave it as it is.
4. Add its name to ``cli/_values.py``, and its columns to ``docs/measurements.md``.
5. Name its columns in ``_classify/replacing.py``, or no command will replace its own table.
"""
