"""How far a timeline's series are from the full ones: in their mean, their peak and their duration curve."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.timeline import Timeline
from repsweep.data.inputs import Inputs

MEASURES = ("mean", "peak", "duration_curve")
_BINS = 200


class _Distribution(NamedTuple):
    """Of each column. `share_below` has, for evenly spaced levels, the share of the time spent up to each."""

    mean: np.ndarray
    peak: np.ndarray
    share_below: np.ndarray


class _FullSeries(NamedTuple):
    """The full series' distribution, its levels, and the magnitudes that errors are relative to."""

    distribution: _Distribution
    lowest: np.ndarray
    bin_width: np.ndarray
    mean_magnitude: np.ndarray
    peak_magnitude: np.ndarray


def input_labels(inputs: Inputs) -> list[str]:
    """Return a label for each column of each series."""
    return [f"{name}: {label}" for name, series in inputs.series.items() for label in series.labels]


def input_error(reduction: Reduction, inputs: Inputs, labels: list[str]) -> np.ndarray:
    """Return a timeline's errors as fractions, by label and measure. A label that the inputs lack has NaN.

    The mean's error is signed and relative to the mean magnitude, and the peak's to the largest magnitude.
    That of the duration curve is the mean distance between the two sorted series, relative to the mean
    magnitude. A column of zeros has no error.
    """
    full = _measure_full_series(inputs)
    timeline = Timeline(inputs, reduction)
    weight = np.array(timeline.weight)
    values = np.hstack([series.values for series in timeline.series.values()])
    reduced = _distribution(values, weight / weight.sum(), full.lowest, full.bin_width)
    # The area between two distribution functions is that between the two duration curves.
    area = abs(reduced.share_below - full.distribution.share_below).sum(axis=1) * full.bin_width
    errors = np.column_stack(
        [
            (reduced.mean - full.distribution.mean) / full.mean_magnitude,
            (reduced.peak - full.distribution.peak) / full.peak_magnitude,
            area / full.mean_magnitude,
        ]
    )
    by_label = dict(zip(input_labels(inputs), errors, strict=True))
    return np.array([by_label.get(label, np.full(len(MEASURES), np.nan)) for label in labels])


def forget_full_series() -> None:
    """Let go of the inputs that `input_error` has seen."""
    _measure_full_series.cache_clear()


@lru_cache(maxsize=32)
def _measure_full_series(inputs: Inputs) -> _FullSeries:
    values = np.hstack([series.values for series in inputs.series.values()])
    lowest, bin_width = values.min(axis=0), np.ptp(values, axis=0) / _BINS
    distribution = _distribution(values, np.full(len(values), 1 / len(values)), lowest, bin_width)
    return _FullSeries(
        distribution, lowest, bin_width, _or_one(abs(values).mean(axis=0)), _or_one(abs(values).max(axis=0))
    )


def _distribution(values: np.ndarray, shares: np.ndarray, lowest: np.ndarray, bin_width: np.ndarray) -> _Distribution:
    """Measure values by step and column, given each step's share of the time."""
    n_columns = len(lowest)
    bins = ((values - lowest) / _or_one(bin_width)).round().astype(int).clip(0, _BINS)
    bins += np.arange(n_columns) * (_BINS + 1)
    by_bin = np.bincount(bins.ravel(), np.repeat(shares, n_columns), n_columns * (_BINS + 1))
    return _Distribution(shares @ values, values.max(axis=0), by_bin.reshape(n_columns, -1).cumsum(axis=1))


def _or_one(divisors: np.ndarray) -> np.ndarray:
    return np.where(divisors > 0, divisors, 1)
