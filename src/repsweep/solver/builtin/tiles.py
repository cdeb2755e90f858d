"""Plan the factorisation of one block as a list of tiles, each of which stays in registers.

A block's matrix K = [M B; B' C] gives the factor [L; W'], with M = L L' and W = L⁻¹B, and the Schur complement
S = C − W'W. The factor is computed in a scratch array of *panels*: PANEL neighbouring nodes of one column. Panel 0
holds zeros, and stands for every panel that the pattern lacks. The entries of C follow the panels.

A *tile* of the factor is the same panel of two neighbouring columns. A tile of S is PANEL × PANEL. A tile's *terms*
are the earlier columns of the factor that contribute to it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.solver.builtin.compiling import kernel
from repsweep.solver.builtin.keys import distinct
from repsweep.solver.builtin.lanes import LANES, PANEL, indices

_CACHED_BYTES = 250_000
"""The tiles of S are ordered so that about this much of W is used many times before the next part is read."""


class Tiles(NamedTuple):
    """The plan. Positions in the scratch array count vectors, unless they are said to count panels."""

    tile_start: np.ndarray  # by pair of columns: its tiles, the diagonal one first. Those of S follow the last pair's
    panels: np.ndarray  # by tile of the factor: its two panels. By tile of S: its first row and first column
    term_start: np.ndarray  # by tile: its range in `terms`
    terms: np.ndarray  # the position of the entries in the tile's rows, and the panel that they multiply
    target: np.ndarray  # where each product of two entries of a column is added, in the kernel's order
    coupling_target: np.ndarray
    source: np.ndarray  # for each item of the stored factor, where it is found
    corner: np.ndarray  # by entry of C: its row and column in S
    corner_start: int
    size: int


class Scratch:
    """Where each entry of a block's matrix and factor lies while the factor is computed.

    Args:
        fill: For each row of M, the later nodes in its column of the factor.
        high, low: The two nodes of each entry of K's lower triangle. They may repeat.
    """

    def __init__(self, fill: sparse.csr_array, high: np.ndarray, low: np.ndarray) -> None:
        self._m, n_nodes = fill.shape
        self._width = n_nodes - self._m
        self._first = -(-self._m // PANEL)  # The border starts a new panel.
        self._n_panels = self._first + self._width // PANEL
        filled, diagonal = fill.tocoo(), np.arange(self._m)
        self._column, self._row = filled.row.astype(int), self._padded(filled.col.astype(int))
        # Panel by panel, so that the terms of a tile lie one after another.
        keys = np.append(self._row // PANEL * self._m + self._column, diagonal // PANEL * self._m + diagonal)
        self._keys = distinct(keys)
        self._corner_start = PANEL * (1 + len(self._keys))
        self._corner_keys = distinct(self._corner_key(high, low)[low >= self._m])

    def _padded(self, node: np.ndarray) -> np.ndarray:
        return np.where(node < self._m, node, node + self._first * PANEL - self._m)

    def _corner_key(self, high: np.ndarray, low: np.ndarray) -> np.ndarray:
        return (high - self._m) * self._width + low - self._m

    def _panel(self, panel: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return where a panel of a column of the factor is, or 0."""
        keys = panel * self._m + column
        at = np.searchsorted(self._keys, keys)
        return np.where((np.append(self._keys, -1)[at] == keys) & (column < self._m), 1 + at, 0)

    def position(self, high: np.ndarray, low: np.ndarray) -> np.ndarray:
        """Return where the entry between two nodes is."""
        row = self._padded(high)
        in_corner = self._corner_start + np.searchsorted(self._corner_keys, self._corner_key(high, low))
        return np.where(low < self._m, PANEL * self._panel(row // PANEL, low) + row % PANEL, in_corner)

    def tiles(self, target: np.ndarray, coupling_target: np.ndarray, source: np.ndarray) -> Tiles:
        """Return the whole plan, given the positions that the other kernels need."""
        m, n_pairs, first = max(self._m, 1), -(-self._m // 2), self._first
        panel, column = np.divmod(self._keys, m)
        panel_start = np.searchsorted(panel, np.arange(self._n_panels + 1))
        tile_pair, tile_panel = np.divmod(distinct(column // 2 * self._n_panels + panel), self._n_panels)
        schur_row, schur_column = self._schur_tiles(panel_start, column)

        # A tile's rows are a pair of M's, or a panel of the border's. List the earlier columns that each of those has.
        pair, earlier = np.divmod(distinct((self._row // 2 * m + self._column)[self._row < self._m]), m)
        pair, earlier = pair[earlier < 2 * pair], earlier[earlier < 2 * pair]
        in_pair = PANEL * self._panel(2 * pair // PANEL, earlier) + 2 * pair % PANEL
        in_border = np.arange(panel_start[first], len(panel))
        rows = _Lists(
            start=indices(
                np.append(
                    np.searchsorted(pair, np.arange(n_pairs)), panel_start[first:] - panel_start[first] + len(pair)
                )
            ),
            column=indices(np.append(earlier, column[in_border])),
            position=indices(np.append(in_pair, PANEL * (1 + in_border))),
        )
        panels = _Lists(indices(panel_start), indices(column), indices(1 + np.arange(len(column))))
        tile_rows, tile_panels = np.append(tile_pair, n_pairs + schur_row), np.append(tile_panel, first + schur_column)
        term_start, terms = _terms(rows, panels, tile_rows, tile_panels, m)

        of_factor = self._panel(tile_panel[:, None], 2 * tile_pair[:, None] + np.arange(2))
        return Tiles(
            tile_start=indices(np.searchsorted(tile_pair, np.arange(n_pairs + 1))),
            panels=indices(np.vstack([of_factor, PANEL * np.column_stack([schur_row, schur_column])])),
            term_start=term_start,
            terms=terms,
            target=indices(target),
            coupling_target=indices(coupling_target),
            source=indices(source),
            corner=indices(np.column_stack(np.divmod(self._corner_keys, self._width))),
            corner_start=self._corner_start,
            size=self._corner_start + len(self._corner_keys),
        )

    def _schur_tiles(self, panel_start: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of border panels that some column of the factor joins, in the order of their use."""
        start = panel_start[self._first :]
        columns = column[start[0] :]
        w = sparse.csr_array((np.ones(len(columns), bool), columns, start - start[0]), (len(start) - 1, self._m))
        row, other = (index.astype(int) for index in sparse.tril(w @ w.T).coords)
        stripe = (start - start[0])[row] * 8 * LANES * PANEL // _CACHED_BYTES
        order = np.lexsort((row, other, stripe))
        return row[order], other[order]


class _Lists(NamedTuple):
    """For each of some sets of rows: the columns of the factor that have entries there, and where those lie."""

    start: np.ndarray
    column: np.ndarray
    position: np.ndarray


def _terms(
    rows: _Lists, panels: _Lists, tile_rows: np.ndarray, tile_panels: np.ndarray, n_columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """Count each tile's terms, and then list them."""
    visits = np.argsort(tile_panels, kind="stable")
    tiles = indices(np.column_stack([visits, tile_rows[visits], tile_panels[visits]]))
    counts = np.zeros(len(tiles), np.uint32)
    _intersect(rows, panels, tiles, np.zeros(n_columns, np.uint32), counts, np.zeros((0, 2), np.uint32))
    if counts.sum(dtype=int) >= 2**31:
        raise MemoryError("The plan for factoring one block would take over 16 GB.")
    start = indices(np.append(0, np.cumsum(counts, dtype=int)))
    terms = np.empty((start[-1], 2), np.uint32)
    _intersect(rows, panels, tiles, np.zeros(n_columns, np.uint32), start.copy(), terms)
    return start, terms


@kernel
def _intersect(
    rows: _Lists, panels: _Lists, tiles: np.ndarray, in_panel: np.ndarray, next_term: np.ndarray, terms: np.ndarray
) -> None:
    """A tile's terms are the columns that both its rows and its panel have. With `terms` empty, only count them."""
    marked = -1
    for visit in range(len(tiles)):
        tile, own_rows, panel = tiles[visit, 0], tiles[visit, 1], np.int64(tiles[visit, 2])
        if panel != marked:
            marked = int(panel)
            for e in range(panels.start[panel], panels.start[panel + 1]):
                in_panel[panels.column[e]] = panels.position[e]
        # Positions rise from panel to panel, so the marks of earlier panels are too low to count.
        lowest = panels.position[panels.start[panel]]
        for e in range(rows.start[own_rows], rows.start[own_rows + 1]):
            if in_panel[rows.column[e]] >= lowest:
                if len(terms):
                    terms[next_term[tile], 0], terms[next_term[tile], 1] = rows.position[e], in_panel[rows.column[e]]
                next_term[tile] += 1
