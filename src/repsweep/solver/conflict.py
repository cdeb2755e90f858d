"""Find a small set of rows and bounds that contradict each other, to explain an infeasible problem.

The search narrows in three steps, so that the simplex method never meets the whole problem:

1. Suspects: a row that its columns' bounds cannot meet, or else the rows of a Farkas certificate.
2. The suspects fall into groups that share no column, such as separate hours. One group is enough.
3. A vertex of that group's Farkas certificates is an irreducible infeasible subset (Gleeson and Ryan, 1990).
"""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from repsweep.solver.check import Checker, priced
from repsweep.solver.problem import Constraints
from repsweep.solver.solve import Solver
from repsweep.status import Status

logger = logging.getLogger(__name__)

_NONE = np.zeros(0, int)
_NOISE_LEVELS = 1e-3, 1e-6, 1e-9, 0.0
"""Shares of the largest multiplier. An interior-point method leaves no multiplier at exactly 0."""


@dataclass(frozen=True)
class Conflict:
    """Rows and column bounds that no point can meet together.

    Attributes:
        rows: Indices of the rows.
        lower: Indices of the columns whose lower bound takes part.
        upper: Indices of the columns whose upper bound takes part.
        irreducible: Whether the rest can be met once any one of the rows is dropped. False if time ran out first.
    """

    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    irreducible: bool = True

    @property
    def columns(self) -> np.ndarray:
        """Indices of the columns of which either bound takes part."""
        return np.union1d(self.lower, self.upper)


def find_conflict(problem: Constraints, time_limit: float = np.inf) -> Conflict | None:
    """Find one conflict, of possibly many. Return None if the problem is feasible, or none was found in time.

    Args:
        time_limit: Seconds for the whole search.
    """
    deadline = time.monotonic() + time_limit
    crossed_columns = np.flatnonzero(problem.lower > problem.upper)[:1]
    if crossed_columns.size:
        return Conflict(_NONE, crossed_columns, crossed_columns)
    crossed_rows = np.flatnonzero(problem.row_lower > problem.row_upper)[:1]
    if crossed_rows.size:
        return Conflict(crossed_rows, _NONE, _NONE)

    relaxation = replace(problem, integer=_NONE)
    suspects = _unreachable_row(relaxation)
    conflict = _irreducible_subset(relaxation, suspects, deadline) if suspects.size else None
    conflict = conflict or _conflict_from_certificate(relaxation, deadline)
    if conflict is None and problem.integer.size:
        return _integer_conflict(problem, deadline)
    return conflict


def _unreachable_row(lp: Constraints) -> np.ndarray:
    """Find the first row that cannot be met within its columns' bounds, where rows of one entry count as bounds.

    Returns:
        That row and the one-entry rows of its columns, or nothing.
    """
    matrix = lp.matrix.copy()
    matrix.eliminate_zeros()
    singles = np.flatnonzero(np.diff(matrix.indptr) == 1)
    columns, values = matrix.indices[matrix.indptr[singles]], matrix.data[matrix.indptr[singles]]
    ends = lp.row_lower[singles] / values, lp.row_upper[singles] / values
    lower, upper = lp.lower.copy(), lp.upper.copy()
    np.maximum.at(lower, columns, np.minimum(*ends))
    np.minimum.at(upper, columns, np.maximum(*ends))

    positive, negative = matrix.maximum(0), matrix.minimum(0)
    least, most = positive @ lower + negative @ upper, positive @ upper + negative @ lower
    too_low = lp.row_lower - most > 1e-7 * (1 + abs(lp.row_lower))
    too_high = least - lp.row_upper > 1e-7 * (1 + abs(lp.row_upper))
    first = np.flatnonzero(too_low | too_high)[:1]
    return np.union1d(first, singles[np.isin(columns, matrix[first].indices)])


def _conflict_from_certificate(lp: Constraints, deadline: float) -> Conflict | None:
    """The duals of the problem of least violation are a Farkas certificate. Search among the rows that it uses."""
    elastic, violation = lp.elastic()
    y = Solver(elastic).solve(violation, _seconds_left(deadline)).y
    if y is None or not Checker(lp).proves_infeasible(y):
        return None
    for rows in _suspect_groups(lp, y):
        logger.info("Looking for a conflict among %d rows", len(rows))
        conflict = _irreducible_subset(lp, rows, deadline)
        if conflict is not None:
            return conflict
        if Checker(_with_rows(lp, rows)).proves_infeasible(y[rows]):
            reduced = -(lp.matrix[rows].T @ y[rows])
            used = priced(reduced, lp.lower, lp.upper)[0]
            return Conflict(rows, np.flatnonzero(used > 0), np.flatnonzero(used < 0), irreducible=False)
    return None


