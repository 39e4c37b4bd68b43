"""The controls that apply the classifier to other layers or to a folder, or save it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari.layers import Image

from ..._utils.progress import Report, part_of
from .._layers.adoption import adopt, is_adopted
from .._layers.layer_image import LayerImage
from .._layers.metadata import TRANSIENT
from .._layers.parts import is_sibling, lies_on
from .._layers.publishing import is_output
from .._models import applying
from .._models.classification_layers import classes_layer, label_classes
from ..files._dialogs import agrees_to_replace, ask_for_folder, ask_to_save
from ._context import DockContext
from ._controls import fold, form, row
from ._panel import in_plain_words

_CLASSIFIER = {"Classifier": (".classifier.json", ".json")}


class OtherImages:
    """The buttons under "Apply to other images". `exports` returns what is saved with each map."""

    def __init__(self, context: DockContext, exports: Callable[[], applying.ExportOptions]) -> None:
        self._context, self._export_options = context, exports
        self._panel, self._viewer = context.panel, context.viewer
        self.to_layers = context.button(
            "Other layers", self._to_layers, "Classify the other images that are open."
        )
        self.to_folder = context.button(
            "A folder…", self._to_folder, "Classify every image in a folder, and save the results."
        )
        self.save_classifier = context.button(
            "Save classifier…", self._save_classifier, "For scripts and 'fuzzyslic classify'."
        )
        body = form(row(self.to_layers, self.to_folder), self.save_classifier, labels=False)
        self.more = fold("Apply to other images", body, tooltip="Show or hide these buttons.")
        self.widget = form(self.more, body, labels=False)

    def _how(self) -> dict[str, Any]:
        """Return the arguments of `Classifier.apply` that the dock's controls set."""
        state = self._context.state
        return {"normalize": state.learner.normalize, "mask": state.options["mask"]}

    def _save_classifier(self) -> None:
        panel, (source, classifier) = self._panel, self._context.classifier()
        if path := ask_to_save(panel.native, "Save the classifier", source.name, _CLASSIFIER):
            self._context.run(
                lambda report: classifier(report).save(path, overwrite=True),
                lambda _: panel.say(f"Saved {path.name}."),
                saving=True,
            )

    def _to_folder(self) -> None:
        """Ask for two folders, and classify the images of the first into the second."""
        panel, options = self._panel, self._export_options()
        classifier = self._context.classifier()[1]
        if not (folder := ask_for_folder(panel.native, "The folder of images to classify")):
            return
        if not (images := applying.images_in(folder)):
            raise ValueError(f"'{folder.name}' holds no image that can be read; choose another")
        if not (into := ask_for_folder(panel.native, "The folder for the class maps")):
            return
        jobs, tables = applying.targets_for(images, into), options.tables(folder, into)
        name = options.without_tables.outputs
        outputs = (name(path, geo) for path in jobs.values() for geo in (True, False))
        beside = {path for each in outputs for path in each.paths[1:]}
        if not agrees_to_replace(panel.native, [*jobs.values(), *sorted(beside), *tables.values()]):
            return

        how = self._how()

        def work(report: Report) -> Any:
            trained = classifier(part_of(report, 0, 0))
            return applying.classify_files(trained, jobs, tables, options, how, report)

        where = f" into '{into.name}'" + ", with " * bool(tables)
        where += " and ".join(path.name for path in tables.values())
        self._context.run(work, partial(self._report_outcome, len(images), where), saving=True)

    def _to_layers(self) -> None:
        """Classify the other open images, and add a layer of classes above each."""
        like, classifier = self._context.classifier()
        groups = _other_images(self._viewer.layers, self._context.layers().image_layers)
        if not groups:
            raise ValueError("no other image is open; open one, or apply it to a folder")
        how = self._how()
        axes, level = like.settings["axes"], like.settings["level"]
        for layer in (layer for group in groups for layer in group):
            adopt(layer)
        sources = [
            LayerImage.of(
                first,
                rest,
                axes=axes if _may_have(first, axes) else None,
                level=min(level, len(first.level_shapes) - 1),
                missing=like.missing,
            )
            for first, *rest in groups
        ]

        def work(report: Report) -> Any:
            trained = classifier(part_of(report, 0, 0))
            return trained, applying.classify_sources(trained, sources, how, report)

        def show(made: tuple[Any, list[Any]]) -> None:
            (trained, results), failures = made, {}
            for group, source, levels in zip(groups, sources, results, strict=True):
                if isinstance(levels, ValueError):
                    failures[source.name] = levels
                elif group[-1] in self._viewer.layers:
                    layer = classes_layer(source, levels, group[0])
                    label_classes(layer, trained.names, trained.colours)
                    with self._context.pen.keeping_tool():
                        self._viewer.layers.insert(self._viewer.layers.index(group[-1]) + 1, layer)
            self._report_outcome(len(sources), "", failures)

        self._context.run(work, show)

    def _report_outcome(self, count: int, where: str, failures: dict[str, Any]) -> None:
        """Say how many of `count` images were classified, and why the first failure failed."""
        amount = f"{count - len(failures)} of {count}" if failures else count
        text = f"Classified {amount} image{'s' * (count > 1)}{where}."
        if failures:
            first, *rest = failures
            text += f" Not '{first}': {in_plain_words(failures[first])}"
            text += f" Nor {', '.join(rest[:5])}{', …' * bool(rest[5:])}." * bool(rest)
        self._panel.say(text)


def _may_have(layer: Any, axes: str) -> bool:
    """Return whether a layer can be read with these axes, as its file does not name others."""
    return layer.ndim == len(axes) and not (layer.rgb and "C" in axes) and not is_adopted(layer)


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
