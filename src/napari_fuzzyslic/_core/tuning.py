"""The fitted constants of the adaptive method.

Those for colour were fitted on training images of BSDS500 under the paper's kinds of noise, and on
simulated stains, fields and vessels. Those for other data were fitted on simulated nuclei,
membranes, spectra, speckle and folded tissue.
"""

from dataclasses import dataclass, replace

from .._utils.types import Shape


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The constants of the adaptive method for one kind of image.

    `blur`, `tolerance`, `evenness` and `bond` are each a value for a clean image, and how it grows
    with the noise. The steps of a filter are in pixels; a negative one goes along the diagonals of
    a slice.
    """

    blur: tuple[float, float]
    noise_power: float  # of the noise, in a blur
    tolerance: tuple[float, float]  # the contrast that smoothing stops at
    # The steps that smooth, and those that then steepen:
    passes: tuple[Shape, Shape]  # for an image that is not reduced
    coarse_passes: tuple[Shape, Shape]  # for bin means, where more is affordable
    fine_passes: tuple[Shape, Shape]  # for refining the boundaries after those
    steepness: tuple[float, float]  # how far a pixel moves to its likelier side, and the tolerance
    contrast_power: float  # the power of an image's contrast by which the tolerance follows it
    max_contrast: float  # the contrast, over the usual, up to which it does
    evenness: tuple[float, float]  # how much more a merge costs for making a large region
    pull: float  # the weight of position in the cost of refinement
    bond: tuple[float, float]  # the strength of the bonds between neighbours in that cost


COLOUR = Tuning(
    blur=(0.37, 2.8),
    noise_power=0.8,
    tolerance=(2.6, 20),
    passes=((1, -2, 4), (-1,)),
    coarse_passes=((2, -2, 4, 2, -4), (2,)),
    fine_passes=((2, -3), (2,)),
    steepness=(0.45, 0.15),
    contrast_power=0.3,
    max_contrast=1,
    evenness=(0.38, 0),
    pull=1.7,
    bond=(8, 0),
)
OTHER = Tuning(
    blur=(0.22, 2.9),
    noise_power=0.62,
    tolerance=(0.028, 0.27),
    passes=((1, -2, 4), (2, -1)),
    coarse_passes=((2, -2, 4), (2,)),
    fine_passes=((), (2, -1)),
    steepness=(0.4, 0.18),
    contrast_power=0.55,
    max_contrast=3,
    evenness=(0.15, 0),
    pull=2.3,
    bond=(9.8, 39),
)
#: Tissues of one grey meet without an edge, and only even sizes keep a small one from being merged
#: into its neighbour once noise has hidden the faint lines between them.
VOLUME = replace(OTHER, evenness=(0.05, 4))
#: Colour's chroma is blurred further, and weighs more.
CHROMA_BLUR, CHROMA_WEIGHT = (0.9, 16), 2.0
#: With less noise than this, borders are refined on an image that is only steepened.
CLEAN = 0.025
#: What the range of other data is stretched to.
RANGE = 143
#: Lower contrast is higher compactness, which a volume needs: its regions fray more easily.
VOLUME_CONTRAST = 0.51
#: The width of a superpixel, the contrast of a probe and the compactness that the above are for.
USUAL_WIDTH, USUAL_CONTRAST, USUAL_COMPACTNESS = 20, 0.35, 2.5
