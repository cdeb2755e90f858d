"""What lets a user see inside: the log, the MPS file, and the conflict in an infeasible problem."""

import logging
from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy import sparse
from support.random_lp import make_infeasible, random_lp, simplex, small

from repsweep.errors import RepsweepError
from repsweep.solver.conflict import find_conflict
from repsweep.solver.mps import write_mps
from repsweep.solver.solve import Solver

INF = np.inf


def test_the_log_has_sizes_and_phases_and_at_debug_each_iteration(caplog):
    lp, cost, _ = random_lp(0, n_steps=48)
    with caplog.at_level(logging.INFO, "repsweep"):
        Solver(lp).solve(cost)
    for words in (f"{len(lp.row_lower)} rows", "Presolve took", "blocks of", "border", "builtin ended as optimal"):
        assert words in caplog.text
    assert "Iteration " not in caplog.text
    with caplog.at_level(logging.DEBUG, "repsweep"):
        solution = Solver(lp).solve(cost)
    lines = [message for message in caplog.messages if message.startswith("Iteration ")]
    assert len(lines) == solution.iterations + 1


@pytest.mark.parametrize(("name", "words"), [("highs", "Model status"), ("gurobi", "Barrier solved")])
def test_another_solvers_log_reaches_the_logger_and_not_the_terminal(caplog, capfd, name, words):
    lp, cost, _ = random_lp(0, n_steps=48)
    with caplog.at_level(logging.DEBUG, "repsweep"):
        Solver(lp, name).solve(cost)
    assert words in caplog.text
    assert words not in capfd.readouterr().out


def read_back(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    return highs


@pytest.mark.parametrize("kind", ["plain", "free", "fixed"])
def test_highs_finds_the_optimum_in_the_mps_file(tmp_path, kind):
    lp, cost, optimum = random_lp(1, kind, n_steps=5)
    rows, columns = (["same name"] * count for count in lp.matrix.shape)
    write_mps(lp, tmp_path / "case.mps", rows, columns, cost=cost, constant=1000.5)
    highs = read_back(tmp_path / "case.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(optimum + 1000.5, rel=1e-9)
    model = highs.getLp()
    assert [model.col_lower_, model.col_upper_, list(model.col_cost_)] == [list(lp.lower), list(lp.upper), list(cost)]


def test_the_mps_file_keeps_integers_empty_columns_and_awkward_names(tmp_path):
    lp = small([[2, 0, 1, 0], [1, 0, 0, 1]], [7, -9], [INF, 20], [0, 0, -INF, -5], [INF, 1, -2, -1], integer=[0, 3])
    columns = ["units[Zürich, 3]", "RHS", "*\n$", "x" * 300]
    write_mps(lp, tmp_path / "case.mps", ["objective", ""], columns, cost=np.array([1.0, 0, 0, 1]))
    highs = read_back(tmp_path / "case.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(5 - 5)
    assert highs.getLp().col_names_ == ["units[Zurich,3]", "RHS_", "___", "x" * 240]
    assert highs.getLp().row_names_ == ["objective_", "_"]
    with pytest.raises(RepsweepError, match="demand has a lower bound above"):
        write_mps(small([[1]], [2], [1], [0], [5]), tmp_path / "case.mps", ["demand"], ["x"], cost=np.ones(1))


def is_feasible(lp, rows, lower, upper):
    """With only these rows and bounds."""
    columns = np.arange(len(lp.lower))
    part = replace(
        lp,
        matrix=lp.matrix[rows],
        row_lower=lp.row_lower[rows],
        row_upper=lp.row_upper[rows],
        lower=np.where(np.isin(columns, lower), lp.lower, -INF),
        upper=np.where(np.isin(columns, upper), lp.upper, INF),
    )
    return simplex(part, np.zeros(len(columns))).status == 0


@pytest.mark.parametrize("kind", ["plain", "degenerate", "free", "scaled"])
def test_a_conflict_is_infeasible_and_needs_each_of_its_members(kind):
    lp, cost, optimum = random_lp(3, kind, n_steps=3)
    assert find_conflict(lp) is None
    lp = make_infeasible(lp, cost, optimum)
    conflict = find_conflict(lp)
    members = [conflict.rows, conflict.lower, conflict.upper]
    assert conflict.irreducible
    assert not is_feasible(lp, *members)
    for part, indices in enumerate(members):
        for dropped in range(len(indices)):
            assert is_feasible(lp, *members[:part], np.delete(indices, dropped), *members[part + 1 :])


@pytest.mark.parametrize(("demand", "rows", "upper"), [(9, [1], [1]), (4, [0, 1], [0])], ids=["one row", "two rows"])
def test_the_one_hour_to_blame_is_found(demand, rows, upper):
    """Each hour a plant of 3 feeds a line of 5, which feeds the demand."""
    hours, short = 500, 123
    demands = np.column_stack([np.zeros(hours), np.where(np.arange(hours) == short, demand, 2)]).ravel()
    matrix = sparse.kron(sparse.eye_array(hours), [[1, -1], [0, 1]]).toarray()
    conflict = find_conflict(small(matrix, demands, demands, np.zeros(2 * hours), np.tile([3, 5], hours)))
    assert (list(conflict.rows - 2 * short), list(conflict.columns - 2 * short)) == (rows, upper)


@pytest.mark.parametrize(
    ("lp", "rows", "columns"),
    [
        (small([[1, 1]], [0], [9], [0, 2], [1, 1]), [], [1]),
        (small([[1, 1], [1, 0]], [0, 2], [9, 1], [0, 0], [5, 5]), [1], []),
        (small([[1, 1], [0, 0]], [0, 1], [9, 2], [0, 0], [5, 5]), [1], []),
        (small([[1, 0], [0, 1], [2, 0]], [3, 0, -INF], [INF, 1, 4], [-INF] * 2, [INF] * 2), [0, 2], []),
        (small([[1, 1], [2, 0], [0, 1]], [0, 3, 0], [9, 3, 1], [0, 0], [5, 5], integer=[0]), [1], [0]),
    ],
    ids=["crossed bounds", "crossed row", "empty row", "bounds as rows", "integrality"],
)
def test_conflicts_of_each_kind(lp, rows, columns):
    conflict = find_conflict(lp)
    assert (list(conflict.rows), list(conflict.columns)) == (rows, columns)


def test_no_conflict_is_claimed_when_time_has_run_out():
    assert find_conflict(make_infeasible(*random_lp(0, n_steps=48)), time_limit=0) is None
