"""Gurobi's web licence, played by the test, as none can be had offline. The solves are real."""

import math
import time

import gurobipy
import numpy as np
import pytest
from scipy import sparse

from repsweep.solver import gurobi
from repsweep.solver.problem import Constraints, Labels, SolverUnavailable, one_thread
from repsweep.status import Status

BUSY = "Too many sessions, 5 active sessions for a baseline of 2"


def solve(deadline=math.inf):
    """min x, with x >= 2."""
    bounds = np.array([[2], [np.inf], [0], [9]])
    lp = Constraints(sparse.csr_array([[1.0]]), *bounds, Labels.none(1), Labels.none(1))
    return gurobi.Gurobi(lp).solve(np.ones(1), deadline, one_thread)


def refusing(monkeypatch, owner, name, message, times):
    """Make a call fail with 10030 some times, and return the list of the pauses that follow."""
    real, pauses = getattr(owner, name), []

    def call(*arguments, **options):
        if len(pauses) < times:
            raise gurobipy.GurobiError(10030, message)
        return real(*arguments, **options)

    gurobi._environment.cache_clear()
    monkeypatch.setattr(owner, name, call)
    monkeypatch.setattr(time, "sleep", pauses.append)
    return pauses


@pytest.mark.parametrize(("owner", "name"), [(gurobipy, "Env"), (gurobi, "_optimise")])
def test_too_many_sessions_are_waited_out(monkeypatch, owner, name):
    pauses = refusing(monkeypatch, owner, name, BUSY, times=2)
    answer = solve()
    assert (answer.status, answer.x.tolist(), len(pauses)) == (Status.OPTIMAL, [2], 2)


def test_sessions_that_stay_taken_stop_the_run_and_fail_no_case(monkeypatch):
    refusing(monkeypatch, gurobi, "_optimise", BUSY, times=math.inf)
    with pytest.raises(SolverUnavailable, match=r"(?s)Too many sessions.*max_tokens") as caught:
        solve(deadline=time.monotonic())
    assert caught.value.for_every_problem


def test_another_error_of_that_number_is_not_waited_for(monkeypatch):
    pauses = refusing(monkeypatch, gurobi, "_optimise", "The worker ran into an error", times=1)
    with pytest.raises(SolverUnavailable, match="failed with error 10030"):
        solve()
    assert pauses == []
