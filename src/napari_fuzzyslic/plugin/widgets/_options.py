"""The controls that choose which intensities and pixels a segmentation uses."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, LineEdit, PushButton
from napari.layers import Labels, Shapes

from .._layers.layer_image import LayerImage
from ._controls import menu, row
from ._panel import Panel


class ValueControls:
    """The controls for the mask, the background, the window and the rule for missing bands.

    `source` returns the chosen image. The layers for which `is_mask` is false are not offered.
    """

    def __init__(
        self,
        panel: Panel,
        source: Callable[[], LayerImage],
        is_mask: Callable[[Any], bool] = lambda layer: True,
    ) -> None:
        self._source = source
        self.mask = panel.layer_menu(
            lambda layer: isinstance(layer, Labels | Shapes) and is_mask(layer),
            "none (whole image)",
            name="mask",
            label="Mask",
            tooltip="Use only what a Labels layer paints, or a Shapes layer encloses.",
        )
        self.window = LineEdit(
            name="window",
            tooltip="The range of values that matters, as 'low, high', or one such pair for each "
            "channel with ';' between them. Values beyond it count as its ends.",
        )
        self.window.native.setPlaceholderText("automatic")
        self.window.native.setClearButtonEnabled(True)
        self.window.native.setMinimumWidth(60)
        self.take_limits = PushButton(
            name="take_limits",
            text="As shown",
            tooltip="Take the window from the contrast limits of the layers.",
        )
        self.background = CheckBox(
            name="background",
            text="Leave out the background",
            tooltip="Make no superpixels on glass, an empty field, air or constant fill.",
        )
        self.missing = menu(
            name="missing",
            label="Leave out if",
            choices=[("any band is missing", "any"), ("all bands are missing", "all")],
            tooltip="What to do with a pixel that is NaN in only some of its bands.",
        )
        self.window_row = row(
            self.window, self.take_limits, label="Window", tooltip=self.window.tooltip
        )
        self.controls = self.window, self.background, self.missing
        self.take_limits.clicked.connect(panel.guarded(self._take_limits))

    @property
    def options(self) -> dict[str, Any]:
        """The controls' values, as arguments of `segment_image`."""
        mask = "auto" if self.background.value else None
        return {"window": self._window(), "missing": self.missing.value, "mask": mask}

    def _window(self) -> Any:
        """Parse the window's text into a (low, high) pair, a list of pairs, or None if blank."""
        text = self.window.value.strip()
        if not text:
            return None
        try:
            pairs = [pair.replace(",", " ").split() for pair in text.split(";")]
            windows = [(float(low), float(high)) for low, high in pairs]
        except ValueError:
            raise ValueError(
                f"the window is '{text}'; give two numbers such as '0, 255', or clear it"
            ) from None
        return windows if len(windows) > 1 else windows[0]

    def _take_limits(self) -> None:
        """Fill the window in from the layers' contrast limits."""
        pairs = [f"{low:.7g}, {high:.7g}" for low, high in self._source().contrast_limits]
        self.window.value = "; ".join(pairs if len(set(pairs)) > 1 else pairs[:1])
