"""What the command and the plugin may use for classifying, besides the public names."""

from ..images.opening import files_of as files_of
from ..io.writers import check_output as check_output
from ..learning.blocks import Block as Block
from ..learning.blocks import blocks as blocks
from ..learning.blocks import crop as crop
from ..learning.blocks import default_size as default_size
from ..learning.blocks import segment_block as segment_block
from ..learning.classmap import check_outputs as check_outputs
from ..learning.classmap import output_paths as output_paths
from ..learning.files import open_as_trained as open_as_trained
from ..learning.files import train_on_files as train_on_files
from ..learning.legend import numbers_of as numbers_of
from ..learning.model import need_trees as need_trees
from ..learning.scene import prepare as prepare
from ..learning.strokes import Strokes as Strokes
from ..learning.training import TooFewClassesError as TooFewClassesError
from ..measuring import MEASURES as MEASURES
