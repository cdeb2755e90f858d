"""The interior-point method on one problem: its set-up, and when to stop."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from repsweep.solver.builtin.blocks import Blocks
from repsweep.solver.builtin.border import Border
from repsweep.solver.builtin.iteration import iterate
from repsweep.solver.builtin.newton import Newton, Progress
from repsweep.solver.builtin.packing import Packing
from repsweep.solver.builtin.presolve import Presolved
from repsweep.solver.builtin.standard_form import StandardForm
from repsweep.solver.builtin.team import Team
from repsweep.solver.check import Checker
from repsweep.solver.problem import TOLERANCE, Answer, Constraints, SolverUnavailable, Threads
from repsweep.status import Status

logger = logging.getLogger(__name__)

GOOD_ENOUGH = 10 * TOLERANCE
"""The largest error on the original problem with which the method claims an optimum, where it can get no further."""
_LONG_STEPS_UNTIL = 50
"""Times the relative error that is wanted."""
_MOST_ITERATIONS = 600
_PATIENCE = 40
"""Iterations in which neither residual nor the complementarity has fallen by a tenth."""
_PATIENCE_WHEN_GOOD_ENOUGH = 6
"""Iterations in which the error on the original problem has not halved."""
_DIVERGED = 1e3
"""A dual objective this many times the primal one suggests that the duals are a proof of infeasibility."""
_LARGEST_BLOCK = 100_000
"""Rows. Ordering a block takes memory by the square of them."""


class Optimiser:
    """The method, set up for one problem and any number of cost vectors. Each part is set up when first needed.

    Attributes:
        presolved: The problem that is iterated on, and the way back.
        checker: The judge of answers to the original problem.
    """

    def __init__(self, lp: Constraints) -> None:
        start = time.monotonic()
        self._lp, self._team = lp, Team()
        self.presolved = Presolved(lp)
        logger.info("Presolve took %.2f s and left %s", time.monotonic() - start, self.presolved.constraints)

    @property
    def needs_iterations(self) -> bool:
        """Whether presolve has left anything to solve."""
        return not self.presolved.contradiction and self.presolved.constraints.lower.size > 0

    @cached_property
    def checker(self) -> Checker:
        return Checker(self._lp)

    @cached_property
    def form(self) -> StandardForm:
        """The presolved problem in standard form."""
        return StandardForm(self.presolved.constraints)

    @cached_property
    def layout(self) -> tuple[Blocks, Packing]:
        """The blocks, and their common pattern.

        Raises:
            SolverUnavailable: The blocks are too large.
        """
        start = time.monotonic()
        blocks = Blocks(self.form)
        if blocks.n_rows > _LARGEST_BLOCK:
            raise SolverUnavailable("Each time step has too many rows for the built-in solver. Use 'auto'.")
        packing = Packing(self.form, blocks)
        logger.info(
            "Analysis took %.2f s: %d blocks of %d rows and %d columns, and a border of %d columns and %d rows",
            *(time.monotonic() - start, blocks.count, blocks.n_rows, blocks.n_columns),
            *(len(blocks.border_columns), len(blocks.border_rows)),
        )
        return blocks, packing

    @cached_property
    def newton(self) -> Newton:
        """The working memory, and the plans of the factorisations."""
        blocks, packing = self.layout
        start = time.monotonic()
        newton = Newton(packing, Border(self.form, blocks, packing, self._team), self._team)
        logger.info("Planning the factorisation took %.2f s", time.monotonic() - start)
        return newton

    def solve(self, cost: np.ndarray, deadline: float, threads: Threads, rough_gap: float = 0.0) -> Answer:
        """Minimise cost · x. Where the iteration proves that there is no feasible x, y is its Farkas certificate.

        Args:
            rough_gap: If given, stop at this relative error, and return the iterate unchecked.
        """
        presolved = self.presolved
        if presolved.contradiction:
            return Answer(Status.INFEASIBLE)
        if not self.needs_iterations:
            return Answer(Status.OPTIMAL, presolved.primal(np.zeros(0)), presolved.dual(cost, np.zeros(0)))
        if time.monotonic() > deadline:
            return Answer(Status.TIME_LIMIT)
        answer = self._iterate_from_start(
            cost, deadline, threads, rough_gap, _LONG_STEPS_UNTIL * (rough_gap or TOLERANCE)
        )
        if answer.status == Status.NUMERICAL and self.newton.has_held_back:
            logger.info("Starting again without long steps. %s", answer.message)
            second = self._iterate_from_start(cost, deadline, threads, rough_gap, math.inf)
            return replace(second, iterations=answer.iterations + second.iterations)
        return answer

    def _iterate_from_start(
        self, cost: np.ndarray, deadline: float, threads: Threads, rough_gap: float, long_steps_until: float
    ) -> Answer:
        self._team.size = threads()
        scaled = self.form.cost(self.presolved.cost(cost))
        unit = float(abs(scaled).mean()) or 1.0
        self.newton.start(scaled / unit, self.form.room)
        start = time.monotonic()
        with np.errstate(all="ignore"):
            answer = self._follow(iterate(self.newton, long_steps_until), cost, unit, deadline, threads, rough_gap)
        logger.info("%d iterations took %.2f s", answer.iterations, time.monotonic() - start)
        return answer

    def _follow(
        self,
        iterates: Iterator[Progress],
        cost: np.ndarray,
        unit: float,
        deadline: float,
        threads: Threads,
        rough_gap: float,
    ) -> Answer:
        """The scaled problem's errors say when to look at the original problem, and that one's say when to stop."""
        history = _History()
        for count, progress in enumerate(iterates):
            if time.monotonic() > deadline:
                return Answer(Status.TIME_LIMIT, iterations=count)
            self._team.size = threads()
            if logger.isEnabledFor(logging.DEBUG):
                self._log(count, progress, cost)
            history.record(progress)
            if history.has_stalled:
                break
            if progress.error <= rough_gap:
                return Answer(Status.OPTIMAL, *self._original_point(cost, unit), count)
            if history.may_have_converged:
                x, y = self._original_point(cost, unit)
                history.offer(x, y, float(np.max(self.checker.errors(cost, x, y))))
                if abs(progress.objective) < TOLERANCE and history.best_error > TOLERANCE:
                    # Where the optimum costs nothing, rounding in any duals but 0 is more than the gap allows.
                    y = self.presolved.dual(cost, np.zeros(len(self.presolved.constraints.row_lower)))
                    history.offer(x, y, float(np.max(self.checker.errors(cost, x, y))))
                if history.is_finished:
                    break
            elif progress.bound > _DIVERGED * (1 + abs(progress.objective)):
                certificate = self._original_point(np.zeros_like(cost), unit)[1]
                if self.checker.proves_infeasible(certificate):
                    return Answer(Status.INFEASIBLE, y=certificate, iterations=count)
        if history.best_error <= GOOD_ENOUGH:
            return Answer(Status.OPTIMAL, *history.best, count)
        error = history.best_error if np.isfinite(history.best_error) else history.least_scaled_error
        return Answer(Status.NUMERICAL, iterations=count, message=f"It stalled at a relative error of {error:.0e}.")

    def _original_point(self, cost: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the iterate as x and y of the original problem. `unit` is what the costs were divided by."""
        x, y, bound_duals = self.newton.solution(*self.form.matrix.shape)
        duals = self.presolved.dual(cost, unit * self.form.dual(y, bound_duals))
        return self.presolved.primal(self.form.primal(x)), duals

    def _log(self, count: int, progress: Progress, cost: np.ndarray) -> None:
        x = self.presolved.primal(self.form.primal(self.newton.solution(*self.form.matrix.shape)[0]))
        logger.debug(
            "Iteration %3d: objective %.8e, primal residual %.1e, dual residual %.1e, gap %.1e, steps %.2f and %.2f",
            *(count, cost @ x, progress.primal, progress.dual, progress.gap, *self.newton.last_step),
        )


