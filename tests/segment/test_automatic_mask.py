"""The automatic mask keeps what may be part of the subject, and says so."""

from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from napari_fuzzyslic import fuzzy_slic

Y, X = np.mgrid[:300, :340]


def texture(seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=Y.shape), 2)
    return field / field.std()


def exposed(light, noise, dtype=np.uint8):
    return np.random.default_rng(1).normal(light, noise).clip(0, np.iinfo(dtype).max).astype(dtype)


def kept(image):
    return fuzzy_slic(image, size=12, mask="auto") > 0


@pytest.mark.parametrize("shift", [0, 30], ids=["within", "on the edge"])
@pytest.mark.parametrize("blur", [0, 1.5])
@pytest.mark.parametrize(
    ("field", "peak", "dtype"),
    [(15, 900, np.uint8), (200, 3e5, np.uint16), (200, -700, np.uint8)],
    ids=["8 bits", "16 bits", "black"],
)
def test_clipped_objects_are_kept(shift, blur, field, peak, dtype):
    objects = np.hypot((Y + shift) % 60 - 30, (X + shift) % 68 - 34) < 16
    inside = kept(exposed(field + peak * ndimage.gaussian_filter(1.0 * objects, blur), 2, dtype))
    assert inside[objects].all()


def test_clipped_objects_are_named_and_their_field_still_goes(caplog):
    objects = np.hypot(Y % 100 - 50, X % 110 - 55) < 20
    inside = kept(exposed(15 + 900 * objects, 2))
    assert inside[objects].all()
    assert inside.mean() < 0.3
    assert "in doubt, it keeps constant areas" in caplog.text


@pytest.mark.parametrize("blur", [0, 0.5])
@pytest.mark.parametrize("radius", [80, 190])
def test_a_sharp_clipped_object_on_the_edge_of_a_field_is_kept(caplog, blur, radius):
    body = np.hypot(Y - 150, X) < radius
    assert kept(exposed(15 + 900 * ndimage.gaussian_filter(1.0 * body, blur), 2))[body].all()
    assert "in doubt, it keeps constant areas" in caplog.text


@pytest.mark.parametrize(("gain", "offset"), [(1000, 0), (-0.01, 1)])
def test_clipped_objects_are_kept_after_rescaling(gain, offset):
    objects = np.hypot(Y % 60 - 30, X % 68 - 34) < 16
    image = exposed(15 + 900 * ndimage.gaussian_filter(1.0 * objects, 1.5), 2)
    assert kept(image.astype(float) * gain + offset)[objects].all()


@pytest.mark.parametrize(
    ("fill", "where"),
    [(-9999, np.hypot(Y - 99, X - 99) < 50), (0, Y + X < 90), (65535, Y + X < 90)],
)
def test_a_fill_that_no_exposure_explains_still_goes(caplog, fill, where):
    np.testing.assert_array_equal(kept(np.where(where, fill, 900 + 50 * texture())), ~where)
    assert "doubt" not in caplog.text


def test_overexposed_glass_still_goes():
    tissue = np.hypot(Y - 150, X - 170) < 90
    inside = kept(exposed(300 - ndimage.gaussian_filter(tissue * (170 + 20 * texture()), 1), 2))
    assert inside[ndimage.binary_erosion(tissue, iterations=2)].all()
    assert inside.mean() < 1.3 * tissue.mean()


@pytest.mark.parametrize("noise", [0, 0.5])
def test_glass_that_jpeg_has_flattened_into_steps_still_goes(noise):
    distance = np.hypot(*np.ogrid[-250:250, -300:300])
    stain = ((distance < 150) * (120 + 20 * ndimage.zoom(texture(), (5 / 3, 30 / 17))))[..., None]
    light = 240 - 3 * (distance[..., None] / 390) ** 2 - stain * (0.5, 1, 0.6)
    Image.fromarray(exposed(light, noise)).save(file := BytesIO(), "JPEG", quality=70)
    inside = kept(np.array(Image.open(file)))
    assert inside[distance < 150].all()
    assert not inside[distance > 180].any()


def sections(radius, field, strong, weak):
    """A strongly stained section and a faint one in colour, and where each lies."""
    first, second = np.hypot(Y - 70, X - 70) < 60, np.hypot(Y - 185, X - 225) < radius
    stain = (strong * first + weak * second) * (1 + 0.3 * texture()).clip(0.3)
    return exposed(np.atleast_3d(field) + stain[..., None] * (0.7, 1, 0.8), 1), first, second


@pytest.mark.parametrize("slope", [0, 0.015])
@pytest.mark.parametrize(("field", "strong", "weak"), [(238, -140, -2), (12, 140, 2)])
def test_a_faint_section_is_kept_beside_a_strong_one(caplog, slope, field, strong, weak):
    image, first, second = sections(40, field + slope * X, strong, weak)
    inside = kept(image)
    assert inside[first].all()
    assert inside[second].mean() > 0.99
    assert not inside[~ndimage.binary_dilation(first | second, iterations=20)].any()
    assert "in doubt, it keeps faint areas" in caplog.text


@pytest.mark.parametrize("weak", [-2, -4, -8])
def test_a_faint_section_may_be_large(weak):
    image, _, second = sections(105, 238 + 0 * X, -140, weak)
    assert kept(image)[second].mean() > 0.99


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("sky", [(215,), (400,), (150, 190, 240)], ids=["grey", "white", "blue"])
def test_a_sky_above_the_land_is_kept(caplog, sky, turns):
    land = ndimage.gaussian_filter(1.0 * (190 + 15 * np.sin(X / 30) < Y), 1)[..., None]
    light = land * (70 + 15 * texture()[..., None]) + (1 - land) * sky
    assert kept(np.rot90(exposed(light.squeeze(), 1), turns)).all()
    assert "leaves out 0%" in caplog.text


@pytest.mark.parametrize("noise", [0, 1])
def test_a_blue_sky_around_a_bird_is_kept(caplog, noise):
    bird = (np.hypot(Y - 150, X - 170) < 50)[..., None]
    assert kept(
        exposed(np.where(bird, 50 + 9 * texture()[..., None], (120, 170, 235)), noise)
    ).all()
    assert "may be sky" in caplog.text
