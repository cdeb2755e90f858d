"""Choose orders of elimination that cause little fill: for a block's rows, and for the border."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from repsweep.solver.builtin.compiling import kernel
from repsweep.solver.builtin.lanes import count_bits, indices


def eliminate(pattern: sparse.csr_array, n_rows: int) -> tuple[np.ndarray, sparse.csr_array]:
    """Order the first `n_rows` nodes of a symmetric pattern by minimum degree. The others are the border.

    Library orderings cannot count neighbours that are never eliminated, and here those cost the most.
    Only one block is ordered, so each node's neighbours can be a set with a bit for every node.

    Returns:
        The nodes in order of elimination, children just before their parents; and for each node, in its
        old numbering, its neighbours when it was eliminated, which are its column of the factor.
    """
    n_nodes = pattern.shape[0]
    entries = pattern[:n_rows].tocoo()
    row, column = (index[entries.row != entries.col] for index in entries.coords)
    neighbours = np.zeros((n_rows, -(-n_nodes // 64)), np.int64)
    np.bitwise_or.at(neighbours, (row, column // 64), np.int64(1) << column % 64)

    order, degree = np.empty(n_rows, np.int64), np.bincount(row, minlength=n_rows).astype(np.int64)
    _minimum_degree(neighbours, degree, degree.copy(), order, np.empty(neighbours.shape[1], np.int64))
    members = np.empty(degree.sum(), np.int64)
    _list_members(neighbours, members)
    fill = sparse.csr_array((np.ones(len(members), bool), members, np.append(0, np.cumsum(degree))), (n_rows, n_nodes))

    # A node's parent in the elimination tree is the first of its neighbours to be eliminated.
    rank = np.full(n_nodes, n_rows)
    rank[order] = np.arange(n_rows)
    parent_rank = np.full(n_rows, n_rows)
    parent_rank[degree > 0] = np.minimum.reduceat(rank[members], fill.indptr[:-1][degree > 0])
    return _postorder(order.tolist(), np.append(order, -1)[parent_rank].tolist()), fill


def order_graph(graph: sparse.csr_array) -> np.ndarray:
    """Order all nodes of a large symmetric pattern by SuperLU's minimum degree, children just before their parents."""
    n_nodes = graph.shape[0]
    # SuperLU shows its order only after a factorisation, so it gets an incomplete one of the identity, in this pattern.
    identity = sparse.csc_array(abs(graph) + sparse.eye_array(n_nodes))
    identity.data[:] = 0
    identity.setdiag(1)
    factors = spilu(identity, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    order = np.argsort(factors.perm_c)

    lower = sparse.tril(graph[order][:, order], k=-1, format="csr")
    parent = np.full(n_nodes, -1)
    _elimination_tree(indices(lower.indptr), indices(lower.indices), parent, np.full(n_nodes, -1))
    return order[_postorder(list(range(n_nodes)), parent.tolist())]


@kernel
def _elimination_tree(start: np.ndarray, column: np.ndarray, parent: np.ndarray, ancestor: np.ndarray) -> None:
    """Node i becomes the parent of the root of each earlier neighbour's tree. `ancestor` holds short cuts to roots."""
    for i in range(len(parent)):
        for e in range(start[i], start[i + 1]):
            node = np.int64(column[e])
            while 0 <= node < i:
                above, ancestor[node] = ancestor[node], i
                if above < 0:
                    parent[node] = i
                node = above


@kernel
def _minimum_degree(
    neighbours: np.ndarray, degree: np.ndarray, priority: np.ndarray, order: np.ndarray, used_words: np.ndarray
) -> None:
    """Again and again, eliminate the node with the fewest neighbours, and join those to each other.

    `neighbours` has a row of bits for each node, and `degree` counts them. Both end as they were when that node was
    eliminated. `priority` starts as a copy of `degree`.
    """
    n_rows, n_words = neighbours.shape
    eliminated = 64 * n_words
    for rank in range(n_rows):
        least = eliminated
        for node in range(n_rows):
            least = min(least, priority[node])
        pivot = 0
        while priority[pivot] != least:
            pivot += 1
        order[rank], priority[pivot] = pivot, eliminated

        n_used = 0
        for word in range(n_words):
            if neighbours[pivot, word]:
                used_words[n_used] = word
                n_used += 1
        for used in range(n_used):
            bits = neighbours[pivot, used_words[used]]
            while bits:
                node = 64 * used_words[used] + count_bits(~bits & (bits - 1))
                bits &= bits - 1
                if node >= n_rows:
                    break
                gained = 0
                for k in range(n_used):
                    word = used_words[k]
                    gained += count_bits(neighbours[pivot, word] & ~neighbours[node, word])
                    neighbours[node, word] |= neighbours[pivot, word]
                # It loses the pivot, and is not its own neighbour.
                neighbours[node, pivot // 64] ^= 1 << pivot % 64
                neighbours[node, node // 64] ^= 1 << node % 64
                degree[node] = priority[node] = degree[node] + gained - 2


@kernel
def _list_members(sets: np.ndarray, members: np.ndarray) -> None:
    """List the positions of the set bits, row after row."""
    count = 0
    for row in range(sets.shape[0]):
        for word in range(sets.shape[1]):
            bits = sets[row, word]
            while bits:
                members[count] = 64 * word + count_bits(~bits & (bits - 1))
                bits &= bits - 1
                count += 1


def _postorder(order: list[int], parents: list[int]) -> np.ndarray:
    """Return an order with the same fill in which each subtree is contiguous, so that its rows are still in cache."""
    children: list[list[int]] = [[] for _ in range(len(order) + 1)]
    for node in order:
        children[parents[node]].append(node)
    visited, stack = [], children[-1]
    while stack:
        visited.append(stack.pop())
        stack += children[visited[-1]]
    return np.array(visited[::-1], int)
