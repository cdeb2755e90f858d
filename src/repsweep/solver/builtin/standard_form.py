"""Scale the problem and bring it to the form that the iteration works on:

    minimise c'x    subject to    A x = b,    0 ≤ x[j] ≤ upper[j] + slope[j] · x[size[j]]

Most rows of a capacity model say `operation ≤ size`. Kept as bounds, they never enter a factorisation.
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
        size, slope: The column that a bound moves with, or -1, and by how much. It belongs to no step.
        room: For a slack column, its row's right-hand side, which is its value where all others are 0.
        rows, columns: Labels.
    """

    def __init__(self, lp: Constraints) -> None:
        # x = origin + scale · (new columns): each starts at a bound and points away from it.
        n = lp.matrix.shape[1]
        has_lower, has_upper = np.isfinite(lp.lower), np.isfinite(lp.upper)
        from_upper = has_upper & (abs(lp.upper) < 1e-6 * abs(lp.lower) - 1) | has_upper & ~has_lower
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

        self._bound_rows, operation, size = _variable_bounds(matrix, width, upper, columns.step)
        self._bounded, self._bound_values = matrix.indices[operation], matrix.data[operation]
        self._kept = np.delete(np.arange(len(rhs)), self._bound_rows)
        self.rhs, self.rows = rhs[self._kept], lp.rows.take(self._kept)
        slack = np.flatnonzero(width[self._kept] > 0)
        slacks = sparse.csr_array((np.ones(len(slack)), (slack, np.arange(len(slack)))), (len(self.rhs), len(slack)))
        self.matrix = sparse.hstack([matrix[self._kept], slacks], format="csr")
        self.columns = columns.joined(self.rows.take(slack))
        self.upper = np.concatenate([upper, width[self._kept][slack]])
        self.room = np.concatenate([np.zeros(len(upper)), np.where(np.isinf(width[self._kept]), self.rhs, 0)[slack]])
        self.size, self.slope = np.full(len(self.upper), -1), np.zeros(len(self.upper))
        self.upper[self._bounded] = rhs[self._bound_rows] / self._bound_values
        self.size[self._bounded] = matrix.indices[size]
        self.slope[self._bounded] = -matrix.data[size] / self._bound_values

    def cost(self, cost: np.ndarray) -> np.ndarray:
        """The costs of the new columns."""
        scaled = np.zeros(len(self.upper))
        scaled[: len(self._source)] = cost[self._source] * self._scale
        return scaled

    def primal(self, x: np.ndarray) -> np.ndarray:
        """The original point."""
        return self._origin + np.bincount(self._source, self._scale * x[: len(self._source)], len(self._origin))

    def dual(self, y: np.ndarray, bound_price: np.ndarray) -> np.ndarray:
        """The original prices, from those of the rows and of each column's upper bound."""
        full = np.empty(len(self._row_scale))
        full[self._kept] = y
        full[self._bound_rows] = -bound_price[self._bounded] / self._bound_values
        return full * self._row_scale


def _scales(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Row and column factors that bring the entries' geometric means near 1.

    An entry counts by the inverse of the length of its other line, so a dense column adapts to its rows
    and not they to it. Factors are powers of 4: exact, and mostly equal from step to step.
    """
    m, n = matrix.shape
    row, column = np.repeat(np.arange(m), np.diff(matrix.indptr)), matrix.indices
    logs = np.log2(abs(matrix.data)) / 2
    for_row, for_column = 1 / np.bincount(column, minlength=n)[column], 1 / np.diff(matrix.indptr)[row]
    row_total, column_total = (
        np.bincount(row, for_row, m) + 1e-300,
        np.bincount(column, for_column, n) + 1e-300,
    )
    r, c = np.zeros(m), np.zeros(n)
    for _ in range(_SCALING_PASSES):
        r = -np.bincount(row, for_row * (logs + c[column]), m) / row_total
        c = -np.bincount(column, for_column * (logs + r[row]), n) / column_total
    return 4.0 ** r.round(), 4.0 ** c.round()


def _typical(*candidates: np.ndarray) -> float:
    """A power of 2 near the median magnitude of the first array that has finite values other than 0."""
    for values in candidates:
        if (sizes := abs(values[np.isfinite(values) & (values != 0)])).size:
            return float(2 ** np.log2(np.median(sizes)).round())
    return 1.0


def _variable_bounds(
    matrix: sparse.csr_array, width: np.ndarray, upper: np.ndarray, step: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows that cap one column of a step by one column of none, with the positions of those two entries."""
    rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & np.isinf(width))
    first = matrix.indptr[rows]
    swap = step[matrix.indices[first]] < 0
    operation, size = first + swap, first + ~swap
    column = matrix.indices[operation]
    fits = (step[column] >= 0) & (step[matrix.indices[size]] < 0) & (matrix.data[operation] > 0)
    candidates = np.flatnonzero(fits & np.isinf(upper[column]))
    chosen = candidates[np.unique(column[candidates], return_index=True)[1]]
    return rows[chosen], operation[chosen], size[chosen]
