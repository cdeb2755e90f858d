"""What a store says of each timeline apart from its cases: its periods, and its error in the inputs."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.timeline import Timeline
from repsweep.data.inputs import Inputs
from repsweep.store.layout import Fixed, Layout
from repsweep.sweep.planning.reductions import Reduced

_BINS = 200
_MEASURES = ("mean", "peak", "duration_curve")
_PARTS: dict[str, tuple[str, float]] = {
    "period_source": ("period", -1),
    "period_weight": ("period", np.nan),
    "period_map": ("original_period", -1),
    "actual_periods": ("", 0),
    "modelled_hours": ("", np.nan),
}
"""Each array's second dimension, and what pads it."""


def _periods(reduction: Reduction, inputs: Inputs) -> dict[str, Any]:
    sizes = [len(reduction.sources)], [reduction.n_steps * inputs.step_hours]
    return dict(zip(_PARTS, (reduction.sources, reduction.weights, reduction.period_map, *sizes), strict=True))


def padded(values: Any, width: int, blank: float) -> np.ndarray:
    """A row of some width, of integers if the blank is one."""
    row = np.full(width, blank, np.int32 if isinstance(blank, int) else float)
    row[: len(values)] = values
    return row


def has_periods(layout: Layout, at: int) -> bool:
    """Whether a store has a timeline, with its periods chosen."""
    return at < layout.sizes["timeline"] and layout.fixed["period_map"].values[at, 0] >= 0


def is_described(layout: Layout, at: int, timeline: Reduced) -> bool:
    """Whether a timeline is the one that a store has at some position."""
    reduction, inputs = timeline.reduction, timeline.aggregator.inputs
    for name, values in _periods(reduction, inputs).items():
        stored = np.ravel(layout.fixed[name].values[at])
        if len(values) > len(stored) or not np.array_equal(
            padded(values, len(stored), _PARTS[name][1]), stored, equal_nan=True
        ):
            return False
    # The same periods may have been given other values, which would show in their error.
    return reduction.values is None or np.allclose(
        _input_error(reduction, inputs, layout.labels("input")),
        layout.fixed["input_error"].values[at],
        atol=1e-3,
        equal_nan=True,
    )


def distance_to_stored(layout: Layout, timeline_index: int, reduction: Reduction, inputs: Inputs) -> float:
    """Return how far a reduction's `input_error` is from the one stored for a timeline."""
    stored = layout.fixed["input_error"].values[timeline_index]
    return float(np.nansum(abs(_input_error(reduction, inputs, layout.labels("input")) - stored)))


def describe(
    old: Layout | None, timelines: Mapping[int, Reduced], undecided: Collection[int], size: int
) -> dict[str, Fixed]:
    """The arrays by timeline. One whose periods are `undecided` has only its size as yet."""
    own = {at: _periods(timeline.reduction, timeline.aggregator.inputs) for at, timeline in timelines.items()}
    n_stored = old.sizes["timeline"] if old else 0
    known = [at for at in timelines if old and has_periods(old, at)]
    arrays = {}
    for name, (dim, blank) in _PARTS.items():
        stored = old.fixed[name].values.reshape(n_stored, -1) if old else np.empty((0, 0))
        # Extreme periods may add to a choice that is still to be made.
        width = max(stored.shape[1], *(len(own[at][name]) + 3 * (dim == "period" and at in undecided) for at in own))
        table = np.array([padded(stored[at] if at < n_stored else [], width, blank) for at in range(size)])
        for at in own:
            table[at] = padded([] if dim and at in undecided else own[at][name], width, blank)
        dims, values = (("timeline", dim), table) if dim else (("timeline",), table[:, 0])
        arrays[name] = Fixed(dims, values, coordinate=False)

    labels = old.labels("input") if old else _labels(next(iter(timelines.values())).aggregator.inputs)
    errors = np.full((size, len(labels), len(_MEASURES)), np.nan)
    if old:
        errors[:n_stored] = old.fixed["input_error"].values
    for at in timelines.keys() - {*known, *undecided}:
        errors[at] = _input_error(timelines[at].reduction, timelines[at].aggregator.inputs, labels)
    _measured_in_full.cache_clear()
    return arrays | {
        "input": Fixed(("input",), np.array(labels, object)),
        "input_measure": Fixed(("input_measure",), np.array(_MEASURES, object)),
        "input_error": Fixed(("timeline", "input", "input_measure"), errors, "1", coordinate=False),
    }


def describe_one(layout: Layout, reduction: Reduction, inputs: Inputs) -> dict[str, Any]:
    """One timeline's row of each array. The map comes last, as it says that the others are there."""
    rows = {"input_error": _input_error(reduction, inputs, layout.labels("input"))}
    for name, values in _periods(reduction, inputs).items():
        dim, blank = _PARTS[name]
        rows[name] = padded(values, layout.sizes[dim], blank) if dim else values[0]
    rows["period_map"] = rows.pop("period_map")
    return rows


def _labels(inputs: Inputs) -> list[str]:
    return [f"{name}: {label}" for name, series in inputs.series.items() for label in series.labels]


def _measures(values: np.ndarray, weight: np.ndarray, low: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean, the peak, and the share of the time spent up to each of evenly spaced levels."""
    level = ((values - low) / np.where(width > 0, width, 1)).round().astype(int).clip(0, _BINS)
    level += np.arange(len(low)) * (_BINS + 1)
    shares = np.bincount(level.ravel(), np.repeat(weight, len(low)), len(low) * (_BINS + 1))
    return weight @ values, values.max(axis=0), shares.reshape(len(low), -1).cumsum(axis=1)


@lru_cache(maxsize=32)
def _measured_in_full(inputs: Inputs) -> tuple[np.ndarray, ...]:
    full = np.hstack([series.values for series in inputs.series.values()])
    low, width = full.min(axis=0), np.ptp(full, axis=0) / _BINS
    sizes = (np.where(a > 0, a, 1) for a in (abs(full).mean(axis=0), abs(full).max(axis=0)))
    return low, width, *sizes, *_measures(full, np.full(len(full), 1 / len(full)), low, width)


def _input_error(reduction: Reduction, inputs: Inputs, labels: list[str]) -> np.ndarray:
    """How far a timeline's series are from the full ones, as fractions.

    The mean's error is signed and relative to the mean magnitude, and the peak's to the largest magnitude.
    That of the duration curve is the mean distance between the two sorted series, relative to the mean
    magnitude. A column of zeros has no error.
    """
    low, width, mean_size, peak_size, mean, peak, below = _measured_in_full(inputs)
    timeline = Timeline(inputs, reduction)
    weight = np.array(timeline.weight)
    own = _measures(
        np.hstack([series.values for series in timeline.series.values()]), weight / weight.sum(), low, width
    )
    # The area between two distribution functions is that between the two duration curves.
    area = abs(own[2] - below).sum(axis=1) * width
    errors = np.column_stack([(own[0] - mean) / mean_size, (own[1] - peak) / peak_size, area / mean_size])
    by_label = dict(zip(_labels(inputs), errors, strict=True))
    return np.array([by_label.get(label, np.full(len(_MEASURES), np.nan)) for label in labels])
