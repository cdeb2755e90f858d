"""`repsweep check`: quick tests of a model, on timelines whose right answers are known."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.aggregation.methods import Refined
from repsweep.aggregation.reduction import Reduction, Storage
from repsweep.aggregation.timeline import Timeline
from repsweep.data.inputs import Inputs
from repsweep.model.instance import Instance
from repsweep.solver.solve import Solver
from repsweep.status import Status
from repsweep.sweep.planning.plan import examine
from repsweep.sweep.planning.trial import first_parameters
from repsweep.sweep.study.study import Spec, Study, spec_of

_DAYS = 7
_EQUAL = 1e-6
_NEARLY = 1e-3
"""A limit on ramps across midnight, which single days lack, moves the cost by less than this."""


class Verdict(NamedTuple):
    """A test, "ok", "note" or "FAILED", and what it found."""

    test: str
    outcome: str
    findings: list[str]


def self_tests(study: Study) -> Iterator[Verdict]:
    """Check the study as `plan` does, then test its first scenario on one ordinary day, repeated."""
    spec, _, timelines, trial = examine(spec_of(study), Path())
    yield Verdict("The study, its data and its model can be read and built", "ok", [])
    inputs = timelines[0].aggregator.inputs
    length = min(max(round(24 / inputs.step_hours), 2), inputs.n_steps)
    periods = timelines[0].aggregator.periods(length * inputs.step_hours)
    day = periods.nearest_to_centroid(np.arange(periods.count)) * length + np.arange(length)
    week = _Week(spec, inputs.at(np.tile(day, _DAYS)), length)
    with spec.source.blamed():
        yield from _weights(week)
        yield _durations(week)
        yield _identical_days(week)
        if spec.settings.redispatch or any(isinstance(wanted.options, Refined) for wanted in spec.timelines):
            yield _yearly_limits(week)
    yield Verdict("Every swept parameter reaches the model", "note" if trial.idle else "ok", trial.notices)


class _Week:
    """Builds a model on a week of identical days."""

    def __init__(self, spec: Spec, inputs: Inputs, length: int) -> None:
        self.model, self.inputs, self.length = spec.source.load(), inputs, length
        self.parameters, self._solver = first_parameters(spec), spec.settings.solver

    def on(self, reduction: Reduction, inputs: Inputs | None = None) -> Instance:
        return Instance(self.model, Timeline(inputs or self.inputs, reduction), self.parameters)

    def days(self, sequence: list[int], storage: Storage = "cyclic", inputs: Inputs | None = None) -> Instance:
        weights = np.bincount(sequence).astype(float)
        return self.on(Reduction(self.length, np.arange(len(weights)), weights, np.array(sequence), storage), inputs)

    def solve(self, instance: Instance) -> tuple[Status, float]:
        cost, constant = instance.cost(self.parameters)
        solution = Solver(instance.constraints, self._solver.name).solve(cost, self._solver.time_limit or np.inf)
        return solution.status, solution.objective + constant


def _weights(week: _Week) -> Iterator[Verdict]:
    """Two identical days, of which one occurs six times as often."""
    instance = week.days([0] * (_DAYS - 1) + [1])
    lp, ratio, (cost, _) = instance.constraints, _DAYS - 1, instance.cost(week.parameters)
    day = np.where(lp.columns.step >= 0, lp.columns.step // week.length, -1)
    paid = [np.bincount(lp.columns.kind, abs(cost) * (day == own)) for own in (0, 1)]
    wrong = np.flatnonzero(~np.isclose(paid[0], ratio * paid[1], _EQUAL, 0))
    names = {instance.column_name(int(np.argmax(lp.columns.kind == kind))) for kind in wrong}
    findings = [
        f"The cost of {name} does not follow timeline.weight. Multiply each step's by it." for name in sorted(names)
    ]
    sums = abs(lp.matrix) @ np.column_stack([day == 0, day == 1]).astype(float)
    unweighted = (lp.rows.step < 0) & (sums[:, 1] > 0) & np.isclose(sums[:, 0], sums[:, 1], _EQUAL, 0)
    findings += [
        f"The constraint {name} adds up steps without timeline.weight. Multiply each by it."
        for name in sorted({instance.row_name(row) for row in np.flatnonzero(unweighted).tolist()})
    ]
    yield Verdict("Costs and yearly sums use each step's weight", "FAILED" if findings else "ok", findings)

    size = abs(lp.matrix).sum(axis=1) + sum(
        abs(np.nan_to_num(b, posinf=0, neginf=0)) for b in (lp.row_lower, lp.row_upper)
    )
    # A period's first step may lack a row, so only later ones are compared.
    later = [(lp.rows.step // week.length == own) & (lp.rows.step % week.length > 0) for own in (0, 1)]
    first, second = (np.bincount(lp.rows.kind, size * own) for own in later)
    rows = [int(np.argmax(lp.rows.kind == kind)) for kind in np.flatnonzero(~np.isclose(first, second, _EQUAL, 0))]
    findings = [
        f"The constraint {name} changes with a day's weight. For the length of a step use timeline.duration."
        for name in sorted(set(map(instance.row_name, rows)))
    ]
    yield Verdict("No weight is used as a duration", "FAILED" if findings else "ok", findings)


def _yearly_limits(week: _Week) -> Verdict:
    instance = week.days([0] * _DAYS)
    lp = instance.constraints
    steps_in_row = (lp.matrix != 0) @ (lp.columns.step >= 0).astype(int)
    rows = np.flatnonzero((lp.rows.step < 0) & (steps_in_row >= week.length) & (lp.row_lower < lp.row_upper))
    hard = sorted(set(map(instance.row_name, rows.tolist())) - set(week.model.policy_limits))
    findings = [
        f"These limits on sums over time stay hard, and can force a design to lose load: {', '.join(hard)}.",
        "That is right for a physical limit. A policy belongs in `policy_limits`.",
    ]
    return Verdict("Yearly limits are priced in a re-dispatch", "note" if hard else "ok", findings if hard else [])


def _levels(instance: Instance) -> dict[str, np.ndarray]:
    """Σ |entries| by column, of each constraint whose equations reach from one step to another, as storage's do."""
    lp = instance.constraints
    entries = sparse.coo_array(lp.matrix)
    own, other = lp.rows.step[entries.row], lp.columns.step[entries.col]
    rows = np.unique(entries.row[(own >= 0) & (other >= 0) & (own != other)])
    found: dict[str, list[int]] = {}
    for row in rows[lp.row_lower[rows] == lp.row_upper[rows]].tolist():
        found.setdefault(instance.row_name(row), []).append(row)
    return {name: abs(lp.matrix[own]).sum(axis=0) for name, own in found.items()}


