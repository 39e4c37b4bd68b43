"""Draw tiled superpixels beside scikit-image's under map_overlap, and measure their seams.

Usage: python -m benchmarks.seams PICTURE.png
"""

import sys

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
from skimage import data, segmentation

from napari_fuzzyslic import fuzzy_slic

from .images import Array

TILE, WIDTH = 128, 18


def slic_tile(block: Array, block_id: tuple[int, ...] = ()) -> Array:
    labels = segmentation.slic(block, block[..., 0].size // WIDTH**2, compactness=20)
    return (labels + 10_000 * (100 * block_id[0] + block_id[1]))[..., None]


def seam_ratio(labels: Array) -> float:
    """The density of boundaries on the lines between tiles, over that on all other lines."""
    density = np.array([(np.diff(x, axis=0) != 0).mean(1) for x in (labels, labels.T)])
    on_seam = np.arange(1, len(labels)) % TILE == 0
    return float(density[:, on_seam].mean() / density[:, ~on_seam].mean())


def main() -> None:
    image = data.immunohistochemistry()
    lazy = da.from_array(image, (TILE, TILE, 3))
    theirs = lazy.map_overlap(slic_tile, (2 * WIDTH, 2 * WIDTH, 0), "none", dtype=int)
    results = {
        "scikit-image under map_overlap": theirs.compute()[..., 0],
        "fuzzy_slic": fuzzy_slic(lazy, size=WIDTH, tile_shape=(TILE, TILE)).compute(),
    }
    figure, panels = plt.subplots(1, 2, figsize=(10.6, 5.6), layout="constrained")
    for panel, (name, labels) in zip(panels, results.items(), strict=True):
        title = f"{name}: {len(np.unique(labels))} labels, seam ratio {seam_ratio(labels):.2f}"
        print(title)
        panel.imshow(segmentation.mark_boundaries(image, labels, (0, 0, 0)))
        panel.set(title=title, xticks=range(0, 513, TILE), yticks=[])
        panel.title.set_fontsize(10)
    figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
