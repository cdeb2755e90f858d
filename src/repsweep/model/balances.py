"""The demand balances of a model: the rows in which load may go unserved."""

from typing import NamedTuple

import numpy as np

from repsweep.solver.problem import Constraints

_UNSERVED = 1e-5
"""A balance counts as unserved when it loses this share of the mean demand. Less is an interior method's zero."""
_DEMAND_IN_FLOW = 0.05
"""Demand is taken to be at least this share of the power through the balances, as it need not be a constant."""


class DemandBalances(NamedTuple):
    """Some rows of the constraints, each a balance of power in one step.

    Attributes:
        signs: For each row, the sign that supply has in it: 1 or -1.
        demand: For each row, its demand times that sign. For `supply == demand` this is the right-hand side.
    """

    rows: np.ndarray
    signs: np.ndarray
    demand: np.ndarray

    def without_noise(self, lp: Constraints, x: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """Return the load lost in each balance at the solution x, with an interior method's zeros made exact."""
        flow = abs(lp.matrix[self.rows]) @ abs(x)
        mean_demand = max(abs(self.demand).mean(), _DEMAND_IN_FLOW * flow.mean())
        return np.where(lost > _UNSERVED * mean_demand, lost, 0)


def find_balances(lp: Constraints, rows: np.ndarray) -> DemandBalances:
    """Work out the demand in some rows, and which side of each is supply.

    In an inequality, supply is the larger side. Of two bounds, the one nearer to 0 is demand.
    In an equation, it is the side that makes demand positive.
    An equation without any demand is taken to have its supply on the left.
    """
    if not rows.size:
        return DemandBalances(rows, np.zeros(0), np.zeros(0))
    lower, upper = lp.row_lower[rows], lp.row_upper[rows]
    kind = np.unique(lp.rows.kind[rows], return_inverse=True)[1]
    is_lower_bound = abs(lower) <= abs(upper)
    demand = np.nan_to_num(np.where(is_lower_bound, lower, upper), neginf=0)

    # Without a constant, demand may be a variable that is fixed, or that an equation sets: use[t] == load[t].
    lacks_constant = np.bincount(kind, abs(demand))[kind] == 0
    if lacks_constant.any():
        demand = np.where(lacks_constant, -(lp.matrix[rows] @ _set_values(lp)), demand)

    total_demand = np.bincount(kind, demand)[kind]
    supply_is_positive = np.where(lower == upper, total_demand >= 0, is_lower_bound)
    return DemandBalances(rows, np.where(supply_is_positive, 1.0, -1.0), demand)


def _set_values(lp: Constraints) -> np.ndarray:
    """Return the value of each step's variable that its bounds or an equation of its own set, and 0 for the others."""
    values = np.where(lp.lower == lp.upper, lp.lower, 0.0)
    alone = np.flatnonzero((np.diff(lp.matrix.indptr) == 1) & (lp.row_lower == lp.row_upper))
    entries = lp.matrix.indptr[alone]
    values[lp.matrix.indices[entries]] = lp.row_lower[alone] / lp.matrix.data[entries]
    return np.where(lp.columns.step >= 0, values, 0.0)
