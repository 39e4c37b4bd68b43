"""Type aliases for arrays, shapes and boxes."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: A NumPy array, or a lazy one that is sliced like it.
AnyArray: TypeAlias = Any
Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int32]
Longs: TypeAlias = NDArray[np.int64]
Shape: TypeAlias = tuple[int, ...]
#: A rectangular part of an array: a slice with a start and a stop for each axis.
Box: TypeAlias = tuple[slice, ...]
