"""What a store says of each timeline apart from its cases: its periods or segments, and its error in the inputs."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from repsweep.aggregation.methods import Segments
from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.segments import start_seconds
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs
from repsweep.model.existing.inputs import BuiltInputs
from repsweep.store.layout import Fixed, Layout
from repsweep.sweep.context import PlannedTimeline
from repsweep.sweep.coordinates import padded
from repsweep.sweep.planning.input_error import MEASURES, forget_full_series, input_error, input_labels
from repsweep.sweep.selections import has_periods

_MOST_EXTREMES = 3
"""Extreme periods may add this many to a choice that is still to be made."""


class _Array(NamedTuple):
    """An array by timeline: its second dimension if it has one, and what pads it."""

    dim: str
    blank: float
    unit: str = ""


_ARRAYS = {
    "period_source": _Array("period", -1),
    "period_weight": _Array("period", np.nan),
    "period_map": _Array("original_period", -1),
    "actual_periods": _Array("", 0),
    "modelled_hours": _Array("", np.nan),
    "segment_length": _Array("segment", -1),
    "segment_start": _Array("segment", np.nan, "seconds since 1970-01-01"),
    "segment_weighting": _Array("weighting", np.nan, "h"),
}


def _rows(timeline: PlannedTimeline) -> dict[str, np.ndarray]:
    """Return a timeline's row of each array that applies to it, without padding."""
    reduction, inputs = timeline.reduction, timeline.aggregator.inputs
    rows = {
        "period_source": reduction.sources,
        "period_weight": reduction.weights,
        "period_map": reduction.period_map,
        "actual_periods": np.array([len(reduction.sources)]),
        "modelled_hours": np.array([reduction.n_steps * inputs.step_hours]),
    }
    if isinstance(timeline.spec.options, Segments):
        assert reduction.lengths is not None
        rows |= _segment_rows(inputs, reduction.lengths)
    return rows


def _segment_rows(inputs: Inputs, lengths: np.ndarray) -> dict[str, np.ndarray]:
    """Return what it takes to write segments as PyPSA's snapshots. A user's own LP has its own times and weights."""
    starts, share_of_year = start_seconds(inputs, lengths), HOURS_PER_YEAR / inputs.n_steps
    weightings = [share_of_year, inputs.step_hours, share_of_year]
    if isinstance(inputs, BuiltInputs):
        clock, meaning = inputs.builds.base.structure.clock, inputs.builds.base.meaning
        weightings = [clock.weights[0], clock.storage_hours or clock.step_hours, meaning.energy_weights[0]]
        if clock.start is not None and not clock.irregularity:  # Whole days may be missing from its time stamps.
            starts = np.array(clock.labels, "M8[s]")[np.cumsum(lengths) - lengths].astype(float)
    return {"segment_length": lengths, "segment_start": starts, "segment_weighting": np.array(weightings, float)}


def is_described(layout: Layout, position: int, timeline: PlannedTimeline) -> bool:
    """Return whether a timeline is the one that a store has at some position."""
    reduction, inputs = timeline.reduction, timeline.aggregator.inputs
    for name, row in _rows(timeline).items():
        stored = np.ravel(layout.fixed[name].values[position])
        if len(row) > len(stored):
            return False
        if not np.array_equal(padded(row, len(stored), _ARRAYS[name].blank), stored, equal_nan=True):
            return False
    if reduction.values is None:
        return True
    # The same periods may have been given other values, which would show in their error.
    error = input_error(reduction, inputs, layout.labels("input"))
    return np.allclose(error, layout.fixed["input_error"].values[position], atol=1e-3, equal_nan=True)


def distance_to_stored(layout: Layout, position: int, reduction: Reduction, inputs: Inputs) -> float:
    """Return how far a reduction's `input_error` is from the one stored for a timeline."""
    stored = layout.fixed["input_error"].values[position]
    return float(np.nansum(abs(input_error(reduction, inputs, layout.labels("input")) - stored)))


def describe_timelines(
    stored: Layout | None, timelines: Mapping[int, PlannedTimeline], waiting: Collection[int], size: int
) -> dict[str, Fixed]:
    """Return the arrays by timeline.

    Args:
        stored: The run's layout, if it has one.
        timelines: The study's, by position.
        waiting: Those whose periods are still to be chosen. They get only their size.
        size: The number of timelines, those of earlier studies included.
    """
    rows = {position: _rows(timeline) for position, timeline in timelines.items()}
    n_stored = stored.sizes["timeline"] if stored else 0
    arrays = {}
    for name, (dim, blank, unit) in _ARRAYS.items():
        earlier = np.empty((0, 0))
        if stored and name in stored.fixed:
            earlier = stored.fixed[name].values.reshape(n_stored, -1)
        own = {position: row[name] for position, row in rows.items() if name in row}
        if not own and not earlier.size:
            continue
        widths = [
            _room(timelines[position], dim, len(row)) if position in waiting else len(row)
            for position, row in own.items()
        ]
        width = max([earlier.shape[1], *widths])
        table = np.tile(padded([], width, blank), (size, 1))
        table[: len(earlier), : earlier.shape[1]] = earlier
        for position, row in own.items():
            table[position] = padded([] if dim and position in waiting else row, width, blank)
        if dim:
            arrays[name] = Fixed(("timeline", dim), table, unit, coordinate=False)
        else:
            arrays[name] = Fixed(("timeline",), table[:, 0], coordinate=False)
    return arrays | _input_errors(stored, timelines, waiting, size)


def _room(timeline: PlannedTimeline, dim: str, stand_in: int) -> int:
    """Return how long a row may turn out, given the length of the one that stands in until the choice is made."""
    options = timeline.spec.options
    if dim == "segment" and isinstance(options, Segments) and options.max_gap:
        return timeline.aggregator.inputs.n_steps
    return stand_in + _MOST_EXTREMES if dim == "period" else stand_in


def _input_errors(
    stored: Layout | None, timelines: Mapping[int, PlannedTimeline], waiting: Collection[int], size: int
) -> dict[str, Fixed]:
    labels = stored.labels("input") if stored else input_labels(next(iter(timelines.values())).aggregator.inputs)
    errors = np.full((size, len(labels), len(MEASURES)), np.nan)
    if stored:
        errors[: stored.sizes["timeline"]] = stored.fixed["input_error"].values
    for position, timeline in timelines.items():
        is_stored = stored is not None and has_periods(stored, position)
        if not is_stored and position not in waiting:
            errors[position] = input_error(timeline.reduction, timeline.aggregator.inputs, labels)
    forget_full_series()
    return {
        "input": Fixed(("input",), np.array(labels, object)),
        "input_measure": Fixed(("input_measure",), np.array(MEASURES, object)),
        "input_error": Fixed(("timeline", "input", "input_measure"), errors, "1", coordinate=False),
    }


def describe_timeline(layout: Layout, timeline: PlannedTimeline) -> dict[str, np.ndarray]:
    """Return one timeline's row of each array. The map comes last, as it says that the others are there."""
    rows = {"input_error": input_error(timeline.reduction, timeline.aggregator.inputs, layout.labels("input"))}
    for name, row in _rows(timeline).items():
        dim, blank, _ = _ARRAYS[name]
        rows[name] = padded(row, layout.sizes[dim], blank) if dim else row[0]
    rows["period_map"] = rows.pop("period_map")
    return rows
