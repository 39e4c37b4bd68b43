"""An image of one byte a pixel that a worker writes block by block while a layer shows it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from dask.utils import SerializableLock

from ..._utils.arrays import is_loaded, on_disk
from ..._utils.boxes import extents
from ..._utils.types import AnyArray, Box
from .._layers.arrays import coarser_shapes, is_large
from .._layers.layer_image import LayerImage

#: The chunks of a map on disk, by the number of dimensions. A block fills some of them in part,
#: and the viewer reads one slice of each, so those of a volume are neither flat nor cubes.
_CHUNKS = {2: {"Y": 512, "X": 512}, 3: {"Z": 16, "Y": 256, "X": 256}}


class _LockedArray(np.lib.mixins.NDArrayOperatorsMixin):
    """A Zarr array that the viewer can read while a worker writes to it.

    Without the lock, Windows would refuse to replace the file of a chunk that is being read.
    """

    def __init__(self, array: Any) -> None:
        self._array, self._lock = array, SerializableLock()
        self.shape, self.ndim, self.size = array.shape, array.ndim, array.size
        self.dtype = array.dtype

    def __getitem__(self, key: Any) -> Any:
        with self._lock:
            return self._array[key]

    def __setitem__(self, key: Any, values: Any) -> None:
        with self._lock:
            self._array[key] = values

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self[...], dtype)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        """Load the values, so that ``data == 1`` compares them and not the object."""
        if method == "at" or any(each is self for each in options.get("out", ())):
            return NotImplemented  # a write to the copy would be lost; NumPy raises a TypeError

        def loaded(operand: Any) -> Any:
            return operand[...] if isinstance(operand, _LockedArray) else operand

        options = {name: loaded(value) for name, value in options.items()}
        return getattr(ufunc, method)(*map(loaded, inputs), **options)

    def __deepcopy__(self, memo: Any) -> Any:
        """Copy the values, so that a duplicated layer does not share the temporary folder."""
        return self[...]


class WritablePyramid:
    """One byte for each pixel of an image, written block by block and shown by a layer.

    The `levels` have the layer's axes, and each has every second row and column of the one before.
    Large levels are temporary Zarr arrays, and small ones NumPy. The coarsest level of a 2-D image
    must be NumPy: napari converts it only once, and would miss later writes.
    """

    def __init__(self, source: LayerImage) -> None:
        self._source, sides = source, _CHUNKS[len(source.spatial)]
        chunks = tuple(sides.get(axis, 1) for axis in source.axes)
        with _using_temporary_folder():
            self._arrays = [
                on_disk(shape, chunks, np.uint8) if is_large(shape) else np.zeros(shape, np.uint8)
                for shape in (source.shape, *coarser_shapes(source.shape, source.axes))
            ]
        self.levels = [each if is_loaded(each) else _LockedArray(each) for each in self._arrays]

    def finest(self) -> AnyArray:
        """Return the first level with the library's axes, as a NumPy view or a Dask array."""
        return self._source.from_layer_axes(self._arrays[0])

    def write(self, box: Box, values: Any) -> None:
        """Set a box at every level. The box and the values have the library's axes."""
        source, spans = self._source, dict(zip(self._source.image.label_axes, box, strict=True))
        values = source.to_layer_axes(np.broadcast_to(values, extents(box)))
        box = tuple(spans.get(axis, slice(0, 1)) for axis in source.axes)
        for number, level in enumerate(self.levels):
            steps = [2**number if axis in "YX" else 1 for axis in source.axes]
            pairs = list(zip(box, steps, strict=True))
            # A level has the pixels whose indices are multiples of its steps.
            target = tuple(slice(-(-s.start // step), -(-s.stop // step)) for s, step in pairs)
            own = values[tuple(slice(-s.start % step, None, step) for s, step in pairs)]
            with _using_temporary_folder():
                level[target] = own


@contextmanager
def _using_temporary_folder() -> Iterator[None]:
    """Add the remedy to an error in writing to the temporary folder."""
    try:
        yield
    except OSError as error:
        raise OSError(
            f"the class map cannot be kept in {tempfile.gettempdir()} ({error.strerror}); free "
            "some space there and paint on. Your strokes are intact, and Save project keeps them"
        ) from error
