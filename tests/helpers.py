"""Test images, and checks that share no code with the package."""

import os
import sys

import dask.array as da
import numpy as np
from scipy import ndimage
from skimage.measure import label


def scene(shape, channels=None, noise=0.0, seed=0, cells=12):
    """Flat random cells in 0..1 with Gaussian noise, and the cells' labels."""
    rng = np.random.default_rng(seed)
    points = rng.random((cells, len(shape))) * shape
    grid = np.indices(shape, sparse=True)
    distances = [sum((g - p) ** 2 for g, p in zip(grid, point, strict=True)) for point in points]
    truth = np.argmin(distances, axis=0)
    levels = np.stack([rng.permutation(cells) / cells for _ in range(channels or 1)], axis=-1)
    image = levels[truth] if channels else levels[truth, 0]
    return image + rng.normal(0, noise, image.shape), truth


def assert_contract(labels, count, valid=None):
    """Labels are int32, 1..count, each face-connected, and 0 exactly where invalid."""
    labels = np.asarray(labels)
    assert labels.dtype == np.int32
    np.testing.assert_array_equal(
        labels > 0, np.ones(labels.shape, bool) if valid is None else valid
    )
    assert labels.min() >= 0
    np.testing.assert_array_equal(np.unique(labels[labels > 0]), np.arange(1, count + 1))
    assert label(labels, connectivity=1).max() == count


def purity(labels, truth):
    """The share of pixels that lie in their label's majority class."""
    table = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(table, (labels, truth), 1)
    return table.max(1).sum() / labels.size


def agreement(a, b):
    return min(purity(a, b), purity(b, a))


def islands(valid):
    return ndimage.label(valid)[1]


def sizes(labels):
    return np.bincount(np.ravel(labels))[1:]


def has_display():
    return sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ))


def spied_on(image, chunks):
    """A Dask array of the image, and the list of the chunks that it has read."""
    read = []

    def spy(block, block_id=None):
        read.append(block_id)
        return block

    return da.from_array(image, chunks).map_blocks(spy, meta=image[:0, :0]), read
