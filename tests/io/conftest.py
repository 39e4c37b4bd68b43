import pickle

import numpy as np
import pytest
import tifffile
import zarr

from napari_fuzzyslic.io import read_image


@pytest.fixture
def noise():
    def make(shape, dtype="uint8"):
        return np.random.default_rng(0).integers(1, 120, shape).astype(dtype)

    return make


@pytest.fixture
def read():
    """Read into memory, and check that a lazy reading that has been pickled agrees."""

    def both_ways(path, **options):
        image, lazy = read_image(path, **options), read_image(path, lazy=True, **options)
        assert isinstance(image.pixels, np.ndarray)
        for loaded, deferred in ((image.pixels, lazy.pixels), (image.valid, lazy.valid)):
            if loaded is not None:
                np.testing.assert_array_equal(pickle.loads(pickle.dumps(deferred)), loaded)
        return image

    return both_ways


@pytest.fixture
def tiff(tmp_path):
    def write(data, name="image.tif", **options):
        tifffile.imwrite(tmp_path / name, data, **options)
        return tmp_path / name

    return write


@pytest.fixture
def geotiff(tmp_path):
    rasterio = pytest.importorskip("rasterio")

    def write(bands, edit=lambda dataset: None, **options):
        count, height, width = bands.shape
        profile = {
            "crs": "EPSG:32633",
            "transform": rasterio.Affine(10, 0, 500_000, 0, -20, 5_000_000),
            "dtype": bands.dtype,
            **options,
        }
        path = tmp_path / "scene.tif"
        with rasterio.open(path, "w", "GTiff", width, height, count, **profile) as dataset:
            dataset.write(bands)
            edit(dataset)
        return path

    return write


@pytest.fixture
def ome_zarr(tmp_path):
    """An image of two levels, the second being every other row and column."""

    def write(data, axes, version="0.5", name="image.zarr", **more):
        kinds = {"t": {"type": "time"}, "c": {"type": "channel"}}
        space = {"type": "space", "unit": "micrometer"}
        datasets = [
            {
                "path": f"s{level}",
                "coordinateTransformations": [
                    {"type": "scale", "scale": [3.0] * (data.ndim - 2) + [size, size]},
                    {"type": "translation", "translation": [0.0] * (data.ndim - 2) + [7.0, 9.0]},
                ],
            }
            for level, size in enumerate((0.5, 1.0))
        ]
        entry = {"axes": [{"name": a, **kinds.get(a, space)} for a in axes], "datasets": datasets}
        if version == "0.5":
            layout, names = 3, list(axes)
            attributes = {"ome": {"version": version, "multiscales": [entry], **more}}
        else:
            layout, names = 2, None
            attributes = {"multiscales": [{**entry, "version": version}], **more}
        group = zarr.create_group(tmp_path / name, zarr_format=layout, attributes=attributes)
        group.create_array("s0", data=data, dimension_names=names)
        group.create_array("s1", data=data[..., ::2, ::2].copy(), dimension_names=names)
        return tmp_path / name

    return write


@pytest.fixture
def cut():
    def shorten(path, share):
        path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
        return path

    return shorten


@pytest.fixture
def refused():
    """Check that opening fails in one line that names the file, before any pixel is asked for."""

    def check(path, match, name=None, **options):
        with pytest.raises(ValueError, match=match) as caught:
            read_image(path, lazy=True, **options)
        assert (name or path.name) in str(caught.value)
        assert "\n" not in str(caught.value)

    return check


@pytest.fixture
def raster(tmp_path):
    """A map in any of GDAL's formats, with its corner at (500000, 5000000) in UTM zone 33."""
    rasterio = pytest.importorskip("rasterio")

    def write(name, bands, driver="GTiff", size=10, east=500_000, **options):
        count, height, width = bands.shape
        transform = rasterio.Affine(size, 0, east, 0, -size, 5_000_000)
        profile = {"crs": "EPSG:32633", "transform": transform, "dtype": bands.dtype, **options}
        with rasterio.open(tmp_path / name, "w", driver, width, height, count, **profile) as file:
            file.write(bands)
        return tmp_path / name

    return write
