"""Simulated scenes whose classes are known, and strokes such as a user would paint on them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage import data


class Scene(NamedTuple):
    image: np.ndarray  # channels last
    classes: np.ndarray  # from 1
    spacing: tuple = (1, 1)
    rgb: bool = False


def _field(rng, shape, width):
    """Smooth noise of unit variance."""
    field = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return (field - field.mean()) / field.std()


def _cells(rng, shape, count, spacing=1, warp=3):
    """Each pixel's nearest of some random points, and its distances to the nearest two."""
    grid = np.stack(np.indices(shape), -1) * spacing
    grid = grid + np.stack([warp * _field(rng, shape, 8 / np.array(spacing)) for _ in shape], -1)
    points = rng.random((count, len(shape))) * shape * spacing
    distances, nearest = KDTree(points).query(grid, 2)
    return nearest[..., 0], distances[..., 0], distances[..., 1]


def _blobs(rng, shape, count, radius, spacing=1):
    cell, near, far = _cells(rng, shape, count, spacing, radius / 5)
    return cell, (near < radius * rng.uniform(0.7, 1.3, count)[cell]) & (far - near > 1.5)


def nuclei(rng, shape=(320, 320), spacing=(1, 1), count=60, radius=10):
    cell, inside = _blobs(rng, shape, count, radius, spacing)
    glow = inside * rng.lognormal(0, 0.4, count)[cell] * (1 + 0.25 * _field(rng, shape, 1.5))
    glow = ndimage.gaussian_filter(glow, 1.2) + 0.6 * ndimage.gaussian_filter(glow, 6)
    image = rng.poisson(40 * np.maximum(glow + 0.4 + 0.06 * _field(rng, shape, 30), 0))
    return Scene(image[..., None], 1 + inside, spacing)


def nuclei_3d(rng):
    return nuclei(rng, (24, 96, 96), (2, 1, 1), 45, 9)


def tissue(rng, shape=(320, 320)):
    count = shape[0] * shape[1] // 700
    cell, inside = _blobs(rng, shape, count, 7)
    blue = inside * rng.uniform(0.4, 1, count)[cell] * (1 + 0.35 * _field(rng, shape, 1.2))
    blue = blue + 0.15 * np.maximum(_field(rng, shape, 3) + 0.5, 0)
    pink = np.clip(0.5 + 0.25 * _field(rng, shape, 12) + 0.2 * _field(rng, shape, (1, 3)), 0, None)
    stains = ndimage.gaussian_filter(np.stack([blue, pink], -1), (1, 1, 0))
    image = 240 * np.exp(-stains @ [[0.9, 1.0, 0.4], [0.1, 0.9, 0.3]])
    image += rng.normal(0, 3, image.shape)
    return Scene(image.clip(0, 255).astype(np.uint8), 1 + inside, rgb=True)


def membranes(rng, shape=(320, 320)):
    cell, near, far = _cells(rng, shape, 55, warp=5)
    wall = far - near < 5 + 1.5 * _field(rng, shape, 8)
    clutter = 0.35 * _blobs(rng, shape, 25, 9)[1] + 0.3 * (_field(rng, shape, 2) > 1.4)
    dark = np.maximum(wall * (0.4 + 0.14 * _field(rng, shape, 8)), clutter)
    image = ndimage.gaussian_filter(rng.normal(0.7, 0.05, 55)[cell] - dark, 1.5)
    return Scene((image + 0.08 * _field(rng, shape, 1))[..., None], 1 + wall)


def vessels(rng, shape=(320, 320)):
    inside, dark = np.zeros(shape, bool), np.zeros(shape)
    for width, radius in ((40, 2.6), (22, 1.1)):
        field = _field(rng, shape, width)
        lines = np.abs(field) < radius * np.hypot(*np.gradient(field))
        inside, dark = inside | lines, np.maximum(dark, lines * (0.04 + radius * 0.03))
    light = 0.6 + 0.08 * _field(rng, shape, 40) + 0.012 * _field(rng, shape, 3)
    image = light[..., None] * (1 - ndimage.gaussian_filter(dark, 0.9)[..., None] * [0.6, 2, 1])
    image = image * [1, 0.55, 0.3] + rng.normal(0, 0.006, image.shape)
    return Scene((255 * image).clip(0, 255).astype(np.uint8), 1 + inside, rgb=True)


def branches(rng, shape=(400, 400)):
    """Tapering vessels that spread from a bright spot, in a round and unevenly lit field."""
    y, x = np.indices(shape)
    root, side = np.multiply(shape, (0.5, rng.uniform(0.15, 0.3))), min(shape)
    radii, growing = np.zeros(shape), [(root, angle, 3.3) for angle in (-1.9, -0.9, 0.9, 1.9)]
    while growing:
        at, angle, radius = growing.pop()
        while radius > 0.6 and (at > 0).all() and (at < side - 1).all():
            radii[tuple(at.astype(int))] = max(radii[tuple(at.astype(int))], radius)
            angle += rng.normal(0, 0.05) - 0.004 * np.sin(angle)
            at, radius = at + np.array([np.sin(angle), np.cos(angle)]), radius - 0.0065
            if rng.random() < 0.02:
                growing.append((at, angle + rng.choice([-0.9, 0.9]), radius * 0.55))
    away, nearest = ndimage.distance_transform_edt(radii == 0, return_indices=True)
    inside = away < radii[tuple(nearest)]
    dark = ndimage.gaussian_filter(inside * (0.03 + 0.03 * radii[tuple(nearest)]), 0.9)
    out, near = np.hypot(y - side / 2, x - side / 2) / side, np.hypot(y - root[0], x - root[1])
    light = 0.62 - 0.6 * out**2 + 0.15 * np.exp(-near / 120) + 0.2 * np.exp(-((near / 25) ** 2))
    tints = np.stack([_field(rng, shape, 40) + 0.3 * _field(rng, shape, 3) for _ in range(3)], -1)
    image = light[..., None] * (1 + 0.04 * tints - dark[..., None] * [0.6, 2, 1]) * [1, 0.55, 0.3]
    # The ground near large vessels has a sheen and a grain, which strokes on the rest may miss.
    sheen = ndimage.gaussian_filter((radii > 2) * 1.0, 25)
    sheen *= (1 + 0.25 * _field(rng, shape, 1.5)) / sheen.max()
    image = (image + sheen[..., None] * [0.03, 0.06, 0.05]) * (out < 0.48)[..., None] + rng.normal(
        0.03, 0.005, image.shape
    )
    return Scene((255 * image).clip(0, 255).astype(np.uint8), (1 + inside) * (out < 0.48), rgb=True)


