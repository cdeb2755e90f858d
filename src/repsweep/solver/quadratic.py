"""Problems whose cost also has squares of single columns. PIQP solves them, and the answer is checked as any other."""

import time

import numpy as np

from repsweep.solver.check import ACCEPTED, Checker
from repsweep.solver.piqp import Piqp
from repsweep.solver.problem import Constraints, one_thread
from repsweep.solver.solve import Solution, Solver
from repsweep.status import Status


def solve_quadratic(constraints: Constraints, cost: np.ndarray, squares: np.ndarray, time_limit: float) -> Solution:
    """Minimise cost · x + squares · x², with squares ≥ 0.

    A point is optimal if it is so for the linear cost that has the same gradient there. That is what is checked.
    """
    start = time.monotonic()
    answer = Piqp(constraints, squares).solve(cost, start + time_limit, one_thread)

    def ended(status: Status, message: str) -> Solution:
        return Solution(status, "piqp", answer.iterations, time.monotonic() - start, 0.0, message)

    if answer.status == Status.TIME_LIMIT:
        return ended(Status.TIME_LIMIT, "The solve reached its time limit.")
    if answer.status == Status.OPTIMAL and answer.x is not None and answer.y is not None:
        errors = Checker(constraints).errors(cost + 2 * squares * answer.x, answer.x, answer.y)
        if not errors.acceptable:
            return ended(Status.NUMERICAL, f"PIQP's answer has an error of {max(errors):.0e}, above {ACCEPTED:.0e}.")
        objective = float(cost @ answer.x + squares @ answer.x**2)
        seconds = time.monotonic() - start
        return Solution(
            Status.OPTIMAL, "piqp", answer.iterations, seconds, 0.0, "", answer.x, answer.y, objective, errors.gap
        )
    feasibility = Solver(constraints).solve(np.zeros(len(cost)), max(start + time_limit - time.monotonic(), 0))
    if feasibility.status == Status.INFEASIBLE:
        return ended(Status.INFEASIBLE, feasibility.message)
    return ended(Status.NUMERICAL, answer.message)
