"""HiGHS, by its interior-point method HiPO, or by branch and bound where variables are integer.

HiPO needs highspy-extras at exactly the version of highspy. Without it the older interior-point method IPX is used.
"""

import logging
import time
from functools import cache

import highspy
import numpy as np

from repsweep.solver.check import Checker
from repsweep.solver.problem import TOLERANCE, Answer, Constraints, SolverUnavailable, Threads
from repsweep.status import Status

logger = logging.getLogger(__name__)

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
SETTINGS: dict[str, bool | str | float] = {
    "output_flag": False,
    "solver": "hipo",
    "ipm_optimality_tolerance": TOLERANCE,
    "run_crossover": "off",
    "mip_rel_gap": TOLERANCE,
    "mip_abs_gap": 0.0,
}
_ATTEMPTS: tuple[dict[str, str], ...] = ({}, {"presolve": "off"}, {"solver": "ipx", "presolve": "off"})
"""Without a basis, undoing the presolve can give wrong duals for a right point. And HiPO sometimes gives up."""


class Highs:
    """HiGHS, set up for one set of constraints. Crossover is off, as for the other solvers.

    Args:
        start: A feasible point for branch and bound to improve on.
    """

    def __init__(self, constraints: Constraints, start: np.ndarray | None = None) -> None:
        self._lp, self._start, self._checker = constraints, start, Checker(constraints)

    def solve(self, cost: np.ndarray, deadline: float, threads: Threads) -> Answer:
        """Minimise cost · x, again with other settings if the answer does not pass the check."""
        for changes in _ATTEMPTS:
            answer = self._answer(cost, deadline, threads, changes)
            if self._lp.integer.size or not self._is_faulty(cost, answer):
                break
        return answer

    def _is_faulty(self, cost: np.ndarray, answer: Answer) -> bool:
        if answer.status != Status.OPTIMAL:
            return answer.status == Status.NUMERICAL
        return answer.x is None or answer.y is None or not self._checker.errors(cost, answer.x, answer.y).acceptable

    def _answer(self, cost: np.ndarray, deadline: float, threads: Threads, changes: dict[str, str]) -> Answer:
        highs = self._run(cost, deadline, threads, changes)
        outcome = highs.getModelStatus()
        if outcome == _Outcome.kUnboundedOrInfeasible:
            # Without costs nothing is unbounded.
            outcome = self._run(np.zeros_like(cost), deadline, threads, changes).getModelStatus()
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

    def _run(self, cost: np.ndarray, deadline: float, threads: Threads, changes: dict[str, str]) -> highspy.Highs:
        lp = self._lp
        # HiGHS fixes its number of threads for the process, and refuses to run with another.
        highspy.Highs.resetGlobalScheduler(True)
        highs = self._configured(deadline, threads, changes)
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

    def _configured(self, deadline: float, threads: Threads, changes: dict[str, str]) -> highspy.Highs:
        highs = highspy.Highs()
        options: dict[str, bool | str | float] = {
            **SETTINGS,
            "threads": threads(),
            "time_limit": max(deadline - time.monotonic(), 0.0),
            **changes,
        }
        if self._lp.integer.size:
            options["solver"] = "choose"
        for name, value in options.items():
            accepted = highs.setOptionValue(name, value) == highspy.HighsStatus.kOk
            if not accepted and value == "hipo":
                _warn_of_missing_hipo(highs.version())
                accepted = highs.setOptionValue(name, "ipx") == highspy.HighsStatus.kOk
            if not accepted:
                raise SolverUnavailable(f"HiGHS {highs.version()} refuses {name} = {value!r}. Upgrade highspy.")
        if logger.isEnabledFor(logging.DEBUG):
            highs.setOptionValue("log_to_console", False)
            highs.setOptionValue("output_flag", True)
            highs.cbLogging.subscribe(lambda event: _log_lines(event.message))
        return highs


@cache
def _warn_of_missing_hipo(version: str) -> None:
    """Warn once in each process."""
    logger.warning(
        "HiGHS %s lacks its method HiPO, so the slower IPX is used. To get it back: pip install highspy-extras==%s",
        *(version, version),
    )


def _log_lines(text: str) -> None:
    for line in text.splitlines():
        if line.strip():
            logger.debug("%s", line)
