"""The time steps that a model is written on, for every method and for the full series."""

from datetime import timedelta, timezone
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.rescaling import rescaled
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs, Series


class _Intervals(NamedTuple):
    """The full series rebuilt from a timeline. Each array has one entry for each interval.

    Attributes:
        step: The timeline's step that stands for the interval.
        start, end: Hours from the beginning of the series.
        share: How much of the interval the step fills: all of it, except for mean weeks.
    """

    step: np.ndarray
    start: np.ndarray
    end: np.ndarray
    share: np.ndarray


class Timeline:
    """The steps on which a model is written, numbered from 0, period after period.

    Attributes:
        series: The inputs' series on these steps: `series["demand"][step, region]`.
        tables: The inputs' tables.
        duration: Hours that each step lasts. Storage levels and ramps move by this.
        weight: Hours of a year that each step stands for; they add up to 8760. Yearly sums use this.
        hour_of_day: When each step starts, counted from the time of day at which the series do.
        periods: The steps of each representative period.
        sequence: The representative period for each part of the year, in calendar order.
        repeats: How often it runs in that part: once, except for mean weeks.
        storage: "cyclic" or "linked".
        hours: The length of the series that this timeline stands for.
    """

    def __init__(self, inputs: Inputs, reduction: Reduction) -> None:
        self._inputs, self._reduction = inputs, reduction
        n_steps, n_periods = reduction.n_steps, len(reduction.sources)
        steps_per_period = n_steps // n_periods
        step_hours = float(inputs.step_hours)

        # Each step's length, its start within its period, and its start in the series, all in steps of the series.
        lengths = np.ones(n_steps, int) if reduction.lengths is None else reduction.lengths
        by_period = lengths.reshape(n_periods, steps_per_period)
        self._offset = (np.cumsum(by_period, axis=1) - by_period).ravel()
        self._first_row = np.repeat(reduction.sources, steps_per_period) * reduction.period_steps + self._offset
        weight = np.repeat(reduction.weights, steps_per_period) * lengths

        self.duration: list[float] = (lengths * step_hours).tolist()
        self.weight: list[float] = (weight * (HOURS_PER_YEAR / weight.sum())).tolist()
        self.hour_of_day: list[float] = (self._first_row * step_hours % 24).tolist()
        self.periods = [range(start, start + steps_per_period) for start in range(0, n_steps, steps_per_period)]
        self.sequence: list[int] = reduction.sequence.tolist()
        self.repeats: list[float] = [1.0] * len(self.sequence)
        if reduction.stretches is not None:
            self.repeats = (reduction.stretches / reduction.period_steps).tolist()
        self.storage = reduction.storage
        self.hours = inputs.hours
        self.tables = inputs.tables
        self._unscaled = {name: self._reduced(name) for name in inputs.series}
        self.series = {name: self._rescaled(name, weight) for name in inputs.series}

    def _reduced(self, name: str) -> Series:
        """Return one of the inputs' series on these steps, before any rescaling."""
        full, reduction = self._inputs.series[name], self._reduction
        if reduction.values is not None:
            return Series(full.labels, reduction.values[name])
        if reduction.group is None:
            return Series(full.labels, full.values[self._first_row])
        rows = np.flatnonzero(reduction.group >= 0)
        shape = reduction.n_steps, len(full.values)
        members = sparse.csr_array((np.ones(len(rows)), (reduction.group[rows], rows)), shape)
        return Series(full.labels, members @ full.values / members.sum(axis=1)[:, None])

    def _rescaled(self, name: str, weight: np.ndarray) -> Series:
        """Return a series scaled back to its full mean, if the reduction asks for that."""
        series, reduction = self._unscaled[name], self._reduction
        if not reduction.rescale:
            return series
        fixed = None if reduction.unscaled is None else np.repeat(reduction.unscaled, len(self.periods[0]))
        full = self._inputs.series[name].values
        return Series(series.labels, rescaled(series.values, weight, full, reduction.rescale == "bounded", fixed))

    def __len__(self) -> int:
        return len(self.weight)

    def previous(self, step: int) -> int:
        """Return the step before this one. A period's first step follows its last."""
        length = len(self.periods[0])
        return step - 1 if step % length else step + length - 1

    def period_of(self, step: int) -> int:
        """Return the representative period that a step is in."""
        return step // len(self.periods[0])

    def steps_at(self, position: int) -> range:
        """Return the steps that stand for one position in `sequence`. The last position may use only some."""
        steps, reduction = self.periods[self.sequence[position]], self._reduction
        rest = self._inputs.n_steps % reduction.period_steps
        if position < len(self.sequence) - 1 or not rest or reduction.stretches is not None:
            return steps
        return steps[: int((self._offset[steps.start : steps.stop] < rest).sum())]

    def yearly(self, name: str, label: str) -> float:
        """Return Σ weight × value of one series: GWh a year, where the series is in GW."""
        return float(np.dot(self.weight, self.series[name].column(label)))

    def peak_ratio(self, name: str, label: str) -> float:
        """Return the full series' peak divided by the highest value that was kept, before any rescaling."""
        kept = self._unscaled[name].column(label).max()
        return float(self._inputs.series[name].column(label).max() / kept) if kept > 0 else 1.0

    def hours_between(self, start: float, end: float) -> dict[int, float]:
        """Return how many hours of a span each step stands for, as a limit over a week or a month needs.

        Args:
            start, end: Hours from the beginning of the series.
        """
        intervals = self._intervals
        overlap = (np.minimum(intervals.end, end) - np.maximum(intervals.start, start)).clip(0)
        hours = np.bincount(intervals.step, intervals.share * overlap, len(self))
        return {step: hours.item(step) for step in np.flatnonzero(hours > 1e-9).tolist()}

    @cached_property
    def months(self) -> list[tuple[float, float]]:
        """Each month's start and end, in hours. Months that were averaged into one week count as one."""
        stretches = self._reduction.stretches
        if stretches is not None:
            return list(pairwise([0.0, *(np.cumsum(stretches) * float(self._inputs.step_hours)).tolist()]))
        changes = 24.0 * (np.flatnonzero(np.diff(self._inputs.days().month)) + 1)
        return list(pairwise([0.0, *changes.tolist(), self.hours]))

    @cached_property
    def _intervals(self) -> _Intervals:
        reduction, step_hours = self._reduction, self._inputs.step_hours
        steps_per_period = len(self.periods[0])
        period_hours = reduction.period_steps * step_hours
        steps = (reduction.sequence[:, None] * steps_per_period + np.arange(steps_per_period)).ravel()
        duration = np.array(self.duration)[steps]
        if reduction.stretches is None:
            starts = np.arange(len(steps)) // steps_per_period * period_hours + self._offset[steps] * step_hours
            return _Intervals(steps, starts, np.minimum(starts + duration, self.hours), np.ones(len(steps)))
        # Each step of a mean week is spread evenly over all the months that the week stands for.
        starts, ends = np.repeat(self.months, steps_per_period, axis=0).T
        return _Intervals(steps, starts, ends, duration / period_hours)


def time_of_step(timeline: Timeline, step: int) -> str:
    """Return, for a message, where in the full series a step begins. A mean has the place of a typical member."""
    inputs = timeline._inputs
    hours = timeline._first_row.item(step) * inputs.step_hours
    if inputs.start is None or inputs.skips_leap_days:
        return f"hour {hours:g} of the data"
    # A fixed offset keeps a change of the clocks from moving the time.
    start = (
        inputs.start.astimezone(timezone(inputs.start.utcoffset() or timedelta()))
        if inputs.start.tzinfo
        else inputs.start
    )
    return f"{start + timedelta(hours=hours):%Y-%m-%d %H:%M %Z}".strip()
