"""A classifier on a second simulated image, against a pixel forest on standardised values.

python -m benchmarks.transfer
"""

import logging

import numpy as np
from sklearn.ensemble import RandomForestClassifier

from napari_fuzzyslic import Classifier, io, segment_image

from . import scenes
from .classes import SEED, pixel_features
from .scenes import mean_iou, strokes

#: The scenes whose classes look the same for every seed.
NAMES = "nuclei nuclei_3d tissue membranes vessels branches phase_contrast textures"
CHANGES = {
    "as it is": lambda pixels: pixels,
    "half the exposure": lambda pixels: pixels / 2,
    "tint and offset": lambda pixels: (
        pixels * np.resize([1.3, 0.9, 0.7], pixels.shape[-1]) + pixels.std()
    ),
}


def image_of(scene, change=CHANGES["as it is"]):
    pixels = change(scene.image.astype(np.float32))
    return io.Image(pixels, "ZYXC"[-pixels.ndim :], spacing=scene.spacing, rgb=scene.rgb)


def scores(first, second, painted):
    """Return the peer's score, which no change affects, and ours for each, plain and normalized."""
    forest = RandomForestClassifier(50, random_state=0)
    forest.fit(pixel_features(first)[painted > 0], painted[painted > 0])
    found = forest.predict(pixel_features(second).reshape(second.classes.size, -1))
    count = painted.size // (30 if painted.ndim == 2 else 64)
    classifier = Classifier.train(segment_image(image_of(first), count), painted)
    maps = [found.reshape(second.classes.shape)] + [
        classifier.apply(image_of(second, change), normalize=normalize).image
        for change in CHANGES.values()
        for normalize in (False, True)
    ]
    return [mean_iou(each, second.classes) for each in maps]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    rng, rows = np.random.default_rng(SEED), []
    for name in NAMES.split():
        first, second = (getattr(scenes, name)(rng) for _ in range(2))
        rows.append(scores(first, second, strokes(first.classes, rng)))
    peer, *ours = np.mean(rows, 0)
    for change, (plain, normalized) in zip(CHANGES, np.reshape(ours, (-1, 2)) / peer, strict=True):
        print(f"{change:20} {plain:.2f} of the peer's mean IoU, and {normalized:.2f} normalized")
