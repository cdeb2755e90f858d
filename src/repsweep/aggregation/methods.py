"""The methods that a study can name, with their options."""

import json
import math
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from repsweep.aggregation import averaging
from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.base import (
    Clustering,
    Count,
    Deferred,
    DeferredClustering,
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

_FIRST_PROBES_OF_REFINED, _FIRST_PROBES_OF_SEGMENTS = (3, 5), (3, 6)
"""While the designs are still far off, a few probes are enough to find the way."""
_STEPS_IN_FIRST_SEGMENTS = 12
"""With `max_gap`, the first round has this many steps in a segment, on average."""
_PRICE_ROUNDS, _GAP_ROUNDS = 3, 10
_PROBES, _PROBES_FOR_BOUNDS = 9, 3
"""Where probes choose the segments, and where they only bound the cost."""


def _few_at_first(first: tuple[int, ...], n_probes: int, n_rounds: int) -> list[int]:
    return [min(count, n_probes) for count in (*first, *[n_probes] * n_rounds)][:n_rounds]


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


class KMedoids(DeferredClustering):
    """Exact k-medoids: the periods with the least sum of squared distances to those that they stand for."""

    time_limit: Annotated[float, Field(gt=0)] = 300.0


class Refined(DeferredClustering):
    """The periods and weights that give a few probe scenarios the marginal values of the full series."""

    chooses: ClassVar[str] = "refined periods"

    representation: Literal["chosen"] = "chosen"
    extremes: Literal[""] = ""
    n_probes: Annotated[int, Field(ge=1, le=100)] = 9
    max_rounds: Annotated[int, Field(ge=1, le=50)] = 3

    @property
    def probes_by_round(self) -> list[int]:
        return _few_at_first(_FIRST_PROBES_OF_REFINED, self.n_probes, 1 + self.max_rounds)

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


class Segments(Deferred):
    """The whole series in steps of uneven length, made by merging neighbours. A choice is the segments' lengths."""

    chooses: ClassVar[str] = "segments"

    n_segments: Annotated[int, Field(ge=0)] = 0
    max_gap: Annotated[float, Field(ge=0, lt=1)] = 0.0
    guide: Literal["inputs", "prices"] = "inputs"
    weights: Weights = ""
    n_probes: Annotated[int, Field(ge=0, le=100)] = 0
    max_rounds: Annotated[int, Field(ge=0, le=50)] = 0
    prove: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.n_segments) == bool(self.max_gap):
            raise ValueError("give either n_segments, such as 1500, or max_gap, such as 0.005 for 0.5 %")
        if self.max_gap and not self.prove:
            raise ValueError("max_gap rests on the proof, so leave prove = false out")
        return self

    @property
    def needs_workers(self) -> bool:
        return self.guide == "prices" or self.max_gap > 0

    @property
    def probes_by_round(self) -> list[int]:
        """Where `n_probes` or `max_rounds` is 0, it is what suits the other options."""
        if not self.needs_workers:
            return [self.n_probes or _PROBES_FOR_BOUNDS] if self.prove else []
        n_probes = self.n_probes or _PROBES
        if self.max_gap:
            return [n_probes] * (self.max_rounds or _GAP_ROUNDS)
        return [*_few_at_first(_FIRST_PROBES_OF_SEGMENTS, n_probes, (self.max_rounds or _PRICE_ROUNDS) - 1), n_probes]

    def probes_in(self, round_number: int, picked: list[int]) -> list[int]:
        """The second round takes those that the first left out: a probe's first design is too far off to rely on."""
        count = self.probes_by_round[round_number]
        return picked[-count:] if round_number == 1 else picked[:count]

    def reduce(self, aggregator: Aggregator) -> Reduction:
        n_steps = aggregator.inputs.n_steps
        if self.n_segments > n_steps:
            raise InputError(f"n_segments is too large: the data hold {n_steps} steps. Use at most {n_steps}.")
        return segment_reduction(self.first_lengths(aggregator))

    def first_lengths(self, aggregator: Aggregator) -> np.ndarray:
        """Return the segments of the first round, which the features give. Without rounds they are the choice."""
        count = self.n_segments or math.ceil(aggregator.inputs.n_steps / _STEPS_IN_FIRST_SEGMENTS)
        return aggregator.merge_order(self.weights).lengths(count)

    def represent(self, aggregator: Aggregator, choice: np.ndarray, /) -> Reduction:
        return segment_reduction(choice)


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
