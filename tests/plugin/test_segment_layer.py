"""`segment_layer`, which needs no display."""

import gc
import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import zarr
from napari.layers import Image, Labels, Shapes

from napari_fuzzyslic import fuzzy_slic, segment_layer


def test_labels_are_the_librarys_with_features_and_settings(picture):
    pixels = picture(48, 60, 3)
    result = segment_layer(Image(pixels, rgb=True), 17, compactness=20)
    assert np.array_equal(result.data, fuzzy_slic(pixels, 17, compactness=20))
    assert result.features["index"].tolist() == list(range(1, 18))
    record = json.loads(json.dumps(result.metadata["napari_fuzzyslic"]))
    assert record["format_version"] == 1
    assert record["settings"].items() >= {"n_segments": 17, "compactness": 20}.items()


@pytest.mark.parametrize("level", [0, 1])
def test_result_lies_on_the_source(picture, level):
    pixels = picture(48, 60)
    affine = [[1, 0.2, 5], [0, 1.5, -3], [0, 0, 1]]
    place = {"scale": (2, 0.5), "translate": (7, 9), "rotate": 30, "shear": [0.1], "affine": affine}
    layer = Image([pixels, pixels[::2, ::2]], units=("um", "um"), **place)
    result = segment_layer(layer, 9, level=level)
    assert result.data.shape == layer.data[level].shape
    assert result.units == layer.units
    for corner in ((0, 0), (1, 0), (1, 1)):
        edges = [
            each.data_to_world(np.multiply(corner, each.data.shape) - 0.5)
            for each in (layer, result)
        ]
        assert np.allclose(*edges)


def test_size_is_in_the_layers_units_even_if_they_differ_by_axis(picture):
    layer = Image(picture(40, 80), scale=(0.001, 0.5), units=("mm", "um"))
    assert segment_layer(layer, size=10).data.max() == 16


@pytest.mark.parametrize(
    ("shape", "options", "frames"),
    [
        ((6, 30, 30), {}, 1),
        ((6, 30, 30), {"per_slice": True}, 6),
        ((6, 30, 30), {"axes": "TYX"}, 6),
        ((2, 6, 30, 30), {}, 2),
        ((6, 2, 30, 30), {"axes": "ZTYX"}, 2),
    ],
)
def test_labels_count_on_across_frames(picture, shape, options, frames):
    result = segment_layer(Image(picture(*shape)), 5, **options)
    assert result.data.shape == shape
    assert result.features["index"].tolist() == list(range(1, 5 * frames + 1))
    assert result.features["size"].tolist() == np.bincount(result.data.ravel())[1:].tolist()


def test_channels_may_be_layers_or_any_axis(picture):
    stack = picture(3, 30, 40)
    expected = fuzzy_slic(stack, 8, channel_axis=0, rgb=False)
    first, *others = (Image(plane, name=name) for plane, name in zip(stack, "abc", strict=True))
    layered = segment_layer(first, 8, channels=others)
    assert np.array_equal(layered.data, expected)
    assert {"mean_a", "mean_b", "mean_c"} < set(layered.features)
    assert np.array_equal(segment_layer(Image(stack, axis_labels=tuple("cyx")), 8).data, expected)


def test_labels_span_a_channel_axis_in_the_middle(picture):
    result = segment_layer(Image(picture(6, 3, 30, 30)), 8)
    assert result.data.shape == (6, 1, 30, 30)
    assert [round(result.world_to_data((0, c, 0, 0))[1]) for c in range(3)] == [0, 0, 0]


def test_transparent_pixels_and_blank_frames_are_left_out(picture):
    pixels = picture(2, 40, 40, 4)
    pixels[..., 3] = 0
    pixels[1, :20, :, 3] = 255
    result = segment_layer(Image(pixels, rgb=True), 6, axes="TYX")
    assert np.array_equal(result.data > 0, pixels[..., 3] > 0)
    assert set(result.features["t"]) == {1}


