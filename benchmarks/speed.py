"""Speed and memory of whole calls at default settings, as ratios to peers in the same run.

Usage: python -m benchmarks.speed
"""

import cProfile
import pstats
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import dask.array as da
import numpy as np
import tifffile
from fast_slic import Slic
from skimage.segmentation import slic

from napari_fuzzyslic import fuzzy_slic

from .images import Array, blobs, cube, noisy, paved, photographs

try:
    from fast_slic.avx2 import SlicAvx2 as Slic
except ImportError:
    print("fast-slic has no AVX2 build here, so its plain one is timed.")

#: The function that does each stage.
STAGES = {
    "calibrate": ("image_statistics",),
    "features": ("_filtered", "_downsample_tile"),
    "cluster": ("place_seeds", "fit", "assign"),
    "pieces": ("split", "measured_graph", "graph_from_means", "absorb_small"),
    "peel": ("local_merges", "stitch", "_peeled"),
    "refine": ("refine_boundaries",),
    "draw": ("draw_labels",),
}


def medians(inputs: Sequence[Any], *runs: Callable[[Any], object]) -> Array:
    """Each run's median seconds. They take turns, after a call each to warm up."""
    seconds = []
    for each in [inputs[0], *inputs]:
        for run in runs:
            time.sleep(0.02)  # until the threads of the run before have stopped spinning
            start = time.perf_counter()
            run(each)
            seconds.append(time.perf_counter() - start)
    return np.median(np.reshape(seconds, (-1, len(runs)))[1:], axis=0)


def blur_and_fast_slic(image: Array, count: int, sigma: float) -> object:
    return Slic(num_components=count, compactness=10).iterate(
        cv2.GaussianBlur(image, (0, 0), sigma)
    )


def against_peers(large: Array) -> None:
    for name, images, count, sigma in (
        ("photograph", photographs() * 3, 400, 1),
        ("noisy photograph", [noisy(x) for x in photographs()] * 3, 400, 3),
        ("6 megapixels", [large] * 3, 15000, 1),
    ):
        ours, paper, skimage, fast = medians(
            images,
            partial(fuzzy_slic, n_segments=count),
            partial(fuzzy_slic, n_segments=count, method="paper"),
            partial(slic, n_segments=count, compactness=20),
            partial(blur_and_fast_slic, count=count, sigma=sigma),
        )
        print(
            f"{name}: {ours * 1e3:.1f} ms, {skimage / ours:.1f}x scikit-image's speed "
            f"(paper {skimage / paper:.1f}x), {fast / ours:.2f}x that of a blur and fast-slic"
        )
    for name, image, count, axis in (
        ("volume", blobs((96, 192, 192)), 2000, None),
        ("200 bands", cube(300, 200), 400, -1),
    ):
        options = {"n_segments": count, "channel_axis": axis}
        runs = partial(fuzzy_slic, **options), partial(slic, compactness=0.3, **options)
        ours, skimage = medians([image] * 3, *runs)
        print(f"{name}: {ours * 1e3:.0f} ms, {skimage / ours:.1f}x scikit-image's speed")


def against_itself(image: Array) -> None:
    run = partial(fuzzy_slic, size=20, workers=2)
    y, x = np.ogrid[-1 : 1 : len(image) * 1j, -1 : 1 : len(image) * 1j]
    plain, single, masked, lazy = medians(
        [image] * 5,
        run,
        partial(run, workers=1),
        partial(run, mask=y**2 + x**2 < 1.5),
        lambda pixels: run(da.from_array(pixels, 1024, name=False)).compute(num_workers=2),
    )
    print(f"two threads: {single / plain:.2f}x the speed of one")
    print(f"a mask: {masked / plain:.2f}x the time; Dask: {lazy / plain:.2f}x the time")
    tracemalloc.start()
    run(image)
    print(f"memory: {tracemalloc.get_traced_memory()[1] / len(image) ** 2:.1f} bytes per pixel")
    tracemalloc.stop()


def shares(name: str, images: Sequence[Array], count: int) -> None:
    with cProfile.Profile() as profile:
        for image in images:
            fuzzy_slic(image, count, workers=1)
    stats: Any = pstats.Stats(profile)
    ours = {key[2]: row[3] for key, row in stats.stats.items() if "napari_fuzzyslic" in key[0]}
    parts = {stage: sum(ours.get(f, 0) for f in functions) for stage, functions in STAGES.items()}
    parts["other"] = ours["fuzzy_slic"] - sum(parts.values())
    print(f"{name}:", ", ".join(f"{k} {v / ours['fuzzy_slic']:.0%}" for k, v in parts.items()))


def starting_up() -> None:
    def python(code: str) -> Callable[[str], object]:
        return lambda folder: subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)

    def command(folder: str) -> None:
        words = ["segment", "in.tif", "out.tif", "-n", "400", "--overwrite"]
        program = Path(sys.executable).with_name("fuzzyslic")
        subprocess.run([program, *words], cwd=folder, check=True, capture_output=True)

    script = (
        "import tifffile; from skimage.segmentation import slic; "
        "tifffile.imwrite('theirs.tif', slic(tifffile.imread('in.tif'), 400), compression='zlib')"
    )
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(f"{folder}/in.tif", photographs()[0])
        imports = python("import napari_fuzzyslic"), python("import numpy")
        ours, numpy, whole, theirs = medians([folder] * 7, *imports, command, python(script))
        start = time.perf_counter()
        python(
            "import os; os.environ['NUMBA_CACHE_DIR'] = 'empty'; "
            "import tifffile, napari_fuzzyslic as f; f.fuzzy_slic(tifffile.imread('in.tif'))"
        )(folder)
    print(
        f"import: {ours / numpy:.2f}x NumPy's time; first run: {time.perf_counter() - start:.0f} s"
    )
    print(f"command: {whole:.2f} s, {whole / theirs:.2f}x the time of a scikit-image script")


def main() -> None:
    large = paved(2500)
    against_peers(large)
    against_itself(paved(6144))
    shares("photograph", photographs() * 10, 400)
    shares("6 megapixels", [large] * 3, 15000)
    starting_up()


if __name__ == "__main__":
    main()
