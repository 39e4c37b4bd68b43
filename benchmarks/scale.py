"""Segment a lazy gigapixel image or a large volume to Zarr, and verify the result out of core.

Or classify a large image, from Zarr to a class map and its areas.

Usage: python -m benchmarks.scale image|volume|classes [--side N] [--height N]
"""

import argparse
import math
import resource
import sys
import tempfile
import time
from typing import Any

import dask.array as da
import numpy as np
import zarr
from scipy import sparse
from skimage.measure import label

from napari_fuzzyslic import Classifier, fuzzy_slic, io, segment_image

from .images import Array, blobs, noisy, paved
from .scenes import mean_iou, strokes, tissue


def lazy_copies(pattern: Array, shape: tuple[int, ...], chunks: tuple[int, ...]) -> Any:
    """An array in which each chunk is cut from a place of its own in the pattern."""

    def cut(block: Array, block_id: tuple[int, ...] = ()) -> Array:
        room = np.subtract(pattern.shape, block.shape)
        corner = np.random.default_rng(block_id).integers(room + 1)
        return pattern[tuple(map(slice, corner, corner + block.shape))].copy()

    blank = da.empty(shape, dtype=pattern.dtype, chunks=chunks)
    return blank.map_blocks(cut, meta=blank._meta)


def count_labels_and_pieces(labels: Any) -> tuple[Array, int]:
    """The labels present and the number of face-connected pieces, a chunk at a time.

    This uses scikit-image and SciPy, and nothing of the package.
    """
    pieces, present, joins, faces = 0, [], [], {}
    for index in np.ndindex(labels.cdata_shape):
        block = labels.blocks[index]
        local, count = label(block, background=-1, connectivity=1, return_num=True)
        local += pieces - 1
        pieces += count
        names = np.empty(count, np.int32)
        names[local - (pieces - count)] = block
        present.append(names)
        for axis in range(block.ndim):
            before = tuple(i - (a == axis) for a, i in enumerate(index))
            if index[axis]:
                their_labels, their_pieces = faces.pop((before, axis))
                same = their_labels == block.take(0, axis)
                joins.append(np.unique([their_pieces[same], local.take(0, axis)[same]], axis=1))
            faces[index, axis] = block.take(-1, axis), local.take(-1, axis)
    a, b = np.hstack([np.empty((2, 0), int), *joins])
    links = sparse.coo_array((np.ones(len(a)), (a, b)), (pieces, pieces))
    return np.unique(np.concatenate(present)), sparse.csgraph.connected_components(links)[0]


def peak_gibibytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 2 ** (30 if sys.platform == "darwin" else 20)


def classify(side: int) -> None:
    """Train on a simulated tissue image, and classify a Zarr store that is paved with it."""
    rng = np.random.default_rng(0)
    small = tissue(rng, (512, 512))
    image = io.Image(small.image, "YXC", rgb=True)
    classifier = Classifier.train(segment_image(image, size="5.5px"), strokes(small.classes, rng))
    own = mean_iou(classifier.apply(image).image, small.classes)  # and loads the kernels
    with tempfile.TemporaryDirectory() as folder:
        chunk = da.from_array(np.tile(small.image, (2, 2, 1)), -1)
        da.tile(chunk, (side // 1024, side // 1024, 1)).to_zarr(f"{folder}/image.zarr")
        start = time.perf_counter()
        found = classifier.apply(f"{folder}/image.zarr", axes="YXC", lazy=True)
        middle = time.perf_counter()
        found.save(f"{folder}/classes.zarr", areas=True)
        end = time.perf_counter()
        print(f"{found.image.shape}: {end - start:.1f} s, {peak_gibibytes():.2f} GiB")
        print(f"  measuring areas and writing: {(end - middle) / (end - start):.0%}")
        last = io.read_image(f"{folder}/classes.zarr", lazy=True).pixels[-512:, -512:].compute()
    print(f"mean IoU {mean_iou(last, small.classes):.3f} in its last corner; {own:.3f} when alone")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["image", "volume", "classes"])
    parser.add_argument("--side", type=int, help="default: 32768, 1024 and 16384, by kind")
    parser.add_argument("--height", type=int, help="of an image; default: the side")
    arguments = parser.parse_args()
    if arguments.kind == "classes":
        classify(arguments.side or 16384)
        return
    if arguments.kind == "image":
        side = arguments.side or 32768
        height = arguments.height or side
        pattern, count = noisy(paved(1400), 0.1), height * side // 400
        image = lazy_copies(pattern, (height, side, 3), (1024, 1024, 3))
    else:
        side = arguments.side or 1024
        pattern, count = blobs((160,) * 3), side**3 // 2 // 2000
        image = lazy_copies(pattern, (side // 2, side, side), (128,) * 3)
    fuzzy_slic(pattern, 2000)  # loads the kernels

    starts: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        labels = fuzzy_slic(
            image, count, progress=lambda _, stage: starts.setdefault(stage, time.perf_counter())
        )
        labels.to_zarr(f"{folder}/labels.zarr")
        times = [*starts.values(), time.perf_counter()]
        seconds, peak = times[-1] - times[0], peak_gibibytes()
        print(f"{labels.shape} in {labels.npartitions} tiles, {count} superpixels")
        print(
            f"{seconds:.1f} s, {math.prod(labels.shape) / seconds / 1e6:.1f} Mpx/s, {peak:.2f} GiB"
        )
        for stage, length in zip(starts, np.diff(times), strict=True):
            name = "drawing and writing" if stage == "done" else stage
            print(f"  {name}: {length:.1f} s, {length / seconds:.0%}", flush=True)
        present, pieces = count_labels_and_pieces(zarr.open_array(f"{folder}/labels.zarr"))
    print(f"{len(present)} labels from {present[0]} to {present[-1]}, in {pieces} pieces")
    if pieces != count or not np.array_equal(present, np.arange(1, count + 1)):
        sys.exit("The labels break the contract.")


if __name__ == "__main__":
    main()
