"""Convert sRGB to CIELAB under D65, in place on three planes."""

from .._utils.types import Floats
from .arrays import MARGIN, WIDTH
from .jit import inline
from .lanes import Lanes, greater, load, root, rough_inverse_cube_root, store, where


@inline
def _linear(value: Lanes) -> Lanes:
    """Undo sRGB's gamma. The power 2.4 is a least-squares sum of the powers 2, 2.5 and 3."""
    base = (greater(0, value) + 0.055) * (1 / 1.055)
    curved = base * base * (0.07976 + 1.05394 * root(base) - 0.13361 * base)
    return where(value > 0.04045, curved, value * (1 / 12.92))


@inline
def _lab_curve(ratio: Lanes) -> Lanes:
    """Return CIELAB's f(t): a cube root, which turns linear near black."""
    inverse = rough_inverse_cube_root(ratio)
    third = ratio * (1 / 3)
    for _ in range(2):  # Newton's method
        inverse *= 4 / 3 - third * inverse * inverse * inverse
    return where(ratio > 0.008856, ratio * inverse * inverse, ratio * 7.787 + 16 / 116)


@inline
def row_to_lab(planes: Floats, z: int, y: int, lightness: float, chroma: float) -> None:
    """Convert one row to CIELAB, and multiply L by `lightness` and a and b by `chroma`.

    The values should lie in 0..1, or within a few times that either way.
    """
    for x in range(MARGIN, planes.shape[3] - MARGIN, WIDTH):
        red = _linear(load(planes, (0, z, y, x)))
        green = _linear(load(planes, (1, z, y, x)))
        blue = _linear(load(planes, (2, z, y, x)))
        # X, Y and Z, each over that of the white point
        fx = _lab_curve(red * 0.43395 + green * 0.37621 + blue * 0.18984)
        fy = _lab_curve(red * 0.21267 + green * 0.71516 + blue * 0.07217)
        fz = _lab_curve(red * 0.01776 + green * 0.10948 + blue * 0.87276)
        store(planes, (0, z, y, x), (fy * 116 - 16) * lightness)
        store(planes, (1, z, y, x), (fx - fy) * (500 * chroma))
        store(planes, (2, z, y, x), (fy - fz) * (200 * chroma))
