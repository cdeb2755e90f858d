"""The base classes of aggregation methods, and the steps that all clustering methods share."""

import json
import math
from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.extremes import EXTREMES, extreme_periods
from repsweep.aggregation.periods import Periods
from repsweep.aggregation.reduction import Reduction, Storage
from repsweep.aggregation.tsam import as_table
from repsweep.errors import InputError, suggest


def as_text(table: object) -> str:
    """Write a table as JSON with sorted keys, which is how a timeline's coordinate stores it. No table gives ""."""
    if table == "":
        return ""
    if not isinstance(table, dict):
        raise ValueError("write it as a table, { name = value }")
    return json.dumps(table, sort_keys=True, ensure_ascii=False, default=as_table) if table else ""


def _weights_as_text(table: object) -> str:
    if not isinstance(table, dict):
        return as_text(table)
    if not all(type(weight) in (int, float) and 0 <= weight < math.inf for weight in table.values()):
        raise ValueError("give each column a number of at least 0, as in { demand = 10 }")
    return as_text({key: float(weight) for key, weight in table.items()})


def _extremes_as_text(option: object) -> str:
    """Write the kinds of extreme period in one fixed order, joined by +."""
    kinds = option if isinstance(option, list) else str(option).replace(" ", "").split("+")
    choices = ("none", "all", *EXTREMES)
    unknown = [kind for kind in kinds if kind not in ("", *choices)]
    if unknown:
        raise ValueError(f"it is unknown. {suggest(str(unknown[0]), choices)}")
    return "+".join(kind for kind in EXTREMES if kind in kinds or "all" in kinds)


