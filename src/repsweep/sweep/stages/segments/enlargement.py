"""Enlarge a design until it meets every constraint of the full series. Its cost is an upper bound on the least cost.

The capacities grow in a few groups, each by one share of what the design has:

    capacity = design + share[group] · min(design, room below its upper bound),  0 ≤ share ≤ 1

So the problem has a handful of columns in place of all the capacities, and is not much harder than an operation.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from repsweep.solver.problem import Constraints, Labels

_NOISE = 1e-7
"""A capacity whose cost is below this share of all capacities' is an interior method's zero."""


class Enlargement(NamedTuple):
    """The full series' problem in fewer columns z. Its own columns are x = origin + directions · z."""

    constraints: Constraints
    origin: np.ndarray
    directions: sparse.csr_array


def enlarge(lp: Constraints, cost: np.ndarray, capacities: np.ndarray, design: np.ndarray) -> Enlargement:
    """Pose the problem of the cheapest enlargement.

    Args:
        lp, cost: The full series' problem.
        capacities: The columns of its capacities. Those that cost nothing, or that a row ties to others, stay free.
        design: A value for each of those.
    """
    lower, upper, is_tied, is_bound_row = _rows_among_capacities(lp)
    is_held = (cost[capacities] > 0) & ~is_tied[capacities]
    held, design = capacities[is_held], design[is_held]
    spent = abs(cost[held] * design)
    design = np.where(spent > _NOISE * spent.sum(), design, 0).clip(lower[held], upper[held])
    growth = np.minimum(abs(design), upper[held] - design)
    growth[cost[held] * growth <= _NOISE * spent.sum()] = 0

    free = np.setdiff1d(np.arange(len(cost)), held)
    growing = held[growth > 0]
    group, groups = pd.factorize(2 * lp.columns.kind[growing] + _depends_on_weather(lp, growing))
    values = np.append(np.ones(len(free)), growth[growth > 0])
    places = np.append(free, growing), np.append(np.arange(len(free)), len(free) + group)
    directions = sparse.csr_array((values, places), (len(cost), len(free) + len(groups)))
    origin = np.zeros(len(cost))
    origin[held] = design

    rows = np.flatnonzero(~is_bound_row)
    matrix = lp.matrix[rows]
    constraints = Constraints(
        (matrix @ directions).sorted_indices(),
        row_lower=lp.row_lower[rows] - matrix @ origin,
        row_upper=lp.row_upper[rows] - matrix @ origin,
        lower=np.append(lower[free], np.zeros(len(groups))),
        upper=np.append(upper[free], np.ones(len(groups))),
        rows=lp.rows.take(rows),
        columns=lp.columns.take(free).joined(Labels.none(len(groups))),
    )
    return Enlargement(constraints, origin, directions)


def _rows_among_capacities(lp: Constraints) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Read the rows that have no column of a step.

    Returns:
        The columns' lower and upper bounds, with the rows that have only one entry taken in; a mask of the columns in
        the other rows; and a mask of the rows taken in.
    """
    magnitude = abs(lp.matrix)
    has_no_step = magnitude @ (lp.columns.step >= 0) == 0
    is_bound_row = has_no_step & (np.diff(lp.matrix.indptr) == 1) & (magnitude.sum(axis=1) > 0)
    single = lp.matrix[is_bound_row]
    ends = np.sort([lp.row_lower[is_bound_row] / single.data, lp.row_upper[is_bound_row] / single.data], axis=0)
    lower, upper = lp.lower.copy(), lp.upper.copy()
    np.maximum.at(lower, single.indices, ends[0])
    np.minimum.at(upper, single.indices, ends[1])
    return lower, upper, magnitude.T @ (has_no_step & ~is_bound_row) > 0, is_bound_row


def _depends_on_weather(lp: Constraints, columns: np.ndarray) -> np.ndarray:
    """Return which columns have entries that differ from step to step. They grow apart from firm capacity."""
    entries = lp.matrix[:, columns].tocoo()
    kind = np.where(lp.rows.step >= 0, lp.rows.kind, -1 - np.arange(len(lp.row_lower)))[entries.row]
    by_kind = pd.Series(entries.data).groupby([entries.col, kind])
    varies = (by_kind.max() > by_kind.min()).groupby(level=0).any()
    return varies.reindex(range(len(columns)), fill_value=False).to_numpy()
