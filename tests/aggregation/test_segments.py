"""Merging neighbouring steps into segments."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import repsweep
from repsweep import InputError
from repsweep.aggregation.segments import MergeOrder


def merged_slowly(a, b, n_segments):
    """The rule as it is written down, with every mean worked out anew."""
    edges = list(range(len(a) + 1))
    while len(edges) > n_segments + 1:
        costs = []
        for first, second in pairwise(slice(*pair) for pair in pairwise(edges)):
            n1, n2 = len(a[first]), len(a[second])
            changes = [values[first].mean(axis=0) - values[second].mean(axis=0) for values in (a, b)]
            costs.append(n1 * n2 / (n1 + n2) * abs(changes[0] * changes[1]).sum())
        del edges[1 + np.argmin(costs)]
    return np.diff(edges)


@pytest.mark.parametrize("n_segments", [1, 2, 13, 39, 40])
def test_the_heap_follows_the_rule(n_segments):
    a, b = np.random.default_rng(n_segments).normal(size=(2, 40, 3))
    np.testing.assert_array_equal(MergeOrder(a, b).lengths(n_segments), merged_slowly(a, b, n_segments))


def test_steps_that_are_alike_merge_evenly():
    flat = np.ones((16, 1))
    assert MergeOrder(flat, flat).lengths(4).tolist() == [4, 4, 4, 4]


def test_edges_are_merged_last():
    load = np.repeat([1.0, 5], 5)[:, None]
    assert MergeOrder(load, load, edges=[2]).lengths(2).tolist() == [2, 8]


def test_aggregate_finds_the_plateaus_of_a_series():
    stamps = pd.date_range("2021-03-01", periods=12, freq="30min")
    frame = pd.DataFrame({"load": np.repeat([1.0, 7, 2], [5, 1, 6])}, stamps)
    segments = repsweep.aggregate(frame, method="segments", n_segments=3)
    assert segments.series["load"].to_dict() == {stamps[0]: 1, stamps[5]: 7, stamps[6]: 2}
    assert segments.durations.tolist() == segments.snapshots["objective"].tolist() == [2.5, 0.5, 3]


def test_weights_say_which_column_matters():
    frame = pd.DataFrame({"load": np.repeat([1.0, 2], [3, 7]), "wind": np.repeat([0.0, 1], [8, 2])})
    for weights, steps in (({}, [8, 2]), ({"load": 10}, [3, 7])):
        segments = repsweep.aggregate(frame, method="segments", n_segments=2, weights=weights)
        assert segments.snapshots["steps"].tolist() == steps


def test_more_segments_than_steps_are_refused():
    with pytest.raises(InputError, match="Use at most 5"):
        repsweep.aggregate(pd.DataFrame({"load": np.arange(5.0)}), method="segments", n_segments=6)
