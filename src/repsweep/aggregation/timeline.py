"""One description of time for every method, the full series included."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.rescaling import rescaled
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs, Series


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
        count, n_periods = reduction.n_steps, len(reduction.sources)
        lengths = np.ones(count, int) if reduction.lengths is None else reduction.lengths
        by_period = lengths.reshape(n_periods, -1)
        self._offset = (np.cumsum(by_period, axis=1) - by_period).ravel()
        width = by_period.shape[1]
        self._first_row = np.repeat(reduction.sources, width) * reduction.period_steps + self._offset
        weight = np.repeat(reduction.weights, width) * lengths
        self._unscaled = {name: self._values(name) for name in inputs.series}
        self.series = dict(self._unscaled)
        if reduction.rescale:
            bounded = reduction.rescale == "bounded"
            for name, one in self._unscaled.items():
                self.series[name] = Series(
                    one.labels, rescaled(one.values, weight, inputs.series[name].values, bounded)
                )
        self.tables = inputs.tables
        self.duration: list[float] = (lengths * float(inputs.step_hours)).tolist()
        self.weight: list[float] = (weight * (HOURS_PER_YEAR / weight.sum())).tolist()
        self.hour_of_day: list[float] = (self._first_row * float(inputs.step_hours) % 24).tolist()
        self.periods = [range(start, start + width) for start in range(0, count, width)]
        self.sequence: list[int] = reduction.sequence.tolist()
        stretches = reduction.stretches
        self.repeats: list[float] = (
            [1.0] * len(self.sequence) if stretches is None else (stretches / reduction.period_steps).tolist()
        )
        self.storage = reduction.storage
        self.hours = inputs.hours

    def _values(self, name: str) -> Series:
        full, reduction = self._inputs.series[name], self._reduction
        if reduction.values is not None:
            return Series(full.labels, reduction.values[name])
        if reduction.group is None:
            return Series(full.labels, full.values[self._first_row])
        rows = np.flatnonzero(reduction.group >= 0)
        shape = reduction.n_steps, len(full.values)
        members = sparse.csr_array((np.ones(len(rows)), (reduction.group[rows], rows)), shape)
        return Series(full.labels, members @ full.values / members.sum(axis=1)[:, None])

    def __len__(self) -> int:
        return len(self.weight)

    def previous(self, step: int) -> int:
        """The step before this one. A period's first step follows its last."""
        length = len(self.periods[0])
        return step - 1 if step % length else step + length - 1

    def period_of(self, step: int) -> int:
        """The representative period that a step is in."""
        return step // len(self.periods[0])

    def steps_at(self, position: int) -> range:
        """The steps that stand for one part of the year. The last part may use only some."""
        steps, reduction = self.periods[self.sequence[position]], self._reduction
        rest = self._inputs.n_steps % reduction.period_steps
        if position < len(self.sequence) - 1 or not rest or reduction.stretches is not None:
            return steps
        return steps[: int((self._offset[steps.start : steps.stop] < rest).sum())]

    def yearly(self, name: str, label: str) -> float:
        """Σ weight × value of one series: GWh a year, where the series is in GW."""
        return float(np.dot(self.weight, self.series[name].column(label)))

    def peak_ratio(self, name: str, label: str) -> float:
        """The peak of the full series over the highest value that was kept, before any rescaling."""
        kept = self._unscaled[name].column(label).max()
        return float(self._inputs.series[name].column(label).max() / kept) if kept > 0 else 1.0

    def hours_between(self, start: float, end: float) -> dict[int, float]:
        """For a limit over a week or a month: the hours of that time which each step stands for.

        Args:
            start, end: Hours from the beginning of the series.
        """
        steps, begins, ends, share = self._rebuilt
        hours = np.bincount(steps, share * (np.minimum(ends, end) - np.maximum(begins, start)).clip(0), len(self))
        return {step: hours.item(step) for step in np.flatnonzero(hours > 1e-9).tolist()}

    @cached_property
    def months(self) -> list[tuple[float, float]]:
        """Each month's start and end, in hours. Months that were averaged into one week count as one."""
        if (stretches := self._reduction.stretches) is not None:
            return list(pairwise([0.0, *(np.cumsum(stretches) * float(self._inputs.step_hours)).tolist()]))
        changes = 24.0 * (np.flatnonzero(np.diff(self._inputs.days().month)) + 1)
        return list(pairwise([0.0, *changes.tolist(), self.hours]))

    @cached_property
    def _rebuilt(self) -> tuple[np.ndarray, ...]:
        """The year as intervals, each with its step and the share of it that the step fills."""
        reduction, step_hours, width = self._reduction, self._inputs.step_hours, len(self.periods[0])
        steps = (reduction.sequence[:, None] * width + np.arange(width)).ravel()
        duration, period_hours = np.array(self.duration)[steps], reduction.period_steps * step_hours
        if reduction.stretches is None:
            begins = np.arange(len(steps)) // width * period_hours + self._offset[steps] * step_hours
            return steps, begins, np.minimum(begins + duration, self.hours), np.ones(len(steps))
        begins, ends = np.repeat(self.months, width, axis=0).T
        return steps, begins, ends, duration / period_hours
