from functools import partial

from .formats import check_format
from .formats import label_format as label_format
from .outputs import write_labels as write_labels

check_writable = partial(check_format, "labels")
