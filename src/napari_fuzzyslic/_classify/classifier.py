"""The public `Classifier`, which trains, predicts, applies, saves and loads."""

import os
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, Self

from .._utils.progress import Report, checked_progress, nested_progress, part_of
from ..io import Image, together
from ..io._opening import files_of
from ..io._writers.atomic import staged
from ..io._xarray.channels import is_xarray
from . import stored
from .applying import apply_to, open_for
from .classmap import ClassMap
from .feature_cache import FeatureCache
from .legend import Legend, legend
from .model import require_sklearn
from .predicting import predict_checked
from .prediction import Prediction
from .provenance import provenance
from .training import TrainingSet


class Classifier:
    """A classifier of superpixels, trained on a few painted strokes.

    Get one from `train` or `load`; do not construct one yourself.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fuzzyslic import segment
    >>> image = np.random.default_rng(0).normal(np.arange(80) > 39, 0.1, (60, 80))
    >>> strokes = np.zeros((60, 80), int)
    >>> strokes[10:50, 20], strokes[10:50, 60] = 1, 2
    >>> superpixels = segment(image, size=5.5)  # pixels
    >>> classifier = Classifier.train(superpixels, strokes, ["dark", "bright"])
    >>> classifier.names
    {1: 'dark', 2: 'bright'}
    """

    def __init__(
        self, trained: stored.TrainedModel, inputs: Sequence[Path] = (), path: Path | None = None
    ) -> None:
        self._trained, self._inputs, self._path = trained, tuple(inputs), path

    def __repr__(self) -> str:
        return f"<a classifier of {', '.join(self.names.values())}>"

    @property
    def names(self) -> dict[int, str]:
        """The name of each class, by the number that it was painted with."""
        return dict(self._trained.names)

    @property
    def colours(self) -> dict[int, str]:
        """The ``"#rrggbb"`` of each class."""
        return dict(self._trained.colours)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `segment_image` that give superpixels like those it was trained on."""
        return stored.arguments(deepcopy(self._trained.settings))

    @property
    def taught(self) -> dict[int, dict[str, int]]:
        """By class number, how many painted ``pixels``, ``superpixels`` and ``frames`` taught it.

        It is empty for a classifier that was saved in format 1.
        """
        return {value: each._asdict() for value, each in self._trained.taught.items()}

    @classmethod
    def train(
        cls,
        superpixels: Any,
        annotation: Any,
        names: Legend = None,
        *,
        colours: Legend = None,
        progress: Report | None = None,
    ) -> Self:
        """Learn from a few strokes. The same input gives the same classifier.

        Parameters
        ----------
        superpixels : Superpixels or Segmentation, or a list of them
            Small ones work best: about 30 pixels, or 64 voxels. Their features are kept for as
            long as they are, so training again and predicting are quick. A cluster keeps none.
            Later images are resampled to the pixel size of the first, so give the coarsest first.
        annotation : NumPy, Dask or Zarr array of integers, or a list of them
            Shaped like the labels: the number of the class, and 0 where nothing is painted.
        names, colours : mapping or sequence, optional
            By class number, or for the classes 1, 2 and so on. A colour is ``"#rrggbb"``.
        progress : callable, optional
            As in `fuzzy_slic`.

        Returns
        -------
        Classifier

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fuzzyslic import segment
        >>> image = np.random.default_rng(0).normal(np.arange(80) > 39, 0.1, (60, 80))
        >>> strokes = np.zeros((60, 80), int)
        >>> strokes[10:50, 20], strokes[10:50, 60] = 1, 2
        >>> superpixels = segment(image, size=5.5)  # pixels
        >>> classifier = Classifier.train(superpixels, strokes, ["dark", "bright"])
        >>> classifier.predict(superpixels).image[0, [5, 75]].tolist()
        [1, 2]
        """
        report, several = checked_progress(progress), isinstance(superpixels, list | tuple)
        require_sklearn()
        legend(names, colours)
        caches = [FeatureCache.of(each) for each in (superpixels if several else [superpixels])]
        annotations = annotation if several else [annotation]
        if type(annotations) not in (list, tuple) or len(annotations) != len(caches):
            raise ValueError(
                f"superpixels is a list of {len(caches)}; give as annotation a list of as many"
            )
        training, share = TrainingSet(), 0.9 / max(len(caches), 1)
        for at, (cache, each) in enumerate(zip(caches, annotations, strict=True)):
            training.add(cache, each, f"image {at + 1}", part_of(report, at * share, share))
        report(0.9, "training")
        trained = training.finish(names, colours)
        report(1.0, "done")
        return cls(trained, [path for c in caches for path in (*files_of(c.image), *c.inputs)])

    def predict(
        self, superpixels: Any, *, annotation: Any = None, progress: Report | None = None
    ) -> Prediction:
        """Predict a class and probabilities for every superpixel.

        Parameters
        ----------
        superpixels : Superpixels or Segmentation
            Channels are found by name. An image of smaller pixels than were trained on, or of up
            to 1.5 times larger ones, is resampled to measure its superpixels.
        annotation : array, optional
            As in `train`. A painted superpixel then takes the class painted most on it.
        progress : callable, optional
            As in `fuzzy_slic`.

        Returns
        -------
        Prediction

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fuzzyslic import segment
        >>> image = np.random.default_rng(0).normal(np.arange(80) > 39, 0.1, (60, 80))
        >>> strokes = np.zeros((60, 80), int)
        >>> strokes[10:50, 20], strokes[10:50, 60] = 1, 2
        >>> superpixels = segment(image, size=5.5)  # pixels
        >>> classifier = Classifier.train(superpixels, strokes, ["dark", "bright"])
        >>> classifier.predict(superpixels).table["class_name"].unique().tolist()
        ['dark', 'bright']
        """
        cache, report = FeatureCache.of(superpixels), checked_progress(progress)
        prediction = predict_checked(self._trained, cache, annotation, nested_progress(report))
        prediction._inputs += self._own_file()
        prediction.settings |= provenance(self._trained)
        report(1.0, "done")
        return prediction

    def apply(
        self,
        source: Any,
        *,
        mask: Any = None,
        normalize: bool = False,
        per_slice: bool | None = None,
        probabilities: bool = False,
        progress: Report | None = None,
        **options: Any,
    ) -> ClassMap:
        """Segment an image with this classifier's settings and classify it, in blocks if large.

        Channels are found by name, and declared scales and offsets are converted. An image of
        another pixel size is resampled, and its map lies on its own grid. One warning names the
        frames whose brightness or contrast differs from that of the training.

        Parameters
        ----------
        source, mask, progress
            As in `segment_image`.
        normalize : bool
            Correct each frame's gain and offset, channel by channel, to those of the training.
            Use it if exposure, bleaching or stain vary, but not if the values are calibrated.
        per_slice : bool, optional
            Take a 2-D classifier through the slices of a stack. By default it is as in training.
        probabilities : bool
            Keep each class's probability too, in `ClassMap.probabilities`.
        **options
            `workers`, and the arguments of `segment_image` that say how to read the source.
            Those that were given for training are used again. `channels` may choose channels of
            other names, in the order of the trained ones.

        Returns
        -------
        ClassMap

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fuzzyslic import segment
        >>> image = np.random.default_rng(0).normal(np.arange(80) > 39, 0.1, (60, 80))
        >>> strokes = np.zeros((60, 80), int)
        >>> strokes[10:50, 20], strokes[10:50, 60] = 1, 2
        >>> superpixels = segment(image, size=5.5)  # pixels
        >>> classifier = Classifier.train(superpixels, strokes, ["dark", "bright"])
        >>> from napari_fuzzyslic.io import Image
        >>> classifier.apply(Image(image[:, ::-1], "YX")).image[0, [5, 75]].tolist()
        [2, 1]
        """
        report, workers = checked_progress(progress), options.pop("workers", None)
        image, per_slice = open_for(self._trained, source, per_slice, options)
        found = self._apply(image, mask, normalize, per_slice, workers, report, probabilities)
        found._xarray = source if is_xarray(source) else None
        return found

    def _apply(self, image: Image, *arguments: Any) -> ClassMap:
        """Classify an image that `open_for` has opened. The arguments are those of `apply_to`."""
        found = apply_to(self._trained, image, *arguments)
        found._inputs += self._own_file()
        found.settings |= provenance(self._trained)
        return found

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the classifier as JSON.

        Parameters
        ----------
        path : path
        overwrite : bool
            Replace an existing file. The files that `train` read are never replaced.

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fuzzyslic import segment
        >>> image = np.random.default_rng(0).normal(np.arange(80) > 39, 0.1, (60, 80))
        >>> strokes = np.zeros((60, 80), int)
        >>> strokes[10:50, 20], strokes[10:50, 60] = 1, 2
        >>> superpixels = segment(image, size=5.5)  # pixels
        >>> classifier = Classifier.train(superpixels, strokes, ["dark", "bright"])
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     classifier.save(Path(folder, "halves.json"))
        """
        with together(self._inputs), staged(Path(path), None, overwrite) as draft:
            draft.write_text(stored.dumps(self._trained), "ascii")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a saved classifier. That runs no code, and does not need scikit-learn.

        Parameters
        ----------
        path : path
            A file that `save` or ``fuzzyslic train`` wrote.

        Returns
        -------
        Classifier

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fuzzyslic import segment
        >>> image = np.random.default_rng(0).normal(np.arange(80) > 39, 0.1, (60, 80))
        >>> strokes = np.zeros((60, 80), int)
        >>> strokes[10:50, 20], strokes[10:50, 60] = 1, 2
        >>> superpixels = segment(image, size=5.5)  # pixels
        >>> classifier = Classifier.train(superpixels, strokes, ["dark", "bright"])
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     classifier.save(Path(folder, "halves.json"))
        ...     Classifier.load(Path(folder, "halves.json"))
        <a classifier of dark, bright>
        """
        return cls(stored.load(Path(path)), path=Path(path).absolute())

    def _own_file(self) -> tuple[Path, ...]:
        """Return the file that the classifier was loaded from, if any. No output may replace it."""
        return (self._path,) if self._path else ()
