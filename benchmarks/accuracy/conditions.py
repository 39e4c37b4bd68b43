"""The counts and noise conditions of the paper's experiments."""

from dataclasses import dataclass
from zlib import crc32

from napari_fuzzyslic.evaluation import NoiseKind, add_noise

from .datasets import Array, Photo

COUNTS = (200, 400, 600)
TABLE_COUNT = 400
LEVELS = (0.1, 0.2, 0.3)
NOISES: tuple[NoiseKind, ...] = ("gaussian", "multiplicative", "salt_and_pepper")


@dataclass(frozen=True)
class Condition:
    """One way of degrading an image."""

    kind: NoiseKind
    level: float = 0.0

    @property
    def name(self) -> str:
        """The condition's name in tables, plots and the cache."""
        return self.kind.replace("_", " ") + (f" {self.level}" if self.level else "")

    def apply(self, photo: Photo) -> Array:
        """Degrade an image, the same way for every contestant."""
        seed = crc32(f"{photo.name} {self.name}".encode())
        return add_noise(photo.image, self.kind, self.level, seed=seed, channel_axis=-1)


def noisy(level: float) -> tuple[Condition, ...]:
    """Return the three kinds of noise at one level."""
    return tuple(Condition(kind, level) for kind in NOISES)


CLEAN = Condition("clean")
NOISELESS = (CLEAN, Condition("mean_filter"))
#: The five conditions of the paper's main figure.
HEADLINE = (*NOISELESS, *noisy(0.3))
EVERY = (*NOISELESS, *(Condition(kind, level) for kind in NOISES for level in LEVELS))
