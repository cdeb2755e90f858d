"""Solve cases one after another, keeping the compiled model for as long as it serves."""

import gc
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.timeline import Timeline
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError
from repsweep.model.base import Quantity
from repsweep.model.instance import Instance, Values
from repsweep.model.parameters import make
from repsweep.model.registry import ModelSource
from repsweep.solver.problem import SolverName, SolverUnavailable, Threads, one_thread
from repsweep.solver.solve import Solver
from repsweep.status import Status
from repsweep.sweep.case import MAIN, SELECTION, Case, Outcome, Variant
from repsweep.sweep.solving.questions import QUESTIONS
from repsweep.sweep.solving.selections import solve_selection
from repsweep.sweep.solving.workspace import Workspace


class RunContext(NamedTuple):
    """What all cases of a run share. It goes to each worker once.

    Attributes:
        inputs: For each value of the model's timeline parameters.
        base: Every parameter's value where the ensemble gives none.
        labels: The store's labels along each dimension of an output.
    """

    source: ModelSource
    inputs: Mapping[Variant, Inputs]
    base: Mapping[str, Any]
    labels: Mapping[str, list[str]]
    quantities: list[Quantity]
    solver: SolverName
    time_limit: float


class CaseSolver:
    """One process's solves for one run."""

    def __init__(self, work: RunContext, threads: Threads = one_thread) -> None:
        self._work, self._threads = work, threads
        self._model = work.source.load()
        self._position = {dim: {label: i for i, label in enumerate(labels)} for dim, labels in work.labels.items()}
        self._reduction: Reduction | None = None
        self._instance: Instance | None = None
        self._solver: Solver | None = None
        self._second: tuple[tuple[Any, ...], Instance] | None = None

    def use(self, reduction: Reduction) -> None:
        """Solve the next cases on this timeline."""
        self._reduction, self._instance, self._second = reduction, None, None

    def solve(self, case: Case, on_built: Callable[[], None] = lambda: None) -> Outcome:
        """Solve a case. Whatever goes wrong in the model or the solver becomes its status."""
        try:
            return self._solve(case, on_built)
        except MemoryError:
            self._instance = self._solver = None
            return Outcome(Status.OUT_OF_MEMORY, "The solve asked for more memory than there is.")
        except InputError as error:
            return Outcome(Status.ERROR, str(error))
        except SolverUnavailable as error:
            return Outcome(Status.ERROR, str(error), solver=self._work.solver, fatal=error.for_every_problem)

    def _solve(self, case: Case, on_built: Callable[[], None]) -> Outcome:
        work = self._work
        with work.source.blamed():
            parameters = make(self._model.parameters, {**work.base, **case.swept})
        if case.key.stage not in QUESTIONS:
            return self._select(case, parameters, on_built)
        with work.source.blamed():
            instance, start = self._compiled(parameters), time.monotonic()
            question = QUESTIONS[case.key.stage](instance, parameters, case.given)
        if self._solver is None or self._solver.constraints is not question.constraints:
            self._solver = Solver(question.constraints, work.solver)
        model_seconds = time.monotonic() - start
        on_built()
        solution = self._solver.solve(question.cost, work.time_limit, self._threads)
        outcome = Outcome(
            solution.status,
            solution.message,
            solver=solution.solver,
            solve_seconds=solution.seconds - solution.setup_seconds,
            setup_seconds=solution.setup_seconds,
            model_seconds=model_seconds,
            iterations=solution.iterations,
            gap=solution.gap,
        )
        if solution.status == Status.OPTIMAL:
            with work.source.blamed():
                results = question.read(solution)
            outcome.results = {k: self._array(k, v) if isinstance(v, Values) else v for k, v in results.items()}
        elif solution.status == Status.INFEASIBLE and case.key.stage == MAIN:
            outcome.message = f"{solution.message} {self._model.advice}".strip()
        return outcome

    def _select(self, case: Case, parameters: Any, on_built: Callable[[], None]) -> Outcome:
        work = self._work

        def compiled(reduction: Reduction | None) -> Instance:
            return self._compiled(parameters) if reduction is None else self._beside(reduction, parameters)

        with work.source.blamed():
            # All scenarios compare periods alike.
            variant = {name: getattr(parameters, name) for name in self._model.timeline_parameters}
            shared = make(self._model.parameters, {**work.base, **variant})
            if case.key.stage != SELECTION:
                self._compiled(parameters)
            on_built()
            aggregator, deadline = (
                work.source.aggregator(self._inputs(shared), shared),
                time.monotonic() + work.time_limit,
            )
            workspace = Workspace(
                parameters, aggregator, work.quantities, compiled, work.solver, deadline, self._threads
            )
            outcome = solve_selection(case.key.stage, workspace, case.given)
        for name in outcome.results.keys() & case.given["shapes"].keys():
            outcome.results = {**outcome.results, name: _filled(outcome.results[name], case.given["shapes"][name])}
        return outcome

    def _beside(self, reduction: Reduction, parameters: Any) -> Instance:
        """The model on a second timeline. The probes of a round share it."""
        key = reduction.sources.tobytes(), reduction.sequence.tobytes(), reduction.storage, reduction.rescale
        if self._second is None or self._second[0] != key or not self._second[1].serves(parameters):
            self._second = key, Instance(self._model, Timeline(self._inputs(parameters), reduction), parameters)
        return self._second[1]

    def _inputs(self, parameters: Any) -> Inputs:
        return self._work.inputs[tuple((name, getattr(parameters, name)) for name in self._model.timeline_parameters)]

    def _compiled(self, parameters: Any) -> Instance:
        if self._instance is None or not self._instance.serves(parameters):
            assert self._reduction is not None
            # A Pyomo model is full of cycles. Free the last one before building the next.
            self._instance = self._solver = None
            gc.collect()
            self._instance = Instance(self._model, Timeline(self._inputs(parameters), self._reduction), parameters)
        return self._instance

    def _array(self, name: str, values: Values) -> np.ndarray:
        try:
            positions = [self._position[dim] for dim in values.dims]
            array = np.full([len(position) for position in positions], np.nan)
            for labels, value in values.cells.items():
                array[tuple(position[label] for position, label in zip(positions, labels, strict=True))] = value
        except KeyError as error:
            raise InputError(
                f"The output {name!r} has the label {error} in this case, but not in the first scenario on a short "
                "timeline. Give outputs the same labels in every case."
            ) from None
        return array


def _filled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """An array in the store's shape, which has room for the timeline with the most periods."""
    array = np.full(shape, np.nan)
    array[: len(values)] = values
    return array
