"""Make the problem smaller, and give it an interior: no fixed columns, no rows that are bounds, few free columns.

No step looks at the costs, so one presolve serves every scenario.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.solver.builtin.substitution import Substitution, defining_equations, variable_lower_bounds
from repsweep.solver.problem import Constraints

_ROUNDS = 30
_SUBSTITUTION_ROUNDS = 4
_ROUNDING = 1e-10
"""A relative violation that is put down to rounding, and is no contradiction."""


class Presolved:
    """A smaller problem with the same optimum, and the way back.

    Attributes:
        constraints: What is left.
        contradiction: Whether the bounds alone rule out every point. Nothing else is then of use.
        fixed_columns: A mask of the original columns that their bounds and rows leave only one value.
    """

    def __init__(self, lp: Constraints) -> None:
        reduction = BoundReduction(lp)
        self.constraints, self.contradiction = reduction.constraints, reduction.contradiction
        self.fixed_columns = np.ones(len(lp.lower), bool)
        self.fixed_columns[reduction.columns] = False
        self._steps: list[BoundReduction | Substitution] = [reduction]
        if self.contradiction:
            return
        for find_pivots in (variable_lower_bounds, *[defining_equations] * _SUBSTITUTION_ROUNDS):
            pivots = find_pivots(self.constraints)
            if pivots.rows.size:
                self._steps.append(Substitution(self.constraints, pivots))
                self.constraints = self._steps[-1].constraints
        if len(self._steps) > 1 and (np.diff(self.constraints.matrix.indptr) < 2).any():
            # Entries have cancelled, which leaves rows that are bounds, or are empty.
            reduction = BoundReduction(self.constraints)
            self.constraints, self.contradiction = reduction.constraints, reduction.contradiction
            self._steps.append(reduction)

    def cost(self, cost: np.ndarray) -> np.ndarray:
        """Return the costs of the columns that are left."""
        for step in self._steps:
            cost = step.cost(cost)
        return cost

    def primal(self, x: np.ndarray) -> np.ndarray:
        """Return the point of the original problem."""
        for step in reversed(self._steps):
            x = step.primal(x)
        return x

    def dual(self, cost: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the duals of all original rows, given the original costs and the duals of the rows that are left."""
        costs = [cost]
        for step in self._steps[:-1]:
            costs.append(step.cost(costs[-1]))
        for step, own_cost in zip(reversed(self._steps), reversed(costs), strict=True):
            y = step.dual(own_cost, y)
        return y


class _SingletonRows(NamedTuple):
    """Rows with one entry that became the lower (side 1) or upper (side -1) bounds of their columns."""

    side: int
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def duals(self, reduced_cost: np.ndarray) -> np.ndarray:
        """A row takes over its column's reduced cost, if that presses on this bound."""
        return self.side * np.maximum(self.side * reduced_cost[self.columns], 0) / self.values


class _ForcingRows(NamedTuple):
    """Rows whose lower (side 1) or upper (side -1) bound can be met only with each column at a bound."""

    side: int
    rows: np.ndarray
    entries: sparse.csr_array

    def duals(self, reduced_cost: np.ndarray) -> np.ndarray:
        """The least dual that gives each of the row's columns a reduced cost of the right sign."""
        needed = self.side * reduced_cost[self.entries.indices] / self.entries.data
        return self.side * np.maximum(np.maximum.reduceat(needed, self.entries.indptr[:-1]), 0)


