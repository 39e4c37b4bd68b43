"""The steps of classifying that follow the painting: count, save, and apply to other images."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from magicgui.widgets import CheckBox, Label, PushButton, SpinBox
from napari.layers import Image, Points

from ..._utils.progress import Report, part_of
from .._layers.arrays import is_large
from .._layers.layer_image import LayerImage
from .._layers.metadata import TRANSIENT
from .._layers.parts import is_sibling, lies_on
from .._layers.publishing import is_output
from .._models import applying
from .._models.classification_layers import ClassificationLayers, classes_layer, label_classes
from .._models.project_state import ProjectState
from ..files._dialogs import LABELS, agrees_to_replace, ask_for_folder, ask_to_save
from ._controls import fold, form, menu, row, set_choices
from ._panel import Panel, in_plain_words
from ._pen import Pen

_CLASSIFIER = {"Classifier": (".classifier.json", ".json")}


class ClassResults:
    """The controls that count objects, save the map or classifier, and classify other images.

    `current` returns the layers of the image being painted, if any. ``run(work, then)`` calls
    ``work(report)`` in the background, and then `then` with its result.
    """

    def __init__(
        self,
        panel: Panel,
        viewer: Any,
        state: ProjectState,
        pen: Pen,
        current: Callable[[], ClassificationLayers | None],
        run: Callable[[Callable[[Report], Any], Callable[[Any], object]], None],
    ) -> None:
        self._panel, self._viewer, self._state, self._pen = panel, viewer, state, pen
        self._current, self._run = current, run
        self._points: Any = None
        self.counted = menu(name="counted", tooltip="The class whose separate patches to count.")
        self.min_size = SpinBox(
            name="min_size",
            label="Smallest object (px)",
            value=1,
            min=1,
            max=10**9,
            tooltip="Patches of fewer pixels than this are not objects, here or in what is saved.",
        )
        self.count = self._button(
            "Count objects of", self._count, "Count and mark the objects of the class."
        )
        self.areas, self.objects, self.polygons = (
            CheckBox(name=text.lower(), text=text, value=value, tooltip=f"Also save {tooltip}.")
            for text, value, tooltip in (
                ("Areas", True, "a table of the area of each class"),
                ("Objects", False, "a table with a row for each object"),
                ("Polygons", False, "outlines: a GeoPackage for a map, or else GeoJSON for QuPath"),
            )
        )
        #: The controls whose values a project keeps.
        self.options = self.counted, self.min_size, self.areas, self.objects, self.polygons
        self.save = self._button(
            "Save class map…", self._save, "Save the class map, and what is ticked beside it."
        )
        self.to_layers = self._button(
            "Other layers", self._to_layers, "Classify the other images that are open."
        )
        self.to_folder = self._button(
            "A folder…", self._to_folder, "Classify every image in a folder, and save the results."
        )
        self.save_classifier = self._button(
            "Save classifier…", self._save_classifier, "For scripts and 'fuzzyslic classify'."
        )
        others = form(row(self.to_layers, self.to_folder), self.save_classifier, labels=False)
        self.apply = fold("Apply to other images", others, tooltip="Show or hide these buttons.")
        self.widget = form(
            row(self.count, self.counted),
            form(self.min_size),
            self.save,
            row(Label(value="with"), self.areas, self.objects, self.polygons),
            self.apply,
            others,
            labels=False,
        )

    def _button(self, text: str, action: Callable[[], object], tooltip: str) -> PushButton:
        button = PushButton(text=text, tooltip=tooltip)
        button.clicked.connect(self._panel.guarded(action))
        return button

    def set_classes(self, names: dict[int, str]) -> None:
        """List these classes in the menu of the class to count."""
        set_choices(
            self.counted, [(name, number) for number, name in names.items()], self.counted.value
        )

    def _export_options(self) -> applying.ExportOptions:
        ticked = self.areas.value, self.objects.value, self.polygons.value
        return applying.ExportOptions(*ticked, self.min_size.value)

    def _layers(self) -> ClassificationLayers:
        if (layers := self._current()) is None:
            raise ValueError("there is no image; open one, or try File > Open Sample")
        return layers

    def _class_map(self) -> tuple[LayerImage, Callable[[Report], Any]]:
        """Return the current image, and a function for a worker that gives its `ClassMap`."""
        layers = self._layers()
        maps, view = self._state.training_maps(layers), layers.visible_box(self._viewer)
        return maps[0].source, partial(self._state.learner.whole_map, maps, view)

    def _classifier(self) -> tuple[LayerImage, Callable[[Report], Any]]:
        """Return the current image, and a function for a worker that gives its `Classifier`."""
        maps = self._state.training_maps(self._layers())
        return maps[0].source, partial(self._state.learner.classifier, maps)

    def _count(self) -> None:
        """Count the objects of the chosen class, and mark them in the viewer."""
        source, class_map = self._class_map()
        number, name, least = self.counted.value, self.counted.current_choice, self.min_size.value

        def work(report: Report) -> Any:
            classes = class_map(part_of(report, 0, 0.7))
            if number not in classes.names:
                raise ValueError(f"'{name}' has no strokes yet; paint one, or count another class")
            return classes.objects([number], min_size=least, progress=part_of(report, 0.7, 0.3))

        def show(table: pd.DataFrame) -> None:
            self._add_points(source, name, table)
            text = f"{len(table):,} object{'s' * (len(table) != 1)} of '{name}'"
            if len(table):
                text += f", with a median size of {table['size'].median():,.0f} px"
            self._panel.say(f"{text}.")

        self._run(work, show)

    def _add_points(self, source: LayerImage, name: str, table: pd.DataFrame) -> None:
        """Put a point on each object in the table, so that the count can be checked by eye."""
        self.remove_points()
        zeros = 0 * table["size"]
        columns = [table.get(f"centroid_{a}", table.get(a, zeros)) for a in source.axes.lower()]
        self._points = Points(
            pd.concat(columns, axis=1).to_numpy(float),
            name=f"{source.name} {name} objects",
            features=table,
            size=1,
            face_color="white",
            border_color="black",
            **source.placement.arguments,
        )
        self._points.canvas_size_limits = (8, 8)
        with self._pen.keeping_tool():
            self._viewer.add_layer(self._points)

    def remove_points(self) -> None:
        """Remove the points of a count that no longer holds."""
        points, self._points = self._points, None
        if points is not None and points in self._viewer.layers:
            with self._pen.keeping_tool():
                self._viewer.layers.remove(points)

    def _save(self) -> None:
        """Ask for a file, and save the whole class map with the exports that are ticked."""
        panel, options = self._panel, self._export_options()
        source, class_map = self._class_map()
        on_map = source.image.georeference is not None
        # Only OME-Zarr gets a pyramid, without which a large map is slow to open.
        pyramid = is_large(source.shape) and not on_map
        kinds = {"OME-Zarr": LABELS["OME-Zarr"], **LABELS} if pyramid else LABELS
        path = ask_to_save(panel.native, "Save the class map", f"{source.name}_classes", kinds)
        if path and agrees_to_replace(panel.native, options.outputs(path, on_map).paths[1:]):

            def work(report: Report) -> Any:
                classes = class_map(part_of(report, 0, 0.7))
                return options.save(classes, path, part_of(report, 0.7, 0.3))

            self._run(work, lambda paths: panel.say(f"Saved {', '.join(p.name for p in paths)}."))

    def _save_classifier(self) -> None:
        panel, (source, classifier) = self._panel, self._classifier()
        if path := ask_to_save(panel.native, "Save the classifier", source.name, _CLASSIFIER):
            self._run(
                lambda report: classifier(report).save(path, overwrite=True),
                lambda _: panel.say(f"Saved {path.name}."),
            )

    def _to_folder(self) -> None:
        """Ask for two folders, and classify the images of the first into the second."""
        panel, options = self._panel, self._export_options()
        classifier = self._classifier()[1]
        if not (folder := ask_for_folder(panel.native, "The folder of images to classify")):
            return
        if not (images := applying.images_in(folder)):
            raise ValueError(f"'{folder.name}' holds no image that can be read; choose another")
        if not (into := ask_for_folder(panel.native, "The folder for the class maps")):
            return
        jobs = applying.targets_for(images, into)
        outputs = (options.outputs(path, geo) for path in jobs.values() for geo in (True, False))
        beside = {path for each in outputs for path in each.paths[1:]}
        if not agrees_to_replace(panel.native, [*jobs.values(), *sorted(beside)]):
            return

        normalize = self._state.learner.normalize

        def work(report: Report) -> Any:
            trained = classifier(part_of(report, 0, 0))
            return applying.classify_files(trained, jobs, options, normalize, report)

        self._run(work, partial(self._report_outcome, len(images), f" into '{into.name}'"))

    def _to_layers(self) -> None:
        """Classify the other open images, and add a layer of classes above each."""
        like, classifier = self._classifier()
        groups = _other_images(self._viewer.layers, self._layers().image_layers)
        if not groups:
            raise ValueError("no other image is open; open one, or apply it to a folder")
        normalize = self._state.learner.normalize
        axes, level = like.settings["axes"], like.settings["level"]
        sources = [
            LayerImage.of(
                first,
                rest,
                axes=axes if first.ndim == len(axes) and not (first.rgb and "C" in axes) else None,
                level=min(level, len(first.level_shapes) - 1),
            )
            for first, *rest in groups
        ]

        def work(report: Report) -> Any:
            trained = classifier(part_of(report, 0, 0))
            return trained, applying.classify_sources(trained, sources, normalize, report)

        def show(made: tuple[Any, list[Any]]) -> None:
            (trained, results), failures = made, {}
            for group, source, levels in zip(groups, sources, results, strict=True):
                if isinstance(levels, ValueError):
                    failures[source.name] = levels
                elif group[-1] in self._viewer.layers:
                    layer = classes_layer(source, levels, group[0])
                    label_classes(layer, trained.names, trained.colours)
                    with self._pen.keeping_tool():
                        self._viewer.layers.insert(self._viewer.layers.index(group[-1]) + 1, layer)
            self._report_outcome(len(sources), "", failures)

        self._run(work, show)

    def _report_outcome(self, count: int, where: str, failures: dict[str, Any]) -> None:
        """Say how many of `count` images were classified, and why the first failure failed."""
        amount = f"{count - len(failures)} of {count}" if failures else count
        text = f"Classified {amount} image{'s' * (count > 1)}{where}."
        if failures:
            first, *rest = failures
            text += f" Not '{first}': {in_plain_words(failures[first])}"
            text += f" Nor {', '.join(rest[:5])}{', …' * bool(rest[5:])}." * bool(rest)
        self._panel.say(text)


def _other_images(layers: Any, used: list[Any]) -> list[list[Any]]:
    """Return the Image layers besides `used`, with the channels of one file in one list."""
    groups = [list(used)]
    for layer in layers:
        is_image = isinstance(layer, Image) and not is_output(layer)
        if is_image and TRANSIENT not in layer.metadata and layer not in used:
            same = (g for g in groups if is_sibling(layer, g[0]) and lies_on(layer, g[0]))
            if (group := next(same, None)) is None:
                groups.append([layer])
            else:
                group.append(layer)
    return groups[1:]
