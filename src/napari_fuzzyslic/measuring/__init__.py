"""Tables with a row for each label, measured tile by tile from the labels and the pixels."""

from .frames import Frame
from .table import MEASURES, check_measures, measure_table, tabulate

__all__ = ["MEASURES", "Frame", "check_measures", "measure_table", "tabulate"]