def _suspect_groups(lp: Constraints, y: np.ndarray) -> Iterator[np.ndarray]:
    """Yield ever larger sets of rows: at each level of noise, the connected group that falls furthest short."""
    y, row_bound = priced(y, lp.row_lower, lp.row_upper)
    weight = abs(y) * np.maximum(abs(lp.matrix).max(axis=1).toarray().ravel(), 1e-9)
    for noise in _NOISE_LEVELS:
        rows = np.flatnonzero(weight > noise * weight.max())
        matrix = lp.matrix[rows]
        graph = sparse.block_array([[None, matrix], [matrix.T, None]], format="csr")
        group = connected_components(graph, directed=False)[1]
        reduced, bound = priced(-(matrix.T @ y[rows]), lp.lower, lp.upper)
        shortfall = np.bincount(group, np.concatenate([(y * row_bound)[rows], reduced * bound]))
        yield rows[group[: len(rows)] == np.argmax(shortfall)]
    yield np.flatnonzero(y)


def _irreducible_subset(lp: Constraints, rows: np.ndarray, deadline: float) -> Conflict | None:
    """Find an irreducible conflict among some rows and their columns' bounds.

    With each finite bound written as g·x ≥ h, it is the support of a vertex of  u ≥ 0,  Σ u·g = 0,  Σ u·h = 1.
    """
    columns = np.unique(lp.matrix[rows].indices)
    matrix, identity = lp.matrix[rows][:, columns], sparse.eye_array(len(columns), format="csr")
    g = sparse.vstack([matrix, -matrix, identity, -identity], format="csr")
    h = np.concatenate([lp.row_lower[rows], -lp.row_upper[rows], lp.lower[columns], -lp.upper[columns]])
    finite = np.flatnonzero(np.isfinite(h))
    if not (h[finite] > 0).any():
        return None
    equations = sparse.vstack([g[finite].T, sparse.csr_array(h[None, finite] / h[finite].max())])
    rhs = np.append(np.zeros(len(columns)), 1)
    options = {"time_limit": _seconds_left(deadline)}
    vertex = linprog(np.ones(len(finite)), A_eq=equations, b_eq=rhs, method="highs-ds", options=options)
    if vertex.status != 0:
        return None
    u = np.zeros(len(h))
    u[finite] = np.where(vertex.x > 1e-12 * vertex.x.max(), vertex.x, 0)
    row_lower, row_upper, lower, upper = np.split(u, np.cumsum([len(rows), len(rows), len(columns)]))
    if not Checker(_with_rows(lp, rows)).proves_infeasible(row_lower - row_upper):
        return None
    return Conflict(rows[row_lower + row_upper > 0], columns[lower > 0], columns[upper > 0])


def _integer_conflict(problem: Constraints, deadline: float) -> Conflict | None:
    """Where only integrality is to blame, drop ever smaller runs of rows for as long as the rest stays infeasible."""

    def status(rows: np.ndarray) -> Status:
        solver = Solver(_with_rows(problem, rows), "highs")
        return solver.solve(np.zeros(len(problem.lower)), _seconds_left(deadline)).status

    rows = np.arange(len(problem.row_lower))
    if status(rows) != Status.INFEASIBLE:
        return None
    runs = [rows]
    while runs and time.monotonic() < deadline:
        run = runs.pop()
        rest = np.setdiff1d(rows, run)
        if status(rest) == Status.INFEASIBLE:
            rows = rest
        elif len(run) > 1:
            runs += np.array_split(run, 2)
    columns = np.unique(problem.matrix[rows].indices)
    if not rows.size:
        columns = problem.integer[np.ceil(problem.lower[problem.integer]) > problem.upper[problem.integer]][:1]
    lower, upper = (columns[np.isfinite(bound[columns])] for bound in (problem.lower, problem.upper))
    return Conflict(rows, lower, upper, irreducible=time.monotonic() < deadline)


def _with_rows(lp: Constraints, rows: np.ndarray) -> Constraints:
    return replace(
        lp, matrix=lp.matrix[rows], row_lower=lp.row_lower[rows], row_upper=lp.row_upper[rows], rows=lp.rows.take(rows)
    )


def _seconds_left(deadline: float) -> float:
    return max(deadline - time.monotonic(), 0.0)
