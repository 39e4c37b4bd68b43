"""From a few strokes to a class map, against a random forest on filtered pixels.

That is the method of ilastik and of scikit-image's trainable segmentation. The scenes and the
strokes are simulated, and the seeds are not those that the classifier's constants were chosen on.

    python -m benchmarks.classes [accuracy | speed]
"""

import argparse
import time

import numpy as np
from skimage.feature import multiscale_basic_features
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.preprocessing import scale

from napari_fuzzyslic import Classifier, segment

from .scenes import SCENES, mean_iou, noisy, strokes, tissue

SEED = 1000


def pixel_features(scene):
    """Filter a scene's standardised channels, or their first four principal components."""
    shape = scene.classes.shape
    values = scale(scene.image.reshape(-1, scene.image.shape[-1]).astype(float))
    if values.shape[1] > 4:
        values = PCA(4).fit_transform(values)
    channels = values.astype(np.float32).reshape(*shape, -1)
    return multiscale_basic_features(channels, sigma_min=1, sigma_max=8, channel_axis=-1)


def pixel_forest(scene):
    """Prepare a scene, and return the function from strokes to a class map."""
    shape, features = scene.classes.shape, pixel_features(scene)

    def classify(painted):
        forest = RandomForestClassifier(50, n_jobs=-1, random_state=0)
        forest.fit(features[painted > 0], painted[painted > 0])
        return forest.predict(features.reshape(painted.size, -1)).reshape(shape)

    return classify


def superpixel_forest(scene):
    count = scene.classes.size // (30 if scene.classes.ndim == 2 else 64)
    superpixels = segment(scene.image, count, channel_axis=-1, spacing=scene.spacing, rgb=scene.rgb)
    return lambda painted: Classifier.train(superpixels, painted).predict(superpixels).image


CONTESTANTS = superpixel_forest, pixel_forest


def accuracy():
    print(f"{'mean IoU':24}{'ours':>8}{'peer':>8}")
    rng, rows = np.random.default_rng(SEED), []
    for make in SCENES:
        clean = make(rng)
        painted = [strokes(clean.classes, rng) for _ in range(2)]
        for state, scene in (
            ("", clean),
            (", noisy", clean._replace(image=noisy(clean.image, rng))),
        ):
            ours, peer = (
                np.mean([mean_iou(classify(each), scene.classes) for each in painted])
                for classify in (contestant(scene) for contestant in CONTESTANTS)
            )
            rows.append((ours, peer))
            print(f"{make.__name__ + state:24}{ours:8.3f}{peer:8.3f}", flush=True)
    ours, peer = np.transpose(rows)
    print(f"{ours.mean() / peer.mean():.3f} of the peer's; at worst {min(ours - peer):+.3f}")


def speed():
    rng = np.random.default_rng(SEED)
    small = tissue(rng, (512, 512))
    large = small._replace(
        image=np.tile(small.image, (4, 4, 1)), classes=np.tile(small.classes, (4, 4))
    )
    painted, seconds = [strokes(large.classes, rng) for _ in range(2)], []
    for contestant in CONTESTANTS:
        contestant(small)(strokes(small.classes, rng))  # imports and compiles
        marks = [time.perf_counter()]
        classify = contestant(large)
        for each in painted:
            classify(each)
            marks.append(time.perf_counter())
        seconds.append(np.diff(marks))
    for name, ours, peer in zip(("first", "next"), *seconds, strict=True):
        print(f"{name} map of 2048 x 2048: {ours:.2f} s, the peer {peer:.2f} s: {peer / ours:.1f}x")


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="both by default")
    chosen = parser.parse_args().part
    for name in [chosen] if chosen else parts:
        parts[name]()
