"""Translate the names that files and arrays give their axes into the letters of ``TPZYXC``."""

from collections.abc import Iterable

_NAMES = {
    "T": "t time times timepoint date valid_time month year",
    "P": "p position positions scene",
    "Z": "z depth slice plane lev level plev zlev altitude",
    "Y": "y row rows lat latitude rlat northing",
    "X": "x col column columns lon long longitude rlon easting",
    "C": "c s channel channels band bands wavelength wavelengths variable sample samples rgb",
}
_LETTERS = {name: axis for axis, names in _NAMES.items() for name in names.split()}


def letter(name: object) -> str | None:
    """Return the letter of ``TPZYXC`` that an axis name stands for, or None if it is unknown."""
    return _LETTERS.get(str(name).strip().lower())


def letters(names: Iterable[object]) -> str:
    """Return one letter for each axis name, with Q for a name that is unknown."""
    return "".join(letter(name) or "Q" for name in names)
