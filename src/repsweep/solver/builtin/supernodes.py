"""Plan the factorisation of the border: the order of elimination, and where each entry of the factor is stored.

Storage that carries through the year makes the border a chain of dense pieces, one for each cut. So the factor is kept
as *supernodes*: runs of columns that have the same rows, each a dense matrix in Fortran order. The last supernode is
the *core*, in which everything meets. With a few of the cuts in the core too, the chain falls into *parts* that threads
can work on side by side.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from repsweep.solver.builtin.compiling import kernel
from repsweep.solver.builtin.lanes import indices
from repsweep.solver.builtin.ordering import order_graph

_LARGEST_ALL_DENSE = 400
_SLICE = 64
"""Columns."""
_MULTIPLICATION_SECONDS = 5e-11
_SCATTER_SECONDS, _SOLVE_SECONDS = 1e-9, 2e-9
"""For each entry of a supernode's update to later ones, and for each stored entry in an iteration's solves."""
_SUPERNODE_SECONDS = 2e-7
_MOST_BETWEEN_PARTS = 0.02
"""The share of the nodes that may go to the core so that the rest falls into parts."""


class Supernodes(NamedTuple):
    """The layout of the factor. Rows and columns are numbered in the order of elimination."""

    column_start: np.ndarray  # by supernode, and one more: its first column
    row_start: np.ndarray  # likewise: its range in `rows`
    value_start: np.ndarray  # likewise: its range in the stored values
    rows: np.ndarray  # rising, and so beginning with the supernode's own columns
    owner: np.ndarray  # by column: its supernode
    part_start: np.ndarray  # by part, and one more: its first supernode


class Pattern(NamedTuple):
    """Where a symmetric quasi-definite matrix has entries, and what that means for the order of elimination.

    Without pivoting, a node is safe to eliminate only once it has a diagonal.

    Attributes:
        entries: Single entries, of both triangles.
        cliques: A row for each block, with the nodes that it joins to each other, and to all the `shared` ones.
        shared: The nodes that every block meets.
        first: A mask of the nodes to eliminate first: columns whose own diagonal is all they have.
        last: A mask of the nodes for the core, which is pivoted: rows that would never get a diagonal.
        block_part: The part that each block is to belong to, if the matrix can be split so.
    """

    entries: sparse.csr_array
    cliques: sparse.csr_array
    shared: np.ndarray
    first: np.ndarray
    last: np.ndarray
    block_part: np.ndarray


def analyse(pattern: Pattern) -> tuple[np.ndarray, Supernodes]:
    """Return the nodes in the order of elimination, and the layout of the factor."""
    size = len(pattern.first)
    if size <= _LARGEST_ALL_DENSE:
        return np.arange(size), _layout(np.array([0, size]), sparse.csr_array((1, size), dtype=bool), np.zeros(2))

    # All the work is done on groups of nodes with the same neighbours, such as the rows of one cut.
    group = _groups(pattern)
    members = sparse.csr_array((np.ones(size), (np.arange(size), group)))
    cliques = pattern.cliques @ members
    if pattern.shared.size:
        blocks = np.arange(cliques.shape[0])
        cliques += sparse.csr_array((np.ones(len(blocks)), (blocks, 0 * blocks)), cliques.shape)
    graph = (cliques.T @ cliques + members.T @ abs(pattern.entries) @ members).tocsr()
    last = members.T @ pattern.last > 0
    last[0] |= bool(pattern.shared.size)
    part, last = _parts(graph, cliques, pattern.block_part, last, np.bincount(group))
    group_order = _minimum_degree(graph, (members.T @ pattern.first > 0) & ~last, last)
    n_parts = part.max() + 1
    group_order = group_order[np.argsort(np.where(last, n_parts, part)[group_order], kind="stable")]
    lower = sparse.tril(graph[group_order][:, group_order], format="csr")
    width = np.bincount(group)[group_order]

    below, parent, fill = _symbolic_factor(lower, width, most_sparse=len(width) - max(last.sum(), 1))
    first_groups = _merged(width, below, parent)
    # Shared nodes stay in the order given, which is that of the blocks' slots, so that assembly runs through memory.
    place = np.arange(size)
    place[pattern.shared] = np.arange(len(pattern.shared))
    order = np.lexsort((place, np.argsort(group_order)[group]))
    offsets = np.append(0, np.cumsum(width))
    nodes_of_group = sparse.csr_array((np.ones(size, bool), np.arange(size), offsets))
    column_start, rows_below = offsets[first_groups], [fill[first_groups[1:] - 1] @ nodes_of_group]
    part_start = np.searchsorted(part[group_order[first_groups[:-1]]], np.arange(n_parts + 1))
    if n_parts == 1:
        # Pivoting is slow, so all that needs none leaves a large core, in dense slices.
        n_pivoted = max(width[last[group_order]].sum(), _LARGEST_ALL_DENSE)
        slice_ends = np.arange(column_start[-1] + _SLICE, size - n_pivoted + 1, _SLICE)
        column_start = np.append(column_start, slice_ends)
        rows_below.append(sparse.csr_array(np.arange(size) >= slice_ends[:, None]))
        part_start[-1] += len(slice_ends)
    rows_below.append(sparse.csr_array((1, size), dtype=bool))
    return order, _layout(np.append(column_start, size), sparse.vstack(rows_below, format="csr"), part_start)


def warm_up() -> None:
    """Compile the kernels that only large borders need."""
    width = np.ones(2, int)
    below, parent, _ = _symbolic_factor(sparse.eye_array(2, format="csr"), width, most_sparse=1)
    _merged(width, below, parent)
    order_graph(sparse.eye_array(2, format="csr"))


def _groups(pattern: Pattern) -> np.ndarray:
    """Number the groups: 0 for the shared nodes, and one for the nodes that meet the same blocks and nothing else."""
    n_blocks, size = pattern.cliques.shape
    unshared = np.ones(size)
    unshared[pattern.shared] = 0
    fingerprint = pattern.cliques.T @ np.random.default_rng(0).uniform(1, 2, n_blocks)
    alone = (fingerprint == 0) | (abs(pattern.entries) @ unshared > 0)
    fingerprint[alone] = -1 - np.flatnonzero(alone)
    fingerprint[pattern.shared] = -np.inf
    return np.unique(fingerprint, return_inverse=True)[1]


def _parts(
    graph: sparse.csr_array, cliques: sparse.csr_array, block_part: np.ndarray, last: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's part, and `last` with the groups that lie between parts. If that fails, all are in part 0."""
    one_part = np.zeros(len(last), int), last
    n_parts = block_part.max(initial=0) + 1
    if n_parts == 1:
        return one_part
    meets = cliques.T @ np.eye(n_parts)[block_part] > 0
    between = (meets.sum(axis=1) > 1) & ~last
    rest = np.flatnonzero(~last & ~between)
    if width[between].sum() > _MOST_BETWEEN_PARTS * width.sum() or not meets[rest].any(axis=0).all():
        return one_part

    n_pieces, piece = connected_components(graph[rest][:, rest], directed=False)
    piece_meets = np.zeros((n_pieces, n_parts), bool)
    np.logical_or.at(piece_meets, piece, meets[rest])
    if (piece_meets.sum(axis=1) > 1).any():
        return one_part
    part = np.zeros(len(last), int)
    part[rest] = piece_meets.argmax(axis=1)[piece]
    return part, last | between


