"""What the plugin may use to open, place and name files, besides the public names."""

from ..images.outputs import stem as stem
from ..io.internal import can_read as can_read
from ..io.internal import filled as filled
from ..io.internal import guess_axes as guess_axes
from ..io.internal import is_url as is_url
from ..io.internal import resampled as resampled
from ..io.writers import ENDINGS as ENDINGS
from ..io.writers import check_format as check_format
from ..io.writers import default_colours as default_colours
from ..io.writers import label_format as label_format
