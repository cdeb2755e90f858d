"""Remove what would leave the problem without an interior: fixed columns, and rows that fix or bound them.

No step looks at the costs, so one presolve serves every scenario.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.solver.problem import Constraints

_ROUNDS = 30
_SLACK = 1e-10


class _Bounding(NamedTuple):
    """Rows with one entry that became the lower (side 1) or upper (side -1) bounds of their columns."""

    side: int
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def price(self, y: np.ndarray, reduced: np.ndarray) -> None:
        y[self.rows] += self.side * np.maximum(self.side * reduced[self.columns], 0) / self.values


class _Forcing(NamedTuple):
    """Rows whose lower (side 1) or upper (side -1) bound can be met only with each column at a bound."""

    side: int
    rows: np.ndarray
    entries: sparse.csr_array

    def price(self, y: np.ndarray, reduced: np.ndarray) -> None:
        needed = self.side * reduced[self.entries.indices] / self.entries.data
        y[self.rows] += self.side * np.maximum(np.maximum.reduceat(needed, self.entries.indptr[:-1]), 0)


class Presolved:
    """A smaller problem with the same optimum, and the way back.

    Attributes:
        constraints: What is left.
        contradiction: Whether the bounds alone rule out every point. Nothing else is then of use.
    """

    def __init__(self, lp: Constraints) -> None:
        self._matrix = lp.matrix
        self._lower, self._upper = lp.lower.copy(), lp.upper.copy()
        self._steps: list[_Bounding | _Forcing] = []
        self._rows = np.flatnonzero(np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper))
        self.contradiction = bool((lp.row_lower > lp.row_upper).any())
        for remaining in range(_ROUNDS, -1, -1):
            self._settle_bounds()
            free = self._lower < self._upper
            matrix = lp.matrix[self._rows]
            shift = matrix @ np.where(free, 0, self._lower)
            matrix.data *= free[matrix.indices]
            matrix.eliminate_zeros()
            low, high = lp.row_lower[self._rows] - shift, lp.row_upper[self._rows] - shift
            if not remaining or not (done := self._reduce(matrix, low, high, abs(shift))).any():
                break
            self._rows = self._rows[~done]
        self._columns = kept = np.flatnonzero(free)
        rows, columns = lp.rows.take(self._rows), lp.columns.take(kept)
        self.constraints = Constraints(matrix[:, kept], low, high, self._lower[kept], self._upper[kept], rows, columns)

    def cost(self, cost: np.ndarray) -> np.ndarray:
        """The costs of the columns that are left."""
        return cost[self._columns]

    def primal(self, x: np.ndarray) -> np.ndarray:
        """A point of the original problem."""
        full = self._lower.copy()
        full[self._columns] = x
        return full

    def dual(self, cost: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Prices for every original row. Last removed first, a row takes over the reduced cost it caused."""
        full = np.zeros(self._matrix.shape[0])
        full[self._rows] = y
        for step in reversed(self._steps):
            step.price(full, cost - self._matrix.T @ full)
        return full

    def _settle_bounds(self) -> None:
        """Bounds that cross by rounding alone fix their column."""
        crossed = np.flatnonzero(self._lower > self._upper)
        lower, upper = self._lower[crossed], self._upper[crossed]
        self.contradiction |= bool((lower - upper > _SLACK * (1 + abs(upper))).any())
        self._lower[crossed] = upper

    def _reduce(self, matrix: sparse.csr_array, low: np.ndarray, high: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Apply one kind of reduction, and mark the rows that it makes needless."""
        count = np.diff(matrix.indptr)
        row = np.repeat(np.arange(len(count)), count)
        ends = matrix.data * self._lower[matrix.indices], matrix.data * self._upper[matrix.indices]
        least, most = (np.bincount(row, end, len(count)) for end in (np.minimum(*ends), np.maximum(*ends)))
        # How far each row is from being impossible, relative to the numbers that were added up.
        margins = {}
        for side, reach, bound in ((1, most, low), (-1, least, high)):
            scale = size + np.where(np.isfinite(bound), abs(bound), 0)
            margins[side] = side * (reach - bound), scale
            self.contradiction |= bool((margins[side][0] < -_SLACK * (1 + scale)).any())
        if self.contradiction:
            return np.zeros(len(count), bool)

        needless = (count == 0) | ((least >= low) & (most <= high))
        if (single := (count == 1) & ~needless).any():
            self._bound(matrix[single], self._rows[single], low[single], high[single])
            return needless | single
        for side, (margin, scale) in margins.items():
            if (forcing := (margin <= 1e-14 * scale) & ~needless).any():
                self._force(side, matrix[forcing], self._rows[forcing])
                return needless | forcing
        return needless

    def _bound(self, matrix: sparse.csr_array, rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        columns, values = matrix.indices, matrix.data
        ends = low / values, high / values
        for side, bounds, new in ((1, self._lower, np.minimum(*ends)), (-1, self._upper, np.maximum(*ends))):
            order = np.lexsort((-side * new, columns))
            tightest = order[np.unique(columns[order], return_index=True)[1]]
            used = tightest[side * new[tightest] > side * bounds[columns[tightest]]]
            bounds[columns[used]] = new[used]
            if used.size:
                self._steps.append(_Bounding(side, rows[used], columns[used], values[used]))

    def _force(self, side: int, matrix: sparse.csr_array, rows: np.ndarray) -> None:
        up, down = matrix.indices[side * matrix.data > 0], matrix.indices[side * matrix.data < 0]
        # A column that two rows force to opposite bounds ends with them crossed.
        self._lower[up], self._upper[down] = self._upper[up], self._lower[down]
        self._steps.append(_Forcing(side, rows, matrix))
