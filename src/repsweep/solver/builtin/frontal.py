"""Factor the border as L D L', supernode by supernode, and its core as one dense matrix with pivoting."""

from collections.abc import Sequence
from typing import NamedTuple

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
from repsweep.solver.builtin.team import Team

NOWHERE = np.iinfo(np.uint32).max
"""The position of an entry that is not stored."""
_STRIP = LANES
"""Columns that are updated together, so that each entry of L that is loaded serves several."""
_OVERRUN = 2 * LANES
"""Vector loops may run this far past the end of a column. What they compute there is not used."""


class _Workspace(NamedTuple):
    """The working memory of one part."""

    update: np.ndarray
    weights: np.ndarray
    relative: np.ndarray


class FrontalFactor:
    """The factorisation of symmetric quasi-definite matrices of one pattern.

    All parts add to the core, so each but the first has a copy of it, which is added to the core afterwards.

    Attributes:
        values: The lower triangle, to be filled before each `factorise`, which overwrites it with the factor.
        diagonal: The position in `values` of each node's diagonal.
        n_sparse: The number of nodes that are eliminated before the core.
        n_parts: As many as the pattern asks for, or else 1.
        multiplications: The work of one factorisation.
    """

    def __init__(self, pattern: Pattern, team: Team) -> None:
        self._order, self._layout = analyse(pattern)
        self._team = team
        size, self.n_parts = len(self._order), len(self._layout.part_start) - 1
        self._rank = indices(np.append(np.argsort(self._order), NOWHERE))
        self.n_sparse = int(self._layout.column_start[-2])
        self._core_start, n_core = int(self._layout.value_start[-2]), size - self.n_sparse
        self.values = np.zeros(self._core_start + self.n_parts * n_core**2 + _OVERRUN)
        self._cores = self.values[self._core_start : -_OVERRUN].reshape(self.n_parts, n_core, n_core)
        self.diagonal = self.positions(np.arange(size), np.arange(size))
        width, height = (np.diff(start).astype(float) for start in (self._layout.column_start, self._layout.row_start))
        self.multiplications = float((height**3 - (height - width) ** 3).sum() / 6)
        tallest = int(height.max())
        self._pivots = np.zeros(self.n_sparse)
        self._workspaces = [
            _Workspace(np.zeros((_STRIP, tallest + _OVERRUN)), np.zeros(_STRIP * tallest), np.zeros(tallest, np.uint32))
            for _ in range(self.n_parts)
        ]

    def positions(self, a: np.ndarray, b: np.ndarray, part: int = 0) -> np.ndarray:
        """Return where the entries between nodes a and b lie in `values`. One past the last node gives NOWHERE.

        Args:
            part: The part whose copy of the core is meant.
        """
        a, b = (indices(ranks) for ranks in np.broadcast_arrays(self._rank[a], self._rank[b]))
        found = np.empty(a.shape, np.uint32)
        _locate(self._layout, a.ravel(), b.ravel(), part * self._cores[0].size, found.ravel())
        return found

    def assemble(self, by_part: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        """Start a new matrix from the positions and entries of each part."""
        value_start = self._layout.value_start[self._layout.part_start]

        def assemble_part(_: int, part: int) -> None:
            self.values[value_start[part] : value_start[part + 1]] = self._cores[part] = 0
            self.add(*by_part[part])

        self._team.run(self.n_parts, assemble_part)
        self._collect_cores()

    def add(self, positions: np.ndarray, entries: np.ndarray) -> None:
        """Add entries to the matrix."""
        _add(self.values, positions.ravel(), entries.ravel())

    def _collect_cores(self) -> None:
        for copy in self._cores[1:]:
            self._cores[0] += copy
            copy.fill(0)

    def factorise(self, scale: np.ndarray) -> None:
        """Factor the matrix. `scale` has a factor for each node that brings its diagonal near 1, for the pivoting."""
        self._pivots[:] = self.values[self.diagonal[self._order[: self.n_sparse]]]
        common = self._layout, self.values, self._pivots
        self._team.run(self.n_parts, lambda _, part: _eliminate(part, *common, *self._workspaces[part]))
        self._collect_cores()

        self._core_scale = scale[self._order[self.n_sparse :]]
        core = self._cores[0]
        core *= self._core_scale
        core *= self._core_scale[:, None]
        factors, pivots, singular = lapack.dsytrf(core.T, lower=True, lwork=64 * len(core), overwrite_a=True)
        if singular:
            # A row that repeats others has cancelled exactly. Any pivot will do, as its right-hand side cancels too.
            vanished = np.flatnonzero((factors.diagonal() == 0) & (pivots > 0))
            factors[vanished, vanished] = 1
        self._core = factors, pivots

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Solve with the matrix that was factored last."""
        n_core, work = len(self._core_scale), [workspace.update[0] for workspace in self._workspaces]
        x = np.zeros(self.n_sparse + self.n_parts * n_core)
        x[: len(rhs)] = rhs[self._order]
        common = self._layout, self.values
        self._team.run(self.n_parts, lambda _, part: _forward(part, *common, self._pivots, x, work[part]))
        cores = x[self.n_sparse :].reshape(self.n_parts, n_core)
        cores[0] = self._core_scale * lapack.dsytrs(*self._core, self._core_scale * cores.sum(axis=0), lower=True)[0]
        self._team.run(self.n_parts, lambda _, part: _backward(part, *common, x, work[part]))
        return x[self._rank[:-1]]


@helper
def _shape(layout: Supernodes, node: int | np.int64) -> tuple[np.int64, np.int64, np.int64, np.int64, np.int64]:
    """A supernode's first column, width and height, and where its rows and its values start."""
    first, rows = np.int64(layout.column_start[node]), np.int64(layout.row_start[node])
    width, height = np.int64(layout.column_start[node + 1]) - first, np.int64(layout.row_start[node + 1]) - rows
    return first, width, height, rows, np.int64(layout.value_start[node])


@kernel
def _locate(layout: Supernodes, a: np.ndarray, b: np.ndarray, core_shift: int, found: np.ndarray) -> None:
    """Find the position of each entry (a, b) of the lower triangle, by bisection among its supernode's rows."""
    rows, core_first = plain(layout.rows), layout.column_start[-2]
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
        found[e] = values + (np.int64(column) - first) * height + low + (core_shift if column >= core_first else 0)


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
    part: int,
    layout: Supernodes,
    values: np.ndarray,
    pivots: np.ndarray,
    update: np.ndarray,
    weights: np.ndarray,
    relative: np.ndarray,
) -> None:
    """Factor each supernode of a part as [L₁; L₂] D L₁', and subtract L₂ D L₂' from the later ones.

    `pivots` comes with the diagonal of the matrix, and leaves with D.
    """
    factor, rows, out, place = plain(values), plain(layout.rows), plain(update), plain(relative)
    stride, core = update.shape[1], len(layout.column_start) - 2
    core_shift = part * _shape(layout, core)[1] ** 2
    for node in range(np.int64(layout.part_start[part]), np.int64(layout.part_start[part + 1])):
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
                    if later == core:
                        later_at += core_shift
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
def _forward(
    part: int, layout: Supernodes, values: np.ndarray, pivots: np.ndarray, x: np.ndarray, work: np.ndarray
) -> None:
    """x ← D⁻¹L⁻¹x, for the columns of one part. What that takes from the core goes to the part's own copy of it."""
    factor, rows, local = plain(values), plain(layout.rows), plain(work)
    core_first, n_core = _shape(layout, len(layout.column_start) - 2)[:2]
    for node in range(np.int64(layout.part_start[part]), np.int64(layout.part_start[part + 1])):
        first, width, height, start, at = _shape(layout, node)
        for i in range(height):
            local[i] = x[rows[start + i]] if i < width else 0.0
        for j in range(width):
            _subtract(local, np.int64(j + 1), factor, at + j * height + j + 1, height - j - 1, local[j])
            local[j] /= pivots[first + j]
        for i in range(width):
            x[first + i] = local[i]
        for i in range(width, height):
            row = np.int64(rows[start + i])
            x[row + part * n_core if row >= core_first else row] += local[i]


@kernel
def _backward(part: int, layout: Supernodes, values: np.ndarray, x: np.ndarray, work: np.ndarray) -> None:
    """x ← L'⁻¹x, for the columns of one part."""
    factor, rows, local = plain(values), plain(layout.rows), plain(work)
    for node in range(np.int64(layout.part_start[part + 1]) - 1, np.int64(layout.part_start[part]) - 1, -1):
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
