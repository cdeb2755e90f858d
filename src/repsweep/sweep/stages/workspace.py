"""What a stage works with in a solving process: the scenario, the model on any timeline, and the solver."""

import gc
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.timeline import Timeline
from repsweep.errors import RepsweepError
from repsweep.model.base import Parameters
from repsweep.model.compiled import CompiledModel, LinearFunction, compile_model
from repsweep.model.parameters import make_parameters
from repsweep.solver.problem import Constraints, Threads
from repsweep.solver.solve import Solution, Solver
from repsweep.status import Status
from repsweep.sweep.case import Outcome, Variant
from repsweep.sweep.context import RunContext

_LARGE_MODEL = 20_000
"""Entries. A Pyomo model is full of cycles, so one that is larger is collected before the next is built."""


class CaseFailed(RepsweepError):
    """A case has no result, and ends with a status."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Problem:
    """A linear programme to minimise.

    Attributes:
        model: The model whose rows and columns come first in the constraints, if any. It has their names.
        title: Names the problem in messages, where a case has several.
        added: Names the rows and columns that follow the model's own, such as "lost_load".
        squares: If the objective also has squares · x², their factors.
        rough_gap: If its answer only guides a search, the relative error that will do. It may then go unchecked.
    """

    model: CompiledModel | None
    constraints: Constraints
    objective: LinearFunction
    title: str = ""
    added: str = "added"
    squares: np.ndarray | None = None
    rough_gap: float = 0.0


class Optimum(NamedTuple):
    """A checked solution.

    Attributes:
        value: The objective, with its constant.
        x: The value of each column.
        y: The dual of each row, positive where its lower bound binds. NaN if there are integer variables.
    """

    value: float
    x: np.ndarray
    y: np.ndarray


class ModelCache:
    """Keeps compiled models and the solver's analysis of them, for as long as they serve the next case too.

    Attributes:
        compile_seconds: The time spent on compiling for the cases' own timelines so far.
    """

    def __init__(self, context: RunContext) -> None:
        self.model_class = context.source.load()
        self.compile_seconds = 0.0
        self._context = context
        self._reduction: Reduction | None = None
        self._last_entries = 0
        self.clear()

    def clear(self) -> None:
        """Let go of everything."""
        self._model: CompiledModel | None = None
        self._second: tuple[bytes, CompiledModel] | None = None
        self._solver: Solver | None = None

    def use(self, reduction: Reduction) -> None:
        """Make this the timeline of the next cases."""
        self._reduction = reduction
        self.clear()

    def variant_of(self, parameters: Parameters) -> Variant:
        """Return the variant of the data that a scenario runs on."""
        return tuple((name, getattr(parameters, name)) for name in self.model_class.timeline_parameters)

    def model(self, parameters: Parameters) -> CompiledModel:
        """Return the model on the cases' own timeline."""
        if self._model is None or not self._model.serves(parameters):
            assert self._reduction is not None
            start = time.monotonic()
            self._model = self._solver = None
            if self._last_entries > _LARGE_MODEL:
                gc.collect()
            self._model = self._compile(self._reduction, parameters)
            self._last_entries = self._model.constraints.matrix.nnz
            self.compile_seconds += time.monotonic() - start
        return self._model

    def second_model(self, reduction: Reduction, parameters: Parameters) -> CompiledModel:
        """Return the model on another timeline. The probes of a round share it."""
        content = pickle.dumps((reduction, self.variant_of(parameters)))
        if self._second is None or self._second[0] != content or not self._second[1].serves(parameters):
            self._second = content, self._compile(reduction, parameters)
        return self._second[1]

    def _compile(self, reduction: Reduction, parameters: Parameters) -> CompiledModel:
        timeline = Timeline(self._context.inputs[self.variant_of(parameters)], reduction)
        return compile_model(self.model_class, timeline, parameters)

    def solver(self, constraints: Constraints) -> Solver:
        """Return a solver that is set up for some constraints."""
        if self._solver is None or self._solver.constraints is not constraints:
            self._solver = Solver(constraints, self._context.solver)
        return self._solver


