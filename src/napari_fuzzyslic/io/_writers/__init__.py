"""The writers: one module for each file format, and the code that they share.

A public function in `write` checks its arguments and builds a `job.WriteJob`. `formats` then picks
a module by the kind of output (its role) and the path's ending, and calls its ``write(job)``.

To add a format:

1. Add a module here with ``write(job: WriteJob) -> None``; `parquet` and `nifti` are short models.
   Write only to the path that ``with job.staged() as draft`` gives. That protects the inputs,
   honours ``overwrite``, and makes the output appear whole or not at all.
2. Take labels a window at a time from `job.blocks`, polygons from `features.PolygonFeatures`, or a
   table from ``job.table``. If the format has room, store ``job.record`` under `_record.KEY`.
3. If the format cannot hold every image, add ``check(path, image)``, which raises ValueError. It is
   called before an image is segmented; call it from ``write`` too.
4. Add a row to `formats.FORMATS`. The module is imported only when it is used, so it may import an
   optional library at the top; name that library and its extra in the row.
5. List the ending wherever users choose one. For labels that is `_outputs.LABEL_ENDING`, the
   command's ``--format`` (``cli/_flags.py`` and ``cli/_targets.py``), ``napari.yaml`` and
   ``plugin/files/_dialogs.py``. For the others it is ``cli/_flags.py`` (``cli/_parser.py`` for
   overlays) and ``plugin/_models/exporting.py``.
6. Make sure that `targets.record_in` finds the record in it, or teach ``_classify/replacing.py``
   the format. Otherwise the command takes the output for someone else's, and will not replace it.
"""
