"""Steps that pass the few values in their way: the arithmetic, what it saves, and the way back when it fails."""

import numpy as np
import pytest
from support.network_lp import network_lp

from repsweep.solver.builtin import kernels, optimiser, steps
from repsweep.solver.builtin.lanes import LANES, zeros
from repsweep.solver.solve import Solver


@pytest.fixture(scope="module")
def network():
    return network_lp(1, n_steps=600, n_buses=4)


def test_only_values_that_would_fall_too_far_are_held_back():
    rng = np.random.default_rng(0)
    v, s, dv, ds = (zeros(2, 9) for _ in range(4))
    v[:], s[:] = rng.uniform(1, 2, (2, 2, 9, LANES))
    dv[:], ds[:] = rng.normal(0, 3, (2, 2, 9, LANES))
    free_v, free_s = v + 0.7 * dv, s + 0.6 * ds
    expected_v, expected_s = np.where(free_v < 0.2 * v, 0.4 * v, free_v), np.where(free_s < 0.2 * s, 0.4 * s, free_s)
    assert 0 < (free_v < 0).sum() < v.size

    change = zeros(2, 9)
    change[:] = s * dv + v * ds
    move = kernels.Move(0.7, 0.6, least_share=0.2, kept_share=0.4)
    kernels.advance(0, 2, kernels.Point(v, s, zeros(2, 1)), kernels.Direction(dv, change, zeros(2, 1)), move)
    assert v == pytest.approx(expected_v)
    assert s == pytest.approx(expected_s)


def test_a_long_step_crosses_zero_in_the_given_share_of_the_chunks(network):
    lp, cost = network
    method = optimiser.Optimiser(lp)
    newton = method.newton
    newton.start(method.form.cost(method.presolved.cost(cost)), method.form.room)
    newton.measure()
    newton.factorise(kernels.Regularisation(1e-8, 1e-12))
    step = newton.direction(kernels.Aim(kernels.PREDICT, 0.0, 0.0, 0.0))
    assert newton.lengths_ignoring(0) == pytest.approx((min(step.primal, 1), min(step.dual, 1)))

    newton._sums[-1] = 0  # The border is not to limit the step.
    length = newton.lengths_ignoring(0.25)[0]
    n_columns = method.layout[1].matrix.n_columns
    crosses = newton._point.v + (1 - 1e-9) * length * step.blocks.dv < 0
    crosses[:, : crosses.shape[1] - n_columns] |= crosses[:, n_columns:]
    by_chunk = np.logical_or.reduceat(crosses[:, :n_columns], np.arange(0, n_columns, kernels.CHUNK), axis=1)
    assert by_chunk.mean() == pytest.approx(0.25, abs=0.02)


def test_long_steps_reach_the_same_optimum_with_fewer_directions(network, monkeypatch):
    lp, cost = network
    directions = []
    solve = optimiser.Newton._solve
    monkeypatch.setattr(optimiser.Newton, "_solve", lambda *given: directions.append(1) or solve(*given))
    long = Solver(lp, "builtin").solve(cost)
    n_long = len(directions)
    monkeypatch.setattr(optimiser, "_LONG_STEPS_UNTIL", np.inf)
    interior = Solver(lp, "builtin").solve(cost)
    assert long.objective == pytest.approx(interior.objective, rel=1e-7)
    assert n_long < 0.9 * (len(directions) - n_long)


def test_a_solve_that_long_steps_have_wrecked_starts_again_without_them(network, monkeypatch, caplog):
    lp, cost = network
    expected = Solver(lp, "builtin").solve(cost).objective
    monkeypatch.setattr(steps.LongSteps, "move", lambda *_: kernels.Move(np.nan, np.nan, 0.1, 0.2))
    with caplog.at_level("INFO", "repsweep"):
        assert Solver(lp, "builtin").solve(cost).objective == pytest.approx(expected, rel=1e-7)
    assert "without long steps" in caplog.text