class _History:
    """What the iterates so far say about stopping.

    Attributes:
        best, best_error: The best x and y that were offered, and their error on the original problem.
    """

    def __init__(self) -> None:
        self.best: tuple[np.ndarray | None, np.ndarray | None] = None, None
        self.best_error = self.least_scaled_error = np.inf
        self._count = -1
        self._least_measures, self._last_progress_at = np.full(3, np.inf), 0
        self._last_halved_error, self._last_halved_at = np.inf, 0
        self._now = self._before = Progress(np.inf, np.inf, 0.0, 0.0, np.inf, np.inf)

    def record(self, progress: Progress) -> None:
        """Note the next iterate."""
        self._count += 1
        self._before, self._now = self._now, progress
        if np.isfinite(progress).all():
            self.least_scaled_error = min(self.least_scaled_error, progress.error)
        measures = np.maximum([progress.primal, progress.dual, progress.relative_complementarity], 1e-3 * TOLERANCE)
        if (measures < 0.9 * self._least_measures).any():
            self._least_measures, self._last_progress_at = np.minimum(self._least_measures, measures), self._count

    def offer(self, x: np.ndarray, y: np.ndarray, error: float) -> None:
        """Note the current iterate on the original problem."""
        if error < self.best_error:
            self.best, self.best_error = (x, y), error
        if error < 0.5 * self._last_halved_error:
            self._last_halved_error, self._last_halved_at = error, self._count

    @property
    def has_stalled(self) -> bool:
        broken = not np.isfinite(self._now).all()
        return broken or self._count - self._last_progress_at > _PATIENCE or self._count > _MOST_ITERATIONS

    @property
    def may_have_converged(self) -> bool:
        """Whether the error is small enough, or has stopped falling with only small residuals left."""
        now = self._now
        small = now.error < 100 * TOLERANCE or max(now.primal, now.dual, now.relative_complementarity) < 10 * TOLERANCE
        only_residuals = now.relative_complementarity < 0.1 * now.error
        return now.error <= TOLERANCE or (small and only_residuals and now.error > 0.5 * self._before.error)

    @property
    def is_finished(self) -> bool:
        stuck = self._count - self._last_halved_at >= _PATIENCE_WHEN_GOOD_ENOUGH
        good_enough = self.best_error <= (GOOD_ENOUGH if stuck else TOLERANCE)
        exhausted = self._now.gap < 1e-5 * TOLERANCE and self._count > self._last_halved_at
        return good_enough or exhausted
