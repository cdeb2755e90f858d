"""Substitute free columns out of the problem, as the normal equations cannot hold them accurately.

A free column has no barrier term, so its weight in the normal equations is all but infinite, and rounding then wipes
out the other columns of its rows. PyPSA leaves two kinds, and each goes together with one *pivot row*:

- A flow between two multiples of a capacity. With the pivot row x ≥ αz, the new column is x − αz ≥ 0, and the other
  row becomes a variable upper bound.
- A store's net discharge, which an equation defines. The column is replaced by the rest of that equation.

Either way  x = transform · x' + offset.  No step looks at the costs.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.solver.builtin.keys import numbered
from repsweep.solver.problem import Constraints

_SMALLEST_PIVOT = 1e-3
"""As a share of the largest entry in its equation."""
_MOST_FILL = 4
"""The entries that a substitution may add to the matrix, net."""
_CANCELLED = 1e-14
"""A sum that is this share of its terms counts as 0."""


class Pivots(NamedTuple):
    """Entries of the matrix, in distinct rows and columns. No pivot row has an entry in another pivot's column."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Substitution:
    """A problem without its pivot rows, and the way back.

    Attributes:
        constraints: What is left. A column whose pivot row was an inequality stays, as that row's slack.
    """

    def __init__(self, lp: Constraints, pivots: Pivots) -> None:
        self._pivots = pivots
        n_rows, n_columns = lp.matrix.shape
        row_lower, row_upper = lp.row_lower[pivots.rows], lp.row_upper[pivots.rows]
        self._offset = np.zeros(n_columns)
        self._offset[pivots.columns] = np.where(np.isfinite(row_lower), row_lower, row_upper) / pivots.values
        self._columns = np.delete(np.arange(n_columns), pivots.columns[row_lower == row_upper])
        self._rows = np.delete(np.arange(n_rows), pivots.rows)

        # x[pivot] = x'[pivot] + offset − (the pivot row's other entries · x') / pivot
        entries = lp.matrix[pivots.rows].tocoo()
        others = entries.col != pivots.columns[entries.row]
        pivot = entries.row[others]
        terms = -entries.data[others] / pivots.values[pivot], (pivots.columns[pivot], entries.col[others])
        transform = sparse.eye_array(n_columns, format="csr") + sparse.csr_array(terms, (n_columns, n_columns))
        self._transform = transform[:, self._columns]

        matrix = lp.matrix[self._rows]
        self._pivot_columns = matrix[:, pivots.columns]
        shift = matrix @ self._offset
        substituted = _product(matrix, self._transform)
        substituted.sort_indices()
        lower, upper = lp.lower.copy(), lp.upper.copy()
        lower[pivots.columns], upper[pivots.columns] = 0, np.inf
        self.constraints = Constraints(
            substituted,
            *(lp.row_lower[self._rows] - shift, lp.row_upper[self._rows] - shift),
            *(lower[self._columns], upper[self._columns]),
            *(lp.rows.take(self._rows), lp.columns.take(self._columns)),
        )

    def cost(self, cost: np.ndarray) -> np.ndarray:
        """Return the costs of the columns that are left."""
        return self._transform.T @ cost

    def primal(self, x: np.ndarray) -> np.ndarray:
        """Return the point of the problem before."""
        return self._transform @ x + self._offset

    def dual(self, cost: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the duals of the problem before. A pivot row's dual makes its column's reduced cost 0."""
        pivots = self._pivots
        full = np.empty(len(self._rows) + len(pivots.rows))
        full[self._rows] = y
        full[pivots.rows] = (cost[pivots.columns] - self._pivot_columns.T @ y) / pivots.values
        return full


def variable_lower_bounds(lp: Constraints) -> Pivots:
    """Find rows x ≥ αz + β, where x is a free column of a step and z is a column of no step."""
    matrix, step = lp.matrix, lp.columns.step
    rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & (np.isfinite(lp.row_lower) != np.isfinite(lp.row_upper)))
    first = matrix.indptr[rows]
    swapped = step[matrix.indices[first]] < 0
    columns, capacities = matrix.indices[first + swapped], matrix.indices[first + ~swapped]
    values = matrix.data[first + swapped]
    from_below = (values > 0) == np.isfinite(lp.row_lower[rows])
    candidates = np.flatnonzero(from_below & _is_free(lp)[columns] & (step[columns] >= 0) & (step[capacities] < 0))
    chosen = candidates[np.unique(columns[candidates], return_index=True)[1]]
    return Pivots(rows[chosen], columns[chosen], values[chosen])


def defining_equations(lp: Constraints) -> Pivots:
    """Find, for free columns whose rows all lie in their own step, a short equation that defines each."""
    free = np.flatnonzero(_is_free(lp) & (lp.columns.step >= 0))
    entries = lp.matrix[:, free].tocoo()
    rows, columns, values = entries.row, free[entries.col], entries.data
    n_rows, n_columns = lp.matrix.shape
    if not rows.size:
        return Pivots(rows, columns, values)

    # Judging a row by its kind's mean length gives every step the same pivots, and so the same pattern.
    lengths = np.diff(lp.matrix.indptr)
    kind = numbered(lp.rows.kind - lp.rows.kind.min())[1]
    row_length = (np.bincount(kind, lengths) / np.bincount(kind))[kind[rows]]
    column_length = np.bincount(columns)[columns]
    fill = (row_length - 1) * (column_length - 1) - (row_length + column_length - 1)
    leaves_step = np.bincount(columns, lp.rows.step[rows] != lp.columns.step[columns])[columns] > 0
    largest = abs(lp.matrix[rows]).max(axis=1).toarray().ravel()
    is_equation = lp.row_lower[rows] == lp.row_upper[rows]
    usable = is_equation & ~leaves_step & (fill <= _MOST_FILL) & (abs(values) >= _SMALLEST_PIVOT * largest)

    candidates = np.flatnonzero(usable)
    keys = lp.columns.kind[columns], kind[rows], row_length
    candidates = candidates[np.lexsort([key[candidates] for key in keys])]
    for line in (columns, rows):
        candidates = candidates[np.sort(np.unique(line[candidates], return_index=True)[1])]

    # Where one pivot's row holds another's column, the later of the two waits for the next round.
    rank_of_row, rank_of_column = np.full(n_rows, -1), np.full(n_columns, -1)
    rank_of_row[rows[candidates]] = rank_of_column[columns[candidates]] = np.arange(len(candidates))
    one, other = rank_of_row[rows], rank_of_column[columns]
    clash = (one >= 0) & (other >= 0) & (one != other)
    chosen = np.delete(candidates, np.maximum(one, other)[clash])
    return Pivots(rows[chosen], columns[chosen], values[chosen])


def _product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Multiply, and drop what rounding leaves of terms that cancel, as it would upset the scaling."""
    product = left @ right
    largest_term = abs(left.data).max(initial=0) * abs(right.data).max(initial=0)
    if (abs(product.data) > _CANCELLED * largest_term).all():
        return product
    return product.multiply(abs(product) > _CANCELLED * (abs(left) @ abs(right)))


def _is_free(lp: Constraints) -> np.ndarray:
    return np.isinf(lp.lower) & np.isinf(lp.upper)
