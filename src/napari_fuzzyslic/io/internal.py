"""What the rest of the package uses of `io` beyond its public names. None of it is promised."""

from ._axis_names import letter
from ._geo import crs_name
from ._ground import ground_spacing, map_points, pixel_areas
from ._model import ORDER, SPATIAL, Array
from ._remote import is_url, shown
from ._units import Length, symbol, unit_named
from ._windows import IN_MEMORY
from .masks.burning import filled
from .masks.resampling import resampled
from .meaning.axes import guess_axes
from .meaning.channels import with_channels
from .meaning.interpret import from_array
from .readers.read import can_read
from .readers.table import FORMATS

__all__ = [
    "FORMATS",
    "IN_MEMORY",
    "ORDER",
    "SPATIAL",
    "Array",
    "Length",
    "can_read",
    "crs_name",
    "filled",
    "from_array",
    "ground_spacing",
    "guess_axes",
    "is_url",
    "letter",
    "map_points",
    "pixel_areas",
    "resampled",
    "shown",
    "symbol",
    "unit_named",
    "with_channels",
]
