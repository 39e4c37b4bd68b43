"""The actions that add a class, take classes or strokes away, and put them back."""

from collections.abc import Callable

from ..._utils.errors import first_few
from .._models.classification_layers import ClassificationLayers
from .._models.removals import Removal
from ..files._dialogs import ask
from ._context import DockContext
from ._controls import form, row


class StrokeEdits:
    """The buttons Add class, Clear strokes and Undo, and the removal of a class.

    `choose` makes a class the one to paint, and `show` makes an image the current one.
    """

    def __init__(
        self,
        context: DockContext,
        choose: Callable[[int], object],
        show: Callable[[ClassificationLayers], object],
    ) -> None:
        self._context, self._state, self._show = context, context.state, show
        self.add_class = context.button(
            "Add class", lambda: choose(self._state.add_class()), "Add a class.", name="add_class"
        )
        self.clear = context.button(
            "Clear strokes", self._clear, "Erase all strokes on this image. That can be undone."
        )
        self.undo = context.button("Undo", self._undo, "Put back what was last taken away.")
        policy = self.undo.native.sizePolicy()
        policy.setHorizontalPolicy(policy.Policy.Ignored)  # a long name does not widen the dock
        self.undo.native.setSizePolicy(policy)
        self.widget = form(row(self.add_class, self.clear), self.undo, labels=False)
        self.refresh()

    def refresh(self) -> None:
        """Show the Undo button while there is anything to put back, and say what that is."""
        removals = self._state.removals
        self.undo.visible = bool(removals)
        if removals:
            self.undo.text = f"Undo: put back {removals[-1].text}".replace("&", "&&")

    def remove_class(self, number: int) -> None:
        """Remove a class, after saying on which images it has strokes, if on any."""
        state, name = self._state, self._state.legend.names[number]
        if len(state.legend.names) == 1:
            raise ValueError("the last class cannot be removed; rename it instead")
        removal = Removal.of(f"'{name}'", state.images, state.legend, number)
        images = first_few([f"'{layers.finest.name}'" for layers in removal.strokes])
        question = f"Remove '{name}' and its strokes on {images}?"
        if not removal.strokes and not state.legend.is_named(number):
            state.legend.remove(number)
        elif not removal.strokes or ask(self._context.panel.native, question, "Remove"):
            state.erase(removal, number)
        self.refresh()

    def _clear(self) -> None:
        layers, state = self._context.layers(), self._state
        removal = Removal.of(f"the strokes of '{layers.finest.name}'", [layers], state.legend, None)
        if removal.strokes:
            state.erase(removal)
        self.refresh()

    def _undo(self) -> None:
        removal = self._state.removals[-1]
        with self._context.pen.keeping_tool():
            self._state.undo(self._context.viewer, removal)
        for layers in removal.strokes if removal.is_deletion else ():
            self._show(layers)
        self.refresh()
