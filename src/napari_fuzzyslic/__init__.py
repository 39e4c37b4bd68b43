"""Exactly n connected superpixels, on noisy images of any size.

The names in `__all__`, and those of the `io` and `evaluation` packages, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import evaluation as evaluation
    from . import io as io
    from ._classify.accuracy import Assessment
    from ._classify.classifier import Classifier
    from ._classify.classmap import ClassMap
    from ._classify.prediction import Prediction
    from ._core.method import ADAPTIVE, PAPER, Method
    from ._segment.fuzzy_slic import fuzzy_slic, segment
    from ._segment.peeling import exact_count, onion_peel
    from ._segment.segment_image import segment_image
    from ._segment.segmentation import Segmentation
    from ._segment.superpixels import Superpixels
    from .plugin._script import segment_layer as segment_layer

# `segment_layer` is public too, but listing it would make a star import need napari.
__all__ = [
    "ADAPTIVE",
    "PAPER",
    "Assessment",
    "ClassMap",
    "Classifier",
    "Method",
    "Prediction",
    "Segmentation",
    "Superpixels",
    "exact_count",
    "fuzzy_slic",
    "onion_peel",
    "segment",
    "segment_image",
]

# Names load on first use, so that importing the package costs neither numba nor napari.
_HOMES = {
    **dict.fromkeys(("ADAPTIVE", "PAPER", "Method"), "._core.method"),
    **dict.fromkeys(("exact_count", "onion_peel"), "._segment.peeling"),
    **dict.fromkeys(("fuzzy_slic", "segment"), "._segment.fuzzy_slic"),
    "Assessment": "._classify.accuracy",
    "ClassMap": "._classify.classmap",
    "Classifier": "._classify.classifier",
    "Prediction": "._classify.prediction",
    "Segmentation": "._segment.segmentation",
    "Superpixels": "._segment.superpixels",
    "segment_image": "._segment.segment_image",
    "segment_layer": ".plugin",
}
_SUBPACKAGES = ("evaluation", "io")


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_SUBPACKAGES})