def _minimum_degree(graph: sparse.csr_array, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Order the nodes between the first and the last by minimum degree."""
    middle = np.flatnonzero(~first & ~last)
    if middle.size:
        through_first = graph[middle][:, first]
        middle = middle[order_graph(graph[middle][:, middle] + through_first @ through_first.T)]
    return np.concatenate([np.flatnonzero(first), middle, np.flatnonzero(last)[::-1]])


def _symbolic_factor(
    lower: sparse.csr_array, width: np.ndarray, most_sparse: int
) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """Choose how many groups are eliminated before the core, and find their columns of the factor.

    Returns:
        For each of those groups: the count of nodes below, its parent in the elimination tree, the groups below it.
    """
    n_groups = len(width)
    start, column, weight = indices(lower.indptr), indices(lower.indices), indices(width)

    def walk(n_sparse: int, found: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parent, seen = np.full(n_groups, -1), np.full(n_groups, -1)
        below, row_start = np.zeros(n_groups, int), np.zeros(n_groups + 1, int)
        _find_fill(n_sparse, start, column, weight, parent, seen, below, row_start, found)
        return below, parent, row_start

    nothing = np.zeros(0, np.int32)
    below = walk(n_groups, nothing)[0].astype(float)
    core = np.append(np.cumsum(width[::-1])[::-1], 0).astype(float)
    core_seconds = 1.2 * _MULTIPLICATION_SECONDS * core**3 / 6 + 3 * _SOLVE_SECONDS * core**2
    seconds = np.cumsum(np.append(0, _seconds(width, below))) + core_seconds
    n_sparse = int(np.argmin(seconds[: most_sparse + 1]))

    found = np.empty(walk(n_sparse, nothing)[2][-1], np.int32)
    below, parent, row_start = walk(n_sparse, found)
    by_row = sparse.csr_array((np.ones(len(found), bool), found, row_start), (n_groups, n_groups))
    return below[:n_sparse], parent[:n_sparse], by_row.T.tocsr()


@register_jitable
def _seconds(width: np.ndarray | int, below: np.ndarray | int) -> np.ndarray | float:
    """Forecast an iteration's time for a supernode of `width` columns, with `below` further rows."""
    multiplications = width * (below**2 + below * width + width**2 / 3) / 2
    stored = width * (width + below)
    return (
        _MULTIPLICATION_SECONDS * multiplications
        + _SCATTER_SECONDS * below**2 / 2
        + _SOLVE_SECONDS * stored
        + _SUPERNODE_SECONDS
    )


def _merged(width: np.ndarray, below: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Return the first group of each supernode, the core's included."""
    firsts, widths = np.empty(len(below) + 1, int), np.empty(len(below), int)
    count = _merge_children(width, below, parent, firsts, widths)
    firsts[count] = len(below)
    return firsts[: count + 1]


@kernel
def _merge_children(
    width: np.ndarray, below: np.ndarray, parent: np.ndarray, firsts: np.ndarray, widths: np.ndarray
) -> int:
    """Each group takes in the supernodes just before it, while they are its descendants and that saves time.

    Returns:
        The number of supernodes, whose first groups and widths are then in `firsts` and `widths`.
    """
    count = 0
    for group in range(len(below)):
        first, own_width = group, width[group]
        while count and first <= parent[first - 1] <= group:
            apart = _seconds(widths[count - 1], below[first - 1]) + _seconds(own_width, below[group])
            if _seconds(widths[count - 1] + own_width, below[group]) > apart:
                break
            count -= 1
            first, own_width = firsts[count], own_width + widths[count]
        firsts[count], widths[count] = first, own_width
        count += 1
    return count


def _layout(column_start: np.ndarray, rows_below: sparse.csr_array, part_start: np.ndarray) -> Supernodes:
    size, width = column_start[-1], np.diff(column_start)
    rows = sparse.csr_array((np.ones(size, bool), np.arange(size), column_start), rows_below.shape) + rows_below
    rows.sort_indices()
    value_start = np.append(0, np.cumsum(width * np.diff(rows.indptr)))
    copies_of_core = (len(part_start) - 2) * width[-1] ** 2
    if value_start[-1] + copies_of_core >= np.iinfo(np.uint32).max:
        raise MemoryError("The factor of the border would take over 32 GB.")
    owner = np.repeat(np.arange(len(width)), width)
    return Supernodes(*map(indices, (column_start, rows.indptr, value_start, rows.indices, owner, part_start)))


@kernel
def _find_fill(
    n_sparse: int,
    start: np.ndarray,
    column: np.ndarray,
    width: np.ndarray,
    parent: np.ndarray,
    seen: np.ndarray,
    below: np.ndarray,
    row_start: np.ndarray,
    found: np.ndarray,
) -> None:
    """Row i of L has an entry wherever the elimination tree leads from an entry of A. `found` may be empty."""
    total = 0
    for i in range(len(below)):
        seen[i] = i
        for e in range(start[i], start[i + 1]):
            j = np.int64(column[e])
            while j < n_sparse and seen[j] != i:
                if parent[j] < 0:
                    parent[j] = i
                if len(found):
                    found[total] = j
                seen[j] = i
                below[j] += width[i]
                total += 1
                j = parent[j]
        row_start[i + 1] = total
