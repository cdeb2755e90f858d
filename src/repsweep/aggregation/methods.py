"""The methods that a study can name, with their options."""

from abc import abstractmethod
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from repsweep.aggregation.periods import Periods
from repsweep.aggregation.timeline import Reduction, Storage
from repsweep.aggregation.ward import WardTree
from repsweep.data.inputs import Series

BENCHMARK = "benchmark"


class Aggregator:
    """The features to choose periods by, and the work on them that several timelines share."""

    def __init__(self, features: Series, step_hours: float) -> None:
        self._features = features
        self._step_hours = step_hours
        self._trees: dict[float, tuple[Periods, WardTree]] = {}

    def tree(self, period_hours: float) -> tuple[Periods, WardTree]:
        """The periods of one length, and their Ward tree."""
        if period_hours not in self._trees:
            periods = Periods(self._features, self._step_hours, period_hours)
            self._trees[period_hours] = periods, WardTree(periods)
        return self._trees[period_hours]


class Method(BaseModel):
    """One value for each option of a method, which together name one timeline."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)

    @abstractmethod
    def reduce(self, aggregator: Aggregator) -> Reduction:
        """Choose the periods."""


class Ward(Method):
    """Representative periods by Ward's clustering, each the member nearest its cluster's centroid."""

    n_periods: Annotated[int, Field(ge=1)]
    period_hours: Annotated[float, Field(gt=0)] = 24.0
    storage: Storage

    def reduce(self, aggregator: Aggregator) -> Reduction:
        periods, tree = aggregator.tree(self.period_hours)
        return periods.reduction(tree.representatives(self.n_periods), self.storage)


METHODS: dict[str, type[Method]] = {"ward": Ward}
