"""The steps of classifying that follow the painting: count, save, and apply to other images."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd
from magicgui.widgets import CheckBox, Label, PushButton, SpinBox
from napari.layers import Image, Labels, Points

from ..._utils.progress import Report, part_of
from .._layers.arrays import is_large
from .._layers.belonging import note_origin
from .._layers.layer_image import LayerImage
from .._layers.metadata import TRANSIENT
from .._layers.parts import is_sibling, lies_on
from .._layers.publishing import is_output
from .._models.applying import (
    ExportOptions,
    classify_files,
    classify_sources,
    images_in,
    targets_for,
)
from .._models.classification_layers import MAP_OPACITY, dress, metadata_for
from ..files._dialogs import LABELS, agrees_to_replace, ask_for_folder, ask_to_save
from ._controls import fold, form, menu, offer, row
from ._panel import in_plain_words

if TYPE_CHECKING:
    from .classify import ClassifyWidget

_CLASSIFIER = {"Classifier": (".classifier.json", ".json")}


class ClassResults:
    def __init__(self, panel: "ClassifyWidget", viewer: Any) -> None:
        self._panel, self._viewer = panel, viewer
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

    def offer(self, names: dict[int, str]) -> None:
        offer(self.counted, [(name, number) for number, name in names.items()], self.counted.value)

    @property
    def _wanted(self) -> ExportOptions:
        return ExportOptions(
            self.areas.value, self.objects.value, self.polygons.value, self.min_size.value
        )

    def _count(self) -> None:
        number, least, class_map = self.counted.value, self.min_size.value, self._panel.class_map()
        name, source = self.counted.current_choice, self._panel.source()

        def work(report: Report) -> Any:
            classes = class_map(part_of(report, 0, 0.7))
            if number not in classes.names:
                raise ValueError(f"'{name}' has no strokes yet; paint one, or count another class")
            return classes.objects([number], min_size=least, progress=part_of(report, 0.7, 0.3))

        def show(table: pd.DataFrame) -> None:
            self._mark(source, name, table)
            text = f"{len(table):,} object{'s' * (len(table) != 1)} of '{name}'"
            sizes = (
                f", with a median size of {table['size'].median():,.0f} px" if len(table) else ""
            )
            self._panel.say(f"{text}{sizes}.")

        self._panel.do(work, show)

    def _mark(self, source: LayerImage, name: str, table: pd.DataFrame) -> None:
        """A point on each object, so that the count can be checked by eye."""
        self.unmark()
        names = ((f"centroid_{axis}", axis) for axis in source.axes.lower())
        columns = [
            next((table[n] for n in each if n in table), 0 * table["size"]) for each in names
        ]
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
        with self._panel.pen.kept():
            self._viewer.add_layer(self._points)

    def unmark(self) -> None:
        """Take away the points of a count that no longer holds."""
        points, self._points = self._points, None
        if points is not None and points in self._viewer.layers:
            with self._panel.pen.kept():
                self._viewer.layers.remove(points)

    def _save(self) -> None:
        panel, wanted = self._panel, self._wanted
        class_map, source = panel.class_map(), panel.source()
        on_map = source.image.georeference is not None
        # Only OME-Zarr gets a pyramid, without which a large map is slow to open.
        pyramid = is_large(source.shape) and not on_map
        kinds = {"OME-Zarr": LABELS["OME-Zarr"], **LABELS} if pyramid else LABELS
        path = ask_to_save(panel.native, "Save the class map", f"{source.name}_classes", kinds)
        if path and agrees_to_replace(panel.native, wanted.outputs(path, on_map).paths[1:]):

            def work(report: Report) -> Any:
                classes = class_map(part_of(report, 0, 0.7))
                return wanted.save(classes, path, part_of(report, 0.7, 0.3))

            panel.do(work, lambda paths: panel.say(f"Saved {', '.join(p.name for p in paths)}."))

    def _save_classifier(self) -> None:
        panel, classifier = self._panel, self._panel.classifier()
        if path := ask_to_save(
            panel.native, "Save the classifier", panel.source().name, _CLASSIFIER
        ):
            panel.do(
                lambda report: classifier(report).save(path, overwrite=True),
                lambda _: panel.say(f"Saved {path.name}."),
            )

    def _to_folder(self) -> None:
        panel, wanted, classifier = self._panel, self._wanted, self._panel.classifier()
        reading = panel.source().reading
        if not (folder := ask_for_folder(panel.native, "The folder of images to classify")):
            return
        if not (images := images_in(folder)):
            raise ValueError(f"'{folder.name}' holds no image that can be read; choose another")
        if not (into := ask_for_folder(panel.native, "The folder for the class maps")):
            return
        targets = targets_for(images, into)
        beside = {p for t in targets for m in (True, False) for p in wanted.outputs(t, m).paths[1:]}
        if not agrees_to_replace(panel.native, [*targets, *sorted(beside)]):
            return

        def work(report: Report) -> Any:
            jobs = list(zip(images, targets, strict=True))
            return classify_files(classifier(part_of(report, 0, 0)), jobs, wanted, reading, report)

        panel.do(work, lambda failures: self._tell(len(images), f" into '{into.name}'", failures))

    def _to_layers(self) -> None:
        panel, classifier = self._panel, self._panel.classifier()
        groups, like = _other_images(self._viewer.layers, panel.layers), panel.source()
        if not groups:
            raise ValueError("no other image is open; open one, or apply it to a folder")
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
            return trained, classify_sources(trained, sources, report)

        def show(made: tuple[Any, list[Any]]) -> None:
            (trained, results), failures = made, {}
            for group, source, levels in zip(groups, sources, results, strict=True):
                if isinstance(levels, ValueError):
                    failures[source.name] = levels
                elif group[-1] in self._viewer.layers:
                    layer = Labels(
                        levels if len(levels) > 1 else levels[0],
                        name=f"{source.name} classes",
                        opacity=MAP_OPACITY,
                        metadata=metadata_for(source, "classes"),
                        **source.placement.arguments,
                    )
                    dress(layer, trained.names, trained.colours)
                    note_origin(layer, group[0])
                    with panel.pen.kept():
                        self._viewer.layers.insert(self._viewer.layers.index(group[-1]) + 1, layer)
            self._tell(len(sources), "", failures)

        panel.do(work, show)

    def _tell(self, count: int, where: str, failures: dict[str, Any]) -> None:
        done = count - len(failures)
        text = (
            f"Classified {done}{f' of {count}' * bool(failures)} image{'s' * (count > 1)}{where}."
        )
        if failures:
            first, *rest = failures
            text += f" Not '{first}': {in_plain_words(failures[first])}"
            text += f" Nor {', '.join(rest[:5])}{', …' * bool(rest[5:])}." * bool(rest)
        self._panel.say(text)


def _other_images(layers: Any, used: list[Any]) -> list[list[Any]]:
    """The channels of one file go together."""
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
