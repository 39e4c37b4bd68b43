"""An image with its labels, and the tables and files that follow from the two."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import io
from .._options import Report, checked_progress
from ..io import Image
from ..io._model import Array
from ..io.writers import together
from .arrays import sliceable
from .frames import Series
from .outputs import Outputs, Target

if TYPE_CHECKING:
    import pandas as pd


class Labelled:
    """Labels from anywhere on an image. ``settings["per_slice"]`` says what a frame is."""

    def __init__(
        self, image: Image, labels: Array, settings: Mapping[str, Any] | None = None
    ) -> None:
        if tuple(labels.shape) != image.label_shape:
            raise ValueError(f"the labels have shape {labels.shape}, the image {image.label_shape}")
        self.image, self.labels, self.settings = image, sliceable(labels), dict(settings or {})
        self._series = Series(image, bool(self.settings.get("per_slice")))
        #: Files besides the image's own that went into the labels, and that no output may replace.
        self._inputs: tuple[Path, ...] = ()
        self._workers: int | None = None

    @property
    def frame_shape(self) -> tuple[int, ...]:
        """The leading axes of `labels`, along which each frame stands alone."""
        return self._series.shape

    def features(
        self,
        measures: Sequence[str] = (),
        *,
        of: Any = None,
        scaled: bool = False,
        progress: Report | None = None,
    ) -> "pd.DataFrame":
        import pandas as pd

        tables = []
        for number, within in self._series.each(checked_progress(progress)):
            if (found := self.frames._get(number, within)) is not None:
                table = found.features(self.image.channel_names, progress=within)
                table["label"] += self._offsets[number]
                place = self._series.place(number)
                tables.append(table.assign(**place)[[*place, *table.columns]])
        return pd.concat(tables, ignore_index=True)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        features: Target = None,
        polygons: Target = None,
        overlay: Target = None,
        overwrite: bool = False,
        progress: Report | None = None,
    ) -> list[Path]:
        report = checked_progress(progress)
        outputs = Outputs.named(path, features=features, polygons=polygons, overlay=overlay)
        outputs.check(self.image, self._inputs, overwrite)
        how: dict[str, Any] = {"settings": self.settings, "overwrite": overwrite}
        extras = outputs.extras
        with together(self._inputs):
            io.write_labels(outputs.labels, self.labels, self.image, **how)
            if "features" in extras:
                table = self.features(progress=report)
                io.write_features(extras["features"], table, self.image, overwrite=overwrite)
            for name, write in (("polygons", io.write_polygons), ("overlay", io.write_overlay)):
                if name in extras:
                    write(extras[name], self.labels, self.image, **how)
        return outputs.paths
