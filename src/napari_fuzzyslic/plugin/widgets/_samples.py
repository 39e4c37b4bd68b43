"""The controls that bring samples in: as strokes, as a reference for accuracy, or as regions."""

from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import LineEdit
from napari.layers import Labels, Points, Shapes

from ..._classify.accuracy import Assessment
from ..._utils.progress import Report, part_of
from .._layers.metadata import is_in_use
from .._layers.samples import reference_of, regions_of, sample_layers
from .._models.importing import ImportedStrokes
from ..files._dialogs import ask_to_open
from ._context import DockContext
from ._controls import fold, form, row
from ._table import ResultTable

_A_FILE = "a file…"
_SCORES = ["precision", "recall", "f1", "iou"]


class SampleControls:
    """The controls that import strokes, assess the map, and measure its areas by region."""

    def __init__(self, context: DockContext, table: ResultTable) -> None:
        self._context, self._table, panel = context, table, context.panel
        self.import_strokes = context.button(
            "Import strokes…", self._import, "Add the points, polygons or labels of a file."
        )
        self.field = LineEdit(
            name="field",
            label="Class field",
            tooltip="The field or feature that holds each sample's class, to import or assess.",
        )
        self.field.native.setPlaceholderText("automatic")
        self.assess = context.button(
            "Assess against", self._assess, "Compare the map with samples that were not painted."
        )
        self.reference = panel.layer_menu(
            lambda layer: isinstance(layer, Points | Shapes | Labels) and not is_in_use(layer),
            _A_FILE,
            name="reference",
            tooltip="The true classes: labels, or points or shapes with a feature 'class'. Or name "
            "a layer of points or shapes after each class, and choose any of those.",
        )
        self.by_region = context.button(
            "Areas within", self._areas, "Measure the area of each class in each region."
        )
        self.regions = panel.layer_menu(
            lambda layer: isinstance(layer, Shapes | Labels) and not is_in_use(layer),
            _A_FILE,
            name="regions",
            tooltip="Wells, fields or parcels, as shapes or labels.",
        )
        #: The part that needs a class map.
        self.measuring = form(
            row(self.assess, self.reference), row(self.by_region, self.regions), labels=False
        )
        body = form(self.import_strokes, self.measuring, form(self.field), labels=False)
        self.more = fold("Import, assess, regions", body, tooltip="Show or hide these controls.")
        self.widget = form(self.more, body, labels=False)

    def _file(self, title: str) -> Path | None:
        return ask_to_open(self._context.panel.native, title, {})

    def _import(self) -> None:
        """Ask for a file, and paint its samples where the current image has no strokes."""
        context, field = self._context, self.field.value.strip() or None
        layers, state = context.layers(), context.state
        if not (path := self._file("The file of strokes")):
            return
        how = layers.finest, layers.painted.step, state.used_names()

        def paint(found: ImportedStrokes) -> None:
            state.legend.adopt(found.names, np.unique(found.classes).tolist())
            count = layers.paint_where_blank(found.at, found.classes)
            context.panel.say(f"Imported {count:,} painted pixels. Ctrl+Z takes them back.")

        context.run(
            lambda report: ImportedStrokes.read(path, field, *how, report), paint, paints=True
        )

    def _assess(self) -> None:
        """Compare the map with the reference, and show the confusion matrix."""
        context, field = self._context, self.field.value.strip() or None
        source, class_map = context.class_map()
        used: list[Any] = []
        if (layer := self.reference.value) is not None:
            used = sample_layers(layer, context.viewer.layers, context.state.legend.names.values())
            reference = reference_of(used, source, context.layers().image_layers[0])
        elif not (reference := self._file("The reference")):
            return

        def work(report: Report) -> Assessment:
            found, rest = class_map(part_of(report, 0, 0.6)), part_of(report, 0.6, 0.4)
            return found.assess(reference, field=field, progress=rest)  # type: ignore[no-any-return]

        def show(result: Assessment) -> None:
            table = result.confusion.add_prefix("as ").rename_axis(columns=None).reset_index()
            for column in result.classes.columns:
                if column in _SCORES or "area" in column:
                    table[column] = result.classes[column]
            self._table.show(table, f"{source.name}_accuracy", source.image, None)
            self._table.depend_on(*used)
            count = f"{result.confusion.to_numpy().sum():,} {result.counted}"
            context.panel.say(
                f"The accuracy is {result.accuracy:.1%} at {count}, and kappa {result.kappa:.3f}. "
                "Each row is a true class, and says what it was mapped as."
            )

        context.run(work, show)

    def _areas(self) -> None:
        """Show the area of each class in each region."""
        context = self._context
        source, class_map = context.class_map()
        if (layer := self.regions.value) is not None:
            regions = regions_of(layer, source, context.layers().image_layers[0])
        elif not (regions := self._file("The regions")):
            return

        def work(report: Report) -> Any:
            found = class_map(part_of(report, 0, 0.6))
            return found.areas(regions=regions, progress=part_of(report, 0.6, 0.4))

        def show(table: Any) -> None:
            self._table.show(table, f"{source.name}_regions", source.image, None)
            self._table.depend_on(layer)
            count = table["region"].nunique()
            context.panel.say(f"Measured {count:,} region{'s' * (count != 1)}.")

        context.run(work, show)
