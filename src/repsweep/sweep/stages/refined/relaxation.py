"""A relaxation of the full series that is small enough to solve: Benders' master problem, with a cut for each period.

It keeps the capacities, the variables that periods hand on, all variables of a few *exact* periods, and the rows
among these. Yearly rows that reach further go into the costs at their duals. What is left of period d costs θ[d]:

    θ[d] ≥ Σ y·(bound − row's kept part) + Σ least of (reduced cost × variable)
    θ[d] ≥ Σ least of (cost × variable)
"""

import numpy as np
from scipy import sparse

from repsweep.model.compiled import LinearFunction
from repsweep.solver.check import ACCEPTED, priced
from repsweep.solver.problem import Constraints, Labels
from repsweep.sweep.stages.operation import Operation
from repsweep.sweep.stages.workspace import Problem


def relax(operation: Operation, length: int, exact: np.ndarray) -> Problem:
    """Build the master problem, whose optimum is a lower bound on the cost of the full series.

    Args:
        operation: Any design's operation. Its duals make the cuts.
        length: The steps in a period.
        exact: The periods to keep whole.
    """
    lp = operation.model.constraints
    column_period, row_period = lp.columns.step // length, lp.rows.step // length
    count = int(column_period.max()) + 1

    entries = lp.matrix.tocoo()
    is_handed_on = (row_period[entries.row] >= 0) & (row_period[entries.row] != column_period[entries.col])
    kept_columns = (column_period < 0) | np.isin(column_period, exact)
    kept_columns[entries.col[is_handed_on]] = True
    kept_rows = abs(lp.matrix) @ ~kept_columns == 0

    y, row_bound = priced(np.where(kept_rows, 0, operation.y), lp.row_lower, lp.row_upper)
    yearly_duals = y * (row_period < 0)
    cost = operation.cost.vector - lp.matrix.T @ yearly_duals
    rows = np.flatnonzero(row_period >= 0)
    duals_by_period = sparse.csr_array((y[rows], (row_period[rows], rows)), (count, len(y)))
    rounding = ACCEPTED * (abs(cost) + abs(lp.matrix).T @ abs(y) + 1e-3)

    def least_by_period(costs: np.ndarray) -> np.ndarray:
        """Minimise over the columns that are not kept. A cost that points at no bound may be the solver's rounding."""
        signed, bound = priced(costs, lp.lower, lp.upper)
        least = np.where(abs(costs - signed) > rounding, -np.inf, signed * bound)
        return np.bincount(column_period[~kept_columns], least[~kept_columns], count)

    cuts = duals_by_period @ row_bound + least_by_period(cost - lp.matrix.T @ (y - yearly_duals))
    blocks = [
        [lp.matrix[kept_rows][:, kept_columns], None],
        [(duals_by_period @ lp.matrix)[:, kept_columns], sparse.eye_array(count)],
    ]
    matrix = sparse.block_array(blocks, format="csr")
    unlimited = np.full(count, np.inf)
    master = Constraints(
        matrix,
        row_lower=np.append(lp.row_lower[kept_rows], cuts),
        row_upper=np.append(lp.row_upper[kept_rows], unlimited),
        lower=np.append(lp.lower[kept_columns], least_by_period(cost)),
        upper=np.append(lp.upper[kept_columns], unlimited),
        rows=Labels.none(matrix.shape[0]),
        columns=Labels.none(matrix.shape[1]),
    )
    constant = float(yearly_duals @ row_bound) + operation.cost.constant
    objective = LinearFunction(np.append(cost[kept_columns], np.ones(count)), constant)
    return Problem(None, master, objective, "The relaxation")
