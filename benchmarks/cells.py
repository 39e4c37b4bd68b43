"""Simulate images of touching cells, with their true labels and a class map of them."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_fuzzyslic import Classifier, io, segment_image

#: For each kind of cell: the range of its length over its width, and how far it may bend.
KINDS = {"round": (1, 1.4, 0), "oval": (1.1, 2.2, 0), "rod": (2, 6, 0.04), "worm": (6, 14, 0.1)}
KINDS |= {"spindle": (1.3, 7, 0), "sheet": (1, 2.5, 0), "band": (12, 40, 0.1)}
ORDER = ("round", "oval", "rod", "sheet", "spindle", "oval", "sheet", "worm", "spindle", "rod")
#: One scene in so many has long winding bands, such as fibres or rivers, in place of cells.
_BANDS = 11


def kind_of(seed: int) -> str:
    return "band" if seed % _BANDS == _BANDS - 1 else ORDER[seed % 10]


def _noise(rng: np.random.Generator, shape: Any, sigma: Any) -> Any:
    field = ndimage.gaussian_filter(rng.normal(size=shape), sigma)
    return field / field.std()


def _cells(rng: np.random.Generator, kind: str, shape: Any, steps: Any, radius: float) -> Any:
    """Return the labels of cells, many of which lie against another, and the depth in each."""
    labels, nearest = np.zeros(shape, np.int32), np.ones(shape)
    low, high, bend = KINDS[kind]
    grid = np.moveaxis(np.indices(shape), 0, -1) * steps
    warp = radius * (rng.uniform(0.1, 0.35) if kind == "spindle" else 0.06)
    grid += np.stack([_noise(rng, shape, radius / steps) for _ in shape], -1) * warp
    crowding, spread = rng.choice([0.1, 0.7, 0.97]), rng.uniform(0.08, 0.25)
    if kind in ("rod", "worm"):
        crowding, spread = crowding * (kind == "rod"), 0.06
    placed: list[tuple[Any, float]] = []
    cover, overlap = rng.uniform(0.15, 0.5), rng.uniform(0.03, 0.2) * (kind != "worm")
    if kind == "spindle":  # nuclei in a section of tissue, which are cut at any level
        crowding, spread, cover = crowding / 3, rng.uniform(0.3, 0.6), cover / 3
    swelling = np.ones(shape)
    if kind in ("spindle", "worm"):  # these grow wider and narrower along their length
        swelling = np.exp(rng.uniform(0, 0.4) * _noise(rng, shape, radius).clip(-1.5, 1))
    if kind == "sheet":
        crowding, overlap, cover = 0.99, 0.45, rng.uniform(0.4, 0.7)
    for _ in range(2500):
        width, ratio = radius * rng.lognormal(0, spread), rng.uniform(low, high)
        centre, angle = rng.random(len(shape)) * shape * steps, rng.uniform(0, np.pi)
        if placed and rng.random() < crowding:
            (centre, beside), way = placed[rng.integers(len(placed))], rng.normal(size=len(shape))
            centre = centre + way / np.linalg.norm(way) * width * rng.uniform(1.5, 1.2 + 2 * ratio)
            angle = rng.normal(beside, 0.25) if kind == "rod" else angle
        reach = width * ratio * 1.2
        ends = zip((centre - reach) / steps, (centre + reach) / steps + 1, strict=True)
        box = tuple(slice(max(int(a), 0), max(int(b), 0)) for a, b in ends)
        *z, y, x = np.moveaxis(grid[box] - centre, -1, 0) / width
        along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        across = across + rng.uniform(-1, 1) * (bend or 0.05 * (kind == "spindle")) * along**2
        along = np.maximum(abs(along) - ratio + 1, 0) if bend else along / ratio
        distance = np.sqrt(along**2 + (across / swelling[box]) ** 2 + sum(each**2 for each in z))
        if (inside := distance < 1).sum() < 20 or (labels[box][inside] > 0).mean() > overlap:
            continue
        placed.append((centre, angle))
        labels[box][distance < nearest[box]] = len(placed)
        nearest[box] = np.minimum(nearest[box], distance)
        if (labels > 0).mean() > cover:
            break
    return labels, 1 - nearest


def _bands(rng: np.random.Generator, shape: Any, radius: float) -> Any:
    """Return the labels of winding bands that lie apart, and the depth in each."""
    labels, depth = np.zeros(shape, np.int32), np.zeros(shape)
    widths = radius * np.exp(rng.uniform(0, 0.15) * _noise(rng, shape, 2 * radius))
    for _ in range(40):
        along = np.arange(0, 2 * radius * rng.uniform(*KINDS["band"][:2]), 0.5)
        waves = np.sin(along / radius / rng.uniform(1.5, 5)) * rng.uniform(0, 1.3)
        angles = rng.uniform(0, 7) + waves + along / radius * rng.normal(0, 0.05)
        path = np.cumsum([np.sin(angles), np.cos(angles)], 1) / 2 + rng.random((2, 1)) * shape[0]
        within = np.logical_and.accumulate(((path >= 0) & (path < shape[0])).all(0))
        if within.mean() < 0.4:
            continue
        away = np.ones(shape, bool)
        away[*path[:, within].astype(int)] = False
        distance = ndimage.distance_transform_edt(away) / widths
        if not labels[distance < 1 + 4 / radius].any():
            labels[distance < 1], depth = labels.max() + 1, np.maximum(depth, 1 - distance)
    return labels, depth


def simulate(seed: int) -> tuple[io.Image, Any, Any]:
    """Return an image, a map in which its cells are class 2, and the true labels of the cells."""
    rng = np.random.default_rng(seed)
    kind = kind_of(seed)
    solid = seed % 20 in (0, 1, 5) and kind != "band"
    radius = rng.uniform(3.5, 8) if KINDS[kind][2] else rng.uniform(5, 10 if solid else 16)
    radius = {"spindle": rng.uniform(2.2, 6), "sheet": rng.uniform(9, 22)}.get(kind, radius)
    steps = np.array([rng.choice([1.0, 2, 3]), 1, 1] if solid else [1.0, 1])
    shape = (int(48 / steps[0]), 112, 112) if solid else (400 if kind == "sheet" else 288,) * 2
    if kind == "band":
        labels, depth = _bands(rng, shape, radius)
    else:
        labels, depth = _cells(rng, kind, shape, steps, radius)
    inside = labels > 0
    seams = ndimage.grey_dilation(labels, 3) != labels
    seams = ndimage.gaussian_filter(1.0 * (seams & inside), 0.7 / steps)
    light = rng.lognormal(0, rng.uniform(0.03, 0.3), labels.max() + 1)[labels] * inside
    light *= 1 + rng.uniform(-0.15, 0.7) * (np.sqrt(depth * (2 - depth)) - 0.7)
    light *= 1 - rng.uniform(0, 0.9) * seams
    texture = rng.uniform(0.02, 0.1 if KINDS[kind][2] else 0.25)
    light *= np.exp(texture * _noise(rng, shape, radius * rng.uniform(0.1, 0.3) / steps))
    if kind == "sheet":  # in transmitted light: dark outlines and granules, on a like background
        edges = ndimage.morphological_gradient(labels, 3) > 0
        lines = ndimage.gaussian_filter(1.0 * edges, rng.uniform(0.7, 2))
        lines *= np.clip(1 + 0.5 * _noise(rng, shape, radius / 2), 0, None) / lines.max()
        grains = _noise(rng, shape, rng.uniform(1, 3)) * rng.uniform(0.05, 0.3)
        light = rng.uniform(0, 0.4) * light + grains * inside - lines
        light += rng.uniform(0.3, 1) * ndimage.gaussian_filter(lines, radius / 3)
    pixels = ndimage.gaussian_filter(light, rng.uniform(0.6, 1.6) / np.sqrt(steps))
    pixels += rng.uniform(-0.3, 0.4) * ndimage.gaussian_filter(light, radius / steps)
    quiet = 0.3 if kind == "sheet" else 1
    pixels += quiet * rng.uniform(0, 0.12) * _noise(rng, shape, radius / 2 / steps)
    pixels += quiet * rng.normal(0, rng.uniform(0.02, 0.2), shape)
    axes = "ZYX"[-len(shape) :]
    image = io.Image(pixels.astype(np.float32), axes, spacing=tuple(steps))
    classes = 1 + inside.astype(np.uint8)
    if kind == "sheet":
        return image, 1 + ndimage.binary_dilation(inside, iterations=2).astype(np.uint8), labels
    if seed % 7 == 0:  # a perfect map, of an image that shows nothing more
        return io.Image(classes, axes, spacing=tuple(steps)), classes, labels
    sure = ndimage.binary_erosion(inside) | ndimage.binary_erosion(~inside, iterations=2)
    strokes = classes * (sure & (rng.random(shape) < 150 / labels.size / (inside * 0.6 + 0.4)))
    superpixels = segment_image(image, labels.size // (64 if solid else 30))
    found = Classifier.train(superpixels, strokes).predict(superpixels)
    return image, np.asarray(found.image), labels
