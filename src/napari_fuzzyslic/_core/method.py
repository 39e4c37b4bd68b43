"""The settings that tell one method from another."""

from dataclasses import dataclass
from typing import Literal

from .._utils.checks import check_number


@dataclass(frozen=True, kw_only=True)
class Method:
    """The settings of the superpixel algorithm. The defaults are the paper's.

    Derive a variant from `PAPER` or `ADAPTIVE` with `dataclasses.replace`.

    Parameters
    ----------
    compactness : float
        Weight of position against features, used when a call gives none.
    candidates : int
        Clusters that may share a pixel, 1 to 8.
    p, q : float
        Exponents of a pixel's own membership and of its neighbours' support, 0 to 10.
    t : float
        Fuzziness exponent, above 1 and at most 10.
    max_iterations : int
        Most updates of the centres.
    tolerance : float
        Fitting stops once no centre moves further than this share of the seed spacing.
    amplification : float
        The paper's A: the share of extra seeds in a rerun that follows too low a count.
    oversampling : float
        Seeds per superpixel asked for, at the method's own compactness; 1 to 16. In 2-D, and with
        `sweeps`, superpixels under 7 pixels wide take down to half of the extra seeds.
    denoise : bool
        Measure the noise and filter the image to suit, and project many channels to few.
    coarse_fit : bool
        Fit the centres on a reduced image even when the superpixels are small.
    peeling : {"smallest", "cheapest"}
        Remove the smallest regions, as in the paper, or merge the pairs that cost least.
    sweeps : int
        Rounds in which border pixels move to the region that suits them best, 0 to 10; a volume
        takes two thirds as many. With any, wide superpixels are first found at a lower resolution.
        Those under 9 pixels wide take two thirds of the sweeps, and of the iterations too.

    Examples
    --------
    >>> from dataclasses import replace
    >>> replace(PAPER, p=1, q=1).candidates
    3
    """

    compactness: float = 15.0
    candidates: int = 3
    p: float = 0.0
    q: float = 2.0
    t: float = 2.0
    max_iterations: int = 10
    tolerance: float = 0.01
    amplification: float = 0.2
    oversampling: float = 1.0
    denoise: bool = False
    coarse_fit: bool = False
    peeling: Literal["smallest", "cheapest"] = "smallest"
    sweeps: int = 0

    def __post_init__(self) -> None:
        check_number("compactness", self.compactness, 0, 1e6, above=True)
        check_number("candidates", self.candidates, 1, 8, whole=True)
        check_number("p", self.p, 0, 10)
        check_number("q", self.q, 0, 10)
        check_number("t", self.t, 1, 10, above=True)
        check_number("max_iterations", self.max_iterations, 0, whole=True)
        check_number("tolerance", self.tolerance, 0)
        check_number("amplification", self.amplification, 0, 10)
        check_number("oversampling", self.oversampling, 1, 16)
        check_number("sweeps", self.sweeps, 0, 10, whole=True)
        if self.p == self.q == 0:
            raise ValueError("p and q are both 0, which ignores the image; raise either one")
        if self.peeling not in ("smallest", "cheapest"):
            raise ValueError(f"peeling is {self.peeling!r}; use 'smallest' or 'cheapest'")


#: Fuzzy SLIC as published.
PAPER = Method()

#: The default: measures the noise, seeds densely and merges by cost.
ADAPTIVE = Method(
    compactness=2.5,
    p=1.0,
    q=1.0,
    max_iterations=3,
    oversampling=3.0,
    denoise=True,
    coarse_fit=True,
    peeling="cheapest",
    sweeps=3,
)
