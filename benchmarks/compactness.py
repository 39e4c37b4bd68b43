"""Draw one image at three values of compactness.

Usage: python -m benchmarks.compactness PICTURE.jpg
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, segmentation

from napari_fuzzyslic import ADAPTIVE, fuzzy_slic


def main() -> None:
    image = data.immunohistochemistry()[:340, 100:440]
    figure, panels = plt.subplots(1, 3, figsize=(10.6, 3.8), layout="constrained")
    for panel, compactness in zip(panels, (ADAPTIVE.compactness, 10, 40), strict=True):
        labels = fuzzy_slic(image, 150, compactness=compactness)
        sizes = np.bincount(labels.ravel())[1:]
        panel.imshow(segmentation.mark_boundaries(image, labels, (0, 0, 0)))
        title = f"compactness {compactness:g}: sizes vary by {sizes.std() / sizes.mean():.0%}"
        panel.set_title(title, fontsize=10)
        panel.set_axis_off()
    figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
