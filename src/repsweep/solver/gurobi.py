"""Gurobi's barrier method, an optional extra."""

import random
import time
from functools import cache
from typing import Any

import numpy as np

from repsweep.solver.problem import TOLERANCE, Answer, Constraints, SolverUnavailable, Threads
from repsweep.status import Status

try:
    import gurobipy
except ImportError:
    raise SolverUnavailable("The solver 'gurobi' needs gurobipy. Install it: pip install gurobipy", True) from None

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


def _is_about_tokens(error: Any) -> bool:
    """The code is the same for a missing licence file, a bad one, and a silent or exhausted token server."""
    words = ("token", "use limit", "too many sessions", "overage")
    busy = error.errno == _GRB.Error.NO_LICENSE and any(word in str(error).lower() for word in words)
    return busy or error.errno in (_GRB.Error.NETWORK, _GRB.Error.JOB_REJECTED)


@cache
def _environment() -> Any:
    """One for the process, as each holds a licence token. It waits for one, more and more patiently."""
    start = time.monotonic()
    while True:
        try:
            return gurobipy.Env(params={"OutputFlag": 0})
        except gurobipy.GurobiError as error:
            waited = time.monotonic() - start
            if not _is_about_tokens(error):
                remedy = "Point GRB_LICENSE_FILE at a valid gurobi.lic"
            elif waited < TOKEN_WAIT_SECONDS:
                print(f"Waiting for a Gurobi token: {error}", flush=True)
                time.sleep(min(1 + waited / 2, 30) * random.uniform(0.5, 1))
                continue
            else:
                remedy = "Check that the token server is up, has a free token and can be reached from this machine"
            message = f"Gurobi has no licence: {str(error).strip()}\n{remedy}, or use the solver 'auto'."
            raise SolverUnavailable(message, for_every_problem=True) from None


def warm_up() -> None:
    """Get the licence."""
    _environment()


class Gurobi:
    """Crossover is off, so that a flat optimum gives the middle of its face, as the other solvers do."""

    def __init__(self, constraints: Constraints, start: np.ndarray | None = None) -> None:
        self._lp, self._start = constraints, start

    def solve(self, cost: np.ndarray, deadline: float, threads: Threads) -> Answer:
        try:
            with gurobipy.Model(env=_environment()) as model:
                return self._solve(model, cost, deadline, threads)
        except gurobipy.GurobiError as error:
            if error.errno == _GRB.Error.OUT_OF_MEMORY:
                raise MemoryError from None
            raise SolverUnavailable(self._explain(error), error.errno == _GRB.Error.SIZE_LIMIT_EXCEEDED) from None

    def _solve(self, model: Any, cost: np.ndarray, deadline: float, threads: Threads) -> Answer:
        lp = self._lp
        kinds = np.full(len(cost), _GRB.CONTINUOUS)
        kinds[lp.integer] = _GRB.INTEGER
        x = model.addMVar(len(cost), lb=lp.lower, ub=lp.upper, obj=cost, vtype=kinds)
        if self._start is not None:
            x.Start = self._start
        equal = lp.row_lower == lp.row_upper
        sides = (
            (equal, "=", lp.row_lower),
            (~equal & np.isfinite(lp.row_lower), ">", lp.row_lower),
            (~equal & np.isfinite(lp.row_upper), "<", lp.row_upper),
        )
        added = [(at, model.addMConstr(lp.matrix[at], x, sense, rhs[at])) for at, sense, rhs in sides if at.any()]
        settings = {"Threads": threads(), "BarConvTol": TOLERANCE, "MIPGap": TOLERANCE}
        for name, value in (settings if lp.integer.size else settings | {"Method": 2, "Crossover": 0}).items():
            model.setParam(name, value)

        def optimise() -> int:
            # Without crossover the barrier method often cannot tell an infeasible problem from a hard one.
            for remedy in ({}, {"BarHomogeneous": 1, "Crossover": -1}, {"Method": 1}):
                time_limit = min(max(deadline - time.monotonic(), 0.0), _GRB.INFINITY)
                for name, value in (remedy | {"TimeLimit": time_limit}).items():
                    model.setParam(name, value)
                model.reset()
                model.optimize()
                if model.Status not in (_GRB.NUMERIC, _GRB.SUBOPTIMAL):
                    break
            return model.Status

        outcome = optimise()
        if outcome in (_GRB.INF_OR_UNBD, _GRB.UNBOUNDED):
            # Neither says that there is a feasible point. Without costs nothing is unbounded.
            x.Obj = 0.0
            outcome = {_GRB.OPTIMAL: _GRB.UNBOUNDED, _GRB.INF_OR_UNBD: _GRB.INFEASIBLE}.get(optimise(), model.Status)
        status = _STATUS.get(outcome, Status.NUMERICAL)
        iterations = model.BarIterCount + int(model.IterCount)
        if status == Status.TIME_LIMIT and lp.integer.size and model.SolCount:
            return Answer(status, x.X, iterations=iterations, bound=model.ObjBound)
        if status != Status.OPTIMAL:
            return Answer(status, iterations=iterations, message=f"Gurobi ended with status {outcome}.")
        if lp.integer.size:
            return Answer(status, x.X, iterations=iterations, bound=model.ObjBound)
        y = np.zeros(len(equal))
        for at, rows in added:
            y[at] += rows.Pi
        return Answer(status, x.X, y, iterations)

    def _explain(self, error: Any) -> str:
        if error.errno == _GRB.Error.SIZE_LIMIT_EXCEEDED:
            rows, columns = self._lp.matrix.shape
            return (
                f"This case has {rows:,} rows and {columns:,} columns, too many for the Gurobi licence in use. "
                "The one that comes with gurobipy allows 2,000 of each. "
                "Point GRB_LICENSE_FILE at a full licence, or use the solver 'auto'."
            )
        return f"Gurobi failed with error {error.errno}: {error}"
