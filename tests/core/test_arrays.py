"""Reused buffers, and block sums."""

import numpy as np
import pytest

from napari_fuzzyslic._core.arrays import MARGIN, aligned, new_planes
from napari_fuzzyslic._core.reduction import bin_means, reduced, sum_bins


def test_a_buffer_is_reused_only_once_its_last_view_is_gone():
    view = aligned(333, 777)[5:7].T
    address = view.ctypes.data
    others = [aligned(333, 777) for _ in range(10)]  # more than can be idle
    assert not any(np.shares_memory(view, other) for other in others)
    del view
    assert aligned(333, 777)[5:7].ctypes.data == address


@pytest.mark.parametrize("factors", [(1, 1, 1), (2, 3, 3), (1, 4, 17), (5, 40, 90)], ids=str)
def test_block_sums_of_a_tile_that_starts_inside_a_block(factors):
    values = np.random.default_rng(0).random((2, 4, 20, 70), np.float32)
    values[:, values[0] < 0.2] = np.nan
    planes = new_planes(2, (4, 20, 70))
    planes[..., MARGIN : MARGIN + 70] = values
    core, core_box = np.s_[1:4, 2:19, 3:56], np.s_[7:10, 11:28, 50:103]
    box, sums = sum_bins(planes, core, core_box, factors)

    expected = np.zeros(sums.shape)
    blocks = [
        i // f - side.start for i, f, side in zip(np.mgrid[core_box], factors, box, strict=True)
    ]
    for plane, terms in zip(expected, [*values, np.sign(values[0])], strict=True):
        np.add.at(plane, tuple(blocks), np.nan_to_num(terms[core]))
    np.testing.assert_allclose(sums, expected, rtol=1e-5)

    aligned_sums = sum_bins(planes, core, np.s_[0:3, 0:17, 0:53], factors)
    means = bin_means([aligned_sums], aligned_sums.box)
    np.testing.assert_array_equal(reduced(planes, core, factors), means)
