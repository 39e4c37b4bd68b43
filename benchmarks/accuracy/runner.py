"""Score contestants, keeping each result in the output folder as it arrives."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any
from zlib import crc32

import pandas as pd

from napari_fuzzyslic.evaluation import evaluate

from .conditions import Condition
from .contestants import Contestant
from .datasets import InputError, Split
from .peers import NO_DENOISER, Denoiser
from .tuning import best_denoiser

Record = dict[str, Any]


def _save(path: Path, content: object) -> None:
    draft = path.with_suffix(".part")
    draft.write_text(json.dumps(content), encoding="utf-8")
    draft.replace(path)


def _load(path: Path) -> Record:
    return dict(json.loads(path.read_text(encoding="utf-8"))) if path.exists() else {}


@dataclass(frozen=True)
class Runner:
    """Runs whatever `cache` lacks. `scale` multiplies every number of images."""

    scored: Split
    tuning: Split
    denoisers: Mapping[str, Denoiser]
    cache: Path
    scale: int = 1

    def __post_init__(self) -> None:
        self.cache.mkdir(parents=True, exist_ok=True)
        path = self.cache / "inputs.json"
        inputs = {"images": crc32(repr((self.scored.names, self.tuning.names)).encode())}
        if _load(path) not in ({}, inputs):
            raise InputError(
                f"{self.cache} holds results for other images. Delete it, or change --output."
            )
        _save(path, inputs)

    def _path(self, contestant: Contestant) -> Path:
        return self.cache / (re.sub(r"\W+", "-", contestant.name).lower() + ".json")

    def forget(self, contestant: Contestant) -> None:
        """Drop a contestant's results, and its choice of denoisers."""
        self._path(contestant).unlink(missing_ok=True)

    def run(self, contestant: Contestant) -> None:
        """Compute the results of a contestant that are not yet cached."""
        path = self._path(contestant)
        records = _load(path)
        crops = self.tuning.names[: contestant.tuning_crops * self.scale]
        for condition in contestant.conditions:
            record = records.get(condition.name)
            if record is None or record["crops"] != len(crops):
                denoiser = self._choose(contestant, condition, crops)
                record = {"crops": len(crops), "denoiser": denoiser, "scores": {}}
                records[condition.name] = record
            self._score(contestant, condition, record)
            _save(path, records)

    def _choose(self, contestant: Contestant, condition: Condition, names: tuple[str, ...]) -> str:
        if not names:
            return NO_DENOISER
        photos = [self.tuning.read(name) for name in names]
        return best_denoiser(contestant.segment, condition, photos, self.denoisers)

    def _images(self, contestant: Contestant) -> tuple[str, ...]:
        return self.scored.names[: contestant.images * self.scale]

    def _score(self, contestant: Contestant, condition: Condition, record: Record) -> None:
        for name in self._images(contestant):
            scores = record["scores"].setdefault(name, {})
            if missing := [count for count in contestant.counts if str(count) not in scores]:
                photo = self.scored.read(name)
                image = self.denoisers[record["denoiser"]](condition.apply(photo))
                for count in missing:
                    scores[str(count)] = evaluate(contestant.segment(image, count), *photo.truths)

    def results(self, contestant: Contestant) -> pd.DataFrame:
        """Return a contestant's cached results, one row per condition, image and request."""
        records = _load(self._path(contestant))
        rows = []
        for condition, image, count in product(
            contestant.conditions, self._images(contestant), contestant.counts
        ):
            record = records.get(condition.name, {"scores": {}})
            if scores := record["scores"].get(image, {}).get(str(count)):
                run = {"contestant": contestant.name, "condition": condition.name, "image": image}
                rows.append({**run, "requested": count, "denoiser": record["denoiser"], **scores})
        return pd.DataFrame(rows)