class Workspace:
    """One case's scenario, its model, and solves that share the case's time limit.

    Attributes:
        parameters: The scenario.
        model_class: The model's class, for what it declares.
        info: What the trial build showed of it.
        solver_name: As the study has it.
    """

    def __init__(
        self,
        context: RunContext,
        cache: ModelCache,
        parameters: Parameters,
        threads: Threads,
        on_problem: Callable[[Problem], None],
    ) -> None:
        self.parameters = parameters
        self.model_class = cache.model_class
        self.info = context.info
        self.solver_name = context.solver
        self._context = context
        self._cache = cache
        self._threads = threads
        self._on_problem = on_problem
        self._deadline = time.monotonic() + context.time_limit
        self._paused_seconds = 0.0
        self._solutions: list[Solution] = []
        self._own_search: tuple[str, float] = "", np.nan

    @property
    def model(self) -> CompiledModel:
        """The model on the case's timeline."""
        return self._cache.model(self.parameters)

    @property
    def is_on_full_series(self) -> bool:
        """Whether the case's timeline has every step of the data, in one period."""
        timeline, inputs = self.model.timeline, self._context.inputs[self._cache.variant_of(self.parameters)]
        return len(timeline.periods) == 1 and len(timeline) == inputs.n_steps

    def model_on(self, reduction: Reduction) -> CompiledModel:
        """Return the model on another timeline of the same data."""
        return self._cache.second_model(reduction, self.parameters)

    @cached_property
    def aggregator(self) -> Aggregator:
        """The case's data, ready for choosing periods. All scenarios compare periods alike."""
        variant = self._cache.variant_of(self.parameters)
        shared = make_parameters(self.model_class.parameters, {**self._context.base, **dict(variant)})
        return self._context.source.aggregator(self._context.inputs[variant], shared)

    @property
    def last_solution(self) -> Solution:
        """How the latest solve went, whether or not it found an optimum."""
        return self._solutions[-1]

    def limit_time(self, seconds: float) -> None:
        """Replace the case's time limit by one that runs from now."""
        self._deadline = time.monotonic() + seconds

    def seconds_left(self) -> float:
        """Return the time until the case's limit."""
        return max(self._deadline + self._paused_seconds - time.monotonic(), 0.0)

    def solve(self, problem: Problem) -> Optimum:
        """Minimise a problem. Problems in a row with the very same constraints share the solver's set-up.

        Raises:
            CaseFailed: It has no optimum.
        """
        start = time.monotonic()
        self._on_problem(problem)
        self._paused_seconds += time.monotonic() - start
        if problem.squares is None:
            solver = self._cache.solver(problem.constraints)
            solution = solver.solve(problem.objective.vector, self.seconds_left(), self._threads, problem.rough_gap)
        else:
            from repsweep.solver.quadratic import solve_quadratic

            cost = problem.objective.vector
            solution = solve_quadratic(problem.constraints, cost, problem.squares, self.seconds_left())
        self._solutions.append(solution)
        if solution.status != Status.OPTIMAL or solution.x is None:
            raise CaseFailed(solution.status, ": ".join(filter(None, [problem.title, solution.message])))
        y = np.full(len(problem.constraints.row_lower), np.nan) if solution.y is None else solution.y
        return Optimum(solution.objective + problem.objective.constant, solution.x, y)

    def report_search(self, solver: str, gap: float) -> None:
        """Say which solver a stage has called by itself, and the gap that it proved."""
        self._own_search = solver, gap

    def account_for(self, outcome: Outcome, seconds: float) -> None:
        """Fill in how a case went, given the time that it took apart from compiling its model."""
        solutions = self._solutions
        if not solutions:
            outcome.solver, outcome.gap = self._own_search
            outcome.solve_seconds = seconds
            return
        in_solver = sum(solution.seconds for solution in solutions)
        outcome.solver = solutions[0].solver
        outcome.iterations = sum(solution.iterations for solution in solutions)
        outcome.setup_seconds = sum(solution.setup_seconds for solution in solutions)
        outcome.solve_seconds = in_solver - outcome.setup_seconds
        outcome.model_seconds = max(seconds - in_solver - self._paused_seconds, 0.0)
        if outcome.status == Status.OPTIMAL:
            solved = [solution for solution in solutions if solution.status == Status.OPTIMAL]
            outcome.gap = max((solution.gap for solution in solved), default=np.nan)
            outcome.message = " ".join(dict.fromkeys(solution.message for solution in solved if solution.message))
