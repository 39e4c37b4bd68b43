"""Measure and save an image's labels, wherever they came from."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import io
from .._utils.arrays import as_array
from .._utils.progress import Report, checked_progress, nested_progress, part_of
from .._utils.types import AnyArray
from ..io import Image, together
from ..io._opening import files_of
from ..io._outputs import Outputs, Target
from ..io._xarray.coordinates import data_array
from .frames import FrameSeries
from .measured import measured_image

if TYPE_CHECKING:
    import pandas as pd


class LabelledImage:
    """An image with labels from any source, which can be measured and saved frame by frame.

    ``settings["per_slice"]`` says whether a frame is a slice or a volume.
    """

    def __init__(
        self,
        image: Image,
        labels: AnyArray,
        settings: Mapping[str, Any] | None = None,
        workers: int | None = None,
    ) -> None:
        if tuple(labels.shape) != image.label_shape:
            raise ValueError(f"the labels have shape {labels.shape}, the image {image.label_shape}")
        self.image, self.labels, self.settings = image, as_array(labels), dict(settings or {})
        self._series = FrameSeries(image, bool(self.settings.get("per_slice")))
        #: Files besides the image's own that went into the labels, and that no output may replace.
        self._inputs: tuple[Path, ...] = ()
        self._workers = workers
        self._xarray: Any = None  # the source, if it was one
        self._reading: Mapping[str, Any] = {}  # the read options that were given

    @property
    def frame_shape(self) -> tuple[int, ...]:
        """The shape of the leading axes of `labels`, along which each frame stands alone."""
        return self._series.shape

    def features(
        self,
        measures: str | Sequence[str] = (),
        *,
        of: Any = None,
        scaled: bool = False,
        progress: Report | None = None,
    ) -> "pd.DataFrame":
        """Measure the superpixels of every frame, in one pass over the image.

        Parameters
        ----------
        measures : any of "shape", "range" and "texture"
            Further columns, as in `Superpixels.features`.
        of : path, URL, io.Image, xarray or array, optional
            Another image on the same grid, whose channels are measured instead. It is repeated
            along the axes that it lacks.
        scaled : bool
            Apply each band's scale and offset, rather than measure the stored numbers.
        progress : callable, optional
            As in `fuzzy_slic`.

        Returns
        -------
        pandas.DataFrame
            The frame's ``t``, ``p`` and ``z``, as far as there are several, and then the columns
            of `Superpixels.features`. A map adds ``map_x``, ``map_y`` and ``ground_area``.

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fuzzyslic import segment_image
        >>> pixels = np.random.default_rng(0).random((2, 60, 80))
        >>> result = segment_image(pixels, 13, axes="TYX")
        >>> table = result.features(["shape"])
        >>> len(table), list(table.columns[:3])
        (26, ['t', 'label', 'size'])
        """
        import pandas as pd

        from .._measure.table import check_measures, measure_table

        series, chosen, tables = self._series, check_measures(measures), []
        other = measured_image(of, self.image)
        others = other and FrameSeries(other, per_slice=series.dimensions == 2)
        for number, within in series.each(nested_progress(checked_progress(progress))):
            loading = part_of(within, 0, 0.1)
            table = measure_table(
                series.select(self.labels, number, loading),
                series.frame(number, loading),
                measures=chosen,
                of=others and others.frame(number, loading, valid=True),
                scaled=scaled,
                workers=self._workers,
                progress=part_of(within, 0.1, 0.9),
            )
            for at, column in enumerate(series.place(number).items()):
                table.insert(at, *column)
            tables.append(table)
        return pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)

    def to_xarray(self) -> Any:
        """Return the labels as a DataArray, with the coordinates and CRS of the source.

        Returns
        -------
        xarray.DataArray
            If the source was an xarray, this has its dimensions, in its order, less the channels.

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fuzzyslic import segment_image
        >>> pixels = np.random.default_rng(0).random((2, 60, 80))
        >>> result = segment_image(pixels, 13, axes="TYX")
        >>> result.to_xarray().dims
        ('t', 'y', 'x')
        """
        return data_array(self.labels, self.image, self._xarray)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        features: Target = None,
        polygons: Target = None,
        overlay: Target = None,
        measures: str | Sequence[str] = (),
        of: Any = None,
        scaled: bool = False,
        overwrite: bool = False,
        progress: Report | None = None,
    ) -> list[Path]:
        """Write the labels, with their calibration and `settings`, and any exports: all or none.

        Parameters
        ----------
        path : path
            For the labels, as in `io.write_labels`.
        features, polygons, overlay : path or True, optional
            Also write the table, the outlines with the table's columns, or a picture of the
            boundaries. True names the file after `path`, with .csv, .geojson or .png.
        measures, of, scaled
            As in `features`. Given with neither a table nor polygons, they ask for the table.
        overwrite : bool
            Replace existing outputs. What the image and the mask were read from never is.
        progress : callable, optional
            As in `fuzzy_slic`.

        Returns
        -------
        list of Path
            What was written, the labels first.

        Examples
        --------
        >>> import numpy as np
        >>> import tempfile
        >>> from napari_fuzzyslic import segment_image
        >>> pixels = np.random.default_rng(0).random((2, 60, 80))
        >>> result = segment_image(pixels, 13, axes="TYX")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     written = result.save(f"{folder}/labels.tif", features=True)
        >>> [path.name for path in written]
        ['labels.tif', 'labels.csv']
        """
        report, other = checked_progress(progress), measured_image(of, self.image)
        measured = bool(measures or other or scaled)
        outputs = Outputs.named(
            path, measured, features=features, polygons=polygons, overlay=overlay
        )
        inputs = [*self._inputs, *files_of(other)]
        outputs.check(self.image, inputs, overwrite)
        with together(inputs):
            measure = partial(self.features, measures, of=other, scaled=scaled)
            self._write({"labels": outputs.labels} | outputs.extras, measure, overwrite, report)
        return outputs.paths

    def _write(
        self,
        paths: Mapping[str, Path],
        measure: Callable[..., Any],
        overwrite: bool,
        report: Report,
    ) -> None:
        """Write the files in `paths`, whose keys are "labels", "features", "polygons" or "overlay".

        ``measure(progress=...)`` makes the table, and is called only if a file needs it.
        """
        tabled, image = bool({"features", "polygons"} & set(paths)), self.image
        share = 1 / max(tabled + ("labels" in paths) + ("polygons" in paths), 1)
        steps = (part_of(nested_progress(report), step * share, share) for step in range(3))
        table: Any = measure(progress=next(steps)) if tabled else None
        how: dict[str, Any] = {"settings": self.settings, "overwrite": overwrite}
        if "labels" in paths:
            io.write_labels(paths["labels"], self.labels, image, progress=next(steps), **how)
        if "features" in paths:
            io.write_features(paths["features"], table, image, **how)
        if path := paths.get("polygons"):
            io.write_polygons(path, self.labels, image, table=table, progress=next(steps), **how)
        if "overlay" in paths:
            io.write_overlay(paths["overlay"], self.labels, image, **how)
        report(1.0, "writing")
