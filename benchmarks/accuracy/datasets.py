"""Find and read BSDS500 and Pascal VOC."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import io, ndimage

Array = NDArray[Any]
VOC_VOID = 255


class InputError(Exception):
    """The benchmark cannot run on what it was given; the message says what to change."""


@dataclass(frozen=True)
class Photo:
    """An RGB uint8 image and every annotation of it."""

    name: str
    image: Array
    truths: tuple[Array, ...]

    def centre(self, side: int) -> "Photo":
        """Return the central square, or as much of it as the image holds."""
        top, left = (max(0, (length - side) // 2) for length in self.image.shape[:2])
        window = np.s_[top : top + side, left : left + side]
        return Photo(self.name, self.image[window], tuple(truth[window] for truth in self.truths))


def _read_bsds_truths(path: Path) -> tuple[Array, ...]:
    return tuple(cell["Segmentation"].item() for cell in io.loadmat(path)["groundTruth"].flat)


def _read_voc_truths(path: Path) -> tuple[Array, ...]:
    with Image.open(path) as file:
        objects = np.asarray(file)
    # A band of void surrounds each object. Left out, it would take every boundary with it, so
    # its pixels go to the nearest region.
    nearest = ndimage.distance_transform_edt(
        objects == VOC_VOID, return_distances=False, return_indices=True
    )
    return (objects[tuple(nearest)],)


@dataclass(frozen=True)
class Split:
    """Annotated images, in a fixed shuffled order so that the first few are a fair sample."""

    names: tuple[str, ...]
    images: Path
    truths: Path
    suffix: str
    read_truths: Callable[[Path], tuple[Array, ...]]

    def read(self, name: str) -> Photo:
        """Read one image with its annotations."""
        image_path, truth_path = self.images / f"{name}.jpg", self.truths / f"{name}{self.suffix}"
        try:
            with Image.open(image_path) as file:
                image = np.array(file.convert("RGB"))
            truths = self.read_truths(truth_path)
        except (OSError, KeyError, IndexError, ValueError, io.matlab.MatReadError) as error:
            raise InputError(
                f"Cannot read {image_path} with {truth_path} ({error}). Restore both files."
            ) from error
        if not truths or any(truth.shape != image.shape[:2] for truth in truths):
            raise InputError(f"{truth_path} does not match {image_path}. Restore both files.")
        return Photo(name, image, truths)


def _shuffled(names: list[str]) -> tuple[str, ...]:
    return tuple(sorted(names, key=lambda name: (crc32(name.encode()), name)))


def _bsds(images: Path, truths: Path) -> Split:
    names = [path.stem for path in images.glob("*.jpg")]
    return Split(_shuffled(names), images, truths, ".mat", _read_bsds_truths)


def _voc(root: Path, listing: Path) -> Split:
    names = _shuffled(listing.read_text(encoding="utf-8").split())
    return Split(names, root / "JPEGImages", root / "SegmentationObject", ".png", _read_voc_truths)


def _find(folder: Path, part: str) -> Split:
    for root in (folder, folder / "data", folder / "BSDS500" / "data"):
        if (root / "groundTruth" / part).is_dir():
            return _bsds(root / "images" / part, root / "groundTruth" / part)
    listing = folder / "ImageSets" / "Segmentation" / f"{part}.txt"
    if listing.is_file():
        return _voc(folder, listing)
    flat = folder / part if (folder / part).is_dir() else folder
    return _bsds(flat, flat)


def open_splits(folder: Path, tuning_folder: Path | None = None) -> tuple[Split, Split]:
    """Return the images to score on, and different ones to choose denoisers on.

    A whole data set gives its ``val`` and ``train`` parts. A flat folder is scored whole, and
    its sibling ``train`` is for tuning. `tuning_folder` overrides either choice of the latter.
    """
    scored = _find(folder, "val")
    if not scored.names:
        raise InputError(
            f"{folder} holds no data set. Give the BSDS500 folder (with images/val and "
            "groundTruth/val), a VOC year (with ImageSets/Segmentation/val.txt), or a folder of "
            "NAME.jpg and NAME.mat pairs."
        )
    if tuning_folder is None:
        tuning_folder = folder.resolve().parent / "train" if scored.images == folder else folder
    tuning = _find(tuning_folder, "train")
    if not tuning.names:
        raise InputError(f"{tuning_folder} holds no images to tune on. Name some with --tune.")
    if shared := set(scored.names) & set(tuning.names):
        raise InputError(
            f"Image {min(shared)} would be both tuned on and scored. "
            "Name a folder of other images with --tune."
        )
    return scored, tuning
