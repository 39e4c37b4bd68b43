"""Classes learnt from a few strokes, on tables with a row for each superpixel."""

from .classifier import Classifier
from .classmap import ClassMap
from .prediction import Prediction

__all__ = ["ClassMap", "Classifier", "Prediction"]
