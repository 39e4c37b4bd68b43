"""What the command and the plugin may use for classifying, besides the public names."""

from ..learning.blocks import Block as Block
from ..learning.blocks import blocks as blocks
from ..learning.blocks import crop as crop
from ..learning.blocks import default_size as default_size
from ..learning.blocks import segment_block as segment_block
from ..learning.model import need_trees as need_trees
from ..learning.scene import prepare as prepare
from ..learning.strokes import Strokes as Strokes
from ..learning.training import TooFewClassesError as TooFewClassesError
