"""The built-in solver as `Solver` sees it: an optimum, or else a proven verdict on why there is none."""

import logging
import time
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from repsweep.solver.builtin import supernodes
from repsweep.solver.builtin.lanes import LANES
from repsweep.solver.builtin.optimiser import GOOD_ENOUGH, Optimiser
from repsweep.solver.builtin.screening import Screening
from repsweep.solver.check import recession
from repsweep.solver.problem import Answer, Constraints, Labels, SolverUnavailable, Threads, one_thread
from repsweep.status import Status

logger = logging.getLogger(__name__)

_LARGEST_UNSTRUCTURED = 400
"""Rows and columns. A larger problem with no steps at all is better left to a general solver."""
_MOST_PADDING = 20
"""Blocks that fit their common pattern so badly that it is this many times their size are no structure to speak of."""
_NEGLIGIBLE_ENTRIES = 300_000
_TINY_RANGE = 1e-8
"""As a share of a large right-hand side."""
_MOST_MULTIPLICATIONS = 4e9
"""For factoring one block. The plan lists them, and would take several GB. At 80 nodes there are about 1e8."""


class Builtin:
    """The structured interior-point method, set up for one matrix."""

    def __init__(self, constraints: Constraints) -> None:
        if constraints.integer.size:
            raise SolverUnavailable("The built-in solver takes no integer variables. Use 'highs' or 'gurobi'.")
        self._lp = constraints
        self._optimiser = Optimiser(constraints)
        self._screening = Screening(self._optimiser.presolved.constraints)
        if self._optimiser.needs_iterations and not self._screening.is_worthwhile:
            self._optimiser.layout  # noqa: B018 (It belongs to the set-up, which is timed apart from the solves.)

    @cached_property
    def suits_problem(self) -> bool:
        """Whether this method should be faster than a general solver.

        Dense capacities and fill slow a general solver at least as much. Only blocks that are huge, or that fit
        their common pattern badly, are this method's own cost.
        """
        if not self._optimiser.needs_iterations or self._screening.is_worthwhile:
            return True
        blocks, packing = self._optimiser.layout
        if not blocks.count:
            return len(blocks.border_columns) + len(blocks.border_rows) <= _LARGEST_UNSTRUCTURED
        if packing.multiplications > _MOST_MULTIPLICATIONS * packing.n_packs * LANES:
            return False
        padded_entries = blocks.count * len(packing.matrix.node)
        return padded_entries <= max(_MOST_PADDING * self._lp.matrix.nnz, _NEGLIGIBLE_ENTRIES)

    def solve(self, cost: np.ndarray, deadline: float, threads: Threads, rough_gap: float = 0.0) -> Answer:
        """Minimise cost · x, giving up when `time.monotonic()` passes the deadline. It may stop at `rough_gap`."""
        optimiser, iterations = self._optimiser, 0
        if optimiser.needs_iterations and self._screening.is_worthwhile:
            screened = self._postsolved(self._screening.solve(optimiser.presolved.cost(cost), deadline, threads), cost)
            if screened.status == Status.OPTIMAL:
                return screened
            logger.info("Screening has not found the optimum, so the whole problem is solved")
            iterations += screened.iterations

        answer = optimiser.solve(cost, deadline, threads, rough_gap)
        iterations += answer.iterations
        if answer.status != Status.NUMERICAL:
            return replace(answer, iterations=iterations)

        simpler = _without_tiny_ranges(optimiser.presolved.constraints)
        if simpler is not None:
            logger.info("Solving again, with the columns fixed whose bounds all but meet")
            second = self._postsolved(Optimiser(simpler).solve(optimiser.presolved.cost(cost), deadline, threads), cost)
            iterations += second.iterations
            if second.status == Status.OPTIMAL:
                return replace(second, iterations=iterations)

        verdict, more_iterations = self._diagnose(cost, deadline, threads)
        if verdict == Status.NUMERICAL and time.monotonic() > deadline:
            verdict = Status.TIME_LIMIT
        return Answer(verdict, iterations=iterations + more_iterations, message=answer.message)

    def _postsolved(self, answer: Answer, cost: np.ndarray) -> Answer:
        """Take an answer for the presolved problem back to the original one. It is optimal only if it holds there."""
        presolved = self._optimiser.presolved
        if answer.x is not None and answer.y is not None:
            x, y = presolved.primal(answer.x), presolved.dual(cost, answer.y)
            if np.max(self._optimiser.checker.errors(cost, x, y)) <= GOOD_ENOUGH:
                return replace(answer, x=x, y=y)
        return Answer(Status.NUMERICAL, iterations=answer.iterations)

    def _diagnose(self, cost: np.ndarray, deadline: float, threads: Threads) -> tuple[Status, int]:
        """After a stall, try to prove the problem infeasible or unbounded. Return the status, and the iterations."""
        checker = self._optimiser.checker
        logger.info("Minimising the violation of the constraints, to see whether the problem is feasible")
        elastic, violation = self._lp.elastic()
        nearest = Optimiser(elastic).solve(violation, deadline, threads)
        if nearest.y is not None and checker.proves_infeasible(nearest.y):
            return Status.INFEASIBLE, nearest.iterations
        if nearest.x is None or not checker.primal_error(nearest.x[: len(cost)]) < GOOD_ENOUGH:
            return Status.NUMERICAL, nearest.iterations

        logger.info("Looking for a direction in which the cost falls without limit")
        ray = Optimiser(_directions(self._lp)).solve(cost, deadline, threads)
        unbounded = ray.x is not None and checker.proves_unbounded(cost, ray.x)
        return Status.UNBOUNDED if unbounded else Status.NUMERICAL, nearest.iterations + ray.iterations


def _without_tiny_ranges(lp: Constraints) -> Constraints | None:
    """Fix the columns whose range is mere noise, or return None if there are none.

    A design that is fixed as an interior-point method left it has capacities such as 1e-7 MW, which stand for 0.
    """
    rhs = np.minimum(abs(lp.row_lower), abs(lp.row_upper))
    typical = np.quantile(np.append(rhs, 0), 0.9)
    tiny = lp.upper - lp.lower < _TINY_RANGE * typical
    if not tiny.any():
        return None
    value = np.clip(0, lp.lower, lp.upper)
    return replace(lp, lower=np.where(tiny, value, lp.lower), upper=np.where(tiny, value, lp.upper))


def _directions(lp: Constraints) -> Constraints:
    """Return the directions, of at most 1 in each column, along which a feasible point stays feasible for ever."""
    lower, upper = recession(lp.lower).clip(min=-1), recession(lp.upper).clip(max=1)
    return Constraints(lp.matrix, recession(lp.row_lower), recession(lp.row_upper), lower, upper, lp.rows, lp.columns)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, so that no case is charged the time."""
    one, rows, columns = np.ones(1), Labels(np.array([0]), np.array([0])), Labels(np.array([0, -1]), np.arange(2))
    lp = Constraints(sparse.csr_array([[1.0, 2.0]]), one, one, np.zeros(2), np.ones(2), rows, columns)
    Builtin(lp).solve(np.ones(2), np.inf, one_thread)
    supernodes.warm_up()
