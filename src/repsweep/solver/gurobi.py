"""Gurobi's barrier method, an optional extra."""

import logging
import math
import random
import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np

from repsweep.solver.problem import TOLERANCE, Answer, Constraints, SolverUnavailable, Threads
from repsweep.status import Status

try:
    import gurobipy
except ImportError:
    raise SolverUnavailable("The solver 'gurobi' needs gurobipy. Install it: pip install gurobipy", True) from None

logger = logging.getLogger(__name__)

_GRB = gurobipy.GRB
_STATUS = {
    _GRB.OPTIMAL: Status.OPTIMAL,
    _GRB.SUBOPTIMAL: Status.OPTIMAL,  # Our own check decides.
    _GRB.INFEASIBLE: Status.INFEASIBLE,
    _GRB.UNBOUNDED: Status.UNBOUNDED,
    _GRB.TIME_LIMIT: Status.TIME_LIMIT,
    _GRB.MEM_LIMIT: Status.OUT_OF_MEMORY,
}
TOKEN_WAIT_SECONDS = 900
_WEB_LICENCE_ERROR = 10030
"""What the web licence service answers when it has too many sessions. gurobipy files it under another meaning."""
_BUSY_WORDS = ("token", "use limit", "too many sessions", "overage")
_RETRY_SETTINGS: tuple[dict[str, int], ...] = ({}, {"BarHomogeneous": 1, "Crossover": -1}, {"Method": 1})
"""Tried in turn. Without crossover the barrier method often cannot tell an infeasible problem from a hard one."""

_Result = TypeVar("_Result")


def _licence_is_busy(error: gurobipy.GurobiError) -> bool:
    """Return whether waiting may help. A missing licence file has the same code as an exhausted token server."""
    if error.errno in (_GRB.Error.NO_LICENSE, _WEB_LICENCE_ERROR):
        return any(word in str(error).lower() for word in _BUSY_WORDS)
    return error.errno in (_GRB.Error.NETWORK, _GRB.Error.JOB_REJECTED)


def _no_licence(error: gurobipy.GurobiError, remedy: str) -> SolverUnavailable:
    message = f"Gurobi has no licence: {str(error).strip()}\n{remedy}, or use the solver 'auto'."
    return SolverUnavailable(message, for_every_problem=True)


def _waiting_for_licence(call: Callable[[], _Result], deadline: float = math.inf) -> _Result:
    """Repeat a call for as long as the licence is busy, with growing pauses.

    Args:
        call: Anything that needs the licence. A web licence is renewed every few minutes, so a solve does too.
        deadline: By `time.monotonic`, if waiting must end before `TOKEN_WAIT_SECONDS` are over.

    Raises:
        SolverUnavailable: The licence is still busy. That stops the run, and fails no case.
    """
    start = time.monotonic()
    deadline = min(deadline, start + TOKEN_WAIT_SECONDS)
    while True:
        try:
            return call()
        except gurobipy.GurobiError as error:
            if not _licence_is_busy(error):
                raise
            pause = min(1 + (time.monotonic() - start) / 2, 30) * random.uniform(0.5, 1)
            if time.monotonic() + pause > deadline:
                remedy = (
                    "Check that the token server is up, has a free token and can be reached from this machine. "
                    "Keep to the sessions that the licence allows with max_tokens under [solver]"
                )
                raise _no_licence(error, remedy) from None
            logger.warning("Waiting for a Gurobi token: %s", error)
            time.sleep(pause)


@cache
def _environment() -> gurobipy.Env:
    """Return this process's one environment, which holds a licence token."""
    try:
        return _waiting_for_licence(lambda: gurobipy.Env(params={"OutputFlag": 0}))
    except gurobipy.GurobiError as error:
        raise _no_licence(error, "Point GRB_LICENSE_FILE at a valid gurobi.lic") from None


def warm_up() -> None:
    """Get the licence."""
    _environment()


