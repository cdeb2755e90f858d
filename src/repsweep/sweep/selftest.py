"""`repsweep check`: quick tests of a model, on timelines whose right answers are known."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.aggregation.reduction import Reduction, Storage
from repsweep.aggregation.timeline import Timeline
from repsweep.data.inputs import Inputs
from repsweep.model.compiled import CompiledModel, compile_model, policy_rows
from repsweep.model.existing.description import obstacles_by_timeline, understood
from repsweep.model.existing.inputs import BuiltInputs
from repsweep.solver.solve import Solver
from repsweep.status import Status
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.plan import Plan, make_plan
from repsweep.sweep.planning.trial_build import first_parameters
from repsweep.sweep.study.study import Study

_DAYS = 7
_MOST_ENTRIES_TO_SOLVE = 500_000
_EQUAL = 1e-6
_NEARLY = 1e-3
"""A limit on ramps across midnight, which single days lack, moves the cost by less than this."""


class Verdict(NamedTuple):
    """A test, its outcome ("ok", "note" or "FAILED"), and what it found."""

    test: str
    outcome: str
    findings: list[str]


def _failed_if(test: str, findings: list[str]) -> Verdict:
    return Verdict(test, "FAILED" if findings else "ok", findings)


def _noted_if(test: str, findings: list[str]) -> Verdict:
    return Verdict(test, "note" if findings else "ok", findings)


def self_tests(study: Study) -> Iterator[Verdict]:
    """Check the study as `plan` does, then test its first scenario on one ordinary day, repeated."""
    plan = make_plan(study)
    yield Verdict("The study, its data and its model can be read and built", "ok", [])
    inputs = next(iter(plan.run_context.inputs.values()))
    if isinstance(inputs, BuiltInputs):
        yield from _projection_tests(plan, inputs)
        return
    week = _Week(plan)
    stage_of = CaseGraph(plan).stage_of
    with plan.spec.source.blamed():
        # Two identical days, of which the first occurs six times as often.
        uneven = week.on_days([0] * (_DAYS - 1) + [1])
        yield _sums_use_weights(week, uneven)
        yield _no_weight_is_a_duration(week, uneven)
        yield _levels_use_durations(week)
        yield _identical_days_need_one(week)
        if any(stage.fixes_capacities(column) for (_, column), stage in stage_of.items()):
            yield _yearly_limits_are_priced(week)
            yield _noted_if("Capacities can be told from operation", plan.info.operation_notices)
    yield _noted_if("Every swept parameter reaches the model", plan.info.notices)


def _projection_tests(plan: Plan, inputs: BuiltInputs) -> Iterator[Verdict]:
    """A network or a function has no weights or durations to get wrong. Show how its LP was understood instead."""
    yield Verdict("This is how its LP is understood", "ok", understood(inputs))
    for timelines, reasons in obstacles_by_timeline(inputs).items():
        yield _noted_if(f"{timelines} can be used", reasons)

    variant = plan.spec.timelines[0].variant
    reductions = [timeline.reduction for timeline in plan.timelines.values() if timeline.spec.variant == variant]
    shortest, parameters = min(reductions, key=lambda reduction: reduction.n_steps), first_parameters(plan.spec)
    if shortest.n_steps * plan.info.entries_per_step <= _MOST_ENTRIES_TO_SOLVE:
        model = compile_model(plan.context.model, Timeline(plan.run_context.inputs[variant], shortest), parameters)
        cost = model.objective(parameters)[0].vector * (not plan.info.is_quadratic)
        solution = Solver(model.constraints, plan.run_context.solver).solve(cost, plan.run_context.time_limit)
        findings = [] if solution.status == Status.OPTIMAL else [solution.message]
        findings += filter(None, [model.why_infeasible()]) if solution.status == Status.INFEASIBLE else []
        yield _failed_if("The first scenario can be solved on the shortest timeline", findings)
    yield _noted_if("Nothing else needs your attention", plan.notices)


class _Week:
    """Builds a model on a week of identical days.

    Attributes:
        length: The steps in a day.
    """

    def __init__(self, plan: Plan) -> None:
        aggregator = next(iter(plan.timelines.values())).aggregator
        full = aggregator.inputs
        self.length = min(max(round(24 / full.step_hours), 2), full.n_steps)
        periods = aggregator.periods(self.length * full.step_hours)
        ordinary_day = periods.nearest_to_centroid(np.arange(periods.count))
        self.inputs = full.at(np.tile(ordinary_day * self.length + np.arange(self.length), _DAYS))
        self.parameters = first_parameters(plan.spec)
        self._model_class = plan.context.model
        self._solver = plan.spec.settings.solver

    def in_full(self) -> CompiledModel:
        """Build on all seven days."""
        timeline = Timeline(self.inputs, Reduction.first(self.inputs.n_steps))
        return compile_model(self._model_class, timeline, self.parameters)

    def on_days(self, sequence: list[int], storage: Storage = "cyclic", inputs: Inputs | None = None) -> CompiledModel:
        """Build on representative days. `sequence` has the one that stands for each day of the week."""
        weights = np.bincount(sequence).astype(float)
        reduction = Reduction(self.length, np.arange(len(weights)), weights, np.array(sequence), storage)
        return compile_model(self._model_class, Timeline(inputs or self.inputs, reduction), self.parameters)

    def solve(self, model: CompiledModel) -> tuple[Status, float]:
        """Return the status and the cost."""
        cost, constant = model.cost(self.parameters)
        solution = Solver(model.constraints, self._solver.name).solve(cost, self._solver.time_limit or np.inf)
        return solution.status, solution.objective + constant


def _constraints_of(model: CompiledModel, rows: Iterable[int]) -> list[str]:
    return sorted({model.constraint_of(int(row)) for row in rows})


def _sums_use_weights(week: _Week, uneven: CompiledModel) -> Verdict:
    lp, cost = uneven.constraints, uneven.cost(week.parameters).vector
    day = np.where(lp.columns.step >= 0, lp.columns.step // week.length, -1)
    often, once = (np.bincount(lp.columns.kind, abs(cost) * (day == number)) for number in (0, 1))
    wrong_kinds = np.flatnonzero(~np.isclose(often, (_DAYS - 1) * once, _EQUAL, 0))
    variables = sorted({uneven.variable_of(int(np.argmax(lp.columns.kind == kind))) for kind in wrong_kinds})
    findings = [
        f"The cost of {name} does not follow timeline.weight. Multiply each step's by it." for name in variables
    ]

    often, once = (abs(lp.matrix) @ (day == number).astype(float) for number in (0, 1))
    is_unweighted = (lp.rows.step < 0) & (once > 0) & np.isclose(often, once, _EQUAL, 0)
    findings += [
        f"The constraint {name} adds up steps without timeline.weight. Multiply each by it."
        for name in _constraints_of(uneven, np.flatnonzero(is_unweighted))
    ]
    return _failed_if("Costs and yearly sums use each step's weight", findings)


def _no_weight_is_a_duration(week: _Week, uneven: CompiledModel) -> Verdict:
    lp = uneven.constraints
    magnitude = abs(lp.matrix).sum(axis=1)
    for bound in (lp.row_lower, lp.row_upper):
        magnitude += np.where(np.isfinite(bound), abs(bound), 0)
    # A period's first step may lack a row, so only later ones are compared.
    day, within_day = np.divmod(lp.rows.step, week.length)
    often, once = (np.bincount(lp.rows.kind, magnitude * (day == number) * (within_day > 0)) for number in (0, 1))
    wrong_kinds = np.flatnonzero(~np.isclose(often, once, _EQUAL, 0))
    findings = [
        f"The constraint {name} changes with a day's weight. For the length of a step use timeline.duration."
        for name in _constraints_of(uneven, (int(np.argmax(lp.rows.kind == kind)) for kind in wrong_kinds))
    ]
    return _failed_if("No weight is used as a duration", findings)


def _yearly_limits_are_priced(week: _Week) -> Verdict:
    model = week.on_days([0] * _DAYS)
    lp = model.constraints
    n_terms_with_step = (lp.matrix != 0) @ (lp.columns.step >= 0).astype(int)
    is_hard_limit = (lp.rows.step < 0) & (n_terms_with_step >= week.length) & (lp.row_lower < lp.row_upper)
    is_hard_limit[policy_rows(model)] = False
    hard = _constraints_of(model, np.flatnonzero(is_hard_limit))
    findings = [
        f"These limits on sums over time stay hard, and can force a design to lose load: {', '.join(hard)}.",
        "That is right for a physical limit. A policy belongs in `policy_limits`.",
    ]
    return _noted_if("Yearly limits are priced in a re-dispatch", findings if hard else [])


def _level_equations(model: CompiledModel) -> dict[str, np.ndarray]:
    """Return Σ |entries| by column, for each constraint whose equations reach from one step to another."""
    lp = model.constraints
    entries = sparse.coo_array(lp.matrix)
    row_step, column_step = lp.rows.step[entries.row], lp.columns.step[entries.col]
    reaching = np.unique(entries.row[(row_step >= 0) & (column_step >= 0) & (row_step != column_step)])
    rows_of: dict[str, list[int]] = {}
    for row in reaching[lp.row_lower[reaching] == lp.row_upper[reaching]].tolist():
        rows_of.setdefault(model.constraint_of(row), []).append(row)
    return {name: abs(lp.matrix[rows]).sum(axis=0) for name, rows in rows_of.items()}


def _levels_use_durations(week: _Week) -> Verdict:
    """Compare the storage equations with those on the same steps made twice as long."""
    stretched = replace(week.inputs, step_hours=2 * week.inputs.step_hours)
    on_long_steps = _level_equations(week.on_days([0] * _DAYS, inputs=stretched))
    findings = []
    for name, short in _level_equations(week.on_days([0] * _DAYS)).items():
        long = on_long_steps.get(name)
        if long is None or len(long) != len(short):
            continue
        if np.allclose(short, long, _EQUAL, 0):
            findings.append(
                f"The constraint {name} carries a level from step to step, but ignores timeline.duration. It will be "
                "wrong with coarse or fine steps. Use repsweep.add_storage, which also links periods."
            )
        if (long > 3 * short)[short > 0].any():
            findings.append(
                f"The constraint {name} counts timeline.duration twice. The `inflow` of add_storage is a power: "
                "leave it out."
            )
    return _failed_if("Storage levels move by each step's duration", findings)


def _identical_days_need_one(week: _Week) -> Verdict:
    test = "Identical days give the benchmark's cost from one day"
    status, full_cost = week.solve(week.in_full())
    if status != Status.OPTIMAL:
        findings = [f"Not tested: on one ordinary day, repeated for a week, the solve ends as {status.label}."]
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            findings.append("Unless that day alone explains it, so will every case. Look for a wrong sign or limit.")
        return _noted_if(test, findings)

    findings, is_near = [], True
    for storage in ("cyclic", "linked"):
        status, cost = week.solve(week.on_days([0] * _DAYS, storage))
        if status != Status.OPTIMAL:
            findings.append(f"With {storage} storage, one day is {status.label}.")
        elif abs(cost - full_cost) > _EQUAL * abs(full_cost):
            findings.append(f"With {storage} storage, one day costs {cost:,.7g} and the full series {full_cost:,.7g}.")
        is_near &= abs(cost - full_cost) <= _NEARLY * abs(full_cost)
    if findings and is_near:
        return _noted_if(test, [*findings, "So little is as a limit on ramps across midnight would cause."])
    return _failed_if(test, findings)
