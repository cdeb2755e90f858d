"""PIQP, a proximal interior-point solver."""

import time

import numpy as np
import piqp
from scipy import sparse

from repsweep.solver.problem import TOLERANCE, Answer, Constraints, SolverUnavailable, Threads
from repsweep.status import Status

_STATUS = {
    piqp.PIQP_SOLVED: Status.OPTIMAL,
    piqp.PIQP_PRIMAL_INFEASIBLE: Status.INFEASIBLE,
    piqp.PIQP_DUAL_INFEASIBLE: Status.UNBOUNDED,
}
SETTINGS = dict.fromkeys(("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"), TOLERANCE)
SETTINGS["max_iter"] = 1000


class Piqp:
    """PIQP, set up for one set of constraints.

    It has no clock and cannot be interrupted, so in a sweep its process is ended at the time limit. It can print its
    iterations only to the terminal, so they do not reach the log.
    """

    def __init__(self, constraints: Constraints, squares: np.ndarray | None = None) -> None:
        """With `squares`, the cost also has squares · x²."""
        if constraints.integer.size:
            raise SolverUnavailable("PIQP takes no integer variables. Use the solver 'highs' or 'gurobi'.")
        shape = len(constraints.lower), len(constraints.lower)
        self._hessian = sparse.csc_matrix(shape) if squares is None else sparse.diags(2 * squares, format="csc")
        self._lp = lp = constraints
        self._equal = lp.row_lower == lp.row_upper
        self._unequal = ~self._equal & (np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper))

    def solve(self, cost: np.ndarray, deadline: float, threads: Threads) -> Answer:
        lp, equal, unequal = self._lp, self._equal, self._unequal
        solver = piqp.SparseSolver()
        for name, value in SETTINGS.items():
            setattr(solver.settings, name, value)
        solver.setup(
            *(self._hessian, cost),
            *(sparse.csc_matrix(lp.matrix[equal]), lp.row_lower[equal]),
            *(sparse.csc_matrix(lp.matrix[unequal]), lp.row_lower[unequal], lp.row_upper[unequal]),
            *(lp.lower, lp.upper),
        )
        outcome, result = solver.solve(), solver.result
        if time.monotonic() > deadline:
            return Answer(Status.TIME_LIMIT, iterations=result.info.iter)
        y = np.zeros(len(equal))
        y[equal], y[unequal] = -result.y, result.z_l - result.z_u
        status = _STATUS.get(outcome, Status.NUMERICAL)
        return Answer(status, np.array(result.x), y, result.info.iter, f"PIQP ended with {outcome.name}.")
