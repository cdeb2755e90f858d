"""Segments: runs of neighbouring steps that are merged into one step each. They keep the order of the year.

A choice of segments is passed around as `lengths`: the number of the series' steps in each segment, in order.
"""

import heapq
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from repsweep.aggregation.reduction import Reduction
from repsweep.data.calendar import step_starts
from repsweep.data.inputs import Inputs

WEIGHTINGS = ("objective", "stores", "generators")
"""PyPSA's names for the hours that a step counts for: in the cost, in a store's level, and in sums of energy."""


class MergeOrder:
    """The order in which neighbours merge, cheapest first. One order serves every number of segments.

    Merging two segments of n₁ and n₂ steps costs

        n₁·n₂ / (n₁ + n₂) · Σ |Δa · Δb|

    where Δ is the difference of their means in each column. With a = b, this is Ward's criterion.

    Args:
        a, b: Values by step and column, of one shape.
        edges: Steps that are merged with the step before them only when nothing else is left to merge.

    >>> load = np.array([[1.0], [1], [5], [6], [1]])
    >>> MergeOrder(load, load).lengths(3)
    array([2, 2, 1])
    """

    def __init__(self, a: np.ndarray, b: np.ndarray, edges: Collection[int] = ()) -> None:
        self._n_steps = len(a)
        self._removed = _merge_all(a, b, set(edges))

    def lengths(self, n_segments: int) -> np.ndarray:
        """Stop merging when so many segments are left, and return their lengths."""
        starts = np.sort(self._removed[self._n_steps - n_segments :])
        return np.diff(starts, prepend=0, append=self._n_steps)


def _merge_all(a: np.ndarray, b: np.ndarray, edges: set[int]) -> np.ndarray:
    """Merge until one segment is left. Return the step at which the later of the two began, for each merge."""
    n_steps, width = a.shape
    # A segment is known by its first step. These arrays and lists are valid at first steps only.
    means = np.hstack([a, b]).astype(float)
    length = [1] * n_steps
    before = list(range(-1, n_steps - 1))

    def candidate(first: int) -> tuple[float, int, int, int]:
        """Describe the merge of a segment with the next. Of equal costs the shortest goes first, then the earliest."""
        second = first + length[first]
        change = abs(means[first] - means[second])
        together = length[first] + length[second]
        cost = length[first] * length[second] / together * (change[:width] @ change[width:])
        # In single precision, ties fall the same way on every machine.
        return np.inf if second in edges else float(np.float32(cost)), together, first, second

    heap = [candidate(first) for first in range(n_steps - 1)]
    heapq.heapify(heap)
    removed = []
    while heap:
        _, together, first, second = heapq.heappop(heap)
        is_outdated = first + length[first] != second or length[first] + length[second] != together
        if is_outdated:
            continue
        means[first] += (means[second] - means[first]) * (length[second] / together)
        length[first], length[second] = together, 0
        removed.append(second)
        if first > 0:
            heapq.heappush(heap, candidate(before[first]))
        if first + together < n_steps:
            before[first + together] = first
            heapq.heappush(heap, candidate(first))
    return np.array(removed, int)


def segment_reduction(lengths: np.ndarray) -> Reduction:
    """Build the reduction in which each segment has the mean of its steps."""
    group = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    return replace(Reduction.first(len(group)), lengths=lengths, group=group)


def start_seconds(inputs: Inputs, lengths: np.ndarray) -> np.ndarray:
    """Return when each segment starts, in seconds since 1970 on the series' clock. NaN if they have no dates."""
    if inputs.start is None:
        return np.full(len(lengths), np.nan)
    times = step_starts(inputs.start, inputs.step_hours, inputs.n_steps, inputs.skips_leap_days)
    return times[np.cumsum(lengths) - lengths].astype(float)


def snapshot_table(lengths: np.ndarray, starts: np.ndarray, weightings: Sequence[float]) -> pd.DataFrame:
    """Return segments in the form of PyPSA's snapshots.csv, with a row for each.

    Args:
        lengths: The steps in each segment.
        starts: As from `start_seconds`. Without dates, a snapshot is named by its first step.
        weightings: The hours that one step of the series counts for, in each of `WEIGHTINGS`.

    >>> snapshot_table(np.array([3, 1]), np.full(2, np.nan), [2.0, 2.0, 2.0])
       snapshot  objective  stores  generators  first_step  steps
    0         0        6.0     6.0         6.0           0      3
    1         3        2.0     2.0         2.0           3      1
    """
    first_steps = np.cumsum(lengths) - lengths
    snapshots = first_steps if np.isnan(starts).any() else starts.astype(np.int64).astype("M8[s]")
    hours = {name: lengths * per_step for name, per_step in zip(WEIGHTINGS, weightings, strict=True)}
    return pd.DataFrame({"snapshot": snapshots, **hours, "first_step": first_steps, "steps": lengths})
