"""Cut a noisy micrograph into exactly 400 superpixels.

The image is the stained section of colonic glands that scikit-image ships, from the Center for
Microscopy and Molecular Imaging.
"""

import argparse
from pathlib import Path

from skimage import data

from napari_fuzzyslic import fuzzy_slic
from napari_fuzzyslic.evaluation import add_noise
from napari_fuzzyslic.io import Image, write_labels, write_overlay


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the labels and the overlay")
    parser.add_argument("--show", action="store_true", help="open napari as well")
    arguments = parser.parse_args()

    pixels = add_noise(data.immunohistochemistry(), "gaussian", 0.15)
    labels = fuzzy_slic(pixels, 400)

    arguments.folder.mkdir(parents=True, exist_ok=True)
    image = Image(pixels, "YXC", rgb=True)
    write_labels(arguments.folder / "labels.tif", labels, image, overwrite=True)
    write_overlay(arguments.folder / "overlay.png", labels, image, overwrite=True)
    print(f"{labels.max()} superpixels: labels.tif and overlay.png are in {arguments.folder}")

    if arguments.show:
        import napari

        viewer = napari.Viewer()
        viewer.add_image(pixels, name="micrograph")
        viewer.add_labels(labels, name="superpixels").contour = 1
        viewer.window.add_plugin_dock_widget("napari-fuzzyslic", "Fuzzy SLIC superpixels")
        napari.run()


if __name__ == "__main__":
    main()
