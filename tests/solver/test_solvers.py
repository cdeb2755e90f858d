"""One set of tests for every solver."""

import os
import subprocess
import sys
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from scipy import sparse
from support.random_lp import KINDS, make_infeasible, make_unbounded, random_lp, simplex, small

from repsweep.solver.check import Checker
from repsweep.solver.problem import Answer, Constraints, Labels, SolverUnavailable
from repsweep.solver.solve import Solver
from repsweep.status import Status

SOLVERS = ["builtin", "piqp", "highs", "gurobi", "auto"]
INF = np.inf


TEXTBOOK = small([[1, 2], [3, 1]], [-INF, -INF], [4, 6], [0, 0], [INF, INF])


@pytest.mark.parametrize("name", SOLVERS)
def test_point_and_prices_of_a_textbook_problem(name):
    solution = Solver(TEXTBOOK, name).solve(np.array([-1.0, -1.0]))
    assert solution.objective == pytest.approx(-2.8, rel=1e-7)
    assert solution.x == pytest.approx([1.6, 1.2], abs=1e-6)
    assert solution.y == pytest.approx([-0.4, -0.2], abs=1e-6)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("kind", ["plain", "degenerate", "free", "fixed"])
def test_known_optimum_and_verdicts(name, kind):
    for seed in range(3):
        lp, cost, optimum = random_lp(seed, kind)
        assert Solver(lp, name).solve(cost).objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)
        refused = Solver(make_infeasible(lp, cost, optimum), name).solve(cost)
        assert (refused.status, refused.x) == (Status.INFEASIBLE, None)
        assert np.isnan(refused.objective)
        wider, gain = make_unbounded(lp, cost)
        assert Solver(wider, name).solve(gain).status == Status.UNBOUNDED


@pytest.mark.parametrize("kind", KINDS)
def test_builtin_agrees_with_highs(kind):
    for seed in range(25):
        lp, cost, optimum = random_lp(seed, kind)
        solution = Solver(lp, "builtin").solve(cost)
        assert solution.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6), seed
        assert solution.objective == pytest.approx(simplex(lp, cost).fun, rel=1e-6, abs=1e-6), seed


def test_a_rough_solve_stops_early_and_says_so_and_the_next_is_exact_again():
    lp, cost, optimum = random_lp(0, "plain")
    solver = Solver(lp, "builtin")
    rough, exact = solver.solve(cost, rough_gap=1e-3), solver.solve(cost)
    assert rough.iterations < exact.iterations
    assert (rough.gap, rough.objective) == (1e-3, pytest.approx(optimum, rel=1e-2))
    assert exact.objective == pytest.approx(optimum, rel=1e-6)
    assert Solver(lp, "highs").solve(cost, rough_gap=1e-3).gap < 1e-6


def test_rows_that_cancel_exactly_in_the_border_do_no_harm():
    lp, cost, _ = random_lp(50, "unlabelled")
    wider, gain = make_unbounded(lp, cost)
    assert Solver(wider, "builtin").solve(gain).status == Status.UNBOUNDED


def test_builtin_gives_the_verdict_of_highs_on_costs_drawn_freely():
    verdicts = set()
    for seed in range(30):
        lp, cost, _ = random_lp(seed, "free", n_steps=5)
        cost = cost + np.random.default_rng(seed).normal(0, 0.3 * (seed % 3), len(cost))
        theirs, ours = simplex(lp, cost), Solver(lp, "builtin").solve(cost)
        assert ours.status == {0: Status.OPTIMAL, 3: Status.UNBOUNDED}[theirs.status], seed
        assert theirs.status or ours.objective == pytest.approx(theirs.fun, rel=1e-6, abs=1e-6)
        verdicts.add(ours.status)
    assert len(verdicts) == 2


def test_an_answer_does_not_depend_on_earlier_solves_or_on_threads(monkeypatch):
    monkeypatch.setattr("repsweep.solver.builtin.newton._PACKS_PER_GROUP", 1)
    lp, cost, _ = random_lp(1, n_steps=1500)
    fresh = Solver(lp, "builtin").solve(cost)
    used = Solver(lp, "builtin")
    used.solve(cost * np.nan)
    used.solve(2 * cost)
    np.testing.assert_array_equal(used.solve(cost).x, fresh.x)
    assert len(used._backends["builtin"]._optimiser.newton._groups) > 1
    np.testing.assert_array_equal(used.solve(cost, threads=cycle([1, 3, 2]).__next__).x, fresh.x)


@pytest.mark.parametrize(
    ("lp", "cost", "expected"),
    [
        (small([], [], [], [1, -INF], [3, 5]), [1, -1], -4),
        (small([[1, 1]], [3], [3], [1, 2], [1, 2]), [1, 1], 3),
        (small([[1, 1], [0, 2]], [-INF, -INF], [0, 8], [0, 0], [INF, INF]), [-1, -2], 0),
        (small([[2, 0], [1, 1]], [4, 3], [INF, INF], [0, 0], [1e15, 1e15]), [3, 1], 7),
        (small([[1, 1]], [5], [INF], [0, 0], [2, 2]), [1, 1], Status.INFEASIBLE),
        (small([[0, 0]], [1], [2], [0, 0], [1, 1]), [1, 1], Status.INFEASIBLE),
        (small([], [], [], [0], [INF]), [-1], Status.UNBOUNDED),
    ],
    ids=["no rows", "all fixed", "forcing row", "huge bounds", "out of reach", "empty row", "no bottom"],
)
def test_builtin_on_what_presolve_decides(lp, cost, expected):
    solution = Solver(lp, "builtin").solve(np.array(cost, float))
    if isinstance(expected, Status):
        assert solution.status == expected
    else:
        assert solution.objective == pytest.approx(expected, abs=1e-6)


