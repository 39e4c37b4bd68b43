"""Tell by its name an image that only accompanies another."""

import re

_WORDS = r"(?<![a-z])(thumbnails?|previews?|quicklooks?|logos?|(label|macro) image)(?![a-z])"


def is_preview(name: str) -> bool:
    """Return whether a file's or an image's name calls it a thumbnail, a preview or a logo."""
    return bool(re.search(_WORDS, name.lower()))