def phase_contrast(rng, shape=(320, 320)):
    cell, inside = _blobs(rng, shape, 22, 22)
    depth = ndimage.gaussian_filter(inside * rng.uniform(0.3, 1, 22)[cell], 2.5)
    depth *= 1 + 0.15 * _field(rng, shape, 1.5)
    image = ndimage.gaussian_filter(depth, 6) - depth + 0.05 * _field(rng, shape, 40)
    return Scene((image + rng.normal(0, 0.025, shape))[..., None], 1 + inside)


def land_cover(rng, shape=(192, 192), bands=10, variety=0.5):
    """Parcels of five very unequal classes; no two parcels of a class are quite alike."""
    parcel = _cells(rng, shape, 90, warp=2)[0]
    kinds = np.r_[np.arange(5), rng.choice(5, 85, p=[0.6, 0.25, 0.1, 0.04, 0.01])]
    traits = rng.normal(size=(5, 4))[kinds] * 0.7 + variety * rng.normal(size=(90, 4))
    grain = np.stack([_field(rng, shape, width) for width in (1, 1.5, 3, 6)], -1)
    mixed = traits[parcel] + grain * rng.uniform(0.15, 0.6, 5)[kinds][parcel][..., None]
    spectra = ndimage.gaussian_filter1d(rng.normal(size=(4, bands)), bands / 10)
    image = ndimage.gaussian_filter(mixed, (0.8, 0.8, 0)) @ (spectra / spectra.std())
    return Scene(2000 + 200 * image + rng.normal(0, 20, image.shape), 1 + kinds[parcel])


def hyperspectral(rng):
    return land_cover(rng, (96, 96), 120, 0.15)


def textures(rng, shape=(320, 320)):
    classes = _cells(rng, shape, 9, warp=6)[0] % 3
    pictures = [each()[: shape[0], : shape[1]] for each in (data.brick, data.grass, data.gravel)]
    return Scene(np.choose(classes, pictures)[..., None], 1 + classes)


def organ_3d(rng, shape=(36, 48, 40)):
    """Two small parts of one grey, among folds of the same grey."""
    z, y, x = np.indices(shape) + np.stack([1.5 * _field(rng, shape, 5) for _ in shape])
    inside = ((z - 18) / 6) ** 2 + ((y - 24) / 17) ** 2 + ((x - 20) / 7) ** 2 < 1
    folds = np.digitize(_field(rng, shape, 3) + (z - 18) / 15, [-1.1, 0.2]) / 2
    image = ndimage.gaussian_filter(np.where(inside, 0.5, folds), 0.8) + y / 300
    image += rng.normal(0, 0.06, shape)
    return Scene(image[..., None], 1 + inside * (1 + (y > 24)), (1, 1, 1))


SCENES = (
    nuclei,
    nuclei_3d,
    tissue,
    membranes,
    vessels,
    branches,
    phase_contrast,
    land_cover,
    hyperspectral,
    textures,
    organ_3d,
)


def noisy(image, rng):
    """With Gaussian noise of a fifth of each channel's range."""
    spans = np.ptp(np.quantile(image.reshape(-1, image.shape[-1]), [0.005, 0.995], axis=0), axis=0)
    return (image + rng.normal(size=image.shape) * spans / 5).astype(np.float32)


def strokes(classes, rng, count=8, reach=10):
    """For each class, thin straight dashes within one slice, cut off short of its border."""
    painted = np.zeros(classes.shape, np.uint8)
    for kind in np.unique(classes[classes > 0]):
        inner = ndimage.binary_erosion(classes == kind)
        inner = inner if inner.any() else classes == kind
        for start in rng.choice(np.argwhere(inner), count):
            dashes = []
            for angle in rng.uniform(0, np.pi, 3):  # the longest of three tries
                step = np.r_[np.zeros(classes.ndim - 2), np.sin(angle), np.cos(angle)]
                line = np.rint(start + np.arange(-reach, reach + 1)[:, None] * step).astype(int)
                line = tuple(line.clip(0, np.subtract(classes.shape, 1)).T)
                stretches = np.cumsum(~inner[line])
                kept = inner[line] & (stretches == stretches[reach])
                dashes.append(tuple(axis[kept] for axis in line))
            painted[max(dashes, key=lambda dash: len(dash[0]))] = kind
    return painted


def mean_iou(found, classes):
    """Intersection over union, averaged over the classes."""
    kinds = np.unique(classes[classes > 0])
    found = np.where(classes > 0, found, 0)
    return np.mean(
        [
            ((found == k) & (classes == k)).sum() / ((found == k) | (classes == k)).sum()
            for k in kinds
        ]
    )
