"""Other questions put to a compiled model. They change its matrix, so a model needs no code for them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from repsweep.solver.problem import Constraints, Labels

_SMALLEST_SIZE = 1e-3
"""Smaller sizes are an interior method's zeros. Fixed as they are, they would leave the problem no interior."""
_ROOM = 1e-7
_UNSERVED = 1e-5
"""A step counts as unserved when it loses this share of a balance's mean demand."""


def with_lost_load(lp: Constraints, balances: np.ndarray) -> Constraints:
    """Add a column to each balance row, for the demand that goes unserved."""
    low, high = lp.row_lower[balances], lp.row_upper[balances]
    # An inequality is relaxed. In an equation, supply is on the side that makes demand positive, and where
    # demand is no constant, on the left.
    kind = np.unique(lp.rows.kind[balances], return_inverse=True)[1]
    equal, demand = low == high, np.bincount(kind, np.where(low == high, low, 0))[kind]
    sign = np.where(np.where(equal, demand >= 0, np.isfinite(low)), 1.0, -1.0)
    return lp.with_slacks(balances, sign)


def without_noise(lp: Constraints, balances: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """The load lost in each balance, with an interior method's zeros made exact."""
    demand = np.minimum(abs(lp.row_lower[balances]), abs(lp.row_upper[balances])).mean()
    return np.where(lost > _UNSERVED * demand, lost, 0)


def with_sizes_fixed(lp: Constraints, columns: np.ndarray, sizes: np.ndarray) -> Constraints:
    """Fix a design. Rows among sizes alone held where it was found, and go, as rounding could break them.

    An optimal design is just large enough, to within the solver's tolerance. So the other inequalities with a size
    get that much room, and those of no step also what rounding took.
    """
    smallest = min(_SMALLEST_SIZE, 1e-5 * abs(sizes).max(initial=0))
    lower, upper, magnitude = lp.lower.copy(), lp.upper.copy(), abs(lp.matrix)
    rounded = np.where(np.isin(columns, lp.integer), sizes.round(), np.where(abs(sizes) < smallest, 0, sizes))
    lower[columns] = upper[columns] = rounded.clip(lower[columns], upper[columns])
    moved = np.zeros((len(lower), 2))
    moved[columns] = np.column_stack([_ROOM * abs(lower[columns]), abs(lower[columns] - sizes)])
    room, taken = (magnitude @ moved).T
    room = (room + taken * (lp.rows.step < 0)) * (lp.row_lower < lp.row_upper)
    among_sizes = (magnitude @ (lower < upper) == 0) & (lp.rows.step < 0)
    fixed = replace(lp, lower=lower, upper=upper, integer=np.setdiff1d(lp.integer, columns))
    return _without(
        replace(fixed, row_lower=lp.row_lower - room, row_upper=lp.row_upper + room), np.flatnonzero(among_sizes)
    )


def with_rows_priced(
    lp: Constraints, cost: np.ndarray, rows: np.ndarray, y: np.ndarray
) -> tuple[Constraints, np.ndarray, float]:
    """Replace rows by their prices y: the constraints, costs and constant of c'x − y·(row − its bound)."""
    bound = np.where(y > 0, lp.row_lower[rows], lp.row_upper[rows])
    y, bound = (np.where(np.isfinite(bound), array, 0) for array in (y, bound))
    return _without(lp, rows), cost - lp.matrix[rows].T @ y, float(y @ bound)


def with_budget(lp: Constraints, cost: np.ndarray, budget: float) -> Constraints:
    """Add the row cost · x ≤ budget."""
    return replace(
        lp,
        matrix=sparse.vstack([lp.matrix, sparse.csr_array(cost[None])], format="csr"),
        row_lower=np.append(lp.row_lower, -np.inf),
        row_upper=np.append(lp.row_upper, budget),
        rows=lp.rows.joined(Labels.none(1)),
    )


def _without(lp: Constraints, rows: np.ndarray) -> Constraints:
    low, high = lp.row_lower.copy(), lp.row_upper.copy()
    low[rows], high[rows] = -np.inf, np.inf
    return replace(lp, row_lower=low, row_upper=high)
