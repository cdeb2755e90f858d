"""What a store says of each timeline before anything is solved: its periods, and its error in the inputs."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from repsweep.aggregation.timeline import Reduction, Timeline
from repsweep.data.inputs import Inputs
from repsweep.store.layout import Fixed, Layout
from repsweep.sweep.resume import refusal

_BINS = 200
_MEASURES = ("mean", "peak", "duration_curve")


def describe_periods(
    run: Path, old: Layout | None, reductions: Mapping[int, Reduction], size: int, inputs: Inputs
) -> dict[str, Fixed]:
    """Each timeline's periods, padded with -1 or NaN.

    Raises:
        InputError: A stored timeline had other periods than its options give now.
    """
    parts: list[tuple[str, str, float, Callable[[Reduction], Any]]] = [
        ("period_source", "period", -1, lambda r: r.sources),
        ("period_weight", "period", np.nan, lambda r: r.weights),
        ("period_map", "original_period", -1, lambda r: r.sequence),
        ("actual_periods", "", 0, lambda r: [len(r.sources)]),
        ("modelled_hours", "", np.nan, lambda r: [r.n_steps * inputs.step_hours]),
    ]
    arrays = {}
    for name, dim, blank, of in parts:
        stored = old.fixed[name].values.reshape(old.sizes["timeline"], -1) if old else np.empty((0, 0))
        width = max(stored.shape[1], *(len(of(reduction)) for reduction in reductions.values()))
        table = np.full((size, width), blank, np.int32 if isinstance(blank, int) else float)
        table[: len(stored), : stored.shape[1]] = stored
        for at, reduction in reductions.items():
            row = np.full(width, blank, table.dtype)
            row[: len(of(reduction))] = of(reduction)
            if at < len(stored) and not np.array_equal(row, table[at], equal_nan=True):
                raise refusal(run, [f"the method of timeline {at} now chooses other periods"])
            table[at] = row
        dims, values = (("timeline", dim), table) if dim else (("timeline",), table[:, 0])
        arrays[name] = Fixed(dims, values, coordinate=False)
    return arrays


def describe_inputs(
    old: Layout | None, reductions: Mapping[int, Reduction], size: int, inputs: Inputs
) -> dict[str, Fixed]:
    """How far each timeline's series are from the full ones, as fractions.

    The mean's error is signed and relative to the mean magnitude, and the peak's to the largest magnitude.
    That of the duration curve is the mean distance between the two sorted series, relative to the mean
    magnitude. A column of zeros has no error.
    """
    columns = {f"{name}: {label}": (name, label) for name, series in inputs.series.items() for label in series.labels}
    labels = old.labels("input") if old else list(columns)
    order = [list(columns).index(label) for label in labels]
    full = np.hstack([series.values for series in inputs.series.values()])
    low, high = full.min(axis=0), full.max(axis=0)
    width = (high - low) / _BINS
    mean_size, peak_size = (np.where(a > 0, a, 1) for a in (abs(full).mean(axis=0), abs(full).max(axis=0)))

    def measures(values: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, ...]:
        """The mean, the peak, and the share of the time spent up to each of evenly spaced levels."""
        level = ((values - low) / np.where(width > 0, width, 1)).round().astype(int).clip(0, _BINS)
        level += np.arange(len(low)) * (_BINS + 1)
        shares = np.bincount(level.ravel(), np.repeat(weight, len(low)), len(low) * (_BINS + 1))
        return weight @ values, values.max(axis=0), shares.reshape(len(low), -1).cumsum(axis=1)

    mean, peak, below = measures(full, np.full(len(full), 1 / len(full)))
    errors = np.full((size, len(labels), len(_MEASURES)), np.nan)
    n_stored = old.sizes["timeline"] if old else 0
    if old:
        errors[:n_stored] = old.fixed["input_error"].values
    for at in [at for at in reductions if at >= n_stored]:
        timeline = Timeline(inputs, reductions[at])
        weight = np.array(timeline.weight)
        own = measures(np.hstack([series.values for series in timeline.series.values()]), weight / weight.sum())
        # The area between two distribution functions is that between the two duration curves.
        area = abs(own[2] - below).sum(axis=1) * width
        errors[at] = np.column_stack([(own[0] - mean) / mean_size, (own[1] - peak) / peak_size, area / mean_size])[
            order
        ]
    return {
        "input": Fixed(("input",), np.array(labels, object)),
        "input_measure": Fixed(("input_measure",), np.array(_MEASURES, object)),
        "input_error": Fixed(("timeline", "input", "input_measure"), errors, "1", coordinate=False),
    }
