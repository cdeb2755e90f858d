"""The built-in solver: set-up, when to stop, and the verdict when there is no optimum."""

import logging
import time

import numpy as np
from scipy import sparse

from repsweep.solver.builtin.blocks import Blocks
from repsweep.solver.builtin.border import Border
from repsweep.solver.builtin.frontal import FrontalFactor
from repsweep.solver.builtin.iteration import iterate
from repsweep.solver.builtin.newton import Newton
from repsweep.solver.builtin.packing import Packing
from repsweep.solver.builtin.presolve import Presolved
from repsweep.solver.builtin.standard_form import StandardForm
from repsweep.solver.check import Checker, recession
from repsweep.solver.problem import TOLERANCE, Answer, Constraints, Labels, SolverUnavailable, Threads, one_thread
from repsweep.status import Status

logger = logging.getLogger(__name__)

_MOST_ITERATIONS = 600
_PATIENCE = 40
"""Iterations in which no residual and no product has fallen by a tenth."""
_DIVERGED = 1e3
"""A dual objective this many times the primal one suggests that the prices are a proof of infeasibility."""
_LARGEST_BLOCK = 100_000
"""Rows. Ordering a block takes memory by the square of them."""
_LARGEST_UNSTRUCTURED = 400
"""Rows and columns. A larger problem with no steps at all is better left to a general solver."""


