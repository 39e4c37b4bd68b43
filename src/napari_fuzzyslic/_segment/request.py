"""The checked arguments that the pipeline is run with."""

from dataclasses import dataclass

from .._core.curves import ValueWindows
from .._core.method import Method


@dataclass(frozen=True)
class Request:
    """The options of a call, resolved against its image. Lengths are in the finest spacing."""

    count: int | None
    size: float | None
    method: Method
    exact: bool
    channels: int
    colour: bool
    spacing: tuple[float, ...]
    min_island: int
    windows: ValueWindows | None = None
    auto_mask: bool = False  # whether to find the foreground, and leave out the rest
    channel_names: tuple[str, ...] = ()  # for messages
