"""The methods that a study can name, with their options."""

import json
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from repsweep.aggregation import averaging
from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.base import (
    Clustering,
    Count,
    Deferred,
    Hours,
    Options,
    Representation,
    Seed,
    Weights,
    as_text,
)
from repsweep.aggregation.day_map import read_day_map
from repsweep.aggregation.kmeans import kmeans
from repsweep.aggregation.periods import Periods
from repsweep.aggregation.reduction import Reduction, Storage
from repsweep.aggregation.segments import segment_reduction
from repsweep.aggregation.tsam import by_tsam
from repsweep.errors import InputError


class Ward(Clustering):
    """Ward's hierarchical clustering."""

    n_periods: Count
    representation: Representation = "centroid"

    def cluster(self, aggregator: Aggregator, periods: Periods) -> np.ndarray:
        return aggregator.tree(periods).representatives(self.n_periods)


class KMeans(Clustering):
    """k-means, seeded."""

    n_periods: Count
    representation: Representation = "centroid"
    seed: Seed = 0

    def cluster(self, aggregator: Aggregator, periods: Periods) -> np.ndarray:
        periods.check_count(self.n_periods)
        labels = kmeans(periods, self.n_periods, self.seed)
        centres = [periods.nearest_to_centroid(np.flatnonzero(labels == label)) for label in range(self.n_periods)]
        return np.array(centres)[labels]


class KMedoids(Deferred):
    """Exact k-medoids: the periods with the least sum of squared distances to those that they stand for."""

    time_limit: Annotated[float, Field(gt=0)] = 300.0


class Refined(Deferred):
    """The periods and weights that give a few probe scenarios the marginal values of the full series."""

    representation: Literal["chosen"] = "chosen"
    extremes: Literal[""] = ""
    n_probes: Annotated[int, Field(ge=1, le=100)] = 9
    max_rounds: Annotated[int, Field(ge=1, le=50)] = 3

    @property
    def rounds(self) -> int:
        return self.max_rounds

    def periods_of(self, aggregator: Aggregator, chosen: np.ndarray | None) -> np.ndarray:
        """Return each period's representative in a round: `chosen`, or Ward's in the first round."""
        return self.cluster(aggregator, self.periods(aggregator)) if chosen is None else chosen


class Given(Clustering):
    """The user's own day map."""

    file: str

    def cluster(self, aggregator: Aggregator, periods: Periods) -> np.ndarray:
        return read_day_map(aggregator.folder / Path(self.file).expanduser(), periods, aggregator.inputs)


class Resample(Options):
    """The whole series in coarser steps."""

    step_hours: Hours

    def reduce(self, aggregator: Aggregator) -> Reduction:
        return averaging.resample(aggregator.inputs, self.step_hours)


class Segments(Options):
    """The whole series in steps of uneven length, made by merging neighbours."""

    n_segments: Count
    guide: Literal["inputs"] = "inputs"
    weights: Weights = ""

    def reduce(self, aggregator: Aggregator) -> Reduction:
        n_steps = aggregator.inputs.n_steps
        if self.n_segments > n_steps:
            raise InputError(f"n_segments is too large: the data hold {n_steps} steps. Use at most {n_steps}.")
        return segment_reduction(aggregator.merge_order(self.weights).lengths(self.n_segments))


class MeanWeeks(Options):
    """One averaged week for every few months."""

    months: Count
    storage: Storage = "cyclic"

    def reduce(self, aggregator: Aggregator) -> Reduction:
        return averaging.mean_weeks(aggregator.inputs, self.months, self.storage)


def _segments_as_text(option: object) -> str:
    """Write tsam's `segments` as JSON. A number is short for `{ n_segments = … }`, and 0 for none."""
    if option == 0:
        return ""
    return as_text({"n_segments": option} if type(option) is int else option)


def _columns_as_text(option: object) -> str:
    """Write one column's name, or several, as a JSON list."""
    if not option:
        return ""
    return json.dumps([option] if isinstance(option, str) else option, ensure_ascii=False)


class Tsam(Options):
    """tsam's own aggregation, with its own options and defaults."""

    tables: ClassVar[tuple[str, ...]] = ("cluster", "segments", "extremes", "weights")

    n_periods: Count
    period_hours: Hours = 24.0
    storage: Storage = "cyclic"
    seed: Seed = 0
    cluster: Annotated[str, BeforeValidator(as_text)] = ""
    segments: Annotated[str, BeforeValidator(_segments_as_text)] = ""
    extremes: Annotated[str, BeforeValidator(as_text)] = ""
    weights: Weights = ""
    preserve_column_means: bool = True
    rescale_exclude_columns: Annotated[str, BeforeValidator(_columns_as_text)] = ""

    def reduce(self, aggregator: Aggregator) -> Reduction:
        periods = aggregator.periods(self.period_hours)
        periods.check_count(self.n_periods)
        as_json = {name: getattr(self, name) for name in (*self.tables, "rescale_exclude_columns")}
        options = {name: json.loads(text) for name, text in as_json.items() if text}
        options["preserve_column_means"] = self.preserve_column_means
        weights = options.pop("weights", {})
        return by_tsam(aggregator.inputs, periods, self.n_periods, self.storage, self.seed, options, weights)


METHODS: dict[str, type[Options]] = {
    "ward": Ward,
    "kmeans": KMeans,
    "kmedoids": KMedoids,
    "refined": Refined,
    "given": Given,
    "resample": Resample,
    "segments": Segments,
    "mean_weeks": MeanWeeks,
    "tsam": Tsam,
}
