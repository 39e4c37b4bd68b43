from types import SimpleNamespace

import numpy as np
import pytest

from napari_fuzzyslic import Classifier, io, segment_image

NAMES = {1: "water", 2: "crop", 5: "forest"}


def landscape(classes, seed=0, **fields):
    """Crop and forest have one colour, and differ in texture alone."""
    rng = np.random.default_rng(seed)
    levels = np.where(classes[..., None] == 1, [300, 500], [900, 600])
    noise = rng.normal(size=levels.shape) * np.where(classes == 5, 90, 15)[..., None]
    fields = {"spacing": (10.0,) * classes.ndim, "unit": "meter"} | fields
    fields = {"channel_names": ("red", "nir")} | fields
    return io.Image((levels + noise).astype(np.uint16), "ZYXC"[-levels.ndim :], **fields)


@pytest.fixture(scope="session")
def land():
    classes = np.repeat([[1, 2, 5]], 50, 1).repeat(100, 0)
    strokes = np.zeros_like(classes)
    strokes[20:80, [25, 75, 125]] = 1, 2, 5
    image = landscape(classes)
    superpixels = segment_image(image, size=55)
    return SimpleNamespace(
        classes=classes,
        strokes=strokes,
        image=image,
        superpixels=superpixels,
        classifier=Classifier.train(superpixels, strokes, NAMES, colours={1: "#0000ff"}),
        names=NAMES,
        like=landscape,
    )
