"""Plot error against regularity as compactness rises, on clean photographs.

Usage: python -m benchmarks.regularity BSDS500 PICTURE.png
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from napari_fuzzyslic import evaluation, fuzzy_slic

from .accuracy.datasets import Photo, open_splits

IMAGES, COUNT = 24, 400
COMPACTNESSES = {"adaptive": (2.5, 4, 6, 10, 16, 25, 40), "paper": (5, 10, 15, 25, 40)}


def measured(photo: Photo, method: str, compactness: float) -> tuple[float, float]:
    labels = fuzzy_slic(photo.image, COUNT, method=method, compactness=compactness)
    errors = [evaluation.neubert_protzel_error(labels, truth) for truth in photo.truths]
    return evaluation.global_regularity(labels), float(np.mean(errors))


def main() -> None:
    scored = open_splits(Path(sys.argv[1]))[0]
    photos = [scored.read(name) for name in scored.names[:IMAGES]]
    figure, panel = plt.subplots(figsize=(6, 3.8), layout="constrained")
    for method, values in COMPACTNESSES.items():
        points = [np.mean([measured(photo, method, m) for photo in photos], 0) for m in values]
        panel.plot(*np.transpose(points), "o-", label=method)
        for value, point in zip(values, points, strict=True):
            print(f"{method}, compactness {value:g}: GR {point[0]:.3f}, UE {point[1]:.4f}")
            panel.annotate(f"{value:g}", point, (-4, 6), textcoords="offset points", ha="right")
    panel.set(xlabel="Global regularity (higher is rounder)", ylabel="UE, Neubert-Protzel")
    panel.legend(title="method, by compactness")
    figure.savefig(sys.argv[2], dpi=100)


if __name__ == "__main__":
    main()
