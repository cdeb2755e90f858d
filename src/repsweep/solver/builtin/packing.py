"""Lay the blocks out for the kernels: index arrays for the one pattern, and values in packs of LANES blocks."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.solver.builtin.blocks import Blocks
from repsweep.solver.builtin.keys import numbered
from repsweep.solver.builtin.lanes import LANES, PANEL, indices, zeros
from repsweep.solver.builtin.ordering import eliminate
from repsweep.solver.builtin.standard_form import StandardForm
from repsweep.solver.builtin.tiles import Scratch, Tiles


class Matrix(NamedTuple):
    """A block's constraints. A *node* is a row or, from `n_rows` on, a border slot.

    Numbers are positions in `values[pack]`, which holds each distinct one once: most are 1 or -1.
    """

    n_rows: int
    n_nodes: int
    n_columns: int
    n_bounded: int
    values: np.ndarray
    start: np.ndarray  # by column: its range in `node` and `value`
    node: np.ndarray
    value: np.ndarray
    upper: np.ndarray  # by bounded column: x ≤ upper + slope · (the border column at node `capacity`)
    slope: np.ndarray
    capacity: np.ndarray
    rhs: np.ndarray  # by row
    coupling: np.ndarray  # entries of border columns in rows: row, node, value


class Factor(NamedTuple):
    """What is kept of K = [M B; B' C] for solving, with M = L L'. One array holds L, its diagonal and B."""

    row_start: np.ndarray  # L without its diagonal, by row
    column: np.ndarray
    diagonal: int
    edge: int  # where B begins
    edge_entries: np.ndarray  # row, node
    size: int


class Packing:
    """Everything about the blocks that no cost vector changes.

    A stand-in column has cost 1, no entries and, if its slot is bounded, the bound 1. A stand-in row reads
    0 = 0. Neither moves the optimum, so the kernels need no masks.

    Attributes:
        item: For each pack, border slot and lane, the border's item. One past the last stands for none.
        n_shared: The first border slots, which mean the same in every block.
        multiplications: The work of one factorisation.
    """

    def __init__(self, form: StandardForm, blocks: Blocks) -> None:
        self.n_packs = -(-blocks.count // LANES)
        m, n = blocks.n_rows, blocks.n_columns
        block, slot, column, value = blocks.entries
        own = blocks.column_block >= 0
        bounded = np.flatnonzero(own & np.isfinite(form.upper))
        capacity = np.full(n, -1)
        capacity[blocks.column_slot[bounded]] = blocks.capacity_slot[bounded]

        node_of, fill, self.n_shared = _number_nodes(blocks, capacity)
        n_nodes = fill.shape[1]
        self.item = np.full((self.n_packs * LANES, n_nodes - m), -1)
        self.item[: blocks.count, node_of[m:] - m] = blocks.item
        self.item[self.item < 0] = len(blocks.border_columns) + len(blocks.border_rows)
        self.item = self.item.reshape(self.n_packs, LANES, n_nodes - m).transpose(0, 2, 1).copy()
        self._columns, self._bounded = np.flatnonzero(own), bounded
        self._rows = np.flatnonzero(blocks.row_block >= 0)
        self._column_place = blocks.column_block[own], blocks.column_slot[own]
        self._bound_place = blocks.column_block[bounded], blocks.column_slot[bounded]
        self._row_place = blocks.row_block[self._rows], node_of[blocks.row_slot[self._rows]]

        # The pattern has an entry wherever any block has one.
        keys, entry = numbered(column * n_nodes + node_of[slot])
        entry_column, node = np.divmod(keys, n_nodes)
        in_block, row, border, coupled = blocks.couplings
        coupling_keys, coupling = numbered(node_of[row] * n_nodes + node_of[border])
        values, (value_at, upper_at, slope_at, rhs_at, coupling_at) = _pool(
            self._spread((block, entry), value, len(keys)),
            self._spread(self._bound_place, form.upper[bounded], blocks.n_bounded, absent=1.0),
            self._spread(self._bound_place, form.slope[bounded], blocks.n_bounded),
            self._spread(self._row_place, form.rhs[self._rows], m),
            self._spread((in_block, coupling), coupled, len(coupling_keys)),
        )
        # A plain bound has slope 0, so any border slot will do.
        capacity = np.append(node_of, m)[capacity[: blocks.n_bounded]]
        self.matrix = Matrix(
            n_rows=m,
            n_nodes=n_nodes,
            n_columns=n,
            n_bounded=blocks.n_bounded,
            values=values,
            start=indices(np.searchsorted(entry_column, np.arange(n + 1))),
            node=indices(node),
            value=indices(value_at),
            upper=indices(upper_at),
            slope=indices(slope_at),
            capacity=indices(capacity),
            rhs=indices(rhs_at),
            coupling=indices(np.column_stack([*np.divmod(coupling_keys, n_nodes), coupling_at])),
        )
        self._fill = fill
        counts = np.diff(fill.indptr).astype(float)
        self.multiplications = self.n_packs * LANES * float(counts @ counts) / 2
        # Where `unpack` finds the columns, their upper bounds and the rows.
        self._at = [
            _flat(self._column_place, n + blocks.n_bounded),
            _flat(self._bound_place, n + blocks.n_bounded) + n * LANES,
            _flat(self._row_place, n_nodes),
        ]

    @cached_property
    def plan(self) -> tuple[Factor, Tiles]:
        """How a block is factored. It is as long as the work, so it is not made for a mere forecast."""
        return _plan(self.matrix, self._fill)

    def by_column(self, values: np.ndarray) -> np.ndarray:
        """Return the blocks' part of a value for each column, such as its cost, by pack, slot and lane."""
        return self._spread(self._column_place, values[self._columns], self.matrix.n_columns, absent=1.0)

    def unpack(self, v: np.ndarray, s: np.ndarray, y: np.ndarray, *out: np.ndarray) -> None:
        """Copy the blocks' part of x, of the upper bounds' duals and of the rows' duals into `out`."""
        places = self._columns, self._bounded, self._rows
        for target, place, source, at in zip(out, places, (v, s, y), self._at, strict=True):
            target[place] = source.ravel()[at]

    def _spread(
        self, place: tuple[np.ndarray, np.ndarray], values: np.ndarray, count: int, absent: float = 0.0
    ) -> np.ndarray:
        """Put values at their blocks and slots, in a packed array of `count` slots. The rest is `absent`."""
        packed = zeros(self.n_packs, count)
        packed.fill(absent)
        packed.ravel()[_flat(place, count)] = values
        return packed


def _flat(place: tuple[np.ndarray, np.ndarray], count: int) -> np.ndarray:
    """Return the positions, by block and slot, in a flattened array of shape (packs, count, LANES)."""
    block, slot = place
    # That is (pack · count + slot) · LANES + lane, without the slow remainder.
    return (block // LANES * (count - 1) + slot) * LANES + block


def _pool(*arrays: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Store equal slots of packed arrays once. Return those values, and for each array where its slots are."""
    joined = np.concatenate(arrays, axis=1)
    by_slot = np.ascontiguousarray(joined.transpose(1, 0, 2))
    seen: dict[bytes, int] = {}
    at = np.array([seen.setdefault(slot.tobytes(), len(seen)) for slot in by_slot], int)
    values = zeros(len(joined), len(seen))
    values[:] = joined[:, np.unique(at, return_index=True)[1]]
    return values, np.split(at, np.cumsum([array.shape[1] for array in arrays[:-1]]))


def _number_nodes(blocks: Blocks, capacity: np.ndarray) -> tuple[np.ndarray, sparse.csr_array, int]:
    """Order a block's rows for elimination, and its border slots into panels.

    Args:
        capacity: For each column slot, the slot of the capacity that bounds it, or -1.

    Returns:
        The node of each slot; for each row, the later nodes in its column of the factor; and the number of shared
        nodes, which fill whole panels.
    """
    m, n_slots = blocks.n_rows, blocks.n_rows + blocks.item.shape[1]
    capped = np.flatnonzero(capacity >= 0)
    touched = _pattern(
        np.append(blocks.entries[1], capacity[capped]),
        np.append(blocks.entries[2], capped),
        n_slots,
        blocks.n_columns,
    )
    coupled = _pattern(blocks.couplings[1], blocks.couplings[2], n_slots, n_slots)
    order, fill = eliminate((touched @ touched.T + coupled).tocsr(), m)

    # Border slots that the same rows reach go into the same panel.
    reached = np.packbits(fill[order][:, m:].toarray().T, axis=1)
    slots = np.array(sorted(range(n_slots - m), key=lambda b: (b >= blocks.n_shared, reached[b].tobytes())), int)
    n_shared = max(-(-blocks.n_shared // PANEL), 1)
    place = np.arange(len(slots))
    place[blocks.n_shared :] += n_shared * PANEL - blocks.n_shared
    node_of = np.empty(n_slots, int)
    node_of[order], node_of[m + slots] = np.arange(m), m + place
    n_panels = n_shared + -(-(len(slots) - blocks.n_shared) // PANEL)
    filled = fill.tocoo()
    return node_of, _pattern(node_of[filled.row], node_of[filled.col], m, m + n_panels * PANEL), n_shared * PANEL


def _pattern(rows: np.ndarray, columns: np.ndarray, *shape: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)


def _plan(matrix: Matrix, fill: sparse.csr_array) -> tuple[Factor, Tiles]:
    """Plan where each product of the assembly goes, how the block is factored, and what is kept for solving."""
    m, n_nodes = matrix.n_rows, matrix.n_nodes
    by_row = fill[:, :m].T.tocsr()
    row, column = np.repeat(np.arange(m), np.diff(by_row.indptr)), by_row.indices.astype(int)

    # Each column, with its capacity as a last entry if it is bounded, gives a product for every p ≥ q.
    start = matrix.start.astype(int)
    nodes = np.insert(matrix.node, start[1 : matrix.n_bounded + 1], matrix.capacity).astype(int)
    start += np.minimum(np.arange(len(start)), matrix.n_bounded)
    first = np.repeat(start[:-1], np.diff(start))
    count = np.arange(len(nodes)) - first + 1
    p = np.repeat(np.arange(len(nodes)), count)
    q = np.arange(len(p)) - np.repeat(np.cumsum(count) - count, count) + first[p]
    a, b = np.append(nodes[p], matrix.coupling[:, 0]), np.append(nodes[q], matrix.coupling[:, 1])
    high, low = np.maximum(a, b), np.minimum(a, b)

    edge_row, edge_node = np.divmod(np.unique((low * n_nodes + high)[(high >= m) & (low < m)]), n_nodes)
    # Pivots come in pairs, so an odd number of rows gets one more.
    diagonal = np.minimum(np.arange(m + m % 2), m - 1)
    edge = len(row) + len(diagonal)
    edges = indices(np.column_stack([edge_row, edge_node]))
    factor = Factor(indices(by_row.indptr), indices(column), len(row), edge, edges, edge + len(edges))
    scratch = Scratch(fill, high, low)
    target = scratch.position(high, low)
    source = scratch.position(np.concatenate([row, diagonal, edge_node]), np.concatenate([column, diagonal, edge_row]))
    return factor, scratch.tiles(target[: len(p)], target[len(p) :], source)
