"""From a few trial solves to the time and the memory of every column of cases."""

import math
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from repsweep.aggregation.reduction import Reduction
from repsweep.sweep.case import Column
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.stages.trial import Timing

_LEAST_POWER = 1.25
"""Time grows at least with this power of the steps: an iteration's work is linear in them, and there are more."""
_MOST_POWER = {False: 1.5, True: 2.5}
"""By whether storage is linked. That couples all periods, and the coupled part can be dense."""
_OPERATION_POWER = 1.1
"""With capacities fixed, more steps add few iterations."""
_APART = 1.9
"""Only trials whose steps differ by this factor show a growth that is more than noise."""
_TELLING_ITERATIONS = 5
"""A solve that was stopped after fewer says nothing of its pace."""
_LEAST_SECONDS = 1e-4
MB_PER_ENTRY = 6e-4
"""Of the matrix. A generous figure, for where no two trials show how memory grows."""


class Basis(StrEnum):
    """What an estimate rests on."""

    SOLVED = "solved cases"
    MEASURED = "measured"
    INTERPOLATED = "interpolated"
    EXTRAPOLATED = "extrapolated"
    AT_LEAST = "at least"
    GUESSED = "guessed"


class Estimate(NamedTuple):
    """A column's needs.

    Attributes:
        seconds: CPU time for one case.
        build_seconds: CPU time for what its cases share, which each process that joins them spends once.
        memory_mb: The peak of the process that solves one.
    """

    seconds: float
    build_seconds: float
    memory_mb: float
    basis: Basis


class Measurement(NamedTuple):
    """A trial on a timeline of some steps, and the peak memory of its process."""

    steps: int
    timing: Timing
    memory_mb: float


def is_linked(reduction: Reduction) -> bool:
    """Return whether storage links a timeline's periods, which makes a problem of another shape."""
    return reduction.storage == "linked" and len(reduction.sequence) > 1


class Growth:
    """How a case's needs grow with its steps, on timelines that either all have linked storage or all do not.

    Args:
        measurements: At least one, from the shortest to the longest. Only the last may have been stopped.
        linked: Whether those timelines have linked storage.
        entries_per_step: The size of the model's matrix.
    """

    def __init__(self, measurements: Sequence[Measurement], linked: bool, entries_per_step: float) -> None:
        self._entries_per_step = entries_per_step
        self._measurements = measurements
        self._steps = [one.steps for one in measurements]
        self._most_power = _MOST_POWER[linked]
        self._solve_seconds = [one.timing.solve for one in measurements]
        if len(measurements) > 1 and not measurements[-1].timing.finished:
            self._solve_seconds[-1] = self._if_finished()

    def _if_finished(self) -> float:
        """Return the time that the stopped trial would have taken: by its pace, or by the growth before it."""
        *finished, stopped = self._measurements
        before, timing = finished[-1], stopped.timing
        by_growth = self._by_power(self._steps[:-1], self._solve_seconds[:-1], stopped.steps)
        if not timing.iterations >= _TELLING_ITERATIONS:
            return max(timing.solve, by_growth)
        iterations = before.timing.iterations * (stopped.steps / before.steps) ** (_LEAST_POWER - 1)
        return max(timing.solve, by_growth, timing.solve * iterations / timing.iterations)

    def _by_power(
        self, known_steps: Sequence[int], seconds: Sequence[float], steps: int, least_power: float = _LEAST_POWER
    ) -> float:
        """Interpolate between times on logarithmic axes. Beyond the last, go on with the power that led to it."""
        x, y = np.log(known_steps), np.log(np.maximum(seconds, _LEAST_SECONDS))
        if steps <= known_steps[-1]:
            return math.exp(np.interp(math.log(steps), x, y))
        earlier = np.flatnonzero(x <= x[-1] - math.log(_APART))
        seen = (y[-1] - y[earlier[-1]]) / (x[-1] - x[earlier[-1]]) if earlier.size else least_power
        power = min(max(seen, least_power), self._most_power)
        return math.exp(y[-1]) * (steps / known_steps[-1]) ** power

    def _by_line(self, values: Sequence[float], steps: int) -> float:
        """Interpolate between values. Beyond the last, go on along the line from the first to it."""
        if steps <= self._steps[-1]:
            return float(np.interp(steps, self._steps, values))
        if len(values) == 1:
            return values[0] * steps / self._steps[0]
        slope = max(values[-1] - values[0], 0) / (self._steps[-1] - self._steps[0])
        return values[-1] + slope * (steps - self._steps[-1])

    def build_seconds(self, steps: int) -> float:
        """Return the time for compiling the model."""
        return self._by_line([one.timing.build for one in self._measurements], steps)

    def setup_seconds(self, steps: int) -> float:
        """Return the time for setting up the solver."""
        return self._by_line([one.timing.setup for one in self._measurements], steps)

    def solve_seconds(self, steps: int) -> float:
        """Return the time for a case once the solver is set up."""
        return self._by_power(self._steps, self._solve_seconds, steps)

    def operation_seconds(self, steps: int) -> float:
        """Return the time for operating a design. If none was timed, that of finding one stands in for it."""
        timed = [one for one in self._measurements if np.isfinite(one.timing.operation)]
        if not timed:
            return self.setup_seconds(steps) + self.solve_seconds(steps)
        seconds = [one.timing.operation for one in timed]
        return self._by_power([one.steps for one in timed], seconds, steps, _OPERATION_POWER)

    def memory_mb(self, steps: int) -> float:
        """Return the peak memory of a solving process."""
        first, *longer = self._measurements
        if not longer:
            return first.memory_mb + MB_PER_ENTRY * self._entries_per_step * max(steps - first.steps, 0)
        return self._by_line([one.memory_mb for one in self._measurements], steps)

    def basis(self, steps: int) -> Basis:
        """Return what the estimate for a main case rests on."""
        finished = [one.steps for one in self._measurements if one.timing.finished]
        if not finished:
            return Basis.AT_LEAST
        if steps in finished:
            return Basis.MEASURED
        return Basis.INTERPOLATED if finished[0] < steps < finished[-1] else Basis.EXTRAPOLATED


def estimate_columns(graph: CaseGraph, growths: Mapping[bool, Growth]) -> dict[Column, Estimate]:
    """Return an estimate for each column that solves the model, if trials on timelines like its own have one.

    Args:
        graph: The cases.
        growths: By whether storage is linked.
    """
    estimates = {}
    for column, reduction in graph.columns.items():
        stage, growth = graph.stage_of[column], growths.get(is_linked(reduction))
        if growth is None or not stage.needs_model:
            continue
        steps = reduction.n_steps
        build, basis = growth.build_seconds(steps), growth.basis(steps)
        setup, solve = growth.setup_seconds(steps), growth.solve_seconds(steps)
        if stage.is_main:
            estimates[column] = Estimate(solve, build + setup, growth.memory_mb(steps), basis)
            continue

        # Other stages change the constraints for each case, so their cases share no set-up.
        seconds = growth.operation_seconds(steps) if stage.fixes_capacities(column[1]) else setup + solve
        if stage.on_full_series:  # Such a case first finds its design on its own timeline.
            own = graph.plan.timelines[graph.timeline_of(column)].reduction
            on_own = growths.get(is_linked(own), growth)
            seconds += on_own.setup_seconds(own.n_steps) + on_own.solve_seconds(own.n_steps)
        basis = Basis.AT_LEAST if basis == Basis.AT_LEAST else Basis.EXTRAPOLATED
        estimates[column] = Estimate(seconds, build, growth.memory_mb(steps), basis)
    return estimates
