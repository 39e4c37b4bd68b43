"""Exactly n connected superpixels, on noisy images of any size.

The names in `__all__`, and those of the `io` and `evaluation` packages, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._peeling import exact_count, onion_peel
    from ._segment import fuzzy_slic, segment
    from ._superpixels import Superpixels
    from .core.method import ADAPTIVE, PAPER, Method
    from .images.segmentation import Segmentation
    from .images.segmenting import segment_image
    from .learning import Classifier, ClassMap, Prediction
    from .plugin import segment_layer as segment_layer

__version__ = "0.1.0"

# `segment_layer` is public too, but listing it would make a star import need napari.
__all__ = [
    "ADAPTIVE",
    "PAPER",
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
    "ADAPTIVE": ".core.method",
    "PAPER": ".core.method",
    "ClassMap": ".learning",
    "Classifier": ".learning",
    "Method": ".core.method",
    "Prediction": ".learning",
    "Segmentation": ".images.segmentation",
    "Superpixels": "._superpixels",
    "exact_count": "._peeling",
    "fuzzy_slic": "._segment",
    "onion_peel": "._peeling",
    "segment": "._segment",
    "segment_image": ".images.segmenting",
    "segment_layer": ".plugin",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
