"""Onion peeling of any Labels layer."""

import numpy as np

from napari_fuzzyslic import onion_peel

GRID = np.arange(36).reshape(6, 6).repeat(8, 0).repeat(8, 1)


def test_labels_come_down_to_the_count_in_a_new_layer(viewer, user, picture):
    pixels = picture(48, 48)
    viewer.add_image(pixels, scale=(2, 2))
    given = viewer.add_labels(GRID.copy(), scale=(2, 2))
    widget = user.open("Onion peel labels")
    widget.n_segments.value = 5
    result = user.run(widget)
    assert np.array_equal(result.data, onion_peel(GRID, pixels, 5))
    assert result.scale.tolist() == [2, 2]
    assert np.array_equal(given.data, GRID)
    user.click(widget.background)
    assert user.run(widget) is result
    assert np.unique(result.data).tolist() == [1, 2, 3, 4, 5]


def test_each_time_point_is_peeled_and_an_empty_one_passed_over(viewer, user, picture):
    viewer.add_image(picture(3, 48, 48), axis_labels=tuple("tyx"))
    viewer.add_labels(np.stack([GRID, 0 * GRID, GRID]))
    widget = user.open("Onion peel labels")
    widget.n_segments.value = 4
    assert user.run(widget).data.max((1, 2)).tolist() == [4, 0, 8]


def test_too_few_regions_and_a_wrong_image_are_explained(viewer, user, picture):
    viewer.add_image(picture(48, 48))
    viewer.add_labels(GRID)
    widget = user.open("Onion peel labels")
    user.run(widget)
    widget.image.value = viewer.add_image(picture(30, 30))
    user.run(widget)
    assert "only 35 connected regions" in user.notifications[0]
    assert "choose the image that the labels were made from" in user.notifications[1]


def test_too_many_islands_name_only_the_count(viewer, user, picture):
    viewer.add_image(picture(20, 20))
    viewer.add_labels(np.kron(np.eye(4, dtype=int), np.ones((5, 5), int)))
    widget = user.open("Onion peel labels")
    widget.n_segments.value = 2
    user.run(widget)
    assert widget.status.value.endswith("raise the count to at least 4.")
