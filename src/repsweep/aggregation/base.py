"""What a method must offer, and the steps that all methods with representative periods share."""

import json
import math
from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.extremes import EXTREMES, extreme_periods
from repsweep.aggregation.periods import Periods
from repsweep.aggregation.reduction import Reduction, Storage
from repsweep.errors import InputError, suggest


def as_text(table: Any) -> str:
    """A table as the text that stands for it in a timeline's coordinate."""
    if table == "":
        return ""
    if not isinstance(table, dict):
        raise ValueError("write it as a table, { name = value }")
    return json.dumps(table, sort_keys=True, ensure_ascii=False, default=str) if table else ""


def _weights(table: Any) -> str:
    text = as_text(table)
    if text and not all(type(v) in (int, float) and 0 <= v < math.inf for v in table.values()):
        raise ValueError("give each column a number of at least 0, as in { demand = 10 }")
    return as_text({key: float(value) for key, value in table.items()}) if text else ""


def _extremes(given: Any) -> str:
    kinds = given if isinstance(given, list) else str(given).replace(" ", "").split("+")
    known = ("", "none", "all", *EXTREMES)
    for kind in [kind for kind in kinds if kind not in known]:
        raise ValueError(f"it is unknown. {suggest(str(kind), known[1:])}")
    return "+".join(kind for kind in EXTREMES if kind in kinds or "all" in kinds)


Count = Annotated[int, Field(ge=1)]
Hours = Annotated[float, Field(gt=0)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Weights = Annotated[str, BeforeValidator(_weights)]
Representation = Literal["chosen", "centroid", "medoid", "mean"]


class Options(BaseModel):
    """One value for each option of a method, which together name one timeline.

    Attributes:
        tables: The options whose values are tables, and so are no ranges.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)
    tables: ClassVar[tuple[str, ...]] = ("weights",)

    @abstractmethod
    def reduce(self, aggregator: Aggregator) -> Reduction:
        """Make the timeline's recipe."""


class Clustering(Options):
    """A method that groups periods. Its options say what then stands for each group."""

    period_hours: Hours = 24.0
    storage: Storage = "cyclic"
    representation: Representation = "chosen"
    extremes: Annotated[str, BeforeValidator(_extremes)] = ""
    rescale: bool = False
    weights: Weights = ""

    @abstractmethod
    def cluster(self, aggregator: Aggregator, periods: Periods) -> np.ndarray:
        """For each period, the period that stands for it."""

    def periods(self, aggregator: Aggregator) -> Periods:
        """The periods to choose from."""
        return aggregator.periods(self.period_hours, self.weights)

    def reduce(self, aggregator: Aggregator) -> Reduction:
        return self.represent(aggregator, self.cluster(aggregator, self.periods(aggregator)))

    def represent(self, aggregator: Aggregator, representative: np.ndarray) -> Reduction:
        """From clusters to a reduction. An extreme period that was not chosen anyway stands for itself alone."""
        periods, representative = self.periods(aggregator), representative.copy()
        if self.representation != "chosen":
            self._recentre(periods, representative)
        if self.extremes:
            for extreme in extreme_periods(self.extremes.split("+"), *aggregator.net_load, periods.length):
                others = np.setdiff1d(np.flatnonzero(representative == extreme), extreme)
                if others.size and self.representation == "mean":
                    representative[others] = periods.nearest_to_centroid(others)
                representative[extreme] = extreme
        return self.restore(aggregator, representative)

    def restore(self, aggregator: Aggregator, representative: np.ndarray) -> Reduction:
        """The reduction with just these representatives, such as a store has them."""
        periods = self.periods(aggregator)
        reduction = periods.reduction(representative, self.storage)
        if self.representation == "mean":
            group = np.full(aggregator.inputs.n_steps, -1, np.int32)
            steps = reduction.sequence[: periods.count, None] * periods.length + np.arange(periods.length)
            group[: steps.size] = steps.ravel()
            reduction = replace(reduction, group=group)
        return replace(reduction, rescale=aggregator.rescale) if self.rescale else reduction

    def _recentre(self, periods: Periods, representative: np.ndarray) -> None:
        centre = periods.medoid if self.representation == "medoid" else periods.nearest_to_centroid
        for members in [np.flatnonzero(representative == label) for label in np.unique(representative)]:
            representative[members] = centre(members)


class Method(Clustering):
    """A way of your own to choose periods. Name it in a study as `method = "my_method.py:MyMethod"`.

    Fields that you add, each a number, text or a switch with a default, are options that a study can sweep.
    """

    n_periods: Count

    @abstractmethod
    def choose(self, periods: np.ndarray) -> Any:
        """Return, for each period, the index of the period that stands for it.

        Args:
            periods: The model's features by period, step and column. Columns are sorted by name.
        """

    def cluster(self, aggregator: Aggregator, periods: Periods) -> np.ndarray:
        periods.check_count(self.n_periods)
        chosen = np.asarray(self.choose(periods.vectors.reshape(periods.count, periods.length, -1).copy()))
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


class Deferred(Clustering):
    """A method whose choice takes solves, and so is made by the run's workers.

    Until then Ward's clusters stand in for its own, to give the size of its cases.
    """

    n_periods: Count

    @property
    def rounds(self) -> int:
        """The most cases that it takes after its first."""
        return 0

    def cluster(self, aggregator: Aggregator, periods: Periods) -> np.ndarray:
        return aggregator.tree(periods).representatives(self.n_periods)
