"""Factor a large border: a sparse head by L D L', and what that leaves as one dense matrix.

Storage that carries through the year gives the border long chains, which are cheap while they are sparse, and
a core in which everything meets, which BLAS factors twenty times faster than a sparse code would.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from repsweep.solver.builtin.compiling import helper, kernel
from repsweep.solver.builtin.kernels import PIVOT_SHARE, TINY
from repsweep.solver.builtin.lanes import Vec, plain

Solve = Callable[[np.ndarray], np.ndarray]
_SPARSE_SECONDS, _DENSE_SECONDS = 1e-9, 6e-11
"""For one multiplication."""
_DENSE_SECONDS_PER_ENTRY = 6e-9


def dense_factor(matrix: np.ndarray) -> Solve:
    """Factor a symmetric matrix in Fortran order, with pivoting, from its lower triangle, which is overwritten."""
    factors, pivots, _ = lapack.dsytrf(matrix, lower=True, lwork=64 * len(matrix), overwrite_a=True)
    return lambda rhs: lapack.dsytrs(factors, pivots, rhs, lower=True)[0]


def _dense_seconds(size: np.ndarray | int) -> np.ndarray | float:
    """A forecast for `dense_factor` and an iteration's solves with it."""
    return _DENSE_SECONDS * size**3.0 / 6 + _DENSE_SECONDS_PER_ENTRY * size**2.0


class _Pattern(NamedTuple):
    """The lower triangle A by rows, and the head's columns of L both by rows and by columns."""

    n_head: int
    a_start: np.ndarray
    a_column: np.ndarray
    row_start: np.ndarray
    row_column: np.ndarray
    column_start: np.ndarray
    column_row: np.ndarray
    run_start: np.ndarray  # by column: from where its rows follow one another without a gap