class Gurobi:
    """Solves with Gurobi. Crossover is off, as for the other solvers.

    Args:
        start: A value for each column, from which a problem with integers may start.
    """

    def __init__(self, constraints: Constraints, start: np.ndarray | None = None) -> None:
        self._lp, self._start = constraints, start

    def solve(self, cost: np.ndarray, deadline: float, threads: Threads) -> Answer:
        """Minimise `cost` times the columns, until `deadline` by `time.monotonic`."""

        def attempt() -> Answer:
            with gurobipy.Model(env=_environment()) as model:
                return self._solve(model, cost, deadline, threads)

        try:
            return _waiting_for_licence(attempt, deadline)
        except gurobipy.GurobiError as error:
            if error.errno == _GRB.Error.OUT_OF_MEMORY:
                raise MemoryError from None
            raise SolverUnavailable(self._explain(error), error.errno == _GRB.Error.SIZE_LIMIT_EXCEEDED) from None

    def _solve(self, model: gurobipy.Model, cost: np.ndarray, deadline: float, threads: Threads) -> Answer:
        lp, has_integers = self._lp, bool(self._lp.integer.size)
        kinds = np.full(len(cost), _GRB.CONTINUOUS)
        kinds[lp.integer] = _GRB.INTEGER
        x: Any = model.addMVar(len(cost), lb=lp.lower, ub=lp.upper, obj=cost, vtype=kinds)
        if self._start is not None:
            x.Start = self._start
        # A row with two different bounds becomes two constraints.
        is_equation = lp.row_lower == lp.row_upper
        senses = (
            (is_equation, "=", lp.row_lower),
            (~is_equation & np.isfinite(lp.row_lower), ">", lp.row_lower),
            (~is_equation & np.isfinite(lp.row_upper), "<", lp.row_upper),
        )
        blocks = [
            (rows, model.addMConstr(lp.matrix[rows], x, sense, bound[rows]))
            for rows, sense, bound in senses
            if rows.any()
        ]
        settings = {"Threads": threads(), "BarConvTol": TOLERANCE, "MIPGap": TOLERANCE}
        if logger.isEnabledFor(logging.DEBUG):
            settings = {"LogToConsole": 0, "OutputFlag": 1, **settings}
        if not has_integers:
            settings |= {"Method": 2, "Crossover": 0}
        for name, value in settings.items():
            model.setParam(name, value)

        code = _optimise(model, deadline)
        if code in (_GRB.INF_OR_UNBD, _GRB.UNBOUNDED):
            # Neither says that there is a feasible point. Without costs nothing is unbounded.
            x.Obj = 0.0
            code = _optimise(model, deadline)
            code = {_GRB.OPTIMAL: _GRB.UNBOUNDED, _GRB.INF_OR_UNBD: _GRB.INFEASIBLE}.get(code, code)
        status = _STATUS.get(code, Status.NUMERICAL)
        iterations = model.BarIterCount + int(model.IterCount)
        if has_integers and (status == Status.OPTIMAL or (status == Status.TIME_LIMIT and model.SolCount)):
            return Answer(status, x.X, iterations=iterations, bound=model.ObjBound)
        if status != Status.OPTIMAL:
            return Answer(status, iterations=iterations, message=f"Gurobi ended with status {code}.")
        duals = np.zeros(len(is_equation))
        for rows, constraints in blocks:
            duals[rows] += constraints.Pi
        return Answer(status, x.X, duals, iterations)

    def _explain(self, error: gurobipy.GurobiError) -> str:
        if error.errno == _GRB.Error.SIZE_LIMIT_EXCEEDED:
            rows, columns = self._lp.matrix.shape
            return (
                f"This case has {rows:,} rows and {columns:,} columns, too many for the Gurobi licence in use. "
                "The one that comes with gurobipy allows 2,000 of each. "
                "Point GRB_LICENSE_FILE at a full licence, or use the solver 'auto'."
            )
        return f"Gurobi failed with error {error.errno}: {error}"


def _log_message(model: gurobipy.Model, where: int) -> None:
    """Pass a line of Gurobi's log on to ours."""
    if where == _GRB.Callback.MESSAGE:
        logger.debug("%s", str(model.cbGet(_GRB.Callback.MSG_STRING)).rstrip())


def _optimise(model: gurobipy.Model, deadline: float) -> int:
    """Solve a model, again with safer settings if it has numerical trouble, and return Gurobi's status."""
    for settings in _RETRY_SETTINGS:
        for name, value in settings.items():
            model.setParam(name, value)
        model.setParam("TimeLimit", min(max(deadline - time.monotonic(), 0.0), _GRB.INFINITY))
        model.reset()
        model.optimize(_log_message if logger.isEnabledFor(logging.DEBUG) else None)
        if model.Status not in (_GRB.NUMERIC, _GRB.SUBOPTIMAL):
            break
    return model.Status
