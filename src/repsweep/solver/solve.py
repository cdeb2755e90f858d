"""Pick a solver, check its answer, and fall back on another when it has none."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module

import numpy as np
from threadpoolctl import ThreadpoolController

from repsweep.solver.check import ACCEPTED, Checker, Errors
from repsweep.solver.problem import Answer, Backend, Constraints, SolverName, SolverUnavailable, Threads, one_thread
from repsweep.status import Status

logger = logging.getLogger(__name__)

_BACKENDS = {
    "builtin": ("repsweep.solver.builtin.backend", "Builtin"),
    "piqp": ("repsweep.solver.piqp", "Piqp"),
    "highs": ("repsweep.solver.highs", "Highs"),
    "gurobi": ("repsweep.solver.gurobi", "Gurobi"),
}
_LARGEST_FOR_PIQP = 1_000_000
"""Entries. On the two million of Europe's hourly year PIQP 0.7 crashes, which would end all falling back."""

_VERDICTS = {
    Status.INFEASIBLE: "No design meets all the constraints.",
    Status.UNBOUNDED: "The cost can fall without limit. Look for a negative cost on something with no bound.",
    Status.TIME_LIMIT: "The solve reached its time limit.",
    Status.OUT_OF_MEMORY: "The solver ran out of memory.",
}


@dataclass(frozen=True)
class Solution:
    """The checked outcome of a solve. It has numbers only if its status is optimal.

    Attributes:
        solver: The last solver that was tried.
        seconds: Wall time of this call, all solvers and checks included.
        setup_seconds: The part of it that further solves on the same constraints will not need.
        message: Why there is no optimum, and what any solver before the last one reported.
        x, y: A value for each column and a dual for each row. There are no duals with integer variables.
        gap: The relative distance between the objective and its proven lower bound.
    """

    status: Status
    solver: str
    iterations: int
    seconds: float
    setup_seconds: float
    message: str
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    objective: float = np.nan
    gap: float = np.nan


def prepare(name: SolverName) -> None:
    """Load a solver, with its kernels or its licence, so that this counts against no case's time.

    Raises:
        SolverUnavailable: The solver is not installed or not licensed.
    """
    module = import_module(_BACKENDS["builtin" if name == "auto" else name][0])
    if hasattr(module, "warm_up"):
        module.warm_up()


def search(constraints: Constraints, cost: np.ndarray, start: np.ndarray, name: str, deadline: float) -> Answer:
    """Improve on a feasible point by branch and bound. At the deadline, return the best point and bound so far.

    Args:
        start: The feasible point.
        name: "highs" or "gurobi".
        deadline: By `time.monotonic`.
    """
    module, attribute = _BACKENDS[name]
    answer = getattr(import_module(module), attribute)(constraints, start).solve(cost, deadline, one_thread)
    ended_well = answer.status in (Status.OPTIMAL, Status.TIME_LIMIT) and answer.x is not None
    if ended_well and Checker(constraints).primal_error(answer.x) <= ACCEPTED:
        return answer
    return Answer(answer.status)


