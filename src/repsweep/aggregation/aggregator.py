"""Hold the inputs of the aggregation methods, and cache the work that several timelines share."""

import json
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from repsweep.aggregation.periods import Periods
from repsweep.aggregation.reduction import Rescale
from repsweep.aggregation.segments import MergeOrder
from repsweep.aggregation.ward import WardTree
from repsweep.data.inputs import Inputs, Series
from repsweep.errors import InputError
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
        self._merge_orders: dict[str, MergeOrder] = {}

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
            self._periods[period_hours, weights] = Periods(
                self._weighted(weights), self.inputs.step_hours, period_hours
            )
        return self._periods[period_hours, weights]

    def _weighted(self, weights: str) -> Series:
        features = self._features
        if not weights:
            return features
        factor_of = by_name("weights", json.loads(weights), features.labels, words=True)
        return Series(features.labels, features.values * [factor_of.get(label, 1) for label in features.labels])

    def features(self, weights: str = "") -> np.ndarray:
        """Return the features by step and column, sorted by name. `weights` is as for `periods`."""
        features = self._weighted(weights)
        if not features.labels:
            raise InputError("the model's `features` has no column to compare steps by. Give it one.")
        return features.values[:, np.argsort(features.labels)]

    def merge_order(self, weights: str = "") -> MergeOrder:
        """Return the order in which neighbouring steps merge by their features, which is found only once."""
        if weights not in self._merge_orders:
            features = self.features(weights)
            self._merge_orders[weights] = MergeOrder(features, features)
        return self._merge_orders[weights]

    def tree(self, periods: Periods) -> WardTree:
        """Return the Ward tree of some periods, which is built only once."""
        if periods not in self._trees:
            self._trees[periods] = WardTree(periods)
        return self._trees[periods]
