"""All that the command and the plugin may use besides the public names. It defines nothing.

Importing this loads neither numba, Dask nor pandas; what would goes in a module beside this one.
"""

from .._errors import AdviceError as AdviceError
from .._errors import NoValidPixelError as NoValidPixelError
from .._options import DEFAULT_COUNT as DEFAULT_COUNT
from .._options import MAX_COUNT as MAX_COUNT
from .._options import Report as Report
from .._options import part_of as part_of
from ..images.arrays import fetch as fetch
from ..images.arrays import is_loaded as is_loaded
from ..images.arrays import on_disk as on_disk
from ..images.arrays import sliceable as sliceable
from ..images.labelled import Labelled as Labelled
from ..images.lengths import length as length
from ..images.lengths import lengths as lengths
from ..images.lengths import positive as positive
from ..images.measured import measured_image as measured_image
from ..images.opening import Reading as Reading
from ..images.opening import open_image as open_image
from ..images.outputs import LABEL_ENDING as LABEL_ENDING
from ..images.outputs import Outputs as Outputs
from ..images.outputs import check_distinct as check_distinct
from ..images.outputs import full_stem as full_stem
from ..images.outputs import stem as stem
from ..images.segmenting import Job as Job
from ..images.segmenting import peel_image as peel_image
from ..io._model import ORDER as ORDER
from ..io._model import SPATIAL as SPATIAL
from ..io._model import Array as Array
from ..io._record import KEY as KEY
from ..io._record import checked as checked
from ..io._record import make_record as make_record
from ..io._units import unit_named as unit_named
from ..io._windows import IN_MEMORY as IN_MEMORY
from ..io._windows import batches as batches
from ..io._windows import windows as windows
from ..io.internal import can_read as can_read
from ..io.internal import crs_name as crs_name
from ..io.internal import filled as filled
from ..io.internal import guess_axes as guess_axes
from ..io.internal import is_url as is_url
from ..io.internal import resampled as resampled
from ..io.internal import shown as shown
from ..io.writers import ENDINGS as ENDINGS
from ..io.writers import check_format as check_format
from ..io.writers import default_colours as default_colours
from ..io.writers import is_foreign_image as is_foreign_image
from ..io.writers import is_label_slot as is_label_slot
from ..io.writers import is_zarr as is_zarr
from ..io.writers import label_format as label_format
from ..io.writers import staged as staged
