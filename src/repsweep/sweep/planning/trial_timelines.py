"""Which timelines `plan` tries a study on: ever longer ones, for as long as its time and its memory last."""

import pickle
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from repsweep.aggregation.methods import Ward
from repsweep.aggregation.reduction import Reduction
from repsweep.errors import InputError
from repsweep.sweep.case import Case, CaseKey
from repsweep.sweep.context import PlannedTimeline, RunContext
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.extrapolation import Growth, Measurement, is_linked
from repsweep.sweep.stages.trial import Timing, Trial, TrialInputs

_STAND_IN_DAYS = (2, 4, 8, 16, 32, 64)
"""Ward's days fill the gaps between a study's own timelines."""
_NEAR = 1.5
"""Timelines whose steps differ by less than this factor tell much the same."""
_LONGEST_FIRST = 100
"""Steps. The first trial is the study's shortest timeline if that has no more, as nothing says yet what one takes."""
_STRIDE = 4
"""A trial has at most this many times the steps of the one before, if there is a choice."""
_SHARE_BEFORE_ITERATIONS = 0.5
"""A solve that cannot finish is worth starting if its build and set-up take at most this share of the time left."""


class Candidate(NamedTuple):
    """A timeline that could be tried. One of the study's own has its `reduction`, and a stand-in only its `days`."""

    steps: int
    reduction: Reduction | None = None
    days: int = 0


class TrialTimelines:
    """The timelines to try for a study's cases with linked storage, or for all its others.

    Args:
        graph: The study's cases.
        linked: Which of the two kinds.
    """

    def __init__(self, graph: CaseGraph, linked: bool) -> None:
        self._plan, self._linked = graph.plan, linked
        columns = [column for column in graph.columns if graph.stage_of[column].needs_model]
        self._operates = not linked and any(graph.stage_of[column].fixes_capacities(column[1]) for column in columns)
        alike = [column for column in columns if is_linked(graph.columns[column]) == linked]

        # One variant of the data, such as one weather year, stands for all.
        timelines = {column: self._plan.timelines[graph.timeline_of(column)] for column in alike}
        self._timeline: PlannedTimeline = timelines[alike[0]]
        own: dict[int, Candidate] = {}
        for column, timeline in timelines.items():
            reduction = graph.columns[column]
            if timeline.spec.variant == self._timeline.spec.variant:
                own.setdefault(reduction.n_steps, Candidate(reduction.n_steps, reduction))
        self._candidates = sorted([*own.values(), *self._stand_ins(list(own))], key=lambda one: one.steps)

    def _stand_ins(self, own_steps: list[int]) -> list[Candidate]:
        steps_per_day = 24 / self._timeline.aggregator.inputs.step_hours
        stand_ins = []
        for days in _STAND_IN_DAYS:
            steps = round(days * steps_per_day)
            is_near_own = any(steps / _NEAR < own < steps * _NEAR for own in own_steps)
            is_needless = steps > max(own_steps) or steps < min(own_steps) <= _LONGEST_FIRST
            if steps and not is_near_own and not is_needless:
                stand_ins.append(Candidate(steps, days=days))
        return stand_ins

    def choose(self, measurements: Sequence[Measurement], seconds: float, memory_mb: float) -> Reduction | None:
        """Return the next timeline to try, or None if no further one is worth it.

        Args:
            measurements: The trials so far.
            seconds, memory_mb: The CPU time that is left, and the memory that a trial may take.
        """
        while self._candidates:
            candidate = self._candidates[0]
            if measurements:
                found = self._next_after(measurements, seconds, memory_mb)
                if found is None:
                    break
                candidate = found
            self._candidates.remove(candidate)
            reduction = candidate.reduction or self._ward_days(candidate.days)
            if reduction is not None:
                return reduction
        return None

    def _next_after(self, measurements: Sequence[Measurement], seconds: float, memory_mb: float) -> Candidate | None:
        """Return the longest that is within reach, the study's own if possible. Else one that may be stopped."""
        last, growth = measurements[-1], Growth(measurements, self._linked, self._plan.info.entries_per_step)
        if not last.timing.finished:
            return None

        def preparing(candidate: Candidate) -> float:
            return growth.build_seconds(candidate.steps) + growth.setup_seconds(candidate.steps)

        def whole(candidate: Candidate) -> float:
            operation = growth.operation_seconds(candidate.steps) if self._operates else 0.0
            return preparing(candidate) + growth.solve_seconds(candidate.steps) + operation

        longer = [one for one in self._candidates if one.steps >= _NEAR * last.steps]
        longer = [one for one in longer if growth.memory_mb(one.steps) <= memory_mb]
        in_stride = [one for one in longer if one.steps <= _STRIDE * last.steps] or longer[:1]
        in_time = [one for one in in_stride if whole(one) <= seconds]
        if in_time:
            return max(in_time, key=lambda one: (one.reduction is not None, one.steps))
        if longer and preparing(longer[0]) <= _SHARE_BEFORE_ITERATIONS * seconds:
            return longer[0]
        return None

    def _ward_days(self, days: int) -> Reduction | None:
        """Return a stand-in, or None if the data or the model do not allow it."""
        aggregator = self._timeline.aggregator
        with suppress(InputError):
            reduction = Ward(n_periods=days, storage="linked" if self._linked else "cyclic").reduce(aggregator)
            self._plan.run_context.source.check_timeline(aggregator.inputs, reduction)
            return reduction
        return None

    def case(self, clock_seconds: float) -> Case:
        """Return the trial for a solving process: the study's middle scenario, with a limit on its time."""
        ensemble, scenarios = self._plan.ensemble, self._plan.context.scenarios
        scenario = scenarios[len(scenarios) // 2]
        swept = dict(zip(ensemble.names, ensemble.rows[scenario], strict=True)) | dict(self._timeline.spec.variant)
        reduced = (timeline.spec.row for timeline in self._plan.timelines.values() if not timeline.is_benchmark)
        task = pickle.dumps((Trial, TrialInputs(clock_seconds, next(reduced) if self._operates else None)))
        return Case(CaseKey(Trial.name, scenario, 0), swept, task)


def kinds_of_timeline(graph: CaseGraph) -> list[bool]:
    """Return False if some cases have no linked storage, and then True if some have."""
    return sorted({is_linked(graph.columns[column]) for column in graph.columns if graph.stage_of[column].needs_model})


def with_trials(context: RunContext) -> RunContext:
    """Return a run's context, made ready to take trials."""
    return context._replace(shapes={Trial.name: dict.fromkeys(Timing._fields, ())})
