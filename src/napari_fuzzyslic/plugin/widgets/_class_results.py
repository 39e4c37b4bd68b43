"""The steps of classifying that follow the painting: count the objects, and save the map."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, Label, LineEdit, SpinBox
from napari.layers import Labels

from ..._utils.progress import Report, part_of
from .._layers.arrays import is_large
from .._layers.layer_image import LayerImage
from .._layers.metadata import make_metadata
from .._layers.view import go_to
from .._models import applying
from .._models.counting import Count
from ..files._dialogs import LABELS, agrees_to_replace, ask_to_save
from ._context import DockContext
from ._controls import form, menu, row, set_choices
from ._table import ResultTable


class ClassResults:
    """The controls that count the objects of a class, and that save the map with its tables."""

    def __init__(self, context: DockContext, table: ResultTable) -> None:
        self._context, self._table, self._panel = context, table, context.panel
        #: The layer of the objects that were counted last.
        self._objects: Any = None
        self.counted = menu(name="counted", tooltip="The class whose objects to count.")
        self.count = context.button(
            "Count objects of", self._count, "Count, show and list the objects of the class."
        )
        self.split = CheckBox(
            name="split",
            text="Split touching",
            tooltip="Separate objects that touch, here and in what is saved. It suits cells and "
            "grains, and not fields or roads.",
        )
        self.diameter = LineEdit(
            name="diameter",
            tooltip="The diameter of a typical object to split, such as 12um or 20px. If it is "
            "blank, it is estimated in each frame.",
        )
        self.diameter.native.setPlaceholderText("diameter: automatic")
        self.diameter.native.setMinimumWidth(60)
        self.min_size = SpinBox(
            name="min_size",
            label="Smallest object (px)",
            value=1,
            min=1,
            max=10**9,
            tooltip="Patches of fewer pixels than this are not objects, here or in what is saved.",
        )
        self.areas, self.objects, self.polygons = (
            CheckBox(name=text.lower(), text=text, value=value, tooltip=f"Also save {tooltip}.")
            for text, value, tooltip in (
                ("Areas", True, "a table of the area of each class"),
                ("Objects", False, "a table with a row for each object"),
                ("Polygons", False, "outlines: a GeoPackage for a map, or else GeoJSON for QuPath"),
            )
        )
        counting = self.counted, self.split, self.diameter, self.min_size
        #: The controls whose values a project keeps.
        self.options = *counting, self.areas, self.objects, self.polygons
        self.save = context.button(
            "Save class map…", self._save, "Save the class map, and what is ticked beside it."
        )
        self.widget = form(
            row(self.count, self.counted),
            row(self.split, self.diameter),
            form(self.min_size),
            self.save,
            row(Label(value="with"), self.areas, self.objects, self.polygons),
            labels=False,
        )
        for control in counting:
            control.changed.connect(self._on_setting)
        self._on_setting()

    def set_classes(self, names: dict[int, str]) -> None:
        """List these classes in the menu of the class to count."""
        set_choices(
            self.counted, [(name, number) for number, name in names.items()], self.counted.value
        )

    def export_options(self) -> applying.ExportOptions:
        ticked = self.areas.value, self.objects.value, self.polygons.value
        return applying.ExportOptions(*ticked, self._how_to_count())

    def _how_to_count(self) -> dict[str, Any]:
        """Return the arguments of `ClassMap.objects` that the controls set."""
        split = self.split.value
        diameter = self.diameter.value.strip() if split else ""
        return {"min_size": self.min_size.value, "split": split, "diameter": diameter or None}

    def _on_setting(self) -> None:
        self.diameter.enabled = self.split.value
        if self._objects is not None:
            self.clear()
            self._panel.say("The settings have changed, so count again.")

    def _count(self) -> None:
        """Count the objects of the chosen class, and show them as labels and in the table."""
        source, class_map = self._context.class_map()
        number, name, how = self.counted.value, self.counted.current_choice, self._how_to_count()

        def work(report: Report) -> Count:
            classes = class_map(part_of(report, 0, 0.5))
            if number not in classes.names:
                raise ValueError(f"'{name}' has no strokes yet; paint one, or count another class")
            return Count.of(classes, source, number, how, part_of(report, 0.5, 0.5))

        self._context.run(work, partial(self._show_count, source, f"{source.name} {name} objects"))

    def _show_count(self, source: LayerImage, name: str, count: Count) -> None:
        self.clear()
        self._objects = layer = Labels(
            count.levels if len(count.levels) > 1 else count.levels[0],
            multiscale=len(count.levels) > 1,
            name=name,
            metadata=make_metadata(source.recorded({"source": source.file_name}), source.file),
            **source.placement.arguments,
        )
        layer.editable = False  # as the table would not follow, and a stroke takes it away
        layers, current = self._context.viewer.layers, self._context.current()
        strokes = current and current.strokes
        with self._context.pen.keeping_tool():
            layers.insert(layers.index(strokes) if strokes in layers else len(layers), layer)

        def show_object(at: int) -> None:
            go_to(self._context.viewer, source.placement, *count.place(at, source.axes))

        self._table.show(count.table, name.replace(" ", "_"), source.image, show_object)
        self._panel.say(count.text)

    def clear(self) -> None:
        """Take away the objects and any table, as they no longer hold."""
        layer, self._objects, layers = self._objects, None, self._context.viewer.layers
        self._table.clear()
        if layer is not None and layer in layers:
            with self._context.pen.keeping_tool():
                layers.remove(layer)

    def _save(self) -> None:
        """Ask for a file, and save the whole class map with the exports that are ticked."""
        panel, options = self._panel, self.export_options()
        source, class_map = self._context.class_map()
        on_map = source.image.georeference is not None
        # Only OME-Zarr gets a pyramid, without which a large map is slow to open.
        pyramid = is_large(source.shape) and not on_map
        kinds = {"OME-Zarr": LABELS["OME-Zarr"], **LABELS} if pyramid else LABELS
        path = ask_to_save(panel.native, "Save the class map", f"{source.name}_classes", kinds)
        if path and agrees_to_replace(panel.native, options.outputs(path, on_map).paths[1:]):

            def work(report: Report) -> Any:
                classes = class_map(part_of(report, 0, 0.7))
                return options.save(classes, path, part_of(report, 0.7, 0.3))

            self._context.run(
                work,
                lambda paths: panel.say(f"Saved {', '.join(p.name for p in paths)}."),
                saving=True,
            )
