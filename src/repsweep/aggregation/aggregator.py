"""What the methods work from, and the work on it that several timelines share."""

import json
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from repsweep.aggregation.periods import Periods
from repsweep.aggregation.reduction import Rescale
from repsweep.aggregation.ward import WardTree
from repsweep.data.inputs import Inputs, Series
from repsweep.patterns import by_name


class Aggregator:
    """One set of inputs, as a model wants it compared.

    Args:
        inputs: The series to reduce.
        features: Gives the columns to compare periods by. Only methods that need them ask.
        net_load: Gives demand and weather, for extreme periods.
        rescale: How to rescale, where a timeline asks for it.
        folder: What the paths in options are relative to.
    """

    def __init__(
        self,
        inputs: Inputs,
        features: Callable[[], Series],
        net_load: Callable[[], tuple[np.ndarray, np.ndarray]],
        rescale: Rescale = "bounded",
        folder: Path = Path(),
    ) -> None:
        self.inputs, self.rescale, self.folder = inputs, rescale, folder
        self._ask_features, self._ask_net_load = features, net_load
        self._periods: dict[tuple[float, str], Periods] = {}
        self._trees: dict[Periods, WardTree] = {}

    @cached_property
    def _features(self) -> Series:
        return self._ask_features()

    @cached_property
    def net_load(self) -> tuple[np.ndarray, np.ndarray]:
        """Total demand, and the mean capacity factor of wind and sun."""
        return self._ask_net_load()

    def periods(self, period_hours: float, weights: str = "") -> Periods:
        """The periods of one length. `weights` is a JSON table of factors on the features."""
        if (period_hours, weights) not in self._periods:
            features = self._features
            if weights:
                factor = by_name("weights", json.loads(weights), features.labels, words=True)
                features = Series(features.labels, features.values * [factor.get(k, 1) for k in features.labels])
            self._periods[period_hours, weights] = Periods(features, self.inputs.step_hours, period_hours)
        return self._periods[period_hours, weights]

    def tree(self, periods: Periods) -> WardTree:
        """Their Ward tree."""
        if periods not in self._trees:
            self._trees[periods] = WardTree(periods)
        return self._trees[periods]
