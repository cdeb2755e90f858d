"""Plan the factorisation of one block as a list of tiles, each of which stays in registers.

A block's matrix K = [M B; B' C] is factored in a scratch array of *panels*: PANEL neighbouring nodes of one
column, of the factor [L; W'] or of the Schur complement S = C − W'W. A *tile* is the same panel of two
neighbouring columns. Its *terms* are the earlier columns that have entries both in that panel and in the rows
of those two. Panel 0 holds zeros, and stands for every panel that the pattern lacks.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.solver.builtin.lanes import PANEL, indices


class Tiles(NamedTuple):
    """Positions in the scratch array count vectors, unless they are said to count panels."""

    tile_start: np.ndarray  # by pair of columns: its tiles, the diagonal one first. Those of S follow the last pair's
    panels: np.ndarray  # by tile: its two panels
    term_start: np.ndarray
    terms: np.ndarray  # the position of the entries in the tile's two rows, and the panel
    target: np.ndarray  # where each product of two entries of a column is added, in the kernel's order
    coupling_target: np.ndarray
    source: np.ndarray  # for each item of the stored factor, where it is found
    schur: int  # where S begins, row by row
    size: int


class Scratch:
    """Where each entry of a block's factor lies while it is computed.

    Args:
        fill: For each row of M, the later nodes in its column of the factor.
    """

    def __init__(self, fill: sparse.csr_array) -> None:
        self._m, n_nodes = fill.shape
        self._width = n_nodes - self._m
        self._first = -(-self._m // PANEL)  # The border starts a new panel.
        self._n_panels = self._first + self._width // PANEL
        filled, diagonal = fill.tocoo(), np.arange(self._m)
        self._column, self._row = filled.row.astype(int), self._padded(filled.col.astype(int))
        # Panel by panel, so that the terms of a tile lie one after another.
        keys = np.append(self._row // PANEL * self._m + self._column, diagonal // PANEL * self._m + diagonal)
        self._keys = np.unique(keys)
        self._schur = 1 + len(self._keys)

    def _padded(self, node: np.ndarray) -> np.ndarray:
        return np.where(node < self._m, node, node + self._first * PANEL - self._m)

    def _panel(self, panel: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Where a panel of a column of the factor is, or 0."""
        keys = panel * self._m + column
        at = np.searchsorted(self._keys, keys)
        return np.where((np.append(self._keys, -1)[at] == keys) & (column < self._m), 1 + at, 0)

    def position(self, high: np.ndarray, low: np.ndarray) -> np.ndarray:
        """Of the entry between two nodes."""
        row = self._padded(high)
        in_schur = PANEL * self._schur + (high - self._m) * self._width + low - self._m
        return np.where(low < self._m, PANEL * self._panel(row // PANEL, low) + row % PANEL, in_schur)

    def tiles(self, target: np.ndarray, coupling_target: np.ndarray, source: np.ndarray) -> Tiles:
        """The whole plan, given the positions that the other kernels need."""
        m, first, n_panels = max(self._m, 1), self._first, self._n_panels
        panel, column = np.divmod(self._keys, m)
        by_column = np.lexsort((panel, column))
        own = (column * n_panels + panel)[by_column]

        # An entry in the rows of a pair meets the panels from that pair on; in the border, those up to it.
        pair, earlier = np.divmod(np.unique(self._row // 2 * m + self._column), m)
        pair, earlier = pair[earlier < 2 * pair], earlier[earlier < 2 * pair]
        home = 2 * pair // PANEL
        ends = np.minimum(home, first), np.where(home < first, n_panels, home + 1)
        begin, end = (np.searchsorted(own, earlier * n_panels + end) for end in ends)
        count = end - begin
        right = by_column[np.arange(count.sum()) + np.repeat(begin - np.cumsum(count) + count, count)]
        left = np.repeat(indices(PANEL * self._panel(home, earlier) + 2 * pair % PANEL), count)
        # Counting sort: a matrix with a row for each tile, whose entries are its terms.
        entries = np.repeat(pair * n_panels, count) + panel[right], right
        shape = PANEL * n_panels // 2 * n_panels, len(panel)
        key, tile = _numbered(entries[0], column // 2 * n_panels + panel, shape[0])
        terms = sparse.csr_array((left, (tile, right)), (len(key), shape[1]))

        pair, panel = np.divmod(key, n_panels)
        columns = 2 * pair[:, None] + np.arange(2)
        in_schur = self._schur + (columns - PANEL * first) * (n_panels - first) + panel[:, None] - first
        return Tiles(
            tile_start=indices(np.searchsorted(pair, np.arange(-(-self._m // 2) + 1))),
            panels=indices(np.where(columns < PANEL * first, self._panel(panel[:, None], columns), in_schur)),
            term_start=indices(terms.indptr),
            terms=indices(np.column_stack([terms.data, indices(1 + terms.indices)])),
            target=indices(target),
            coupling_target=indices(coupling_target),
            source=indices(source),
            schur=PANEL * self._schur,
            size=PANEL * self._schur + self._width**2,
        )


def _numbered(keys: np.ndarray, also: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values of two arrays, and the place among them of each value of the first."""
    if limit > 8 * len(keys):
        distinct = np.unique(np.append(keys, also))
        return distinct, np.searchsorted(distinct, keys)
    used = np.zeros(limit, bool)
    used[keys] = used[also] = True
    return np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - 1)[keys]
