"""Variants of a model's constraints. They change the matrix, so a model needs no code for them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from repsweep.solver.problem import Constraints, Labels

_SMALLEST_CAPACITY = 1e-3
"""Smaller ones are an interior method's zeros. Fixed as they are, they would leave the problem no interior."""
_NOISE_IN_LARGEST = 1e-5
"""A capacity is taken for such a zero only if it is also below this share of the largest."""
_ROOM = 1e-7
"""The share of a capacity by which the limits that it sets are widened."""


def fix_capacities(lp: Constraints, columns: np.ndarray, capacities: np.ndarray) -> Constraints:
    """Return the constraints with a design's capacities fixed.

    Rows among capacities alone held where the design was found. They go, as rounding could break them.
    An optimal design is only just large enough, to within the solver's tolerance. So the other inequalities with a
    capacity get that much room, and those that belong to no step also what rounding took.
    """
    smallest = min(_SMALLEST_CAPACITY, _NOISE_IN_LARGEST * abs(capacities).max(initial=0))
    rounded = np.where(abs(capacities) < smallest, 0, capacities)
    rounded = np.where(np.isin(columns, lp.integer), capacities.round(), rounded)
    rounded = rounded.clip(lp.lower[columns], lp.upper[columns])
    lower, upper = lp.lower.copy(), lp.upper.copy()
    lower[columns] = upper[columns] = rounded

    magnitude = abs(lp.matrix)
    by_column = np.zeros((len(lower), 2))
    by_column[columns] = np.column_stack([_ROOM * abs(rounded), abs(rounded - capacities)])
    tolerance, taken_by_rounding = (magnitude @ by_column).T
    has_no_step = lp.rows.step < 0
    room = (tolerance + taken_by_rounding * has_no_step) * (lp.row_lower < lp.row_upper)

    fixed = replace(
        lp,
        lower=lower,
        upper=upper,
        row_lower=lp.row_lower - room,
        row_upper=lp.row_upper + room,
        integer=np.setdiff1d(lp.integer, columns),
    )
    among_capacities = (magnitude @ (lower < upper) == 0) & has_no_step
    return _without_rows(fixed, np.flatnonzero(among_capacities))


def price_rows(
    lp: Constraints, cost: np.ndarray, rows: np.ndarray, duals: np.ndarray
) -> tuple[Constraints, np.ndarray, float]:
    """Replace some rows by their duals y. Return the constraints, costs and constant of c'x − y·(row − its bound)."""
    bounds = np.where(duals > 0, lp.row_lower[rows], lp.row_upper[rows])
    is_bound = np.isfinite(bounds)
    duals = np.where(is_bound, duals, 0)
    constant = float(duals @ np.where(is_bound, bounds, 0))
    return _without_rows(lp, rows), cost - lp.matrix[rows].T @ duals, constant


def with_budget(lp: Constraints, cost: np.ndarray, budget: float) -> Constraints:
    """Add the row cost · x ≤ budget."""
    return replace(
        lp,
        matrix=sparse.vstack([lp.matrix, sparse.csr_array(cost[None])], format="csr"),
        row_lower=np.append(lp.row_lower, -np.inf),
        row_upper=np.append(lp.row_upper, budget),
        rows=lp.rows.joined(Labels.none(1)),
    )


def _without_rows(lp: Constraints, rows: np.ndarray) -> Constraints:
    """Free some rows. They keep their place, so that the others keep their numbers."""
    lower, upper = lp.row_lower.copy(), lp.row_upper.copy()
    lower[rows], upper[rows] = -np.inf, np.inf
    return replace(lp, row_lower=lower, row_upper=upper)
