"""Recognise and convert units of length, as files and people spell them."""

import math
import re
import unicodedata
from typing import Any, NamedTuple

#: By its OME-Zarr name, each unit's size in metres, symbol in OME-XML, and other spellings.
_UNITS = {
    "picometer": (1e-12, "pm"),
    "angstrom": (1e-10, "Å", "a", "ångström"),
    "nanometer": (1e-9, "nm"),
    "micrometer": (1e-6, "µm", "um", "micron"),
    "millimeter": (1e-3, "mm"),
    "centimeter": (1e-2, "cm"),
    "inch": (0.0254, "in", "inches"),
    "foot": (0.3048, "ft", "feet"),
    "meter": (1.0, "m"),
    "kilometer": (1e3, "km"),
}


class Length(NamedTuple):
    """A value with the OME-Zarr name of its unit, or with None if the unit is unknown."""

    value: float
    unit: str | None

    def to(self, unit: str | None) -> float:
        """Return the value in another unit, or unchanged if either unit is unknown."""
        if self.unit is None or unit is None or self.unit == unit:
            return self.value
        return self.value * float(_UNITS[self.unit][0]) / float(_UNITS[unit][0])


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().lower().replace("metre", "meter")


_SPELLINGS = {_fold(str(s)): name for name, row in _UNITS.items() for s in (name, *row[1:])}


def unit_named(text: object) -> str | None:
    """Return the OME-Zarr name of a unit, or None if the text is not a known length."""
    # ImageJ writes what is not ASCII as a Java escape.
    plain = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(text))
    folded = _fold(plain)
    singular = folded.removesuffix("s") if len(folded) > 3 else folded
    return _SPELLINGS.get(folded) or _SPELLINGS.get(singular)


def symbol(unit: str) -> str:
    """Return the OME-XML symbol of a unit, given its OME-Zarr name."""
    return str(_UNITS[unit][1])


def pixel_size(value: Any, unit: object) -> Length | None:
    """Parse a pixel size from metadata, or return None if it is not a usable number."""
    try:
        size = abs(float(value))
    except (TypeError, ValueError, OverflowError):
        return None
    return Length(size, unit_named(unit)) if math.isfinite(size) and 1e-30 < size < 1e30 else None


def pixel_size_in(value: Any, unit: object, to: str) -> Length | None:
    """Parse a pixel size from metadata and, if its unit is known, convert it to the unit `to`."""
    size = pixel_size(value, unit)
    return Length(size.to(to), to) if size and size.unit else size


def known_pixel_sizes(**by_axis: Length | None) -> dict[str, Length]:
    """Return the pixel sizes that are known, by axis, or none if the size along X is unknown."""
    return {axis: s for axis, s in by_axis.items() if s} if by_axis.get("X") else {}
