"""The readers of image files, with a module for each format.

`read.read_image` finds a file's format in `table.FORMATS` and calls that format's module. A reader
only describes what is stored, in the types of `stored`. The package `_metadata` then orders the
axes, chooses the channels and makes the `Image`.

To add a format (`npy` is the shortest example, and `mrc` one with a library and a spacing):

1. Write a module here with a function ``image(path)`` that returns a `Stored`: the letters of the
   axes as they are stored, and a `Level` for each resolution, with its pixels and spacing. If a
   file may hold several, write instead a context manager ``images(path)`` that yields a list with
   an `Entry` for each.
2. Give the pixels as a `PixelSource`, which reads a window on demand, can be pickled and keeps no
   file open. `sources` has ready ones, for an array at an offset in a file and for a library that
   decodes a frame at a time.
3. Raise `ReadError` for a problem that you can explain, such as a truncated file, and
   `NotImplementedError` for an unsupported encoding. The file's name is added for you, and other
   errors of a decoder are reported as damage.
4. Add a row to `table.FORMATS`, before the last two, with the module's name, the extensions and a
   pattern for the first bytes. If the module needs an optional library, name that and its extra in
   the row, and list it under that extra in ``pyproject.toml``. The module is imported only when
   such a file is read, so it may import the library at the top.
5. Add the extensions to the reader's ``filename_patterns`` in ``napari.yaml``, the format to
   ``docs/formats.md``, and a test to ``tests/io``.
"""
