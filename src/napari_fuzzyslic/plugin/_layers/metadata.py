"""Write and read the entries that the plugin keeps in a layer's metadata."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...io import Image
from ...io._record import KEY, make_record, valid_record
from .axes import is_valid, read_axes

#: The file behind a layer, as an `Image` for each level. Unlike the settings, it is not saved.
FILE = f"{KEY}_file"
#: Marks a layer that only shows a preview, a selection or the classifier's uncertainty.
TRANSIENT = f"{KEY}_transient"
#: True while a class map lacks parts of its image, or does not yet reflect the latest strokes.
PARTIAL = f"{KEY}_partial"
#: Which of the file's channels the layer is, if it is just one.
CHANNEL = f"{KEY}_channel"
#: The setting that marks a layer of classes, with the value "annotation" or "classes".
ROLE = "napari_role"


class AdoptedFile(tuple[Image, ...]):
    """The levels of a file whose layer another reader opened, and so left without its scale."""


def make_metadata(settings: Mapping[str, Any] | None, file: tuple[Image, ...]) -> dict[str, Any]:
    """Return the metadata for a layer with these settings and this source file.

    The settings are held in the same versioned record as in the files that the library writes.
    """
    metadata = {} if settings is None else {KEY: make_record(settings)}
    return metadata | ({FILE: file} if file else {})


def settings_in(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of the settings in a layer's metadata, which is empty if there are none."""
    record = valid_record(metadata.get(KEY))
    return dict(record["settings"]) if record else {}


def role_of(metadata: Mapping[str, Any]) -> str | None:
    """Return "annotation" or "classes" for a layer that holds classes, and otherwise None."""
    return settings_in(metadata).get(ROLE)


def is_in_use(layer: Any) -> bool:
    """Return whether a layer is the strokes or a class map of the classifying dock."""
    return PARTIAL in layer.metadata


def file_in(metadata: Mapping[str, Any]) -> tuple[Image, ...]:
    """Return the pyramid levels of a layer's source file, finest first; empty if it has none."""
    file = metadata.get(FILE, ())
    return file if isinstance(file, tuple) else tuple(file)


def spacing_from(file: tuple[Image, ...], spacing: Sequence[float], unit: str | None) -> bool:
    """Return whether a layer of this spacing and unit takes those of its file instead."""
    return isinstance(file, AdoptedFile) and unit is None and set(spacing) == {1}


def channel_in(metadata: Mapping[str, Any]) -> int | None:
    """Return which channel of its file a layer shows, or None unless it was split off as one."""
    return metadata.get(CHANNEL)


def level_shaped(file: tuple[Image, ...], shape: tuple[int, ...]) -> Image | None:
    """Return the file's level whose labels have this shape, or None, as for cropped data."""
    return next((image for image in file if image.label_shape == tuple(shape)), None)


def label_axes(metadata: Mapping[str, Any], axis_labels: Sequence[str]) -> str:
    """Return the axis letters of a Labels layer.

    They come from its recorded settings, or else from its axis labels, or else are guessed.
    """
    recorded = str(settings_in(metadata).get("axes")).removeprefix("C")
    named, guessed = read_axes([2] * len(axis_labels), axis_labels, channels=False)
    file = file_in(metadata)
    # Labels opened from a file are named by the reader, whose axes may differ from those recorded.
    if is_valid(recorded, len(axis_labels)) and not (file and file[0].is_labels and not guessed):
        return recorded
    return named.replace("PT", "TP") if guessed else named
