"""Choose a peer's denoiser, knowing the noise but not the images that will be scored."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean

from napari_fuzzyslic.evaluation import evaluate

from .conditions import TABLE_COUNT, Condition
from .datasets import Photo
from .peers import Denoiser, Segmenter

CROP = 160


def best_denoiser(
    segment: Segmenter,
    condition: Condition,
    photos: Sequence[Photo],
    denoisers: Mapping[str, Denoiser],
) -> str:
    """Name the denoiser with the least Neubert-Protzel UE on the photos' central crops.

    Superpixels are as large as at `TABLE_COUNT` on the whole photo. Denoisers change the count
    too, so errors are brought to equal count: they fall about as its square root.
    """
    trials = []
    for photo in photos:
        crop = photo.centre(CROP)
        count = max(2, round(TABLE_COUNT * crop.image.size / photo.image.size))
        trials.append((condition.apply(crop), count, crop.truths))

    def rank(name: str) -> tuple[float, float]:
        errors, shares = [], []
        for image, count, truths in trials:
            scores = evaluate(segment(denoisers[name](image), count), *truths)
            errors.append(scores["UE_NP"])
            shares.append(scores["count"] / count)
        # The square-root law fails once a peer collapses, so those that do come last.
        return max(0, 0.5 - fmean(shares)), fmean(errors) * math.sqrt(fmean(shares))

    return min(denoisers, key=rank)
