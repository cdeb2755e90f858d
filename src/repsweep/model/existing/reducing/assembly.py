"""Collect the rows, columns and entries of a new LP, one kind at a time."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from repsweep.model.existing.labelled import Name
from repsweep.solver.problem import Constraints, Labels


class _Axis:
    """The rows so far, or the columns."""

    def __init__(self) -> None:
        self.names: list[Name] = []
        self.count = 0
        self._parts = [np.zeros((4, 0))]

    def add(self, name: Name, lower: ArrayLike, upper: ArrayLike, steps: ArrayLike) -> np.ndarray:
        """Add some of a new kind, and return their numbers. A step of -1 is none."""
        part = np.array(np.broadcast_arrays(lower, upper, np.atleast_1d(steps), len(self.names)), float)
        self._parts.append(part)
        self.names.append(name)
        self.count += part.shape[1]
        return np.arange(self.count - part.shape[1], self.count)

    def arrays(self) -> tuple[np.ndarray, np.ndarray, Labels]:
        """Return the lower bounds, the upper bounds and the labels."""
        lower, upper, steps, kinds = np.hstack(self._parts)
        return lower, upper, Labels(steps.astype(int), kinds.astype(int))


class Assembly:
    """An LP in the making."""

    def __init__(self) -> None:
        self.rows, self.columns = _Axis(), _Axis()
        self.integer = [np.zeros(0, int)]
        self._entries = [[np.zeros(0, int), np.zeros(0, int), np.zeros(0)]]

    def add_entries(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add to the matrix. The arguments broadcast, and entries in the same place add up."""
        self._entries.append([array.ravel() for array in np.broadcast_arrays(rows, columns, values)])

    def constraints(self) -> Constraints:
        """Return the LP, without the rows that have no bound."""
        rows, columns, values = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        shape, places = (self.rows.count, self.columns.count), (rows.astype(np.int32), columns.astype(np.int32))
        matrix = sparse.csr_array((values, places), shape)
        matrix.eliminate_zeros()
        row_lower, row_upper, row_labels = self.rows.arrays()
        lower, upper, column_labels = self.columns.arrays()
        kept = np.flatnonzero(np.isfinite(row_lower) | np.isfinite(row_upper))
        bounds = row_lower[kept], row_upper[kept], lower, upper
        return Constraints(matrix[kept], *bounds, row_labels.take(kept), column_labels, np.concatenate(self.integer))

    def release(self) -> None:
        """Free the entries, once the constraints have been made of them."""
        self._entries.clear()
