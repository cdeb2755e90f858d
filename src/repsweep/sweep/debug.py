"""`repsweep debug`: solve one case in this process, store nothing, and show what happens."""

import shlex
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from repsweep.errors import InputError, suggest
from repsweep.solver.conflict import find_conflict
from repsweep.solver.mps import write_mps
from repsweep.solver.solve import prepare
from repsweep.status import Status
from repsweep.store.layout import is_label
from repsweep.sweep.case import CaseKey, Column, Outcome, ParameterValue
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.stages.workspace import Problem
from repsweep.sweep.study.scenario_table import NAME
from repsweep.sweep.worker import CaseSolver

Words = Mapping[str, ParameterValue]
"""What tells cases apart, such as {"wind_cost": 800, "n_periods": 10}."""

_MOST_CHOICES = 12
_MOST_CONFLICT_LINES = 25
_CONFLICT_SECONDS = 120


def find_case(graph: CaseGraph, words: Words) -> CaseKey:
    """Return the one case that has every value given. Without the word `stage`, it is one of the main cases.

    Raises:
        InputError: No case has them, or several have. The message lists the choices.
    """
    stage_names = {column: "main" if stage.is_main else stage.name for column, stage in graph.stage_of.items()}
    stage = words.get("stage", "main")
    if stage not in stage_names.values():
        raise InputError(f"The study has no stage {stage!r}. {suggest(str(stage), set(stage_names.values()))}")
    cases = _describe_cases(graph, {column for column, name in stage_names.items() if name == stage})
    known = {name for values in cases.values() for name in values}

    for name, asked in words.items():
        if name == "stage":
            continue
        if name not in known:
            raise InputError(f"{name!r} does not tell this study's cases apart. {suggest(name, {*known, 'stage'})}")
        matching = {key: values for key, values in cases.items() if is_label(values.get(name), asked)}
        if not matching:
            raise InputError(f"No case has {_word(name, asked)} with the words before it.\n{_choices(cases, [name])}")
        cases = matching
    if len(cases) > 1:
        names = dict.fromkeys(name for values in cases.values() for name in values)
        open_names = [name for name in names if len({values.get(name) for values in cases.values()}) > 1]
        raise InputError(f"{len(cases):,} cases match. Add words to choose one.\n{_choices(cases, open_names)}")
    return next(iter(cases))


def _describe_cases(graph: CaseGraph, columns: set[Column]) -> dict[CaseKey, Words]:
    """Return, for each case in some columns, its swept parameters and the store's coordinates of its row and column."""
    layout, ensemble = graph.plan.layout, graph.plan.ensemble
    labels: dict[str, dict[str, list[ParameterValue]]] = {}
    for name, array in layout.fixed.items():
        if array.coordinate and len(array.dims) == 1:
            labels.setdefault(array.dims[0], {})[name] = layout.labels(name)

    cases: dict[CaseKey, Words] = {}
    for key in graph.cases():
        column = key.stage, key.column
        if column not in columns:
            continue
        stage = layout.stages[key.stage]
        scenario = graph.stage_of[column].scenario_of(key)
        values: dict[str, ParameterValue] = {}
        if scenario is not None:
            values |= zip(ensemble.names, ensemble.rows[scenario], strict=True)
            if ensemble.titles:
                values[NAME] = ensemble.titles.get(scenario, "")
        if stage.rows != "scenario":
            values |= {name: along[key.row] for name, along in labels.get(stage.rows, {}).items()}
        cases[key] = values | {name: along[key.column] for name, along in labels.get(stage.dim, {}).items()}
    return cases


def _choices(cases: Mapping[CaseKey, Words], names: list[str]) -> str:
    lines = []
    for name in names:
        values = list(dict.fromkeys(values.get(name) for values in cases.values()))
        words = [_word(name, value) for value in values if value is not None]
        if len(words) > _MOST_CHOICES:
            words = [*words[: _MOST_CHOICES - 2], "…", *words[-2:]]
        lines.append("  " + "  ".join(words))
    return "\n".join(lines)


def _word(name: str, value: ParameterValue) -> str:
    """Write a value as it is typed on the command line."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if isinstance(value, float):
        text = text.removesuffix(".0")
    return shlex.quote(f"{name}={text or 'none'}")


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
        self._solver = CaseSolver(graph.plan.work, on_problem=self._note)
        self._is_watching = False
        prepare(graph.plan.work.solver)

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
        self._solver.use(self._graph.columns[key.stage, key.column])
        outcome = self._outcomes[key] = self._solver.solve_or_raise(self._graph.case(key, self._read))
        follow_up = self._graph.follow_up(key, self._read) if outcome.status == Status.OPTIMAL else None
        for name, index, values in follow_up.revisions if follow_up else ():
            self._graph.plan.layout.fixed[name].values[index] = values
        return outcome

    def _read(self, stage: str, cell: tuple[int, int], name: str) -> ArrayLike:
        results = self._outcomes[CaseKey(stage, *cell)].results
        return results.get(name, np.full(self._graph.plan.work.shapes[stage][name], np.nan))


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
        return f"  {text}" + (f"  (step {step})" if step >= 0 else "")

    lines = [with_step(rows[row], lp.rows.step[row]) for row in conflict.rows]
    lines += [with_step(f"{columns[j]} >= {lp.lower[j]:g}", lp.columns.step[j]) for j in conflict.lower]
    lines += [with_step(f"{columns[j]} <= {lp.upper[j]:g}", lp.columns.step[j]) for j in conflict.upper]
    if len(lines) <= _MOST_CONFLICT_LINES:
        return ["These cannot hold together:", *lines]

    steps_of: dict[str, list[int]] = {}
    for row in conflict.rows:
        steps_of.setdefault(rows[row].partition("[")[0], []).append(int(lp.rows.step[row]))
    lines = [f"  {name}: {_rows_and_steps(steps)}" for name, steps in steps_of.items()]
    bounded = dict.fromkeys(columns[column].partition("[")[0] for column in conflict.columns)
    return ["These cannot hold together:", *lines, *([f"  the bounds of {', '.join(bounded)}"] if bounded else [])]


def _rows_and_steps(steps: list[int]) -> str:
    """Describe some rows of one constraint by their steps.

    >>> _rows_and_steps([7, 3, 4]), _rows_and_steps([-1])
    ('3 rows, in steps 3 to 7', '1 row')
    """
    count = f"{len(steps):,} row{'s' if len(steps) > 1 else ''}"
    return f"{count}, in steps {min(steps)} to {max(steps)}" if min(steps) >= 0 else count