def test_labels_mask_on_another_grid(picture):
    coarse = np.zeros((10, 10), np.uint8)
    coarse[2:6, 3:] = 7
    mask = Labels(coarse, scale=(4, 4), translate=(1.5, 1.5))
    result = segment_layer(Image(picture(5, 40, 50)), 6, mask=mask)
    expected = np.zeros((5, 40, 50), bool)
    expected[:, 8:24, 12:40] = True
    assert np.array_equal(result.data > 0, expected)


def test_shapes_mask_follows_the_world_and_reaches_through_slices(picture):
    box = [(2, 10, 20), (2, 10, 60), (2, 50, 60), (2, 50, 20)]
    layer = Image(picture(4, 40, 40), scale=(1, 2, 2))
    expected = np.zeros((4, 40, 40), bool)
    expected[:, 5:26, 10:31] = True
    assert np.array_equal(segment_layer(layer, 4, mask=Shapes([box])).data > 0, expected)
    disc = segment_layer(layer, 4, mask=Shapes([box], shape_type="ellipse")).data > 0
    assert disc.sum() / expected.sum() == pytest.approx(np.pi / 4, abs=0.05)


def test_a_mask_may_have_another_unit(picture):
    image = Image(picture(40, 40), scale=(100, 100), units="nm")
    square = Shapes([[(0, 0), (0, 1.9), (1.9, 1.9), (1.9, 0)]], shape_type="polygon", units="um")
    ones = Labels(np.ones((20, 20), int), scale=(0.1, 0.1), units="um")
    for mask in (square, ones):
        labels = segment_layer(image, 4, mask=mask).data
        assert np.count_nonzero(labels) == np.count_nonzero(labels[:20, :20]) == 400


def test_lazy_layers_give_the_same_labels(picture):
    pixels = picture(48, 60)
    for lazy in (da.from_array(pixels, 20), zarr.array(pixels)):
        assert np.array_equal(segment_layer(Image(lazy), 12).data, fuzzy_slic(pixels, 12))


@pytest.mark.usefixtures("small_memory")
def test_large_results_go_to_a_pyramid_that_is_deleted_with_its_layer(picture):
    pixels, fractions = picture(101, 90), []
    layer = Image(da.from_array(pixels, 40))
    result = segment_layer(layer, 12, progress=lambda fraction, _: fractions.append(fraction))
    expected = fuzzy_slic(pixels, 12)
    assert len(result.data) == 3
    for level in range(3):
        assert np.array_equal(result.data[level][:], expected[:: 2**level, :: 2**level])
    assert np.diff(fractions).min() > -1e-9
    assert fractions[-1] == 1
    folder = Path(result.data[0].store.root)
    assert folder.exists()
    del result
    gc.collect()
    assert not folder.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": "ZYX"}, "give 2 different letters"),
        ({"level": 1}, "from 0 to 0"),
        ({"channel_axis": 0}, "name its axes"),
        ({"mask": np.ones((30, 30))}, "Labels or a Shapes layer"),
        ({"mask": lambda: Shapes([[(0, 0), (9, 9)]], shape_type="line")}, "encloses nothing"),
        ({"mask": lambda: Labels(np.zeros((30, 30), int))}, "no valid pixel"),
        ({"mask": lambda: Labels(np.ones((2, 30, 30), int))}, "more than the 2"),
        ({"channels": lambda: [Image(np.ones((30, 31)))]}, "same shape"),
    ],
)
def test_bad_input_names_the_remedy(picture, options, message):
    options = {name: value() if callable(value) else value for name, value in options.items()}
    with pytest.raises((TypeError, ValueError), match=message):
        segment_layer(Image(picture(30, 30)), 4, **options)


def test_an_array_is_pointed_to_fuzzy_slic(picture):
    with pytest.raises(TypeError, match="use fuzzy_slic"):
        segment_layer(picture(30, 30))
