"""The paper's equations in plain NumPy, slow and literal. Arrays are (z, y, x, ...)."""

import itertools

import numpy as np
from scipy import ndimage


def seeds(features, cells):
    """Place a seed in the middle of each cell, and move it to the lowest gradient beside it."""
    shape = features.shape[:3]
    padded = np.pad(features, [(1, 1), (1, 1), (0, 0), (0, 0)], mode="edge")
    padded = np.pad(padded, [(0, 0), (0, 0), (1, 1), (0, 0)], constant_values=np.inf)
    with np.errstate(invalid="ignore"):
        steps = [np.roll(padded, 1, axis) - np.roll(padded, -1, axis) for axis in range(3)]
    gradient = sum((step**2).sum(-1) for step in steps)[1:-1, 1:-1, 1:-1]
    centres = []
    for cell in np.ndindex(cells):
        middle = [int((i + 0.5) * n / c) for i, n, c in zip(cell, shape, cells, strict=True)]
        around = [range(max(m - 1, 0), min(m + 2, n)) for m, n in zip(middle, shape, strict=True)]
        best = min([tuple(middle), *itertools.product(*around)], key=lambda at: gradient[at])
        centres.append([*best, *features[best]])
    return np.array(centres, float)


def memberships(features, centres, reach, pull, method):
    """Return the spatial membership u' of every pixel in every cluster."""
    positions = np.moveaxis(np.indices(features.shape[:3]), 0, -1)
    offsets = positions[..., None, :] - centres[:, :3]
    in_window = (np.abs(offsets) <= reach).all(-1) & ~np.isnan(features[..., :1])
    squares = ((features[..., None, :] - centres[:, 3:]) ** 2).sum(-1) + (offsets**2 * pull).sum(-1)
    d = np.where(in_window, np.sqrt(squares + 1e-6), np.inf)

    # Dynamic fuzzy superpixels: only the best few are a pixel's possible labels.
    rank = np.argsort(np.argsort(d, axis=-1, kind="stable"), axis=-1)
    possible = in_window & (rank < method.candidates)

    u = np.zeros(d.shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        for j in range(len(centres)):
            ratios = (d[..., j, None] / d) ** (2 / (method.t - 1))
            u[..., j] = np.where(possible[..., j], 1 / np.where(possible, ratios, 0).sum(-1), 0)
        h = ndimage.correlate(u, np.ones((3, 3, 3, 1)), mode="constant")
        weights = np.where(in_window, u**method.p * h**method.q, 0)
        return np.nan_to_num(weights / weights.sum(-1, keepdims=True))


def update(features, centres, reach, pull, method):
    """Return the new centres, c = Σ u'^t x / Σ u'^t."""
    weights = memberships(features, centres, reach, pull, method) ** method.t
    positions = np.moveaxis(np.indices(features.shape[:3]), 0, -1)
    pixels = np.concatenate([positions, np.nan_to_num(features)], axis=-1)
    return np.einsum("zyxj,zyxc->jc", weights, pixels) / weights.sum((0, 1, 2))[:, None]


def onion_peel(labels, features, count, pull):
    """Run Algorithm 2 on a 2-D image whose labels are connected and all of different sizes."""
    labels = labels.copy()
    values = np.dstack([np.moveaxis(np.indices(labels.shape), 0, -1) * np.sqrt(pull), features])
    by_size = sorted(np.unique(labels), key=lambda name: (labels == name).sum())
    centroids = {name: values[labels == name].mean(0) for name in by_size}
    leaving = by_size[: len(by_size) - count]
    while leaving:
        for name in leaving:
            survivors = set(labels[ndimage.binary_dilation(labels == name)]) - set(leaving)
            if survivors:
                break
        nearest = min(survivors, key=lambda s: np.linalg.norm(centroids[s] - centroids[name]))
        labels[labels == name] = nearest
        leaving.remove(name)
    return labels
