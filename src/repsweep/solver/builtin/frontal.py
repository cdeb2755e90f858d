"""Factor the border as L D L', supernode by supernode, and its core as one dense matrix with pivoting."""

import numpy as np
from scipy.linalg import lapack

from repsweep.solver.builtin.compiling import helper, kernel
from repsweep.solver.builtin.kernels import PIVOT_SHARE, TINY
from repsweep.solver.builtin.lanes import (
    LANES,
    Pointer,
    every_lane,
    indices,
    lane_sum,
    lanes_from,
    pairs_from,
    plain,
    zero_pair,
)
from repsweep.solver.builtin.supernodes import Pattern, Supernodes, analyse

NOWHERE = np.iinfo(np.uint32).max
"""The position of an entry that is not stored."""
_STRIP = LANES
"""Columns that are updated together, so that each entry of L that is loaded serves several."""
_OVERRUN = 2 * LANES
"""Vector loops may run this far past the end of a column. What they compute there is not used."""


class FrontalFactor:
    """The factorisation of symmetric quasi-definite matrices of one pattern.

    Attributes:
        values: The lower triangle, to be filled before each `factorise`, which overwrites it with the factor.
        diagonal: The position in `values` of each node's diagonal.
        n_sparse: The number of nodes that are eliminated before the core.
        multiplications: The work of one factorisation.
    """

    def __init__(self, pattern: Pattern) -> None:
        self._order, self._layout = analyse(pattern)
        size = len(self._order)
        self._rank = indices(np.append(np.argsort(self._order), NOWHERE))
        self.n_sparse = int(self._layout.column_start[-2])
        self.values = np.zeros(int(self._layout.value_start[-1]) + _OVERRUN)
        self.diagonal = self.positions(np.arange(size), np.arange(size))
        width, height = (np.diff(start).astype(float) for start in (self._layout.column_start, self._layout.row_start))
        self.multiplications = float((height**3 - (height - width) ** 3).sum() / 6)
        tallest = int(height.max())
        self._pivots = np.zeros(self.n_sparse)
        self._update, self._weights = np.zeros((_STRIP, tallest + _OVERRUN)), np.zeros(_STRIP * tallest)
        self._relative = np.zeros(tallest, np.uint32)

    def positions(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return where the entries between nodes a and b lie in `values`. One past the last node gives NOWHERE."""
        a, b = (indices(ranks) for ranks in np.broadcast_arrays(self._rank[a], self._rank[b]))
        found = np.empty(a.shape, np.uint32)
        _locate(self._layout, a.ravel(), b.ravel(), found.ravel())
        return found

    def add(self, positions: np.ndarray, entries: np.ndarray) -> None:
        """Add entries to the matrix."""
        _add(self.values, positions.ravel(), entries.ravel())

    def factorise(self, scale: np.ndarray) -> None:
        """Factor the matrix. `scale` has a factor for each node that brings its diagonal near 1, for the pivoting."""
        self._pivots[:] = self.values[self.diagonal[self._order[: self.n_sparse]]]
        _eliminate(self._layout, self.values, self._pivots, self._update, self._weights, self._relative)
        self._core_scale = scale[self._order[self.n_sparse :]]
        size = len(self._core_scale)
        core = self.values[self._layout.value_start[-2] : self._layout.value_start[-1]].reshape(size, size)
        core *= self._core_scale
        core *= self._core_scale[:, None]
        factors, pivots, singular = lapack.dsytrf(core.T, lower=True, lwork=64 * size, overwrite_a=True)
        if singular:
            # A row that repeats others has cancelled exactly. Any pivot will do, as its right-hand side cancels too.
            vanished = np.flatnonzero((factors.diagonal() == 0) & (pivots > 0))
            factors[vanished, vanished] = 1
        self._core = factors, pivots

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Solve with the matrix that was factored last."""
        x = rhs[self._order]
        _forward(self._layout, self.values, self._pivots, x, self._update[0])
        core = x[self.n_sparse :]
        core[:] = self._core_scale * lapack.dsytrs(*self._core, self._core_scale * core, lower=True)[0]
        _backward(self._layout, self.values, x, self._update[0])
        return x[self._rank[:-1]]


@helper
def _shape(layout: Supernodes, node: int | np.int64) -> tuple[np.int64, np.int64, np.int64, np.int64, np.int64]:
    """A supernode's first column, width and height, and where its rows and its values start."""
    first, rows = np.int64(layout.column_start[node]), np.int64(layout.row_start[node])
    width, height = np.int64(layout.column_start[node + 1]) - first, np.int64(layout.row_start[node + 1]) - rows
    return first, width, height, rows, np.int64(layout.value_start[node])


@kernel
def _locate(layout: Supernodes, a: np.ndarray, b: np.ndarray, found: np.ndarray) -> None:
    """Find the position of each entry (a, b) of the lower triangle, by bisection among its supernode's rows."""
    rows = plain(layout.rows)
    for e in range(len(found)):
        column, row = min(a[e], b[e]), max(a[e], b[e])
        if row == NOWHERE:
            found[e] = NOWHERE
            continue
        first, _, height, start, values = _shape(layout, layout.owner[column])
        # Most entries lie in the last rows, which follow each other without a gap.
        low = max(height - 1 - (np.int64(rows[start + height - 1]) - np.int64(row)), np.int64(0))
        high = low if rows[start + low] == row else height - 1
        while low < high:
            middle = (low + high) // 2
            if rows[start + middle] < row:
                low = middle + 1
            else:
                high = middle
        found[e] = values + (np.int64(column) - first) * height + low


@kernel
def _add(values: np.ndarray, positions: np.ndarray, entries: np.ndarray) -> None:
    """values[positions] += entries."""
    for e in range(len(positions)):
        if positions[e] != NOWHERE:
            values[positions[e]] += entries[e]


@helper
def _strip_update(
    factor: Pointer, at: np.int64, height: np.int64, d: Pointer, top: int, n_terms: int, w: Pointer, out: np.ndarray
) -> None:
    """out[c, i] = Σ L[i, p] · d[p] · L[top + c, p]  over p < n_terms, for the rows i ≥ top and the strip's columns c.

    L is the supernode that starts at factor[at].
    """
    for p in range(n_terms):
        for c in range(_STRIP):
            w[_STRIP * p + c] = d[p] * factor[at + p * height + top + c]
    stride, target = out.shape[1], plain(out)
    for i in range(top, height, 2 * LANES):
        c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = zero_pair()
        for p in range(n_terms):
            entries, k = pairs_from(factor, at + p * height + i)[0], _STRIP * p
            c0, c1 = c0 + entries * w[k], c1 + entries * w[k + 1]
            c2, c3 = c2 + entries * w[k + 2], c3 + entries * w[k + 3]
            if _STRIP == 8:
                c4, c5 = c4 + entries * w[k + 4], c5 + entries * w[k + 5]
                c6, c7 = c6 + entries * w[k + 6], c7 + entries * w[k + 7]
        pairs_from(target, i)[0], pairs_from(target, stride + i)[0] = c0, c1
        pairs_from(target, 2 * stride + i)[0], pairs_from(target, 3 * stride + i)[0] = c2, c3
        if _STRIP == 8:
            pairs_from(target, 4 * stride + i)[0], pairs_from(target, 5 * stride + i)[0] = c4, c5
            pairs_from(target, 6 * stride + i)[0], pairs_from(target, 7 * stride + i)[0] = c6, c7


@helper
def _subtract(target: Pointer, to: np.int64, source: Pointer, at: np.int64, count: np.int64, times: float) -> None:
    """target[to : to + count] −= times · source[at : at + count]."""
    left, right = lanes_from(target, to), lanes_from(source, at)
    for i in range(count // LANES):
        left[i] -= times * right[i]
    for i in range(count - count % LANES, count):
        target[to + i] -= times * source[at + i]


@kernel
def _eliminate(
    layout: Supernodes,
    values: np.ndarray,
    pivots: np.ndarray,
    update: np.ndarray,
    weights: np.ndarray,
    relative: np.ndarray,
) -> None:
    """Factor each supernode but the core as [L₁; L₂] D L₁', and subtract L₂ D L₂' from the later ones.

    `pivots` comes with the diagonal of the matrix, and leaves with D.
    """
    factor, rows, out, place = plain(values), plain(layout.rows), plain(update), plain(relative)
    stride, core = update.shape[1], len(layout.column_start) - 2
    for node in range(core):
        first, width, height, start, at = _shape(layout, node)
        d = plain(pivots[first:])
        for top in range(0, width, _STRIP):
            _strip_update(factor, at, height, d, top, top, plain(weights), update)
            for j in range(top, min(top + _STRIP, int(width))):
                diagonal = at + j * height + j
                _subtract(factor, diagonal, out, (j - top) * stride + j, height - j, 1.0)
                for p in range(top, j):
                    earlier = at + p * height + j
                    _subtract(factor, diagonal, factor, earlier, height - j, d[p] * factor[earlier])
                # In a quasi-definite matrix a pivot has the sign of its diagonal, whatever rounding says.
                d[j] = np.copysign(factor[diagonal], d[j]) + PIVOT_SHARE * d[j]
                inverse = 1.0 / d[j]
                for e in range(diagonal + 1, diagonal + height - j):
                    entry = factor[e] * inverse
                    factor[e] = 0.0 if abs(entry) < TINY else entry

        later = later_first = later_height = later_at = np.int64(-1)
        for top in range(width, height, _STRIP):
            _strip_update(factor, at, height, d, top, int(width), plain(weights), update)
            for j in range(top, min(top + _STRIP, int(height))):
                column = np.int64(rows[start + j])
                if layout.owner[column] != later:
                    # Find this supernode's remaining rows among those of the later one.
                    later = np.int64(layout.owner[column])
                    later_first, _, later_height, later_start, later_at = _shape(layout, later)
                    k = column - later_first
                    for i in range(j, height):
                        if later == core:
                            k = np.int64(rows[start + i]) - later_first
                        while rows[later_start + k] != rows[start + i]:
                            k += 1
                        place[i] = k
                target, source = later_at + (column - later_first) * later_height, (j - top) * stride
                if np.int64(place[height - 1]) - np.int64(place[j]) == height - 1 - j:
                    _subtract(factor, target + np.int64(place[j]), out, source + j, height - j, 1.0)
                else:
                    for i in range(j, height):
                        factor[target + np.int64(place[i])] -= out[source + i]


@kernel
def _forward(layout: Supernodes, values: np.ndarray, pivots: np.ndarray, x: np.ndarray, work: np.ndarray) -> None:
    """x ← L⁻¹x, and the part before the core also ← D⁻¹x."""
    factor, rows, local = plain(values), plain(layout.rows), plain(work)
    for node in range(len(layout.column_start) - 2):
        first, width, height, start, at = _shape(layout, node)
        for i in range(height):
            local[i] = x[rows[start + i]]
        for j in range(width):
            _subtract(local, np.int64(j + 1), factor, at + j * height + j + 1, height - j - 1, local[j])
            local[j] /= pivots[first + j]
        for i in range(height):
            x[rows[start + i]] = local[i]


@kernel
def _backward(layout: Supernodes, values: np.ndarray, x: np.ndarray, work: np.ndarray) -> None:
    """x ← L'⁻¹x."""
    factor, rows, local = plain(values), plain(layout.rows), plain(work)
    for node in range(len(layout.column_start) - 3, -1, -1):
        first, width, height, start, at = _shape(layout, node)
        for i in range(height):
            local[i] = x[rows[start + i]]
        for j in range(width - 1, -1, -1):
            n_vectors = (height - j - 1) // LANES
            tail = height - n_vectors * LANES
            entries, solved = lanes_from(factor, at + j * height + tail), lanes_from(local, tail)
            products = every_lane(0.0)
            for i in range(n_vectors):
                products += entries[i] * solved[i]
            total = lane_sum(products)
            for i in range(j + 1, tail):
                total += factor[at + j * height + i] * local[i]
            local[j] -= total
            x[first + j] = local[j]
