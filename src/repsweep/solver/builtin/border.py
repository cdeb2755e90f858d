"""The small system that is left when the blocks are eliminated: the border's columns z and rows.

[ −H  F' ]                     [ dz ]
[  F  0  ]  +  Σ blocks' S  ·  [ dy ]  =  right-hand side
"""

import numpy as np
from scipy import sparse

from repsweep.solver.builtin.blocks import Blocks
from repsweep.solver.builtin.frontal import FrontalFactor, Solve, dense_factor
from repsweep.solver.builtin.kernels import PIVOT_FLOOR, PIVOT_SHARE
from repsweep.solver.builtin.packing import Packing
from repsweep.solver.builtin.standard_form import StandardForm

_LARGEST_DENSE = 400
_SHORT = 8


class Border:
    """The border's own constraints, and where the blocks' Schur complements go in its matrix.

    Attributes:
        columns, rows: Their positions in the standard form.
        bounded: The columns with an upper bound, counted within the border.
        matrix: [0 F'; F 0], with F the entries of border columns in border rows.
        reach: For each item, how many entries and bounds it has.
    """

    def __init__(self, form: StandardForm, blocks: Blocks, packing: Packing) -> None:
        self.columns, self.rows = blocks.border_columns, blocks.border_rows
        self.n_columns, self.size = len(self.columns), len(self.columns) + len(self.rows)
        self.bounded = np.flatnonzero(np.isfinite(form.upper[self.columns]))
        self.upper, self.rhs = form.upper[self.columns][self.bounded], form.rhs[self.rows]
        n = form.matrix.shape[1]
        entries = np.bincount(form.matrix.indices, minlength=n) + np.bincount(form.size + 1, minlength=n + 1)[1:]
        self.reach = np.concatenate([entries[self.columns], np.diff(form.matrix.indptr)[self.rows]])
        own = form.matrix[self.rows][:, self.columns].tocoo()
        row, column, self._own = own.row + self.n_columns, own.col, own.data
        lower = sparse.csr_array((own.data, (row, column)), (self.size, self.size))
        self.matrix = lower + lower.T

        # The lower triangles of the shared rows, summed over lanes, and of each block's private rows.
        item, n_shared = packing.item, packing.n_shared
        width = item.shape[1]
        shared = item[0, :, 0] if len(item) else np.full(width, self.size)
        i, j = np.tril_indices(n_shared)
        met = (shared[i] < self.size) & (shared[j] < self.size)
        self._shared_at = (i * width + j)[met]
        high, low = np.broadcast_arrays(item[:, n_shared:, None], item[:, None, :])
        below = (np.arange(n_shared, width)[:, None] >= np.arange(width))[:, :, None]
        private = below & (high < self.size) & (low < self.size)
        self._private_at = np.flatnonzero(private)
        a = np.concatenate([np.arange(self.size), row, shared[i][met], high[private]])
        b = np.concatenate([np.arange(self.size), column, shared[j][met], low[private]])
        keys, self._entry = np.unique(np.maximum(a, b) * self.size + np.minimum(a, b), return_inverse=True)
        self._row, self._column = np.divmod(keys, max(self.size, 1))
        self._diagonal = np.flatnonzero(self._row == self._column)
        self._frontal = None
        if self.size > _LARGEST_DENSE:
            first, last = self._extremes(np.bincount(item.ravel(), minlength=self.size + 1)[:-1] > 0)
            self._frontal = FrontalFactor(self._row, self._column, first, last)

    def _extremes(self, meets_blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The short columns that no block meets, and the rows that get no diagonal from those or from a block."""
        is_column = np.arange(self.size) < self.n_columns
        first = is_column & ~meets_blocks & (self.reach <= _SHORT)
        return first, ~is_column & ~meets_blocks & (abs(self.matrix) @ first == 0)

    def factorise(self, h: np.ndarray, shared: np.ndarray, private: np.ndarray) -> Solve:
        """Factor the matrix, scaled to a unit diagonal, and return the function that solves with it."""
        if self.size == 0:
            return lambda rhs: rhs
        parts = (
            -h,
            np.zeros(len(self.rows)),
            self._own,
            shared[self._shared_at],
            private.ravel()[self._private_at],
        )
        values = np.bincount(self._entry, np.concatenate(parts))
        diagonal = values[self._diagonal]
        sign = np.where(np.arange(self.size) < self.n_columns, -1, 1)
        size = abs(diagonal) + PIVOT_FLOOR * (sign > 0)
        # A row with no diagonal of its own gets the one that eliminating the columns would give it.
        spread = np.zeros(self.size)
        spread[: self.n_columns] = 1 / size[: self.n_columns]
        natural = size + self.matrix.power(2) @ spread
        values[self._diagonal] = sign * (size + PIVOT_SHARE * natural)
        scale = 1 / np.sqrt(natural)
        values *= scale[self._row] * scale[self._column]
        solve = self._frontal.factorise(values) if self._frontal else self._dense(values)
        return lambda rhs: scale * solve(scale * rhs)

    def _dense(self, values: np.ndarray) -> Solve:
        matrix = np.zeros((self.size, self.size), order="F")
        matrix[self._row, self._column] = values
        return dense_factor(matrix)
