"""Add up an operation of the full series period by period."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.model.compiled import capacity_columns
from repsweep.solver.problem import Constraints
from repsweep.sweep.stages.operation import Operation


def marginal_values(lp: Constraints, y: np.ndarray, capacities: np.ndarray, length: int, count: int) -> np.ndarray:
    """Return, by period and capacity, the duals of the period's rows times the capacity's entries in them.

    Args:
        lp, y: The constraints, and their duals.
        capacities: Columns.
        length, count: The steps in a period, and the number of periods.
    """
    rows = np.flatnonzero((lp.rows.step >= 0) & (lp.rows.step < count * length))
    duals_by_period = sparse.csr_array((y[rows], (lp.rows.step[rows] // length, rows)), (count, len(y)))
    return (duals_by_period @ lp.matrix[:, capacities]).toarray()


class PeriodSums(NamedTuple):
    """What each period adds to the year.

    Attributes:
        cost: With lost load, and with yearly limits at their duals.
        closed_cost: The same with what it draws from stores, as if it had to refill them.
        shares: By period and sum: of each yearly limit, of demand and, if storage is linked, of each store.
    """

    cost: np.ndarray
    closed_cost: np.ndarray
    shares: np.ndarray


class OperatedYear:
    """An operation, cut into `count` periods of `length` steps. Steps after the last whole period are left out.

    Attributes:
        scale: The size of the total cost, to divide by.
        handover_prices: By period and kind of variable, such as a store's level: the worth of one unit that the
            period takes over from the one before.
    """

    def __init__(self, operation: Operation, length: int, count: int) -> None:
        self._operation = operation
        self._length = length
        self._count = count
        self._lp = lp = operation.model.constraints
        self.scale = abs(operation.total) or 1.0
        # Columns of no period go into one more, which is then cut off.
        self._period = np.where(lp.columns.step >= 0, np.minimum(lp.columns.step // length, count), count)

        entries = lp.matrix.tocoo()
        row_step, column_step = lp.rows.step[entries.row], lp.columns.step[entries.col]
        crosses = (row_step >= 0) & (column_step >= 0) & (row_step // length != column_step // length)
        rows, columns = entries.row[crosses], entries.col[crosses]
        kinds, kind = np.unique(lp.columns.kind[columns], return_inverse=True)

        def by_period_and_kind(period: np.ndarray, values: np.ndarray) -> np.ndarray:
            table = sparse.coo_array((values, (period.clip(max=count), kind)), (count + 1, len(kinds)))
            return table.toarray()[:count]

        taker, giver, level = row_step[crosses] // length, self._period[columns], operation.x[columns]
        self._used_up = by_period_and_kind(taker, level) - by_period_and_kind(giver, level)
        self.handover_prices = by_period_and_kind(taker, operation.y[rows] * entries.data[crosses])

    def by_period(self, by_step: np.ndarray) -> np.ndarray:
        """Add up a value for each step."""
        return by_step[: self._count * self._length].reshape(self._count, -1).sum(axis=1)

    def marginal_values(self) -> np.ndarray:
        """Return what one more unit of each capacity would save, by period and capacity."""
        capacities = capacity_columns(self._operation.model)
        return marginal_values(self._lp, self._operation.y, capacities, self._length, self._count)

    def use(self, rows: np.ndarray) -> np.ndarray:
        """Return what each period adds to some rows that belong to no step, by period and row."""
        x = self._operation.x
        x_by_period = sparse.csr_array((x, (np.arange(len(x)), self._period)), (len(x), self._count + 1))
        return (self._lp.matrix[rows] @ x_by_period).toarray().T[: self._count]

    def drawn(self, prices: np.ndarray) -> np.ndarray:
        """Return the worth of what each period takes from each store, less what it leaves there."""
        return prices * self._used_up

    def sums(self, storage: str) -> PeriodSums:
        """Return each period's cost and its shares of the yearly sums, for "cyclic" or "linked" storage."""
        operation, lp = self._operation, self._lp
        yearly_rows = np.flatnonzero((lp.rows.step < 0) & (operation.y != 0))
        limits = self.use(yearly_rows) * operation.y[yearly_rows]
        spent = np.bincount(self._period, operation.cost.vector * operation.x, self._count + 1)[:-1]
        cost = spent - limits.sum(axis=1)
        cost += operation.lost_load_price * self.by_period(operation.lost_energy)
        closed_cost = cost + self.drawn(self.handover_prices).sum(axis=1)

        balances = operation.model.demand_balances
        demand_by_step = np.bincount(lp.rows.step[balances.rows], abs(balances.demand), len(operation.lost_power))
        demand = self.by_period(demand_by_step)
        shares = [limits / self.scale, demand[:, None] / (demand.sum() or 1)]
        if storage == "linked":
            shares.append(self.drawn(self.handover_prices.mean(axis=0)) / self.scale)
        return PeriodSums(cost, closed_cost, np.hstack(shares))