class BoundReduction:
    """A problem without its fixed columns, and without the rows that are needless, bound a column or force it.

    Attributes:
        constraints: What is left.
        rows, columns: Their positions in the problem before.
        contradiction: Whether the bounds alone rule out every point.
    """

    def __init__(self, lp: Constraints) -> None:
        self._matrix = lp.matrix
        self._lower, self._upper = lp.lower.copy(), lp.upper.copy()
        self._removed: list[_SingletonRows | _ForcingRows] = []
        self.contradiction = bool((lp.row_lower > lp.row_upper).any())
        self.rows = np.flatnonzero(np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper))

        # The rows that are left, and what fixed columns have taken from their bounds.
        matrix, shift = lp.matrix[self.rows], np.zeros(len(self.rows))
        for rounds_left in range(_ROUNDS, -1, -1):
            self._settle_bounds()
            unfixed = self._lower < self._upper
            shift += matrix @ np.where(unfixed, 0, self._lower)
            matrix.data *= unfixed[matrix.indices]
            matrix.eliminate_zeros()
            low, high = lp.row_lower[self.rows] - shift, lp.row_upper[self.rows] - shift
            if not rounds_left:
                break
            done = self._reduce(matrix, low, high, abs(shift))
            if not done.any():
                break
            self.rows, matrix, shift = self.rows[~done], matrix[~done], shift[~done]

        self.columns = np.flatnonzero(unfixed)
        self.constraints = Constraints(
            matrix[:, self.columns],
            *(low, high, self._lower[self.columns], self._upper[self.columns]),
            *(lp.rows.take(self.rows), lp.columns.take(self.columns)),
        )

    def cost(self, cost: np.ndarray) -> np.ndarray:
        """Return the costs of the columns that are left."""
        return cost[self.columns]

    def primal(self, x: np.ndarray) -> np.ndarray:
        """Return the point of the problem before."""
        full = self._lower.copy()
        full[self.columns] = x
        return full

    def dual(self, cost: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the duals of the problem before. Last removed first, a row takes the reduced cost that it caused."""
        full = np.zeros(self._matrix.shape[0])
        full[self.rows] = y
        reduced_cost = cost - self._matrix.T @ full
        for removed in reversed(self._removed):
            duals = removed.duals(reduced_cost)
            rows, duals = removed.rows[duals != 0], duals[duals != 0]
            full[rows] += duals
            reduced_cost -= self._matrix[rows].T @ duals
        return full

    def _settle_bounds(self) -> None:
        """Fix the columns whose bounds cross by rounding alone."""
        crossed = np.flatnonzero(self._lower > self._upper)
        lower, upper = self._lower[crossed], self._upper[crossed]
        self.contradiction |= bool((lower - upper > _ROUNDING * (1 + abs(upper))).any())
        self._lower[crossed] = upper

    def _reduce(self, matrix: sparse.csr_array, low: np.ndarray, high: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Apply one kind of reduction, and return a mask of the rows that it makes needless."""
        count = np.diff(matrix.indptr)
        single = count == 1
        if single.any():
            self._tighten_bounds(matrix[single], self.rows[single], low[single], high[single])
            return single

        positive, negative = matrix.maximum(0), matrix.minimum(0)
        least = positive @ self._lower + negative @ self._upper
        most = positive @ self._upper + negative @ self._lower
        # How far each row is from being impossible, and the magnitude of the numbers that were added up.
        margins = {}
        for side, reach, bound in ((1, most, low), (-1, least, high)):
            margin, magnitude = side * (reach - bound), shift + np.where(np.isfinite(bound), abs(bound), 0)
            margins[side] = margin, magnitude
            self.contradiction |= bool((margin < -_ROUNDING * (1 + magnitude)).any())
        if self.contradiction:
            return np.zeros(len(count), bool)

        needless = (count == 0) | ((least >= low) & (most <= high))
        for side, (margin, magnitude) in margins.items():
            forcing = (margin <= 1e-14 * magnitude) & ~needless
            if forcing.any():
                self._force(side, matrix[forcing], self.rows[forcing])
                return needless | forcing
        return needless

    def _tighten_bounds(self, matrix: sparse.csr_array, rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        """Turn rows of one entry into bounds, and note for each bound one row that set it."""
        columns, values = matrix.indices, matrix.data
        ends = low / values, high / values
        for side, bounds, new in ((1, self._lower, np.minimum(*ends)), (-1, self._upper, np.maximum(*ends))):
            tighter = np.flatnonzero(side * new > side * bounds[columns])
            (np.maximum if side == 1 else np.minimum).at(bounds, columns[tighter], new[tighter])
            tightest = tighter[new[tighter] == bounds[columns[tighter]]]
            setter = np.empty(len(bounds), int)
            setter[columns[tightest]] = tightest
            used = tightest[setter[columns[tightest]] == tightest]
            if used.size:
                self._removed.append(_SingletonRows(side, rows[used], columns[used], values[used]))

    def _force(self, side: int, matrix: sparse.csr_array, rows: np.ndarray) -> None:
        up, down = matrix.indices[side * matrix.data > 0], matrix.indices[side * matrix.data < 0]
        # A column that two rows force to opposite bounds ends with them crossed.
        self._lower[up], self._upper[down] = self._upper[up], self._lower[down]
        self._removed.append(_ForcingRows(side, rows, matrix))
