"""What the command and the plugin may use for classifying, besides the public names."""

from ..images.opening import files_of as files_of
from ..io.writers import check_output as check_output
from ..learning.applying import classify_block as classify_block
from ..learning.blocks import Block as Block
from ..learning.blocks import BlockSegmenter as BlockSegmenter
from ..learning.blocks import default_size as default_size
from ..learning.classmap import check_outputs as check_outputs
from ..learning.classmap import output_paths as output_paths
from ..learning.files import open_as_trained as open_as_trained
from ..learning.files import train_on_files as train_on_files
from ..learning.legend import numbers_of as numbers_of
from ..learning.model import need_trees as need_trees
from ..learning.predicting import check_fit as check_fit
from ..learning.scene import prepare as prepare
from ..learning.training import TooFewClassesError as TooFewClassesError
from ..measuring import MEASURES as MEASURES
