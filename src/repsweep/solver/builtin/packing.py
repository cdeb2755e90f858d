"""Lay the blocks out for the kernels: index arrays for the one pattern, and values in packs of LANES blocks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from repsweep.solver.builtin.blocks import Blocks
from repsweep.solver.builtin.lanes import LANES, PANEL
from repsweep.solver.builtin.ordering import eliminate
from repsweep.solver.builtin.standard_form import StandardForm

_CHUNK = 32
"""Rows of W that are multiplied at a time. One panel of them fits the first-level cache."""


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
    upper: np.ndarray  # by bounded column: x ≤ upper + slope · (the border column at node `size`)
    slope: np.ndarray
    size: np.ndarray
    rhs: np.ndarray  # by row
    coupling: np.ndarray  # entries of border columns in rows: row, node, value


class Factor(NamedTuple):
    """The pattern of K = [M B; B' C] and of L, with M = L L'. One array holds L, the diagonal, B and C."""

    target: np.ndarray  # where each product of two entries of a column is added, in the kernel's order
    coupling_target: np.ndarray
    row_start: np.ndarray  # L without its diagonal, by row
    column: np.ndarray
    column_start: np.ndarray  # the same by column: the row, and the position in the array
    below: np.ndarray
    position: np.ndarray
    diagonal: int
    edge: int  # where B begins
    edge_entries: np.ndarray  # row, node
    corner: int  # where C begins
    corner_entries: np.ndarray  # position in the Schur complement
    size: int


class Product(NamedTuple):
    """The pattern of W = L⁻¹B, in panels of border slots, and the chunks of rows that form W'W."""

    n_panels: int
    n_shared: int  # the first panels, whose slots mean the same in every block
    place: np.ndarray  # by panel and row: the position in W, or 0, which holds zeros
    reach_start: np.ndarray  # by panel: the rows where it is not zero
    reach: np.ndarray
    edge_start: np.ndarray  # by item of `reach`: its entries of B, as position in K and in W
    edge_entries: np.ndarray
    chunk_start: np.ndarray  # by chunk: its panels, and where each lies in W
    chunk_entries: np.ndarray
    chunk_rows: np.ndarray
    size: int


def zeros(*shape: int) -> np.ndarray:
    """An array of vectors that starts on a cache line, as a load across two costs double."""
    count = int(np.prod(shape)) * LANES
    memory = np.zeros(count + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + count].reshape(*shape, LANES)


class Packing:
    """Everything about the blocks that no cost vector changes.

    A stand-in column has cost 1, no entries and, if its slot is bounded, the bound 1. A stand-in row reads
    0 = 0. Neither moves the optimum, so the kernels need no masks.

    Attributes:
        item: For each pack, border slot and lane, the border's item. One past the last stands for none.
        multiplications: The work of one factorisation.
        iteration_seconds: A forecast of the time that the blocks take.
    """

    def __init__(self, form: StandardForm, blocks: Blocks) -> None:
        self.n_packs = -(-blocks.count // LANES)
        m, n = blocks.n_rows, blocks.n_columns
        block, slot, column, value = blocks.entries
        own = blocks.column_block >= 0
        bounded = np.flatnonzero(own & np.isfinite(form.upper))
        size = np.full(n, -1)
        size[blocks.column_slot[bounded]] = blocks.size_slot[bounded]

        node_of, fill, n_shared = _number_nodes(blocks, size)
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

        keys, entry = np.unique(column * n_nodes + node_of[slot], return_inverse=True)
        entry_column, node = np.divmod(keys, n_nodes)
        in_block, row, border, coupled = blocks.couplings
        coupling_keys, coupling = np.unique(node_of[row] * n_nodes + node_of[border], return_inverse=True)
        values, (value_at, upper_at, slope_at, rhs_at, coupling_at) = _pool(
            self._spread((block, entry), value, len(keys)),
            self._spread(self._bound_place, form.upper[bounded], blocks.n_bounded, absent=1.0),
            self._spread(self._bound_place, form.slope[bounded], blocks.n_bounded),
            self._spread(self._row_place, form.rhs[self._rows], m),
            self._spread((in_block, coupling), coupled, len(coupling_keys)),
        )
        # A plain bound has slope 0, so any border slot will do.
        size = np.append(node_of, m)[size[: blocks.n_bounded]]
        self.matrix = Matrix(
            n_rows=m,
            n_nodes=n_nodes,
            n_columns=n,
            n_bounded=blocks.n_bounded,
            values=values,
            start=_index(np.searchsorted(entry_column, np.arange(n + 1))),
            node=_index(node),
            value=_index(value_at),
            upper=_index(upper_at),
            slope=_index(slope_at),
            size=_index(size),
            rhs=_index(rhs_at),
            coupling=_index(np.column_stack([*np.divmod(coupling_keys, n_nodes), coupling_at])),
        )
        self.factor = _factor_pattern(self.matrix, fill)
        self.product = _product_pattern(self.factor, fill[:, m:], n_shared)
        counts = np.diff(fill.indptr).astype(float)
        self.multiplications = self.n_packs * LANES * float(counts @ counts) / 2
        self.iteration_seconds = 1e-10 * self.multiplications + 1.5e-8 * self.n_packs * LANES * len(keys)
        self._at = [
            _flat(self._column_place, n + blocks.n_bounded),
            _flat(self._bound_place, n + blocks.n_bounded) + n * LANES,
            _flat(self._row_place, n_nodes),
        ]

    def by_column(self, values: np.ndarray) -> np.ndarray:
        """The blocks' part of a value for each column, such as its cost, by pack, slot and lane."""
        return self._spread(self._column_place, values[self._columns], self.matrix.n_columns, absent=1.0)

    def unpack(self, v: np.ndarray, s: np.ndarray, y: np.ndarray, *out: np.ndarray) -> None:
        """Copy the blocks' part of x, of the upper bounds' prices and of the rows' prices into `out`."""
        places = self._columns, self._bounded, self._rows
        for target, place, source, at in zip(out, places, (v, s, y), self._at, strict=True):
            target[place] = source.ravel()[at]

    def _spread(
        self, place: tuple[np.ndarray, np.ndarray], values: np.ndarray, count: int, absent: float = 0.0
    ) -> np.ndarray:
        packed = zeros(self.n_packs, count)
        packed.fill(absent)
        packed.ravel()[_flat(place, count)] = values
        return packed


def _flat(place: tuple[np.ndarray, np.ndarray], count: int) -> np.ndarray:
    """Positions, by block and slot, in a flattened array of shape (packs, count, LANES)."""
    block, slot = place
    return (block // LANES * count + slot) * LANES + block % LANES


def _index(values: ArrayLike) -> np.ndarray:
    return np.ascontiguousarray(values, np.uint32)


def _pool(*arrays: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The distinct slots of packed arrays, in order of first use, and where each slot is found."""
    joined = np.concatenate(arrays, axis=1)
    by_slot = np.ascontiguousarray(joined.transpose(1, 0, 2))
    seen: dict[bytes, int] = {}
    at = np.array([seen.setdefault(slot.tobytes(), len(seen)) for slot in by_slot], int)
    values = zeros(len(joined), len(seen))
    values[:] = joined[:, np.unique(at, return_index=True)[1]]
    return values, np.split(at, np.cumsum([array.shape[1] for array in arrays[:-1]]))


def _number_nodes(blocks: Blocks, size: np.ndarray) -> tuple[np.ndarray, sparse.csr_array, int]:
    """The node of each slot; for each row, the later nodes in its column of the factor; the shared panels."""
    m, n_slots = blocks.n_rows, blocks.n_rows + blocks.item.shape[1]
    capped = np.flatnonzero(size >= 0)
    touched = _pattern(
        np.append(blocks.entries[1], size[capped]),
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
    return node_of, _pattern(node_of[filled.row], node_of[filled.col], m, m + n_panels * PANEL), n_shared


def _pattern(rows: np.ndarray, columns: np.ndarray, *shape: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)


def _factor_pattern(matrix: Matrix, fill: sparse.csr_array) -> Factor:
    m, n_nodes = matrix.n_rows, matrix.n_nodes
    by_column = fill[:, :m].tocsr()
    by_column.sort_indices()
    column, row = np.repeat(np.arange(m), np.diff(by_column.indptr)), by_column.indices.astype(int)
    lower_keys = np.sort(row * n_nodes + column)

    # Each column, with its size as a last entry if it is bounded, gives a product for every p ≥ q.
    start = matrix.start.astype(int)
    nodes = np.insert(matrix.node, start[1 : matrix.n_bounded + 1], matrix.size).astype(int)
    start += np.minimum(np.arange(len(start)), matrix.n_bounded)
    first = np.repeat(start[:-1], np.diff(start))
    count = np.arange(len(nodes)) - first + 1
    p = np.repeat(np.arange(len(nodes)), count)
    q = np.arange(len(p)) - np.repeat(np.cumsum(count) - count, count) + first[p]
    a, b = np.append(nodes[p], matrix.coupling[:, 0]), np.append(nodes[q], matrix.coupling[:, 1])
    high, low = np.maximum(a, b), np.minimum(a, b)

    target = np.where(high == low, len(lower_keys) + low, np.searchsorted(lower_keys, high * n_nodes + low))
    in_edge, in_corner = (high >= m) & (low < m), low >= m
    edge_keys, at = np.unique((low * n_nodes + high)[in_edge], return_inverse=True)
    edge = len(lower_keys) + m
    target[in_edge] = edge + at
    corner_keys, at = np.unique(((high - m) * (n_nodes - m) + low - m)[in_corner], return_inverse=True)
    corner = edge + len(edge_keys)
    target[in_corner] = corner + at
    return Factor(
        target=_index(target[: len(p)]),
        coupling_target=_index(target[len(p) :]),
        row_start=_index(np.searchsorted(lower_keys, np.arange(m + 1) * n_nodes)),
        column=_index(lower_keys % n_nodes),
        column_start=_index(by_column.indptr),
        below=_index(row),
        position=_index(np.searchsorted(lower_keys, row * n_nodes + column)),
        diagonal=len(lower_keys),
        edge=edge,
        edge_entries=_index(np.column_stack(np.divmod(edge_keys, n_nodes))),
        corner=corner,
        corner_entries=_index(corner_keys),
        size=corner + len(corner_keys),
    )


def _product_pattern(factor: Factor, fill: sparse.csr_array, n_shared: int) -> Product:
    m, n_panels = fill.shape[0], fill.shape[1] // PANEL
    reached = fill.toarray().reshape(m, n_panels, PANEL).any(axis=2)
    place = np.zeros((n_panels, m), int)
    chunk_start, chunk_entries, chunk_rows = [0], [], []
    size = 1
    for rows, present in _chunks(reached):
        for panel in np.flatnonzero(present):
            place[panel, rows] = np.where(reached[rows, panel], size + np.arange(len(rows)), 0)
            chunk_entries.append((panel, size))
            size += len(rows)
        chunk_start.append(len(chunk_entries))
        chunk_rows.append(len(rows))

    reach_keys = np.flatnonzero(reached.T)
    row, node = factor.edge_entries.astype(int).T
    panel, within = np.divmod(node - m, PANEL)
    order = np.argsort(panel * m + row, kind="stable")
    edges = np.column_stack([factor.edge + np.arange(len(row)), place[panel, row] * PANEL + within])[order]
    edge_start = np.append(np.searchsorted((panel * m + row)[order], reach_keys), len(row))
    return Product(
        n_panels=n_panels,
        n_shared=n_shared,
        place=_index(place),
        reach_start=_index(np.searchsorted(reach_keys, np.arange(n_panels + 1) * m)),
        reach=_index(reach_keys % max(m, 1)),
        edge_start=_index(edge_start),
        edge_entries=_index(edges),
        chunk_start=_index(chunk_start),
        chunk_entries=_index(np.array(chunk_entries).reshape(-1, 2)),
        chunk_rows=_index(chunk_rows),
        size=size,
    )


def _chunks(reached: np.ndarray) -> list[tuple[list[int], np.ndarray]]:
    """Group rows that reach nearly the same panels, with the panels that any of them reaches."""
    alike: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(reached.any(axis=1)).tolist():
        alike.setdefault(reached[row].tobytes(), []).append(row)

    def work(n_rows: int, present: np.ndarray) -> float:
        """Loading and storing the result costs a chunk about as much as four more rows."""
        return (n_rows + 4) * float(present.sum() + 1) ** 2

    groups: list[tuple[list[int], np.ndarray]] = []
    for rows in sorted(alike.values(), key=lambda rows: -reached[rows[0]].sum()):
        own = reached[rows[0]]
        recent = range(max(len(groups) - 16, 0), len(groups))
        extra = {
            g: work(len(groups[g][0]) + len(rows), groups[g][1] | own) - work(len(groups[g][0]), groups[g][1])
            for g in recent
        }
        best = min(extra, key=extra.__getitem__, default=None)
        if best is None or extra[best] > work(len(rows), own):
            groups.append((rows, own))
        else:
            groups[best] = groups[best][0] + rows, groups[best][1] | own
    return [
        (chunk.tolist(), reached[chunk].any(axis=0))
        for rows, _ in groups
        for chunk in np.array_split(np.sort(rows), -(-len(rows) // _CHUNK))
    ]
