"""What the parts of the classifying dock share, so that they need not know one another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from magicgui.widgets import PushButton

from ..._utils.progress import Report
from .._layers.layer_image import LayerImage
from .._models.classification_layers import ClassificationLayers
from .._models.project_state import ProjectState
from ._panel import WorkingPanel
from ._pen import Pen

Work = Callable[[Report], Any]


class Run(Protocol):
    """Calls ``work(report)`` in the background, and then `then` with its result.

    If `then` `paints`, what it says stays in the status line when the map is updated.
    """

    def __call__(
        self, work: Work, then: Callable[[Any], object], saving: bool = False, paints: bool = False
    ) -> None: ...


@dataclass(frozen=True)
class DockContext:
    """The dock, its viewer and state, and the ways to get at the image that is being painted."""

    panel: WorkingPanel
    viewer: Any
    state: ProjectState
    pen: Pen
    #: Returns the layers of the image being painted, if any.
    current: Callable[[], ClassificationLayers | None]
    #: Takes in the names and settings that the user has just changed.
    settle: Callable[[], None]
    run: Run

    def button(self, text: str, action: Callable[[], object], tooltip: str, **more: Any) -> Any:
        """Create a button whose errors the dock shows."""
        button = PushButton(text=text, tooltip=tooltip, **more)
        button.clicked.connect(self.panel.guarded(action))
        return button

    def layers(self) -> ClassificationLayers:
        """Return the layers of the image being painted, or raise if there is none."""
        self.settle()
        if (layers := self.current()) is None:
            raise ValueError("there is no image; open one, or try File > Open Sample")
        return layers

    def class_map(self) -> tuple[LayerImage, Work]:
        """Return the current image, and a function for a worker that gives its `ClassMap`."""
        layers = self.layers()
        maps, view = self.state.training_maps(layers), layers.visible_box(self.viewer)
        return maps[0].source, partial(self.state.learner.whole_map, maps, view)

    def classifier(self) -> tuple[LayerImage, Work]:
        """Return the current image, and a function for a worker that gives its `Classifier`."""
        maps = self.state.training_maps(self.layers())
        return maps[0].source, partial(self.state.learner.classifier, maps)
