"""Hold the inputs of the aggregation methods, and cache the work that several timelines share."""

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
    """One set of inputs, with the model's way to compare their periods.

    Args:
        inputs: The series to reduce.
        features: Returns the columns to compare periods by. It is called only if a method needs them.
        net_load: Returns what the property of that name does. It is called only for extreme periods.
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
        self.inputs = inputs
        self.rescale = rescale
        self.folder = folder
        self._get_features = features
        self._get_net_load = net_load
        self._periods: dict[tuple[float, str], Periods] = {}
        self._trees: dict[Periods, WardTree] = {}

    @cached_property
    def _features(self) -> Series:
        return self._get_features()

    @cached_property
    def net_load(self) -> tuple[np.ndarray, np.ndarray]:
        """Total demand, and the mean capacity factor of wind and sun, each of shape (steps,)."""
        return self._get_net_load()

    def periods(self, period_hours: float, weights: str = "") -> Periods:
        """Cut the features into periods of one length. `weights` is a JSON table of factors on the features."""
        if (period_hours, weights) not in self._periods:
            features = self._features
            if weights:
                factor_of = by_name("weights", json.loads(weights), features.labels, words=True)
                factors = [factor_of.get(label, 1) for label in features.labels]
                features = Series(features.labels, features.values * factors)
            self._periods[period_hours, weights] = Periods(features, self.inputs.step_hours, period_hours)
        return self._periods[period_hours, weights]

    def tree(self, periods: Periods) -> WardTree:
        """Return the Ward tree of some periods, which is built only once."""
        if periods not in self._trees:
            self._trees[periods] = WardTree(periods)
        return self._trees[periods]