Count = Annotated[int, Field(ge=1)]
Hours = Annotated[float, Field(gt=0)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Weights = Annotated[str, BeforeValidator(_weights_as_text)]
Representation = Literal["chosen", "centroid", "medoid", "mean"]


class Options(BaseModel):
    """An aggregation method with one value for each of its options. It defines one timeline.

    Attributes:
        tables: The options that take a table. For any other, a table in a study is a range of values.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)
    tables: ClassVar[tuple[str, ...]] = ("weights",)

    @abstractmethod
    def reduce(self, aggregator: Aggregator) -> Reduction:
        """Run the method on the aggregator's inputs."""


class Clustering(Options):
    """A method that groups periods into clusters, and lets one representative stand for each.

    A choice is passed around as `representative`: for each whole period, the index of the one that stands for it.
    """

    period_hours: Hours = 24.0
    storage: Storage = "cyclic"
    representation: Representation = "chosen"
    extremes: Annotated[str, BeforeValidator(_extremes_as_text)] = ""
    rescale: bool = False
    weights: Weights = ""

    @abstractmethod
    def cluster(self, aggregator: Aggregator, periods: Periods) -> np.ndarray:
        """Group the periods, and return the index of each one's representative."""

    def periods(self, aggregator: Aggregator) -> Periods:
        """Return the periods to choose from."""
        return aggregator.periods(self.period_hours, self.weights)

    def reduce(self, aggregator: Aggregator) -> Reduction:
        return self.represent(aggregator, self.cluster(aggregator, self.periods(aggregator)))

    def represent(self, aggregator: Aggregator, representative: np.ndarray) -> Reduction:
        """Apply the options `representation` and `extremes` to some clusters, and build their reduction.

        An extreme period that was not chosen anyway stands for itself alone.
        """
        periods = self.periods(aggregator)
        representative = representative.copy()
        if self.representation != "chosen":
            self._recentre(periods, representative)
        for extreme in self._extreme_periods(aggregator):
            others = np.setdiff1d(np.flatnonzero(representative == extreme), extreme)
            if others.size and self.representation == "mean":
                representative[others] = periods.nearest_to_centroid(others)
            representative[extreme] = extreme
        return self.restore(aggregator, representative)

    def restore(self, aggregator: Aggregator, representative: np.ndarray) -> Reduction:
        """Build the reduction with exactly these representatives, such as those that a run has stored."""
        periods = self.periods(aggregator)
        reduction = periods.reduction(representative, self.storage)
        if self.representation == "mean":
            model_steps = reduction.sequence[: periods.count, None] * periods.length + np.arange(periods.length)
            group = np.full(aggregator.inputs.n_steps, -1, np.int32)
            group[: model_steps.size] = model_steps.ravel()
            reduction = replace(reduction, group=group)
        if self.rescale:
            reduction = replace(reduction, rescale=aggregator.rescale, unscaled=self._unscaled(aggregator, reduction))
        return reduction

    def _extreme_periods(self, aggregator: Aggregator) -> list[int]:
        if not self.extremes:
            return []
        demand, weather = aggregator.net_load
        return extreme_periods(self.extremes.split("+"), demand, weather, self.periods(aggregator).length)

    def _unscaled(self, aggregator: Aggregator, reduction: Reduction) -> np.ndarray | None:
        """Mark the extreme periods, which rescaling would make less extreme."""
        is_extreme = np.isin(reduction.sources, self._extreme_periods(aggregator))
        if is_extreme.all():
            # Some period has to bring the mean back, so those that stand for others do.
            is_extreme = reduction.weights < 2
        return is_extreme if is_extreme.any() else None

    def _recentre(self, periods: Periods, representative: np.ndarray) -> None:
        """Give each cluster its most central member as its representative, in place."""
        centre_of = periods.medoid if self.representation == "medoid" else periods.nearest_to_centroid
        clusters = [np.flatnonzero(representative == label) for label in np.unique(representative)]
        for members in clusters:
            representative[members] = centre_of(members)


class Method(Clustering):
    """A way of your own to choose periods. Name it in a study as `method = "my_method.py:MyMethod"`.

    Fields that you add, each a number, text or a switch with a default, are options that a study can sweep.
    """

    n_periods: Count

    @abstractmethod
    def choose(self, periods: np.ndarray) -> ArrayLike:
        """Return, for each period, the index of the period that stands for it.

        Args:
            periods: The model's features, shape (periods, steps, columns). Columns are sorted by name.
        """

    def cluster(self, aggregator: Aggregator, periods: Periods) -> np.ndarray:
        periods.check_count(self.n_periods)
        features = periods.vectors.reshape(periods.count, periods.length, -1).copy()
        chosen = np.asarray(self.choose(features))
        in_range = chosen.dtype.kind in "iu" and chosen.size and chosen.min() >= 0 and chosen.max() < periods.count
        if chosen.shape != (periods.count,) or not in_range:
            raise InputError(f"`choose` must return {periods.count} whole numbers from 0 to {periods.count - 1}.")
        # A clustering's labels 0, 1, 2… would otherwise pass for the year's first days.
        if self.representation == "chosen" and (chosen[chosen] != chosen).any():
            raise InputError(
                "`choose` names a period that does not stand for itself. Return indices of periods, "
                'or set representation = "centroid" if these are labels of clusters.'
            )
        return chosen.astype(int)


class Deferred(Options):
    """A method that takes solves, and so has a part in the run's work.

    Until the workers have made its choice, what `reduce` returns stands in for it, to give the size of its cases.

    Attributes:
        chooses: What it chooses, in a message.
    """

    chooses: ClassVar[str] = "periods"

    @property
    def needs_workers(self) -> bool:
        """Whether the choice itself takes solves. If not, only its bounds do."""
        return True

    @property
    def probes_by_round(self) -> list[int]:
        """The number of scenarios that it solves in each round that it may have."""
        return []

    def probes_in(self, round_number: int, picked: list[int]) -> list[int]:
        """Return a round's share of the scenarios that were picked as probes."""
        return picked[: self.probes_by_round[round_number]]

    @property
    def rounds(self) -> int:
        """The most rounds that may follow its first."""
        return max(len(self.probes_by_round) - 1, 0)

    @abstractmethod
    def represent(self, aggregator: Aggregator, choice: np.ndarray, /) -> Reduction:
        """Build the reduction for a choice."""


class DeferredClustering(Clustering, Deferred):
    """A clustering that the workers find. Ward's clusters stand in for it."""

    n_periods: Count

    def cluster(self, aggregator: Aggregator, periods: Periods) -> np.ndarray:
        return aggregator.tree(periods).representatives(self.n_periods)
