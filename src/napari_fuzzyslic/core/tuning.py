"""The fitted constants of the adaptive method.

Those for colour were fitted on training images of BSDS500 under the paper's kinds of noise, and on
simulated stains, fields and vessels. Those for other data were fitted on simulated nuclei,
membranes, spectra and speckle.
"""

from dataclasses import dataclass

from .arrays import Shape


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """A pair is a value for a clean image, and how it grows with the noise.

    The steps of a filter are in pixels; a negative one goes along the diagonals of a slice.
    """

    blur: tuple[float, float]
    fine_blur: tuple[float, float]  # for settling
    noise_power: float  # of the noise, in a blur
    tolerance: tuple[float, float]  # the contrast that smoothing stops at
    smoothing: Shape
    coarse_smoothing: Shape  # on block means, where more is affordable
    fine_smoothing: Shape
    steepening: Shape
    fine_steepening: Shape
    steepness: tuple[float, float]  # the share of the way to the likelier side, and its tolerance
    faintness: tuple[float, float]  # powers by which faint structure gains contrast, and is spared
    evenness: float  # k in the cost of a merge
    pull: float  # c in the cost of settling
    bond: tuple[float, float]


COLOUR = Tuning(
    blur=(0.37, 2.8),
    fine_blur=(0.37, 2.8),
    noise_power=0.8,
    tolerance=(2.6, 28),
    smoothing=(1, -2, 4),
    coarse_smoothing=(2, -2, 4, 2),
    fine_smoothing=(),
    steepening=(2,),
    fine_steepening=(-1,),
    steepness=(0.45, 0.3),
    faintness=(0.3, 0.3),
    evenness=0.38,
    pull=1.7,
    bond=(6.5, 0),
)
OTHER = Tuning(
    blur=(0.22, 2.9),
    fine_blur=(0.22, 2.9),
    noise_power=0.62,
    tolerance=(0.028, 0.27),
    smoothing=(1, -2, 4),
    coarse_smoothing=(1, -2, 4),
    fine_smoothing=(1, -2, 4),
    steepening=(2, -1),
    fine_steepening=(2, -1),
    steepness=(0.4, 0.18),
    faintness=(0.06, 0.55),
    evenness=0.08,
    pull=2.3,
    bond=(9.8, 39),
)
#: Colour's chroma is blurred further, and weighs more.
CHROMA_BLUR, CHROMA_WEIGHT = (0.7, 14), 2.0
#: What the range of other data is stretched to.
RANGE = 145
#: Lower contrast is higher compactness, which a volume needs: its regions fray more easily.
VOLUME_CONTRAST = 0.51
#: The width of a superpixel, the contrast of a probe and the compactness that the above are for.
USUAL_WIDTH, USUAL_CONTRAST, USUAL_COMPACTNESS = 20, 0.35, 2.5
