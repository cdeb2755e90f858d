"""Scale the problem and bring it to the form that the iteration works on:

    minimise c'x    subject to    A x = b,    0 ≤ x[j] ≤ upper[j] + slope[j] · x[capacity[j]]

Most rows of a capacity model say `dispatch ≤ capacity`. Kept as bounds, they never enter a factorisation.
"""

import numpy as np
from scipy import sparse

from repsweep.solver.problem import Constraints

_SCALING_PASSES = 4


class StandardForm:
    """The problem in standard form, and the way back.

    Attributes:
        matrix, rhs: A and b. Inequalities have gained a slack column, and free columns a negative twin.
        upper: Infinite where a column has no upper bound.
        capacity, slope: The column that a bound moves with, or -1, and by how much. It belongs to no step.
        room: For a slack column, its row's right-hand side, which is its value where all others are 0.
        rows, columns: Labels.
    """

    def __init__(self, lp: Constraints) -> None:
        # x = origin + scale · (new columns): each starts at a bound and points away from it.
        n = lp.matrix.shape[1]
        has_lower, has_upper = np.isfinite(lp.lower), np.isfinite(lp.upper)
        lower_is_remote = ~has_lower | (abs(lp.upper) < 1e-6 * abs(lp.lower) - 1)
        from_upper = has_upper & lower_is_remote
        self._origin = np.where(from_upper, lp.upper, np.where(has_lower, lp.lower, 0))
        twins = np.flatnonzero(~has_lower & ~has_upper)
        self._source = np.concatenate([np.arange(n), twins])
        sign = np.concatenate([np.where(from_upper, -1.0, 1.0), -np.ones(len(twins))])
        shift = lp.matrix @ self._origin
        low, high = lp.row_lower - shift, lp.row_upper - shift
        row_scale, column_scale = _scales(lp.matrix)

        # Every row becomes "≤ rhs", less a slack of at most `width`, in units where rhs is near 1.
        self._row_scale = row_scale * np.where(abs(high) <= abs(low), 1, -1)
        rhs = np.where(self._row_scale > 0, high, low) * self._row_scale
        upper = ((lp.upper - lp.lower) / column_scale)[self._source]
        unit = _typical(rhs[lp.rows.step >= 0], rhs, upper)
        rhs, upper, width = rhs / unit, upper / unit, (high - low) * row_scale / unit
        self._scale = sign * column_scale[self._source] * unit
        matrix = lp.matrix[:, self._source] if twins.size else lp.matrix.copy()
        matrix.data *= np.repeat(self._row_scale, np.diff(matrix.indptr)) * (self._scale / unit)[matrix.indices]
        self._row_scale /= unit
        columns = lp.columns.joined(lp.columns.take(twins))

        # Variable upper bounds leave the matrix, and the other inequalities gain their slack columns.
        self._bound_rows, dispatch, capacity = _variable_bounds(matrix, width, upper, columns.step)
        self._bounded, self._bound_values = matrix.indices[dispatch], matrix.data[dispatch]
        self._kept = np.delete(np.arange(len(rhs)), self._bound_rows)
        self.rhs, self.rows = rhs[self._kept], lp.rows.take(self._kept)
        slack = np.flatnonzero(width[self._kept] > 0)
        slacks = sparse.csr_array((np.ones(len(slack)), (slack, np.arange(len(slack)))), (len(self.rhs), len(slack)))
        self.matrix = sparse.hstack([matrix[self._kept], slacks], format="csr")
        self.columns = columns.joined(self.rows.take(slack))
        self.upper = np.concatenate([upper, width[self._kept][slack]])
        self.room = np.concatenate([np.zeros(len(upper)), np.where(np.isinf(width[self._kept]), self.rhs, 0)[slack]])
        self.capacity, self.slope = np.full(len(self.upper), -1), np.zeros(len(self.upper))
        self.upper[self._bounded] = rhs[self._bound_rows] / self._bound_values
        self.capacity[self._bounded] = matrix.indices[capacity]
        self.slope[self._bounded] = -matrix.data[capacity] / self._bound_values

    def cost(self, cost: np.ndarray) -> np.ndarray:
        """Return the costs of the new columns."""
        scaled = np.zeros(len(self.upper))
        scaled[: len(self._source)] = cost[self._source] * self._scale
        return scaled

    def primal(self, x: np.ndarray) -> np.ndarray:
        """Return the original point."""
        return self._origin + np.bincount(self._source, self._scale * x[: len(self._source)], len(self._origin))

    def dual(self, y: np.ndarray, bound_duals: np.ndarray) -> np.ndarray:
        """Return the original duals, from those of the rows and of each column's upper bound."""
        full = np.empty(len(self._row_scale))
        full[self._kept] = y
        full[self._bound_rows] = -bound_duals[self._bounded] / self._bound_values
        return full * self._row_scale


def _scales(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return row and column factors that bring the entries' geometric means near 1.

    An entry counts by the inverse of the length of its other line, so a dense column adapts to its rows
    and not they to it. Factors are powers of 4: exact, and mostly equal from step to step.
    """
    m, n = matrix.shape

    def with_entries(data: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)

    pattern, logs = with_entries(np.ones(matrix.nnz)), with_entries(np.log2(abs(matrix.data)) / 2)
    row_weight = 1 / np.maximum(np.diff(matrix.indptr), 1)
    column_weight = 1 / np.maximum(pattern.T @ np.ones(m), 1)
    row_logs, row_total = logs @ column_weight, pattern @ column_weight + 1e-300
    column_logs, column_total = logs.T @ row_weight, pattern.T @ row_weight + 1e-300
    # r and c are the factors' logarithms to the base 4.
    r, c = np.zeros(m), np.zeros(n)
    for _ in range(_SCALING_PASSES):
        r = -(row_logs + pattern @ (column_weight * c)) / row_total
        c = -(column_logs + pattern.T @ (row_weight * r)) / column_total
    return 4.0 ** r.round(), 4.0 ** c.round()


def _typical(*candidates: np.ndarray) -> float:
    """Return a power of 2 near the median magnitude of the first array that has finite values other than 0."""
    for values in candidates:
        magnitudes = abs(values[np.isfinite(values) & (values != 0)])
        if magnitudes.size:
            return float(2 ** np.log2(np.median(magnitudes)).round())
    return 1.0


def _variable_bounds(
    matrix: sparse.csr_array, width: np.ndarray, upper: np.ndarray, step: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the rows `dispatch ≤ capacity`, at most one for each column of a step that has no upper bound yet.

    Returns:
        The rows, and the positions in `matrix.data` of their dispatch and of their capacity.
    """
    rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & np.isinf(width))
    first = matrix.indptr[rows]
    swap = step[matrix.indices[first]] < 0
    dispatch, capacity = first + swap, first + ~swap
    column = matrix.indices[dispatch]
    fits = (step[column] >= 0) & (step[matrix.indices[capacity]] < 0) & (matrix.data[dispatch] > 0)
    candidates = np.flatnonzero(fits & np.isinf(upper[column]))
    chosen = candidates[np.unique(column[candidates], return_index=True)[1]]
    return rows[chosen], dispatch[chosen], capacity[chosen]
