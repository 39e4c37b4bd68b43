import gc
import pickle

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

from napari_fuzzyslic._utils.arrays import as_array, on_disk

VALUES = np.arange(12).reshape(3, 4)


@pytest.mark.parametrize("load", [False, True])
def test_any_array_becomes_numpy_or_dask(tmp_path, load):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for given, is_lazy in [
            (VALUES.tolist(), False),
            (xr.DataArray(VALUES), False),
            (xr.DataArray(da.from_array(VALUES)), True),
            (zarr.array(VALUES), True),
            (file.create_dataset("a", data=VALUES), not load),
        ]:
            array = as_array(given, load=load)
            assert isinstance(array, da.Array if is_lazy else np.ndarray)
            np.testing.assert_array_equal(array, VALUES)


def test_a_temporary_array_is_not_read_as_zeros_without_its_folder():
    array = on_disk(VALUES.shape, (2, 2), int)
    array[:], folder = VALUES, array.store.root
    sent = pickle.dumps(array)
    np.testing.assert_array_equal(pickle.loads(sent)[:], VALUES)
    del array
    gc.collect()
    assert not folder.exists()
    with pytest.raises(OSError, match="has gone, or is on another machine"):
        pickle.loads(sent)
