"""What the plugin keeps in a layer's metadata."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...io import Image
from ...io._record import KEY, checked, make_record
from .axes import is_valid, read_axes

#: The file behind a layer, as an `Image` for each level. Only the settings are for keeping.
_FILE = f"{KEY}_file"
#: Marks a layer that only shows a preview, a selection or a doubt.
TRANSIENT = f"{KEY}_transient"
#: True while a class map lacks parts of its image, or is behind the strokes there.
PARTIAL = f"{KEY}_partial"
#: Which of the file's channels the layer is, if it is just one.
CHANNEL = f"{KEY}_channel"
#: Among the settings of a layer that holds classes: "annotation" or "classes".
ROLE = "napari_role"


def make_metadata(settings: Mapping[str, Any] | None, file: tuple[Image, ...]) -> dict[str, Any]:
    """Settings are held in the same versioned record as in the files that we write."""
    metadata = {} if settings is None else {KEY: make_record(settings)}
    return metadata | ({_FILE: file} if file else {})


def settings_in(metadata: Mapping[str, Any]) -> dict[str, Any]:
    record = checked(metadata.get(KEY))
    return dict(record["settings"]) if record else {}


def role_of(metadata: Mapping[str, Any]) -> str | None:
    return settings_in(metadata).get(ROLE)


def file_in(metadata: Mapping[str, Any]) -> tuple[Image, ...]:
    return tuple(metadata.get(_FILE, ()))


def channel_in(metadata: Mapping[str, Any]) -> int | None:
    return metadata.get(CHANNEL)


def level_shaped(file: tuple[Image, ...], shape: tuple[int, ...]) -> Image | None:
    """The level that such labels belong to. Cropped data fit none."""
    return next((image for image in file if image.label_shape == tuple(shape)), None)


def label_axes(metadata: Mapping[str, Any], axis_labels: Sequence[str]) -> str:
    """The axes of a Labels layer: as they were segmented, as they are named, or the usual."""
    recorded = str(settings_in(metadata).get("axes")).removeprefix("C")
    named, guessed = read_axes([2] * len(axis_labels), axis_labels, channels=False)
    file = file_in(metadata)
    # The reader names the axes as it gives them, which need not be as the command found them.
    if is_valid(recorded, len(axis_labels)) and not (file and file[0].is_labels and not guessed):
        return recorded
    return named.replace("PT", "TP") if guessed else named
