"""A class for each pixel, and the areas, objects and files that follow from it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import io
from .._measure.frames import Frame, volume
from .._measure.objects import find_objects
from .._measure.table import check_measures
from .._segment.frames import FrameSeries
from .._segment.labelled import LabelledImage
from .._utils.arrays import as_array
from .._utils.checks import check_number
from .._utils.progress import Report, checked_progress, in_stage, nested_progress, part_of
from .._utils.types import Longs
from ..io import Image, together
from ..io._outputs import Outputs, Target
from ..io._writers.write import write_probabilities
from .accuracy import Assessment
from .assessing import assess
from .legend import Chosen, Legend, legend, numbers_of

if TYPE_CHECKING:
    import pandas as pd

_AMOUNTS = ("size", "physical_size", "ground_area")


class ClassMap:
    """An image of classes, which can be measured and saved.

    Parameters
    ----------
    image : NumPy, Dask or Zarr array of integers
        Shaped like `source` without its channels. 0 is no class.
    source : io.Image
        What was classified. It gives the calibration, and the values that objects are measured on.
    names, colours : mapping or sequence, optional
        By class number, or for the classes 1, 2 and so on. A colour is ``"#rrggbb"``.
    settings : mapping, optional
        Recorded in what is saved. With ``per_slice``, each slice has its own areas and objects.

    Examples
    --------
    >>> classes = np.array([[1, 1, 2, 1], [1, 1, 2, 1]])
    >>> found = ClassMap(classes, io.Image(np.ones((2, 4)), "YX"), ["land", "water"])
    >>> found
    <a class map of 2 x 4 pixels: land, water>
    """

    #: Each class's probability along a last axis, if `Classifier.apply` was asked to keep them.
    probabilities: Any = None

    def __init__(
        self,
        image: Any,
        source: Image,
        names: Legend = None,
        colours: Legend = None,
        *,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(source, Image):
            raise TypeError(f"source is a {type(source).__name__}; give an io.Image")
        if np.dtype(getattr(image, "dtype", object)).kind not in "iu":
            raise TypeError("image is not an array of integers; give the number of each class")
        if tuple(image.shape) != source.label_shape:
            raise ValueError(
                f"the classes have shape {image.shape}, the source {source.label_shape}"
            )
        self.image = self._map = as_array(image)
        self.source, self.settings = source, dict(settings or {})
        self.names, self.colours = legend(names, colours)
        #: Files besides the source's own that no output may replace.
        self._inputs: tuple[Path, ...] = ()

    def __repr__(self) -> str:
        shape = " x ".join(map(str, self.image.shape))
        return f"<a class map of {shape} pixels: {', '.join(self.names.values())}>"

    def areas(self, *, progress: Report | None = None) -> "pd.DataFrame":
        """Measure the area of each class in each frame.

        Parameters
        ----------
        progress : callable, optional
            As in `fuzzy_slic`.

        Returns
        -------
        pandas.DataFrame
            A row for each class in each frame, absent classes too. The columns are the frame's
            ``t``, ``p`` and ``z`` as in `Segmentation.features`, ``class``, ``class_name``,
            ``size`` in pixels, ``physical_size``, on a map ``ground_area``, and ``share`` of the
            frame's classified area.

        Examples
        --------
        >>> classes = np.array([[1, 1, 2, 1], [1, 1, 2, 1]])
        >>> found = ClassMap(classes, io.Image(np.ones((2, 4)), "YX"), ["land", "water"])
        >>> found.areas()["share"].tolist()
        [0.75, 0.25]
        """
        import pandas as pd

        # The class map stands in for the pixels, so what describes their channels is cleared.
        source = self.source
        empty: dict[str, Any] = dict.fromkeys(("channel_names", "nodata", "scales", "offsets"), ())
        plain = replace(source, pixels=self._map, axes=source.label_axes, rgb=False, **empty)
        labelled = LabelledImage(plain, self._map, self.settings)
        found = labelled.features(progress=progress).rename(columns={"label": "class"})
        places, amounts = [*labelled._series.place(0)], [c for c in _AMOUNTS if c in found]
        classes = sorted({*self.names, *found["class"].tolist()})
        rows = [(*index, value) for index in np.ndindex(labelled.frame_shape) for value in classes]
        table = pd.DataFrame(rows, columns=[*places, "class"], dtype=np.int64)
        table["class_name"] = self._named(table["class"].to_numpy())
        table = table.merge(found[[*places, "class", *amounts]], "left", indicator=True)
        table.loc[table.pop("_merge") == "left_only", amounts] = 0
        table["size"] = table["size"].astype(np.int64)
        basis = table["size" if table[amounts[-1]].isna().any() else amounts[-1]]
        table["share"] = basis / basis.groupby(table.index // max(len(classes), 1)).transform("sum")
        table.attrs["units"] = {k: v for k, v in found.attrs["units"].items() if k in table}
        return table

    def objects(
        self,
        classes: Chosen = None,
        *,
        min_size: int = 1,
        measures: str | Sequence[str] = (),
        progress: Report | None = None,
    ) -> "pd.DataFrame":
        """Measure each face-connected patch of a class. Objects that touch count as one.

        Parameters
        ----------
        classes : name or number, or several, optional
            Those whose objects are wanted; all by default.
        min_size : int
            Objects of fewer pixels are left out.
        measures, progress
            As in `Segmentation.features`.

        Returns
        -------
        pandas.DataFrame
            The columns of `Segmentation.features`, then ``class`` and ``class_name``.

        Examples
        --------
        >>> classes = np.array([[1, 1, 2, 1], [1, 1, 2, 1]])
        >>> found = ClassMap(classes, io.Image(np.ones((2, 4)), "YX"), ["land", "water"])
        >>> found.objects("land")["size"].tolist()
        [4, 2]
        """
        return self._objects(classes, min_size, measures, checked_progress(progress))[1]

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        areas: Target = None,
        objects: Target = None,
        polygons: Target = None,
        probabilities: Target = None,
        classes: Chosen = None,
        min_size: int = 1,
        measures: str | Sequence[str] = (),
        overwrite: bool = False,
        progress: Report | None = None,
    ) -> list[Path]:
        """Write the map with its calibration, names and colours, and any exports: all or none.

        Parameters
        ----------
        path : path
            As in `io.write_labels`.
        areas, objects, polygons : path or True, optional
            Also write those tables, or the objects' outlines with their rows. True names the file
            after `path`, with _areas.csv, _objects.csv or .geojson.
        probabilities : path or True, optional
            Also write those, as NAME.tif or NAME.zarr with a channel for each class.
        classes, min_size, measures
            As in `objects`. They leave the map and the areas as they are.
        overwrite, progress
            As in `Segmentation.save`.

        Returns
        -------
        list of Path
            What was written, the map first.

        Examples
        --------
        >>> classes = np.array([[1, 1, 2, 1], [1, 1, 2, 1]])
        >>> found = ClassMap(classes, io.Image(np.ones((2, 4)), "YX"), ["land", "water"])
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in found.save(Path(folder, "cover.tif"), areas=True)]
        ['cover.tif', 'cover_areas.csv']
        """
        report, source = checked_progress(progress), self.source
        outputs = Outputs.named(
            path, areas=areas, objects=objects, polygons=polygons, probabilities=probabilities
        )
        outputs.check(source, self._inputs, overwrite)
        paths = outputs.extras
        self._chosen(classes)
        steps = (part_of(nested_progress(report), step / 5, 1 / 5) for step in range(5))
        names, colours = self.names, self.colours
        amounts = self.areas(progress=next(steps)) if areas or not names else None
        if amounts is not None:
            names, colours = legend(names, colours, amounts["class"])
        how: dict[str, Any] = {"settings": self.settings, "overwrite": overwrite}
        drawn: dict[str, Any] = how | {"classes": names, "colours": colours}
        with together(self._inputs):
            io.write_labels(outputs.labels, self._map, source, progress=next(steps), **drawn)
            if probabilities:
                chances = paths["probabilities"], self.probabilities, source, names
                write_probabilities(*chances, progress=next(steps), **how)
            if areas:
                io.write_features(paths["areas"], amounts, source, **how)
            if objects or polygons:
                labels, table = self._objects(classes, min_size, measures, next(steps))
            if objects:
                io.write_features(paths["objects"], table, source, **how)
            if polygons:
                io.write_polygons(
                    paths["polygons"], labels, source, table=table, progress=next(steps), **drawn
                )
            report(1.0, "writing")
        return outputs.paths

    def assess(
        self, reference: Any, *, field: str | None = None, progress: Report | None = None
    ) -> Assessment:
        """Measure the map's accuracy against samples that the classifier was not trained on.

        Parameters
        ----------
        reference, field
            As in `io.read_classes`. Classes are matched by name or, without one, by number. Points
            that are random within each mapped class also give areas that are corrected for error.
        progress : callable, optional
            As in `fuzzy_slic`.

        Returns
        -------
        Assessment

        Examples
        --------
        >>> classes = np.array([[1, 1, 2, 1], [1, 1, 2, 1]])
        >>> found = ClassMap(classes, io.Image(np.ones((2, 4)), "YX"), ["land", "water"])
        >>> found.assess(np.array([[1, 1, 2, 2], [0, 0, 0, 0]])).accuracy
        0.75
        """
        return assess(self, reference, field, checked_progress(progress))

    def _objects(
        self, classes: Chosen, min_size: int, measures: str | Sequence[str], report: Report
    ) -> tuple[Any, "pd.DataFrame"]:
        """Return a label image of the objects, and their table."""
        check_number("min_size", min_size, 1, whole=True)
        chosen, measures, kinds = self._chosen(classes), check_measures(measures), []
        series = FrameSeries(self.source, bool(self.settings.get("per_slice")))

        def draw(number: int, within: Report) -> Any:
            values = volume(series.select(self._map, number, part_of(within, 0, 0.1)))
            frame = Frame(values[..., None], values, (1.0,) * series.dimensions)
            staged = in_stage(part_of(within, 0.1, 0.9), "counting")
            labels, own = find_objects(frame, chosen, min_size, staged)
            kinds.append(own)
            return frame.restore(labels)

        labels = series.assemble(draw, np.int32, nested_progress(part_of(report, 0, 0.4)))
        labelled = LabelledImage(self.source, labels, self.settings)
        table = labelled.features(measures, progress=part_of(report, 0.4, 0.6))
        table["class"] = np.concatenate(kinds)
        table["class_name"] = self._named(table["class"].to_numpy())
        return labels, table

    def _named(self, values: Longs) -> Any:
        """Return the name of each class in `values`, or its number as text if it has none."""
        distinct, at = np.unique(values, return_inverse=True)
        return np.array([self.names.get(v, str(v)) for v in distinct.tolist()], object)[at]

    def _chosen(self, classes: Chosen) -> list[int] | None:
        return None if classes is None else numbers_of(classes, self.names)