def test_a_flat_optimum_gives_the_middle_of_its_face():
    lp = small([[1, 1]], [2], [INF], [0, 0], [INF, INF])
    assert Solver(lp, "builtin").solve(np.ones(2)).x == pytest.approx([1, 1], abs=1e-6)


@pytest.mark.parametrize("name", SOLVERS)
def test_time_limit(name):
    lp, cost, _ = random_lp(0, n_steps=70)
    solution = Solver(lp, name).solve(cost, time_limit=1e-9)
    assert (solution.status, solution.x) == (Status.TIME_LIMIT, None)


@pytest.mark.parametrize("name", ["highs", "gurobi", "auto"])
def test_integer_variables(name):
    solution = Solver(replace(TEXTBOOK, integer=np.array([0, 1])), name).solve(np.array([-3.0, -2.0]))
    assert solution.x == pytest.approx([2, 0])
    assert solution.solver != "builtin"


@pytest.mark.parametrize("name", ["builtin", "piqp"])
def test_integer_variables_are_never_relaxed(name):
    with pytest.raises(SolverUnavailable, match="integer"):
        Solver(replace(TEXTBOOK, integer=np.array([0])), name).solve(np.ones(2))


@pytest.mark.parametrize(
    ("x", "y", "wrong"),
    [([1.7, 1.2], [-0.4, -0.2], "primal"), ([1.6, 1.2], [-0.1, -0.1], "dual"), ([1, 1], [-0.4, -0.2], "gap")],
)
def test_the_check_names_what_is_wrong(x, y, wrong):
    errors = Checker(TEXTBOOK).errors(np.array([-1.0, -1.0]), np.array(x, float), np.array(y))
    assert getattr(errors, wrong) > 0.01
    assert not errors.acceptable


def test_tiny_coefficients_excuse_nothing_and_prove_nothing():
    lp = small([[1e-9, 1e-9]], [1e-9], [INF], [0, 0], [INF, INF])
    assert Checker(lp).primal_error(np.zeros(2)) > 0.1
    assert not Checker(lp).proves_infeasible(np.ones(1))


def test_auto_falls_back_from_a_wrong_answer_and_a_named_solver_does_not(monkeypatch):
    wrong = Answer(Status.OPTIMAL, np.ones(2), np.zeros(2))
    monkeypatch.setattr("repsweep.solver.builtin.backend.Builtin.solve", lambda *_: wrong)
    solution = Solver(TEXTBOOK).solve(np.array([-1.0, -1.0]))
    assert (solution.solver, solution.objective) == ("piqp", pytest.approx(-2.8))
    assert "builtin: Its answer has relative errors" in solution.message
    assert Solver(TEXTBOOK, "builtin").solve(np.array([-1.0, -1.0])).status == Status.NUMERICAL


def test_auto_passes_over_builtin_where_its_border_would_be_huge():
    n = 3000
    matrix = sparse.random_array((n, n), density=3 / n, rng=0, format="csr") + sparse.eye_array(n)
    lp = Constraints(matrix.tocsr(), np.ones(n), np.full(n, INF), np.zeros(n), np.full(n, INF), *[Labels.none(n)] * 2)
    assert next(Solver(lp)._candidates()) == "piqp"
    assert next(Solver(random_lp(0, n_steps=700)[0])._candidates()) == "builtin"


def test_auto_passes_over_builtin_where_one_block_has_too_much_fill(monkeypatch):
    monkeypatch.setattr("repsweep.solver.builtin.backend._MOST_MULTIPLICATIONS", 1)
    assert next(Solver(random_lp(0, n_steps=48)[0])._candidates()) == "piqp"


def test_auto_keeps_piqp_from_the_sizes_that_crash_it(monkeypatch):
    assert list(Solver(TEXTBOOK)._candidates()) == ["builtin", "piqp", "highs"]
    monkeypatch.setattr("repsweep.solver.solve._LARGEST_FOR_PIQP", 3)
    assert list(Solver(TEXTBOOK)._candidates()) == ["builtin", "highs"]


def test_gurobi_explains_its_size_limit():
    lp = small(np.ones(2001), [1], [INF], np.zeros(2001), np.ones(2001))
    with pytest.raises(SolverUnavailable, match=r"2,001 columns.*GRB_LICENSE_FILE"):
        Solver(lp, "gurobi").solve(np.ones(2001))


@pytest.mark.parametrize(
    ("licence", "advice"), [(None, "a valid gurobi.lic"), ("TOKENSERVER=127.0.0.1\nPORT=1\n", "token server is up")]
)
def test_gurobi_explains_a_missing_licence(tmp_path, licence, advice):
    if licence:
        (tmp_path / "gurobi.lic").write_text(licence)
    program = "import repsweep.solver.gurobi as g; g.TOKEN_WAIT_SECONDS = 0; g.warm_up()"
    environment = os.environ | {"GRB_LICENSE_FILE": str(tmp_path / "gurobi.lic")}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert "SolverUnavailable: Gurobi has no licence" in done.stderr
    assert advice in done.stderr


@pytest.mark.lengthy
def test_gurobi_waits_for_a_token_server_that_comes_back(tmp_path):
    """No token server can be had, so its return is played by the licence that comes with gurobipy."""
    (tmp_path / "down.lic").write_text("TOKENSERVER=127.0.0.1\nPORT=1\n")
    program = (
        "import os, threading, repsweep.solver.gurobi as g\n"
        "threading.Timer(0.3, os.environ.pop, ['GRB_LICENSE_FILE']).start()\n"
        "g.warm_up(); print('licensed')"
    )
    environment = os.environ | {"GRB_LICENSE_FILE": str(tmp_path / "down.lic")}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert "Waiting for a Gurobi token" in done.stderr
    assert done.stdout.endswith("licensed\n")