class FrontalFactor:
    """For one pattern of a quasi-definite matrix.

    Without pivoting, a row is safe to eliminate only once it has a diagonal. So the `first` nodes, columns
    whose own diagonal is all they have, go first, and the `last`, rows that would still have none, go into the
    dense part. The others are ordered by minimum degree.
    """

    def __init__(self, row: np.ndarray, column: np.ndarray, first: np.ndarray, last: np.ndarray) -> None:
        size = len(first)
        self._order = _order(row, column, first, last)
        rank = np.argsort(self._order)
        high, low = np.maximum(rank[row], rank[column]), np.minimum(rank[row], rank[column])
        self._entry = np.lexsort((low, high))
        start, columns = np.searchsorted(high[self._entry], np.arange(size + 1)), low[self._entry]

        def walk(n_head: int, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            counts, row_start = np.zeros(size, int), np.zeros(size + 1, int)
            _find_fill(n_head, start, columns, np.full(size, -1), np.full(size, -1), counts, row_start, found)
            return counts, row_start

        counts = walk(size, np.zeros(0, np.int32))[0].astype(float)
        seconds = np.cumsum(np.append(0, _SPARSE_SECONDS * counts**2 / 2)) + _dense_seconds(np.arange(size, -1, -1))
        n_head = int(np.argmin(seconds[: min(size - last.sum(), size - 1) + 1]))
        found = np.empty(int(counts[:n_head].sum()), np.int32)
        by_row = sparse.csr_array((np.ones(len(found), bool), found, walk(n_head, found)[1]), (size, max(n_head, 1)))
        by_row.sort_indices()
        by_column = by_row.tocsc()
        parts = start, columns, by_row.indptr, by_row.indices, by_column.indptr, by_column.indices, _runs(by_column)
        self._pattern = _Pattern(n_head, *(np.ascontiguousarray(part, np.uint32) for part in parts))
        self._l, self._inverse, self._work = np.zeros(len(found)), np.zeros(size), np.zeros(size)

    def factorise(self, values: np.ndarray) -> Solve:
        """Take the entries of the lower triangle, in the pattern's order."""
        pattern, order, n_head = self._pattern, self._order, self._pattern.n_head
        core = np.zeros((len(order) - n_head,) * 2, order="F")
        _eliminate(
            pattern, values[self._entry], self._l, self._inverse, self._work, pattern.column_start.copy(), core.T
        )
        solve_core = dense_factor(core)

        def solve(rhs: np.ndarray) -> np.ndarray:
            x, solved = rhs[order], np.empty(len(order))
            _forward(pattern, self._l, self._inverse, x)
            x[n_head:] = solve_core(x[n_head:])
            _backward(pattern, self._l, x)
            solved[order] = x
            return solved

        return solve


def _runs(by_column: sparse.csc_array) -> np.ndarray:
    after_gap = np.flatnonzero(np.diff(by_column.indices, prepend=-2) != 1)
    last = np.append(0, after_gap)[np.searchsorted(after_gap, by_column.indptr[1:])]
    return np.maximum(last, by_column.indptr[:-1])


@helper
def _subtract(p: _Pattern, j: int, end: np.int64, entries: Vec, value: float, work: Vec) -> None:
    """work −= value · column j of L, up to its entry `end`. The last run, mostly the core's rows, is vectorised."""
    rows, run = plain(p.column_row), np.minimum(np.int64(p.run_start[j]), end)
    for q in range(np.int64(p.column_start[j]), run):
        work[rows[q]] -= entries[q] * value
    if run < end:
        shift = np.int64(rows[run]) - run
        for q in range(run, end):
            work[q + shift] -= entries[q] * value


def _order(row: np.ndarray, column: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """QDLDL is here for its approximate minimum degree, which it shows only with a factorisation."""
    import qdldl

    size, middle = len(first), np.flatnonzero(~first & ~last)
    if middle.size:
        graph = sparse.csr_array((np.ones(len(row)), (row, column)), (size, size))
        graph = (graph + graph.T)[middle]
        through = graph[:, first]
        joined = sparse.triu(graph[:, middle] + through @ through.T, format="csc")
        joined.data[:] = 0
        joined.setdiag(1)
        middle = middle[qdldl.Solver(sparse.csc_matrix(joined), upper=True).factors()[2]]
    return np.concatenate([np.flatnonzero(first), middle, np.flatnonzero(last)])


@kernel
def _find_fill(
    n_head: int,
    start: np.ndarray,
    column: np.ndarray,
    parent: np.ndarray,
    seen: np.ndarray,
    counts: np.ndarray,
    row_start: np.ndarray,
    found: np.ndarray,
) -> None:
    """Row i of L has an entry wherever the elimination tree leads from an entry of A. `found` may be empty."""
    total = 0
    for i in range(len(counts)):
        seen[i] = i
        for e in range(start[i], start[i + 1]):
            j = column[e]
            while j < n_head and seen[j] != i:
                if parent[j] < 0:
                    parent[j] = i
                if len(found):
                    found[total] = j
                seen[j], counts[j], total = i, counts[j] + 1, total + 1
                j = parent[j]
        row_start[i + 1] = total


@kernel
def _eliminate(
    p: _Pattern,
    a: np.ndarray,
    factor: np.ndarray,
    inverse: np.ndarray,
    scratch: np.ndarray,
    filled: np.ndarray,
    core: np.ndarray,
) -> None:
    """Row by row, L[i,j] = (A[i,j] − Σ L[i,k]·D[k]·L[j,k]) / D[j] over the head's columns j and k.

    Beyond the head, what is left of row i is the core's, and goes to core[j, i]. `scratch` starts and ends 0.
    """
    work, entries = plain(scratch), plain(factor)
    for i in range(len(scratch)):
        for e in range(p.a_start[i], p.a_start[i + 1]):
            work[p.a_column[e]] = a[e]
        pivot, work[i] = work[i], 0.0
        before = pivot
        for e in range(p.row_start[i], p.row_start[i + 1]):
            j = p.row_column[e]
            value, work[j] = work[j] if abs(work[j]) > TINY else 0.0, 0.0
            _subtract(p, j, np.int64(filled[j]), entries, value, work)
            entries[filled[j]] = value * inverse[j]
            filled[j] += 1
            pivot -= value * value * inverse[j]
        if i < p.n_head:
            # In a quasi-definite matrix a pivot has the sign of its diagonal, whatever rounding says.
            inverse[i] = 1.0 / (np.copysign(pivot, before) + PIVOT_SHARE * before)
        else:
            work[i] = pivot
            for k in range(p.n_head, i + 1):
                core[k - p.n_head, i - p.n_head], work[k] = work[k], 0.0


@kernel
def _forward(p: _Pattern, factor: np.ndarray, inverse: np.ndarray, x: np.ndarray) -> None:
    """x ← L⁻¹x, and the head's part also ← D⁻¹x."""
    for j in range(p.n_head):
        value = x[j]
        _subtract(p, j, np.int64(p.column_start[j + 1]), plain(factor), value, plain(x))
        x[j] = value * inverse[j]


@kernel
def _backward(p: _Pattern, factor: np.ndarray, x: np.ndarray) -> None:
    """x ← L'⁻¹x."""
    entries, rows, solved = plain(factor), plain(p.column_row), plain(x)
    for j in range(p.n_head - 1, -1, -1):
        # Two sums, as each addition must wait for the one before.
        even, odd, first, end = x[j], 0.0, np.int64(p.column_start[j]), np.int64(p.column_start[j + 1])
        for q in range(first, end - 1, 2):
            even -= entries[q] * solved[rows[q]]
            odd -= entries[q + 1] * solved[rows[q + 1]]
        x[j] = even + odd - (entries[end - 1] * solved[rows[end - 1]] if (end - first) % 2 else 0.0)
