"""One case in, its outcome out. This runs in a solving process, which keeps its compiled model from case to case."""

import logging
import pickle
import time
import traceback
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from repsweep.aggregation.reduction import Reduction
from repsweep.errors import InputError
from repsweep.model.compiled import OutputValues
from repsweep.model.parameters import make_parameters
from repsweep.solver.problem import SolverUnavailable, Threads, one_thread
from repsweep.status import Status
from repsweep.sweep.case import Case, Outcome
from repsweep.sweep.context import RunContext
from repsweep.sweep.stages.base import Results
from repsweep.sweep.stages.workspace import CaseFailed, ModelCache, Problem, Workspace

logger = logging.getLogger(__name__)


class CaseSolver:
    """Solves a run's cases, one after another.

    Args:
        context: What all the run's cases share.
        threads: Says how many threads a solve may use.
        on_problem: Is shown each linear programme before it is solved.
    """

    def __init__(
        self,
        context: RunContext,
        threads: Threads = one_thread,
        on_problem: Callable[[Problem], None] = lambda problem: None,
    ) -> None:
        self._context = context
        self._threads = threads
        self._on_problem = on_problem
        self._cache = ModelCache(context)
        self._position = {dim: {label: i for i, label in enumerate(labels)} for dim, labels in context.labels.items()}

    def use(self, reduction: Reduction) -> None:
        """Solve the next cases on this timeline."""
        self._cache.use(reduction)

    def solve(self, case: Case, on_built: Callable[[], None] = lambda: None) -> Outcome:
        """Solve a case. Whatever goes wrong in the model or the solver becomes its status."""
        try:
            with self._context.source.blamed():
                return self.solve_or_raise(case, on_built)
        except MemoryError:
            self._cache.clear()
            return Outcome(Status.OUT_OF_MEMORY, "The solve asked for more memory than there is.")
        except InputError as error:
            if error.__cause__ is not None:
                traceback.print_exception(error.__cause__)  # It becomes the case's log.
            return Outcome(Status.ERROR, str(error))
        except SolverUnavailable as error:
            return Outcome(Status.ERROR, str(error), solver=self._context.solver, fatal=error.for_every_problem)

    def solve_or_raise(self, case: Case, on_built: Callable[[], None] = lambda: None) -> Outcome:
        """Solve a case, and let the model's own exceptions through.

        Args:
            case: The case.
            on_built: Is called when the model is compiled, and the time limit starts to run.
        """
        logger.info("Solving the %s with %s", case.key, dict(case.swept))
        stage, inputs = pickle.loads(case.task)
        parameters = make_parameters(self._cache.model_class.parameters, {**self._context.base, **case.swept})
        start, compile_seconds = time.monotonic(), self._cache.compile_seconds
        if stage.needs_model:
            self._cache.model(parameters)
        on_built()

        workspace = Workspace(self._context, self._cache, parameters, self._threads, self._on_problem)
        try:
            outcome = Outcome(Status.OPTIMAL, results=self._as_stored(stage.name, stage.solve(workspace, inputs)))
        except CaseFailed as failure:
            outcome = Outcome(failure.status, str(failure))
        seconds = time.monotonic() - start - (self._cache.compile_seconds - compile_seconds)
        workspace.account_for(outcome, seconds)
        logger.info("It ended as %s. %s", outcome.status.label, outcome.message)
        return outcome

    def _as_stored(self, stage: str, results: Results) -> dict[str, ArrayLike]:
        """Give each result the shape that it has in the store."""
        shapes = self._context.shapes[stage]
        unknown = sorted(results.keys() - shapes.keys())
        if unknown:
            raise InputError(f"The stage {stage!r} gave the result {unknown[0]!r}, which its `plan` does not list.")
        stored: dict[str, ArrayLike] = {}
        for name, values in results.items():
            if isinstance(values, OutputValues):
                stored[name] = self._by_label(name, values)
            elif shapes[name]:
                # The store has room for the timeline with the most periods.
                array = stored[name] = np.full(shapes[name], np.nan)
                array[: len(np.asarray(values))] = values
            else:
                stored[name] = values
        return stored

    def _by_label(self, name: str, values: OutputValues) -> np.ndarray:
        """Lay an output's cells out along the store's dimensions, with NaN where it has none."""
        try:
            positions = [self._position[dim] for dim in values.dims]
            array = np.full([len(position) for position in positions], np.nan)
            for labels, value in values.cells.items():
                array[tuple(position[label] for position, label in zip(positions, labels, strict=True))] = value
        except KeyError as error:
            raise InputError(
                f"The output {name!r} has the label {error} in this case, but not in the first scenario on a short "
                "timeline. Give outputs the same labels in every case. If it is a variable that belongs to a step or "
                "a period, index it by m.steps, or list the capacities in the model's `design`."
            ) from None
        return array