class Solver:
    """Solves one set of constraints for any number of cost vectors.

    A named solver is the only one tried. "auto" starts with the one predicted to be fastest.
    """

    def __init__(self, constraints: Constraints, name: SolverName = "auto") -> None:
        self.constraints, self._name = constraints, name
        self._backends: dict[str, Backend] = {}
        self._checker = Checker(constraints)
        self._setup_seconds = 0.0

    def solve(
        self, cost: np.ndarray, time_limit: float = np.inf, threads: Threads = one_thread, rough_gap: float = 0.0
    ) -> Solution:
        """Minimise cost · x.

        Args:
            cost: One for each column.
            time_limit: Seconds of wall time for this call, set-up and all solvers together.
            threads: Says, at any moment, how many threads the solver may use.
            rough_gap: If given, the built-in solver stops at this relative error, and its answer is not checked.
                That is for what only guides a search, and never for a result. Other solvers ignore it.

        Raises:
            SolverUnavailable: The named solver is not installed, not licensed or cannot take the problem.
        """
        start, self._setup_seconds = time.monotonic(), 0.0
        notes = []
        logger.info("Solving a problem of %s", self.constraints)
        for name in self._candidates():
            logger.info("Trying the solver %s", name)
            gap = rough_gap if name == "builtin" else 0.0
            answer = self._attempt(name, cost, start + time_limit, threads, gap)
            if not gap:
                with self._blas.limit(limits=1):
                    answer, gap = self._checked(cost, answer)
            logger.info(
                "The solver %s ended as %s after %d iterations, at %.2f s. %s",
                *(name, answer.status.name.lower(), answer.iterations, time.monotonic() - start, answer.message),
            )
            if answer.status != Status.NUMERICAL:
                break
            notes.append(f"{name}: {answer.message}")
        if answer.status in _VERDICTS:
            notes.insert(0, _VERDICTS[answer.status])
        elif answer.status == Status.NUMERICAL and self._name != "auto":
            notes.append("The solver 'auto' would try others.")
        seconds, message = time.monotonic() - start, " ".join(notes)
        solution = Solution(answer.status, name, answer.iterations, seconds, self._setup_seconds, message)
        if answer.status != Status.OPTIMAL or answer.x is None:
            return solution
        return replace(solution, x=answer.x, y=answer.y, objective=float(cost @ answer.x), gap=gap)

    def _attempt(self, name: str, cost: np.ndarray, deadline: float, threads: Threads, rough_gap: float) -> Answer:
        """Return one solver's answer. The built-in one may find only now that the problem is too large for it."""
        backend = self._backend(name)
        options = {"rough_gap": rough_gap} if rough_gap else {}
        try:
            with self._blas.limit(limits=1):
                return backend.solve(cost, deadline, threads, **options)
        except SolverUnavailable as error:
            if self._name == "auto" and name == "builtin":
                return Answer(Status.NUMERICAL, message=str(error))
            raise

    def _backend(self, name: str) -> Backend:
        """Return a solver that is set up for these constraints. It is imported only now, as that takes time."""
        if name not in self._backends:
            start = time.monotonic()
            module, attribute = _BACKENDS[name]
            self._backends[name] = getattr(import_module(module), attribute)(self.constraints)
            self._blas = ThreadpoolController().select(user_api="blas")
            self._setup_seconds += time.monotonic() - start
        return self._backends[name]

    def _candidates(self) -> Iterator[str]:
        """Yield the names of the solvers to try, in order."""
        if self._name != "auto":
            yield self._name
            return
        if not self.constraints.integer.size:
            if self._builtin_is_fastest:
                yield "builtin"
            if self.constraints.matrix.nnz <= _LARGEST_FOR_PIQP:
                yield "piqp"
        yield "highs"

    @cached_property
    def _builtin_is_fastest(self) -> bool:
        try:
            return self._backend("builtin").suits_problem  # type: ignore[attr-defined]
        except SolverUnavailable as error:
            logger.info("Passing over the solver builtin: %s", error)
            return False

    def _checked(self, cost: np.ndarray, answer: Answer) -> tuple[Answer, float]:
        """Return the answer and its gap, or a numerical failure if it does not hold on the original problem."""

        def rejected(reason: str) -> tuple[Answer, float]:
            return Answer(Status.NUMERICAL, iterations=answer.iterations, message=reason), np.nan

        if answer.status != Status.OPTIMAL:
            return answer, np.nan
        if answer.x is None or (answer.y is None and not self.constraints.integer.size):
            return rejected(f"{answer.message} It gave no solution.")
        if answer.y is None or self.constraints.integer.size:
            objective = cost @ answer.x
            errors = Errors(
                self._checker.primal_error(answer.x),
                0.0,
                abs(objective - answer.bound) / (1 + abs(objective)),
            )
        else:
            errors = self._checker.errors(cost, answer.x, answer.y)
        if errors.acceptable:
            return answer, errors.gap
        return rejected(
            f"Its answer has relative errors of {errors.primal:.0e} (primal), {errors.dual:.0e} (dual) and "
            f"{errors.gap:.0e} (gap), and {ACCEPTED:.0e} is allowed."
        )