class Builtin:
    """The structured interior-point method, set up for one matrix.

    Attributes:
        iteration_seconds: A forecast for the blocks, for choosing among solvers. They are what padding can
            make slow. The border's fill would meet a general solver too, so it does not count.
    """

    def __init__(self, constraints: Constraints) -> None:
        if constraints.integer.size:
            raise SolverUnavailable("The built-in solver takes no integer variables. Use 'highs' or 'gurobi'.")
        self._lp, self._checker = constraints, Checker(constraints)
        start = time.monotonic()
        self._presolved = Presolved(constraints)
        logger.info("Presolve took %.2f s and left %s", time.monotonic() - start, self._presolved.constraints)
        self.iteration_seconds = 0.0
        self._newton: Newton | None = None
        if self._presolved.contradiction or not self._presolved.constraints.lower.size:
            return
        start = time.monotonic()
        self._form = StandardForm(self._presolved.constraints)
        blocks = Blocks(self._form)
        if blocks.n_rows > _LARGEST_BLOCK:
            raise SolverUnavailable("Each time step has too many rows for the built-in solver. Use 'auto'.")
        self._packing = Packing(self._form, blocks)
        self._border = Border(self._form, blocks, self._packing)
        logger.info(
            "Analysis took %.2f s: %d blocks of %d rows and %d columns, and a border of %d columns and %d rows",
            *(time.monotonic() - start, blocks.count, blocks.n_rows, blocks.n_columns),
            *(len(blocks.border_columns), len(blocks.border_rows)),
        )
        unstructured = not blocks.count and self._border.size > _LARGEST_UNSTRUCTURED
        self.iteration_seconds = np.inf if unstructured else self._packing.iteration_seconds

    def solve(self, cost: np.ndarray, deadline: float, threads: Threads) -> Answer:
        start = time.monotonic()
        answer = self._optimise(cost, deadline, threads)
        logger.info("%d iterations took %.2f s", answer.iterations, time.monotonic() - start)
        if answer.status != Status.NUMERICAL:
            return answer
        # A stall is most often the lack of a feasible point, or of a bottom. Each has a problem that decides it.
        relaxed, violation = self._lp.elastic()
        nearest = Builtin(relaxed)._optimise(violation, deadline, threads)
        verdict, iterations = Status.NUMERICAL, answer.iterations + nearest.iterations
        if nearest.y is not None and self._checker.proves_infeasible(nearest.y):
            verdict = Status.INFEASIBLE
        elif nearest.x is not None and self._checker.primal_error(nearest.x[: len(cost)]) < 10 * TOLERANCE:
            ray = Builtin(_directions(self._lp))._optimise(cost, deadline, threads)
            iterations += ray.iterations
            if ray.x is not None and self._checker.proves_unbounded(cost, ray.x):
                verdict = Status.UNBOUNDED
        if verdict == Status.NUMERICAL and time.monotonic() > deadline:
            verdict = Status.TIME_LIMIT
        return Answer(verdict, iterations=iterations, message=answer.message)

    def _optimise(self, cost: np.ndarray, deadline: float, threads: Threads) -> Answer:
        presolved = self._presolved
        if presolved.contradiction:
            return Answer(Status.INFEASIBLE)
        if not presolved.constraints.lower.size:
            return Answer(Status.OPTIMAL, presolved.primal(np.zeros(0)), presolved.dual(cost, np.zeros(0)))
        scaled = self._form.cost(presolved.cost(cost))
        unit = float(abs(scaled).mean()) or 1.0
        newton = self._newton = self._newton or Newton(self._packing, self._border)
        newton.start(scaled / unit, self._form.room)

        def point(cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x, y, bound_price = newton.solution(*self._form.matrix.shape)
            return presolved.primal(self._form.primal(x)), presolved.dual(cost, unit * self._form.dual(y, bound_price))

        best: tuple[float, np.ndarray, np.ndarray] | None = None
        least, improved, last_error = np.full(3, np.inf), 0, np.inf
        with np.errstate(all="ignore"):
            for count, progress in enumerate(iterate(newton)):
                if time.monotonic() > deadline:
                    return Answer(Status.TIME_LIMIT, iterations=count)
                newton.use_threads(threads())
                logger.debug(
                    "Iteration %3d: objective %.8e, primal %.1e, dual %.1e, gap %.1e, steps %.2f %.2f",
                    *(count, unit * progress.objective, progress.primal, progress.dual, progress.gap),
                    *newton.last_step,
                )
                products = progress.complementarity / (1 + abs(progress.objective))
                measures = np.maximum([progress.primal, progress.dual, products], 1e-3 * TOLERANCE)
                if (measures < 0.9 * least).any():
                    least, improved = np.minimum(least, measures), count
                if not np.isfinite(progress).all() or count - improved > _PATIENCE or count > _MOST_ITERATIONS:
                    break
                # The scaled problem's errors say when to look, and the original problem's when to stop.
                spent = products < 0.1 * progress.error
                slowing = progress.error < 100 * TOLERANCE and spent and progress.error > 0.5 * last_error
                last_error = progress.error
                if progress.error <= TOLERANCE or slowing:
                    x, y = point(cost)
                    error = max(self._checker.errors(cost, x, y))
                    if best is None or error < best[0]:
                        best = error, x, y
                    if error <= TOLERANCE or progress.gap < 1e-5 * TOLERANCE:
                        break
                elif progress.bound > _DIVERGED * (1 + abs(progress.objective)) and self._checker.proves_infeasible(
                    point(np.zeros_like(cost))[1]
                ):
                    return Answer(Status.INFEASIBLE, iterations=count)
        if best is not None and best[0] <= 10 * TOLERANCE:
            return Answer(Status.OPTIMAL, best[1], best[2], count)
        return Answer(
            Status.NUMERICAL, iterations=count, message=f"It stalled at a relative error of {last_error:.0e}."
        )


def _directions(lp: Constraints) -> Constraints:
    """The directions, of at most 1 in each column, along which a feasible point stays feasible for ever."""
    bounds = [recession(bound) for bound in (lp.row_lower, lp.row_upper, lp.lower, lp.upper)]
    return Constraints(lp.matrix, bounds[0], bounds[1], bounds[2].clip(-1), bounds[3].clip(max=1), lp.rows, lp.columns)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, so that no case is charged the time."""
    one, labels = np.ones(1), Labels(np.zeros(2, int), np.arange(2))
    lp = Constraints(
        sparse.csr_array([[1.0, 2.0]]), one, one, np.zeros(2), np.ones(2), labels.take(np.arange(1)), labels
    )
    Builtin(lp).solve(np.ones(2), np.inf, one_thread)
    diagonal, neither = np.arange(2), np.zeros(2, bool)
    FrontalFactor(diagonal, diagonal, neither, neither).factorise(np.ones(2))(np.ones(2))
