"""`repsweep debug`: solve one case in this process, store nothing, and show what happens."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.timeline import time_of_step
from repsweep.errors import InputError
from repsweep.solver.conflict import find_conflict
from repsweep.solver.mps import write_mps
from repsweep.solver.solve import prepare
from repsweep.status import Status
from repsweep.sweep.case import CaseKey, Outcome
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.stages.workspace import Problem
from repsweep.sweep.worker import CaseSolver

_MOST_CONFLICT_LINES = 25
_CONFLICT_SECONDS = 120


class Debugger:
    """Solves a plan's cases in this process, and keeps their results in memory.

    Attributes:
        problems: The linear programmes of the latest case, in the order in which it posed them.
    """

    def __init__(self, graph: CaseGraph, on_problem: Callable[[Problem], None] = lambda problem: None) -> None:
        self.problems: list[Problem] = []
        self._graph = graph
        self._on_problem = on_problem
        self._outcomes: dict[CaseKey, Outcome] = {}
        self._solver = CaseSolver(graph.plan.run_context, on_problem=self._note)
        self._timeline: Reduction | None = None
        self._is_watching = False
        prepare(graph.plan.run_context.solver)

    def _note(self, problem: Problem) -> None:
        self.problems.append(problem)
        if self._is_watching:
            self._on_problem(problem)

    def solve_dependencies(self, key: CaseKey) -> None:
        """Solve all that a case waits for.

        Raises:
            InputError: One of them failed, so the case would be skipped.
        """
        while pending := [other for other in self._graph.dependencies(key) if other not in self._outcomes]:
            # A result may drop other cases, so look again after each.
            first = pending[0]
            while earlier := [other for other in self._graph.dependencies(first) if other not in self._outcomes]:
                first = earlier[0]
            outcome = self._solve(first)
            if outcome.status.failed and not self._graph.is_optional(first):
                raise InputError(f"It needs a case that ends as {outcome.status.label}. {outcome.message}")

    def solve(self, key: CaseKey) -> Outcome:
        """Solve a case whose dependencies are solved. An exception in the model's code is not caught."""
        self._is_watching = True
        try:
            return self._solve(key)
        finally:
            self._is_watching = False

    def _solve(self, key: CaseKey) -> Outcome:
        self.problems = []
        timeline = self._graph.columns[key.stage, key.column]
        if timeline is not self._timeline:
            self._solver.use(timeline)
            self._timeline = timeline
        outcome = self._outcomes[key] = self._solver.solve_or_raise(self._graph.case(key, self._read))
        follow_up = self._graph.follow_up(key, self._read) if outcome.status == Status.OPTIMAL else None
        for name, index, values in follow_up.revisions if follow_up else ():
            self._graph.plan.layout.fixed[name].values[index] = values
        return outcome

    def _read(self, stage: str, cell: tuple[int, int], name: str) -> ArrayLike:
        results = self._outcomes[CaseKey(stage, *cell)].results
        return results.get(name, np.full(self._graph.plan.run_context.shapes[stage][name], np.nan))


def names_in(problem: Problem) -> tuple[list[str], list[str]]:
    """Return a name for each row and each column of a problem."""
    n_rows, n_columns = problem.constraints.matrix.shape
    rows = problem.model.row_names() if problem.model else []
    columns = problem.model.column_names() if problem.model else []
    rows += [f"{problem.added}[{number}]" for number in range(n_rows - len(rows))]
    columns += [f"{problem.added}[{number}]" for number in range(n_columns - len(columns))]
    return rows, columns


def write_problem(problem: Problem, path: Path) -> None:
    """Save a problem as an MPS file."""
    if problem.squares is not None:
        raise InputError("The case has quadratic costs, which the MPS file would lack.")
    cost, constant = problem.objective
    write_mps(problem.constraints, path, *names_in(problem), cost=cost, constant=constant)


def explain_infeasibility(problem: Problem) -> list[str]:
    """Name constraints and bounds that cannot hold together, with their steps."""
    lp = problem.constraints
    conflict = find_conflict(lp, _CONFLICT_SECONDS)
    if conflict is None:
        return [f"No conflict was found within {_CONFLICT_SECONDS} s. Try a timeline with fewer steps."]
    rows, columns = names_in(problem)

    def with_step(text: str, step: int) -> str:
        return f"  {text}" + (f"  ({_when(problem, step, step)})" if step >= 0 else "")

    lines = [with_step(rows[row], lp.rows.step[row]) for row in conflict.rows]
    lines += [with_step(f"{columns[j]} >= {lp.lower[j]:g}", lp.columns.step[j]) for j in conflict.lower]
    lines += [with_step(f"{columns[j]} <= {lp.upper[j]:g}", lp.columns.step[j]) for j in conflict.upper]
    if len(lines) <= _MOST_CONFLICT_LINES:
        return ["These cannot hold together:", *lines]

    steps_of: dict[str, list[int]] = {}
    for row in conflict.rows:
        steps_of.setdefault(rows[row].partition("[")[0], []).append(int(lp.rows.step[row]))
    lines = []
    for name, steps in steps_of.items():
        when = f", in {_when(problem, min(steps), max(steps))}" if min(steps) >= 0 else ""
        lines.append(f"  {name}: {len(steps):,} row{'s' if len(steps) > 1 else ''}{when}")
    bounded = dict.fromkeys(columns[column].partition("[")[0] for column in conflict.columns)
    return ["These cannot hold together:", *lines, *([f"  the bounds of {', '.join(bounded)}"] if bounded else [])]


def _when(problem: Problem, first: int, last: int) -> str:
    """Name some steps, and the time in the data that the first of them was taken from."""
    steps = f"step {first}" if first == last else f"steps {first} to {last}"
    if problem.model is None:
        return steps
    return f"{steps}, {'at' if first == last else 'from'} {time_of_step(problem.model.timeline, first)}"
