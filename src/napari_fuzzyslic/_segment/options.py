"""The settings of a call as one value, which every layer hands down as it is."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any, Self

import numpy as np

from .._core.method import Method
from .._utils.checks import check_number
from .._utils.errors import AdviceError

DEFAULT_COUNT = 400
MAX_COUNT = 100_000_000


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `fuzzy_slic`. What can be checked without the image is checked here."""

    n_segments: int | None = None
    size: float | None = None
    compactness: float | None = None
    method: str | Method = "adaptive"
    exact: bool = True
    channel_axis: int | str | None = "auto"
    rgb: bool | str = "auto"
    spacing: Sequence[float] | None = None
    min_island: int = 1
    tile_shape: Sequence[int] | None = None
    workers: int | None = None
    window: Sequence[Any] | None = None
    missing: str = "any"

    def __post_init__(self) -> None:
        if self.n_segments is not None and self.size is not None:
            raise ValueError("n_segments and size are both given; give one of them")
        if self.n_segments is not None:
            check_number("n_segments", self.n_segments, 1, whole=True)
            if self.n_segments > MAX_COUNT:
                problem, remedy = "{n_segments} is {count}", f"give at most {MAX_COUNT:,}"
                raise AdviceError(problem, remedy, count=self.n_segments)
        if self.size is not None:
            check_number("size", self.size, 0, above=True)
        check_number("min_island", self.min_island, 1, whole=True)
        if self.workers is not None:
            check_number("workers", self.workers, 1, whole=True)
        if not isinstance(self.exact, bool | np.bool_):
            raise TypeError(f"exact is {self.exact!r}; give True or False")
        if not isinstance(self.missing, str) or self.missing not in ("any", "all"):
            raise ValueError(
                f"missing is {self.missing!r}; give 'any' to leave out a pixel that lacks any "
                "channel, or 'all' to leave it out only if it lacks all"
            )

    @classmethod
    def of(cls, **keywords: Any) -> Self:
        """Make options from a caller's keywords, suggesting the right name for a misspelt one."""
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            near = get_close_matches(name, known, 1)
            remedy = f"did you mean {near[0]}?" if near else "see help(segment_image)"
            raise TypeError(f"there is no option {name!r}; {remedy}")
        return cls(**keywords)

    @property
    def count(self) -> int | None:
        """The number of superpixels, or None if it follows from their size."""
        if self.size is not None:
            return None
        return DEFAULT_COUNT if self.n_segments is None else int(self.n_segments)
