"""Choose the order in which a block's rows are eliminated, and find where that fills in."""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy import sparse


def eliminate(pattern: sparse.csr_array, n_rows: int) -> tuple[np.ndarray, sparse.csr_array]:
    """Minimum degree on the first `n_rows` nodes of a symmetric pattern. The others are the border.

    Library orderings cannot count neighbours that are never eliminated, and here those cost the most.
    Only one block is ordered, so sets of neighbours can be plain integers with a bit for each node.

    Returns:
        The nodes in order of elimination, children just before their parents; and for each node, in its
        old numbering, its neighbours when it was eliminated, which are its column of the factor.
    """
    neighbours = [
        sum(1 << other for other in pattern.indices[start:end].tolist()) & ~(1 << node)
        for node, (start, end) in enumerate(zip(pattern.indptr[:n_rows], pattern.indptr[1:], strict=False))
    ]
    degree = [bits.bit_count() for bits in neighbours]
    heap = [(count, node) for node, count in enumerate(degree)]
    heapq.heapify(heap)
    rows = (1 << n_rows) - 1
    rank = [-1] * n_rows
    columns: list[list[int]] = [[] for _ in range(n_rows)]
    border = np.zeros((n_rows, (pattern.shape[0] - n_rows + 7) // 8), np.uint8)
    order: list[int] = []
    while heap:
        count, node = heapq.heappop(heap)
        if rank[node] >= 0 or count != degree[node]:
            continue
        rank[node] = len(order)
        order.append(node)
        clique, neighbours[node] = neighbours[node], 0
        columns[node] = list(_members(clique & rows))
        border[node] = np.frombuffer((clique >> n_rows).to_bytes(border.shape[1], "little"), np.uint8)
        for other in columns[node]:
            neighbours[other] = bits = (neighbours[other] | clique) ^ (1 << other | 1 << node)
            degree[other] = bits.bit_count()
            heapq.heappush(heap, (degree[other], other))

    indices = np.array([other for column in columns for other in column], int)
    indptr = np.cumsum([0, *map(len, columns)])
    own = sparse.csr_array((np.ones(len(indices), bool), indices, indptr), (n_rows, n_rows))
    met = np.unpackbits(border, axis=1, count=pattern.shape[0] - n_rows, bitorder="little").astype(bool)
    parents = [min(column, key=rank.__getitem__, default=-1) for column in columns]
    return _postorder(order, parents), sparse.hstack([own, sparse.csr_array(met)], format="csr")


def _members(bits: int) -> Iterator[int]:
    while bits:
        highest = bits.bit_length() - 1
        yield highest
        bits ^= 1 << highest


def _postorder(order: list[int], parents: list[int]) -> np.ndarray:
    """An order with the same fill in which each subtree is contiguous, so that its rows are still in cache."""
    children: list[list[int]] = [[] for _ in range(len(order) + 1)]
    for node in order:
        children[parents[node]].append(node)
    visited, stack = [], children[-1]
    while stack:
        visited.append(stack.pop())
        stack += children[visited[-1]]
    return np.array(visited[::-1], int)
