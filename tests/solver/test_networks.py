"""The built-in solver on problems written as PyPSA writes them."""

import numpy as np
import pytest
from support.network_lp import network_lp, with_design_fixed
from support.random_lp import simplex

from repsweep.solver.builtin.presolve import Presolved
from repsweep.solver.problem import Answer
from repsweep.solver.solve import Solver
from repsweep.status import Status


def test_presolve_leaves_no_free_column_and_only_the_equations_and_upper_bounds():
    left = Presolved(network_lp(0, n_steps=24, n_buses=3)[0]).constraints
    assert np.isfinite(left.lower).all()
    # A balance for each bus and for each store, and one cycle.
    assert (left.row_lower == left.row_upper).sum() == 24 * (3 + 3 + 1)
    assert np.isinf(left.row_lower[left.row_lower < left.row_upper]).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_that_of_the_simplex_method(seed):
    lp, cost = network_lp(seed)
    solution = Solver(lp).solve(cost)
    assert (solution.solver, solution.objective) == ("builtin", pytest.approx(simplex(lp, cost).fun, rel=1e-7))


@pytest.mark.parametrize("seed", range(8))
def test_a_design_with_no_room_is_operated(seed):
    """Without the cost of the capacities, the cost can be exactly 0."""
    lp, cost = network_lp(seed, n_steps=120, backup_cost=[4, 400][seed % 2])
    design = Solver(lp, "builtin").solve(cost)
    operating_cost = cost * (lp.columns.step >= 0) * (cost > 1)
    solver = Solver(with_design_fixed(lp, design.x), "builtin")
    assert solver.solve(cost).objective == pytest.approx(design.objective, rel=1e-7)
    operated = solver.solve(operating_cost)
    assert operated.status == Status.OPTIMAL
    assert -1e-3 <= operated.objective <= operating_cost @ design.x + 1e-7 * design.objective


def test_after_a_stall_capacities_that_are_only_noise_count_as_none(monkeypatch, caplog):
    lp, cost = network_lp(0)
    design = Solver(lp, "builtin").solve(cost)
    solver = Solver(with_design_fixed(lp, design.x), "builtin")
    monkeypatch.setattr(solver._backend("builtin")._optimiser, "solve", lambda *_: Answer(Status.NUMERICAL))
    with caplog.at_level("INFO", "repsweep"):
        assert solver.solve(cost).objective == pytest.approx(design.objective, rel=1e-7)
    assert "whose bounds all but meet" in caplog.text
