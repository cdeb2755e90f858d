"""HiGHS, by its interior-point method HiPO, or by branch and bound where variables are integer."""

import time
from typing import Any

import highspy
import numpy as np

from repsweep.solver.check import Checker
from repsweep.solver.problem import TOLERANCE, Answer, Constraints, SolverUnavailable, Threads
from repsweep.status import Status

_Outcome = highspy.HighsModelStatus
_STATUS = {
    _Outcome.kOptimal: Status.OPTIMAL,
    _Outcome.kInfeasible: Status.INFEASIBLE,
    _Outcome.kUnbounded: Status.UNBOUNDED,
    _Outcome.kTimeLimit: Status.TIME_LIMIT,
    _Outcome.kMemoryLimit: Status.OUT_OF_MEMORY,
    # Its interior point can miss HiGHS's absolute tolerances and still be right. Our own check decides.
    _Outcome.kUnknown: Status.OPTIMAL,
}
SETTINGS: dict[str, Any] = {
    "output_flag": False,
    "solver": "hipo",
    "ipm_optimality_tolerance": TOLERANCE,
    "run_crossover": "off",
    "mip_rel_gap": TOLERANCE,
    "mip_abs_gap": 0.0,
}


class Highs:
    """Crossover is off, so that a flat optimum gives the middle of its face, as the other solvers do."""

    def __init__(self, constraints: Constraints, start: np.ndarray | None = None) -> None:
        self._lp, self._start, self._checker = constraints, start, Checker(constraints)

    def solve(self, cost: np.ndarray, deadline: float, threads: Threads) -> Answer:
        answer = self._answer(cost, deadline, threads, presolve=True)
        if answer.status != Status.OPTIMAL or self._lp.integer.size:
            return answer
        if answer.x is not None and answer.y is not None and self._checker.errors(cost, answer.x, answer.y).acceptable:
            return answer
        # Without a basis, undoing the presolve can give wrong prices for a right point.
        return self._answer(cost, deadline, threads, presolve=False)

    def _answer(self, cost: np.ndarray, deadline: float, threads: Threads, presolve: bool) -> Answer:
        highs = self._run(cost, deadline, threads, presolve)
        outcome = highs.getModelStatus()
        if outcome == _Outcome.kUnboundedOrInfeasible:
            # Without costs nothing is unbounded.
            outcome = self._run(np.zeros_like(cost), deadline, threads, presolve).getModelStatus()
            outcome = _Outcome.kUnbounded if outcome == _Outcome.kOptimal else outcome
        info, solution = highs.getInfo(), highs.getSolution()
        return Answer(
            _STATUS.get(outcome, Status.NUMERICAL),
            x=np.array(solution.col_value) if solution.value_valid else None,
            y=np.array(solution.row_dual) if solution.dual_valid else None,
            iterations=max(info.ipm_iteration_count, 0) + max(info.simplex_iteration_count, 0),
            message=f"HiGHS ended with '{highs.modelStatusToString(outcome)}'.",
            bound=info.mip_dual_bound,
        )

    def _run(self, cost: np.ndarray, deadline: float, threads: Threads, presolve: bool) -> Any:
        lp = self._lp
        # HiGHS fixes its number of threads for the process, and refuses to run with another.
        highspy.Highs.resetGlobalScheduler(True)
        highs = highspy.Highs()
        options = SETTINGS | {
            "threads": threads(),
            "time_limit": max(deadline - time.monotonic(), 0.0),
            "presolve": "choose" if presolve else "off",
        }
        options |= {"solver": "choose"} if lp.integer.size else {}
        for name, value in options.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise SolverUnavailable(
                    f"HiGHS {highs.version()} refuses {name} = {value!r}. "
                    "Install highspy and highspy-extras at the very same version."
                )
        integrality = np.zeros(len(cost), np.int32)
        integrality[lp.integer] = 1
        passed = highs.passModel(
            *(len(cost), len(lp.row_lower), lp.matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper),
            *(
                lp.matrix.indptr.astype(np.int32),
                lp.matrix.indices.astype(np.int32),
                lp.matrix.data,
                integrality,
            ),
        )
        if passed == highspy.HighsStatus.kError:
            raise SolverUnavailable("HiGHS refuses the model. Look for coefficients beyond 1e15, and rescale.")
        if self._start is not None:
            highs.setSolution(len(cost), np.arange(len(cost), dtype=np.int32), self._start)
        highs.run()
        return highs