def _durations(week: _Week) -> Verdict:
    """The same steps, twice as long."""
    slower = replace(week.inputs, step_hours=2 * week.inputs.step_hours)
    short, long = (_levels(week.days([0] * _DAYS, inputs=inputs)) for inputs in (week.inputs, slower))
    pairs = {name: (size, long[name]) for name, size in short.items() if len(size) == len(long.get(name, ()))}
    findings = [
        f"The constraint {name} carries a level from step to step, but ignores timeline.duration. It will be wrong "
        "with coarse or fine steps. Use repsweep.add_storage, which also links periods."
        for name, (size, longer) in pairs.items()
        if np.allclose(size, longer, _EQUAL, 0)
    ]
    findings += [
        f"The constraint {name} counts timeline.duration twice. The `inflow` of add_storage is a power: leave it out."
        for name, (size, longer) in pairs.items()
        if (longer > 3 * size)[size > 0].any()
    ]
    return Verdict("Storage levels move by each step's duration", "FAILED" if findings else "ok", findings)


def _identical_days(week: _Week) -> Verdict:
    test = "Identical days give the benchmark's cost from one day"
    status, full = week.solve(week.on(Reduction.first(week.inputs.n_steps)))
    if status != Status.OPTIMAL:
        said = [f"Not tested: on one ordinary day, repeated for a week, the solve ends as {status.label}."]
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            said.append("Unless that day alone explains it, so will every case. Look for a wrong sign or limit.")
        return Verdict(test, "note", said)
    findings, outcome = [], "ok"
    for storage in ("cyclic", "linked"):
        status, cost = week.solve(week.days([0] * _DAYS, storage))
        if status != Status.OPTIMAL:
            findings.append(f"With {storage} storage, one day is {status.label}.")
        elif abs(cost - full) > _EQUAL * abs(full):
            findings.append(f"With {storage} storage, one day costs {cost:,.7g} and the full series {full:,.7g}.")
        outcome = outcome if abs(cost - full) <= _NEARLY * abs(full) else "FAILED"
    if findings and outcome == "ok":
        return Verdict(test, "note", [*findings, "So little is as a limit on ramps across midnight would cause."])
    return Verdict(test, outcome, findings)
