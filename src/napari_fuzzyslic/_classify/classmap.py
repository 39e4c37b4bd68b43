"""A class for each pixel, and the areas, objects and files that follow from it."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import io
from .._measure.frames import Frame
from .._measure.objects import ObjectOptions, find_objects
from .._measure.sieve import sieved
from .._measure.table import check_measures
from .._segment.frames import FrameSeries
from .._segment.labelled import LabelledImage
from .._utils.arrays import as_array
from .._utils.checks import check_number
from .._utils.errors import AdviceError
from .._utils.progress import Report, checked_progress, in_stage, nested_progress, part_of
from .._utils.types import Longs
from ..io import Image, together
from ..io._lengths import size_in
from ..io._masks.regions import NamedRegions, read_regions
from ..io._opening import files_of
from ..io._outputs import Outputs, Target
from ..io._writers.write import write_probabilities
from .accuracy import Assessment
from .amounts import class_areas, class_names, object_regions, warn_of_overlaps
from .assessing import assess
from .legend import Chosen, Legend, legend, numbers_of

if TYPE_CHECKING:
    import pandas as pd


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

    _xarray: Any = None  # the source, if it was one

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
        #: The map that this one was sieved from.
        self._unsieved: ClassMap | None = None

    @cached_property
    def probabilities(self) -> Any:
        """Each class's probability along a last axis; None unless `Classifier.apply` kept them."""
        return self._unsieved and self._unsieved.probabilities

    def __repr__(self) -> str:
        shape = " x ".join(map(str, self.image.shape))
        return f"<a class map of {shape} pixels: {', '.join(self.names.values())}>"

    def areas(
        self,
        *,
        regions: Any = None,
        region_field: str | None = None,
        progress: Report | None = None,
    ) -> "pd.DataFrame":
        """Measure the area of each class in each frame.

        Parameters
        ----------
        regions : path, URL, io.Image, array or shapes, optional
            Labels or polygons, placed as by `io.read_mask`. Each region then has its own rows, with
            its name or number in the column ``region``, and what lies in none is left out.
        region_field : str, optional
            The property that names a polygon. By default the first of ``region``, ``name``,
            ``well``, ``label``, ``id``, ``classification`` and ``class``, or else its position.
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
        report = nested_progress(checked_progress(progress))
        within = self._regions(regions, region_field, part_of(report, 0, 0.4))
        return self._areas(within, part_of(report, 0.4, 0.6) if within else report)

    def objects(
        self,
        classes: Chosen = None,
        *,
        min_size: int = 1,
        split: bool = False,
        diameter: float | str | None = None,
        regions: Any = None,
        region_field: str | None = None,
        measures: str | Sequence[str] = (),
        progress: Report | None = None,
    ) -> "pd.DataFrame":
        """Measure each object of a class: a face-connected patch or, with `split`, a part of one.

        Parameters
        ----------
        classes : name or number, or several, optional
            Those whose objects are wanted; all by default.
        min_size : int
            Objects of fewer pixels are left out.
        split : bool
            Separate objects that touch, by their shape and by the image. Without it they count as
            one, and a warning is logged if the patches of a single class look like clumps.
        diameter : number or text, optional
            With `split`, that of a disc or ball as large as a typical object: in the image's unit,
            or such as ``"12um"`` or ``"20px"``. By default it is estimated in each frame.
        regions, region_field
            As in `areas`. An object's ``region`` holds most of it, and is missing if none does.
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
        report = nested_progress(checked_progress(progress))
        options = self._object_options(classes, min_size, split, diameter)
        measures = check_measures(measures)
        within = self._regions(regions, region_field, part_of(report, 0, 0.05))
        labels, kinds = self._find_objects(options, part_of(report, 0.05, 0.5))
        return self._object_table(labels, kinds, within, measures, part_of(report, 0.55, 0.45))

    def object_labels(
        self,
        classes: Chosen = None,
        *,
        min_size: int = 1,
        split: bool = False,
        diameter: float | str | None = None,
        progress: Report | None = None,
    ) -> Any:
        """Return an image in which each object has its ``label`` in the table of `objects`.

        Parameters
        ----------
        classes, min_size, split, diameter, progress
            As in `objects`.

        Returns
        -------
        int32 array
            Shaped like `image`, and lazy if the source is. Labels start from 1 in each frame.

        Examples
        --------
        >>> y, x = np.indices((30, 50))
        >>> pair = (np.hypot(y - 15, x - 16) < 10) | (np.hypot(y - 15, x - 33) < 10)
        >>> found = ClassMap(1 + pair, io.Image(1.0 * pair, "YX"), ["field", "cell"])
        >>> found.object_labels("cell", split=True)[15, [2, 16, 33]].tolist()
        [0, 1, 2]
        """
        options = self._object_options(classes, min_size, split, diameter)
        return self._find_objects(options, checked_progress(progress))[0].reshape(self.image.shape)

    def sieve(self, min_size: int, *, progress: Report | None = None) -> "ClassMap":
        """Return a map in which each smaller patch has joined a neighbour.

        It joins the larger neighbour with which it has the longest border. Pixels of no class stay
        as they are, and so does a patch that touches nothing else.

        Parameters
        ----------
        min_size : int
            The fewest pixels that a face-connected patch may have.
        progress : callable, optional
            As in `fuzzy_slic`.

        Returns
        -------
        ClassMap
            With the same source, names, colours and probabilities.

        Examples
        --------
        >>> ClassMap(np.array([[1, 1, 2, 1]]), io.Image(np.ones((1, 4)), "YX")).sieve(2).image
        array([[1, 1, 1, 1]])
        """
        check_number("min_size", min_size, 1, whole=True)
        sieve = partial(sieved, min_size=min_size)
        image = self._draw(sieve, self._map.dtype, "sieving", checked_progress(progress), False)
        settings = self.settings | {"sieve": max(int(min_size), self.settings.get("sieve", 1))}
        found = ClassMap(image, self.source, self.names, self.colours, settings=settings)
        found.image, found._inputs = image.reshape(self.image.shape), self._inputs
        found._unsieved, found._xarray = self, self._xarray
        return found

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        areas: Target = None,
        objects: Target = None,
        polygons: Target = None,
        probabilities: Target = None,
        object_labels: Target = None,
        classes: Chosen = None,
        min_size: int = 1,
        split: bool = False,
        diameter: float | str | None = None,
        regions: Any = None,
        region_field: str | None = None,
        measures: str | Sequence[str] = (),
        overwrite: bool = False,
        progress: Report | None = None,
    ) -> list[Path]:
        """Write the map with its calibration, names and colours, and any exports: all or none.

        Parameters
        ----------
        path : path
            As in `io.write_labels`.
        areas, objects, polygons, object_labels : path or True, optional
            Also write those tables, the objects' outlines with their rows, or their labels. True
            names the file after `path`, with _areas.csv, _objects.csv, .geojson or _objects.tif.
        probabilities : path or True, optional
            Also write those, as NAME.tif or NAME.zarr with a channel for each class.
        classes, min_size, split, diameter, measures
            As in `objects`. They leave the map and the areas as they are.
        regions, region_field
            As in `areas` and `objects`.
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
            path,
            areas=areas,
            objects=objects,
            polygons=polygons,
            probabilities=probabilities,
            object_labels=object_labels,
        )
        inputs, paths = [*self._inputs, *files_of(regions)], outputs.extras
        outputs.check(source, inputs, overwrite)
        options = self._object_options(classes, min_size, split, diameter)
        measures, rising = check_measures(measures), nested_progress(report)
        steps = (part_of(rising, step / 8, 1 / 8) for step in range(8))
        within = self._regions(regions, region_field, next(steps))
        names, colours = self.names, self.colours
        if areas or not names:
            # A class that lies in no region needs a name too.
            amounts = self._areas(None, measuring := next(steps))
            names, colours = legend(names, colours, amounts["class"])
            amounts = self._areas(within, measuring) if within and areas else amounts
        how: dict[str, Any] = {"settings": self.settings, "overwrite": overwrite}
        drawn: dict[str, Any] = how | {"classes": names, "colours": colours}
        with together(inputs):
            io.write_labels(outputs.labels, self._map, source, progress=next(steps), **drawn)
            if probabilities:
                chances = paths["probabilities"], self.probabilities, source, names
                write_probabilities(*chances, progress=next(steps), **how)
            if areas:
                io.write_features(paths["areas"], amounts, source, **how)
            if objects or polygons or object_labels:
                labels, kinds = self._find_objects(options, next(steps))
                if split:
                    chosen = {"split": True, "diameter": options.diameter}
                    how["settings"] = drawn["settings"] = self.settings | chosen
            if object_labels:
                io.write_labels(paths["object_labels"], labels, source, progress=next(steps), **how)
            if objects or polygons:
                table = self._object_table(labels, kinds, within, measures, next(steps))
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

    def _areas(self, regions: NamedRegions | None, report: Report) -> "pd.DataFrame":
        return class_areas(self._labelled(self._map), self.names, regions, report)

    def _regions(self, source: Any, field: str | None, report: Report) -> NamedRegions | None:
        if source is None:
            if field is not None:
                raise AdviceError("{region_field} names no regions", "give {regions} too")
            return None
        regions = read_regions(source, self.source, field)
        warn_of_overlaps(self._labelled(self._map), regions, report)
        return regions

    def _object_options(
        self, classes: Chosen, min_size: int, split: bool, diameter: Any
    ) -> ObjectOptions:
        check_number("min_size", min_size, 1, whole=True)
        if diameter is not None:
            if not split:
                raise AdviceError("{diameter} is only used to split objects", "add {split}")
            diameter = size_in(self.source, diameter, "diameter")
            sides = self.source.label_shape[-len(self.source.spatial_axes) :]
            if diameter > (width := np.multiply(sides, self.source.spacing or 1).max()):
                raise AdviceError(
                    "{diameter} is {given:g}, but the whole image is only {width:g} across",
                    "give that of one object, such as 12um or 20px",
                    given=diameter,
                    width=width,
                )
        return ObjectOptions(self._chosen(classes), min_size, bool(split), diameter)

    def _find_objects(self, options: ObjectOptions, report: Report) -> tuple[Any, Longs]:
        """Return a label image of the objects and the class of each, and warn once of clumps."""
        kinds: list[Longs] = []
        checks = 3  # frames with objects that are looked at for clumps

        def draw(frame: Frame, report: Report) -> Any:
            nonlocal checks
            labels, own, advice = find_objects(frame, options, report, checks > 0)
            kinds.append(own)
            checks = 0 if advice else checks - (len(own) > 0)
            if advice:
                advice.warn()
            return labels

        return self._draw(draw, np.int32, "counting", report, options.split), np.concatenate(kinds)

    def _object_table(
        self, labels: Any, kinds: Longs, regions: NamedRegions | None, measures: Any, report: Report
    ) -> "pd.DataFrame":
        objects = self._labelled(labels)
        # The copy joins the columns, of which pandas warns if there are many.
        table = objects.features(measures, progress=part_of(report, 0, 0.7)).copy()
        table["class"], table["class_name"] = kinds, self._named(kinds)
        if regions:
            table["region"] = object_regions(objects, regions, part_of(report, 0.7, 0.3))
        return table

    def _draw(
        self, draw: Callable[..., Any], dtype: Any, stage: str, report: Report, pixels: bool
    ) -> Any:
        """Join ``draw(frame, report=)`` of all frames, whose source is loaded if `pixels`."""
        series = FrameSeries(self.source, bool(self.settings.get("per_slice")))

        def one(number: int, within: Report) -> Any:
            loading = part_of(within, 0, 0.1)
            classes = series.select(self._map, number, loading)
            image = series.frame(number, loading, True) if pixels else series.lazy_frame(number)
            frame = Frame.of(image, classes)
            return frame.restore(draw(frame, report=in_stage(part_of(within, 0.1, 0.9), stage)))

        return series.assemble(one, dtype, nested_progress(report))

    def _labelled(self, labels: Any) -> LabelledImage:
        return LabelledImage(self.source, labels, self.settings)

    def _named(self, values: Longs) -> Any:
        return class_names(values, self.names)

    def _chosen(self, classes: Chosen) -> list[int] | None:
        return None if classes is None else numbers_of(classes, self.names)
