"""Screening gives the optimum of the whole problem, however good or bad its first guess is."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from support.network_lp import network_lp
from support.random_lp import make_infeasible, small

from repsweep.solver.builtin import screening
from repsweep.solver.builtin.coarsening import coarsened
from repsweep.solver.problem import Labels
from repsweep.solver.solve import Solver
from repsweep.status import Status

GAVE_UP = "the whole problem is solved"


@pytest.fixture
def screened(monkeypatch, caplog):
    """Makes a solver that screens even a small problem."""

    def make(lp):
        caplog.set_level(logging.INFO, "repsweep")
        with monkeypatch.context() as patch:
            patch.setattr(screening, "FEWEST_CAPACITIES", 1)
            solver = Solver(lp, "builtin")
            solver._backend("builtin")
        return solver

    monkeypatch.setattr(screening, "_FEWEST_FIXED", 0.01)
    return make


@pytest.mark.parametrize("seed", range(3))
def test_cost_and_capacities_are_those_of_the_whole_problem(screened, caplog, seed):
    lp, cost = network_lp(seed, n_steps=96, n_buses=5)
    whole, solution = Solver(lp, "builtin").solve(cost), screened(lp).solve(cost)
    assert "stores that are not built" in caplog.text
    assert GAVE_UP not in caplog.text
    assert solution.objective == pytest.approx(whole.objective, rel=1e-7)
    assert solution.x[lp.columns.step < 0] == pytest.approx(whole.x[lp.columns.step < 0], rel=1e-3, abs=0.1)


def test_a_wrong_first_guess_is_corrected_by_pricing(screened, caplog, monkeypatch):
    """The first look is with gas at a tenth of its price, so that little else seems worth building."""
    lp, cost = network_lp(1, n_steps=96, n_buses=3)

    def misleading(lp, cost, factor):
        return coarsened(lp, np.where(lp.columns.step < 0, cost, 0.1 * cost), factor)

    monkeypatch.setattr(screening, "coarsened", misleading)
    whole = Solver(lp, "builtin").solve(cost)
    assert screened(lp).solve(cost).objective == pytest.approx(whole.objective, rel=1e-7)
    assert caplog.text.count("Screening fixes") > 1
    assert GAVE_UP not in caplog.text


def test_a_first_guess_that_cannot_meet_the_peaks_is_mended(screened, caplog, monkeypatch):
    """The first look is at one mean step, in which wind and sun need no backup."""
    lp, cost = network_lp(2, n_steps=96, n_buses=3)
    monkeypatch.setattr(screening, "_COARSENING", 96)
    whole = Solver(lp, "builtin").solve(cost)
    assert screened(lp).solve(cost).objective == pytest.approx(whole.objective, rel=1e-7)
    assert "infeasible with those fixed" in caplog.text
    assert GAVE_UP not in caplog.text


def test_an_answer_does_not_depend_on_earlier_solves(screened):
    lp, cost = network_lp(0, n_steps=96)
    used = screened(lp)
    used.solve(cost * np.where(lp.columns.step < 0, 0.1, 1))
    np.testing.assert_array_equal(used.solve(cost).x, screened(lp).solve(cost).x)


def test_the_verdict_on_an_infeasible_problem_comes_from_the_whole_of_it(screened, caplog):
    lp, cost = network_lp(0, n_steps=96)
    infeasible = make_infeasible(lp, cost, 0.5 * Solver(lp).solve(cost).objective)
    assert screened(infeasible).solve(cost).status == Status.INFEASIBLE
    assert GAVE_UP in caplog.text


def test_auto_falls_back_when_blocks_prove_too_large_only_during_screening(monkeypatch):
    monkeypatch.setattr(screening, "FEWEST_CAPACITIES", 1)
    monkeypatch.setattr("repsweep.solver.builtin.optimiser._LARGEST_BLOCK", 1)
    lp, cost = network_lp(0, n_steps=96, n_buses=2)
    solution = Solver(lp).solve(cost)
    assert solution.status == Status.OPTIMAL
    assert "too many rows for the built-in solver" in solution.message


def test_the_time_limit_holds(screened):
    lp, cost = network_lp(0, n_steps=96)
    assert screened(lp).solve(cost, time_limit=0).status == Status.TIME_LIMIT


def test_coarsening_keeps_the_cost_of_steps_that_are_alike():
    """Each of two steps needs 3, and the next two need 5, of a plant that costs 10 to build and 1 to run."""
    demand = np.array([3.0, 3, 5, 5])
    matrix = np.vstack([np.eye(4, 5), np.eye(4, 5) - [0, 0, 0, 0, 1]])
    lp = small(matrix, [*demand, *[-np.inf] * 4], [*demand, 0, 0, 0, 0], np.zeros(5), np.full(5, np.inf))
    rows, columns = Labels(np.arange(8) % 4, np.arange(8) // 4), Labels(np.array([0, 1, 2, 3, -1]), np.arange(5) // 4)
    coarse, cost = coarsened(replace(lp, rows=rows, columns=columns), np.array([1.0, 1, 1, 1, 10]), factor=2)
    solution = Solver(coarse).solve(cost)
    assert solution.x == pytest.approx([5, 3, 5])
    assert solution.objective == pytest.approx(10 * 5 + demand.sum())
