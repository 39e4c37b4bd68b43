"""What a call asks of the pipeline."""

from dataclasses import dataclass

from .._core.curves import ValueWindows
from .._core.method import Method


@dataclass(frozen=True)
class Request:
    """Checked arguments. Lengths are in units of the finest spacing."""

    count: int | None
    size: float | None
    method: Method
    exact: bool
    channels: int
    colour: bool
    spacing: tuple[float, ...]
    min_island: int
    windows: ValueWindows | None = None
    auto_mask: bool = False  # leave out what is empty
    channel_names: tuple[str, ...] = ()  # for messages
