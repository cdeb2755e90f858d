"""The kernels against the Newton equations written out in NumPy, and their machine code."""

import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest
from numba import njit
from scipy import sparse
from support.network_lp import network_lp
from support.random_lp import random_lp

from repsweep.solver.builtin import kernels
from repsweep.solver.builtin.blocks import Blocks
from repsweep.solver.builtin.border import Border
from repsweep.solver.builtin.frontal import FrontalFactor
from repsweep.solver.builtin.lanes import LANES, lanes, panels, zeros
from repsweep.solver.builtin.newton import Newton
from repsweep.solver.builtin.ordering import eliminate, order_graph
from repsweep.solver.builtin.packing import Factor, Packing
from repsweep.solver.builtin.presolve import Presolved
from repsweep.solver.builtin.standard_form import StandardForm
from repsweep.solver.builtin.supernodes import Pattern
from repsweep.solver.builtin.team import Team
from repsweep.solver.builtin.tiles import Scratch
from repsweep.solver.solve import Solver


@pytest.mark.parametrize("seed", range(6))
def test_the_predictor_is_the_newton_step(seed):
    lp, cost, _ = random_lp(seed, n_steps=48)
    presolved = Presolved(lp)
    form = StandardForm(presolved.constraints)
    blocks = Blocks(form)
    packing = Packing(form, blocks)
    border = Border(form, blocks, packing, Team())
    newton, c = Newton(packing, border, Team()), form.cost(presolved.cost(cost))
    newton.start(c, np.zeros(len(c)))
    x, _, _ = newton.solution(*form.matrix.shape)

    # At the start y = 0, and each product is 9 times its weight.
    a, n, capped = form.matrix.toarray(), len(c), np.flatnonzero(np.isfinite(form.upper))
    weight = np.ones(n)
    weight[border.columns] = np.maximum(0.05 * border.n_entries[: border.n_columns], 1)
    w = np.maximum(form.upper[capped] - 3, 3)
    s, t = 9 * weight / x, 9 * weight[capped] / w
    u = np.eye(n)[capped] - form.slope[capped, None] * np.eye(n)[form.capacity[capped]]
    # A dx = b − A x;  U dx + dw = upper − U x − w;  A'dy + ds − U'dt = c − s + U't;  s dx + x ds = −x s;  likewise w.
    h = np.diag(s / x) + u.T @ ((t / w)[:, None] * u)
    rhs = np.concatenate([c - u.T @ (t / w * (form.upper[capped] - u @ x - w)), form.rhs - a @ x])
    dx = np.linalg.lstsq(np.block([[-h, a.T], [a, np.zeros((len(a), len(a)))]]), rhs)[0][:n]

    assert newton.measure().objective == pytest.approx(
        c @ x + 3 * (packing.by_column(c).sum() - c[blocks.column_block >= 0].sum())
    )
    newton.factorise(kernels.Regularisation(damping=0.0, pivot_floor=1e-12))
    newton.advance(newton.direction(kernels.Aim(kernels.PREDICT, 0.0, 0.0, 0.0)), kernels.Move(1.0, 1.0))
    assert newton.solution(*form.matrix.shape)[0] == pytest.approx(x + dx, rel=1e-4, abs=1e-4)


def test_vectors_are_single_fused_instructions():
    @njit
    def subtract(out, a, b):
        panels(out)[0] -= lanes(a)[0] * panels(b)[0]

    out, a, b = np.ones((4, LANES)), np.arange(float(LANES)), np.arange(4.0 * LANES).reshape(4, LANES)
    subtract(out, a, b)
    np.testing.assert_array_equal(out, 1 - a * b)
    packed = (
        r"fmls\s+v|fmls\.2d"
        if platform.machine() in ("arm64", "aarch64")
        else rf"vfnmadd\d+pd.*%{'z' if LANES == 8 else 'y'}mm"
    )
    assert len(re.findall(packed, subtract.inspect_asm(subtract.signatures[0]))) >= 4


@pytest.mark.slow
def test_a_processor_without_vector_extensions_gets_the_same_answer():
    program = (
        "from support.network_lp import network_lp\n"
        "from repsweep.solver.builtin.lanes import LANES\n"
        "from repsweep.solver.solve import Solver\n"
        "lp, cost = network_lp(2, n_steps=900, n_buses=9)\n"
        "solver = Solver(lp, 'builtin')\n"
        "border = solver._backend('builtin')._optimiser.newton._border\n"
        "print(LANES, solver.solve(cost).objective, border._factor.n_sparse)"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "PYTHONPATH": os.pathsep.join(sys.path)}
    output = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    width, objective, sparse_border_rows = map(float, output.split())
    lp, cost = network_lp(2, n_steps=900, n_buses=9)
    assert (width, objective) == (4, pytest.approx(Solver(lp, "builtin").solve(cost).objective, rel=1e-7))
    assert sparse_border_rows > 0


@pytest.mark.parametrize("n_rows", [1, 2, 7, 30])
def test_tiles_give_the_cholesky_factor_and_the_schur_complement(n_rows):
    rng, m, width = np.random.default_rng(n_rows), n_rows, 8
    spread = sparse.random_array((m + width, 2 * m + width), density=0.1, rng=rng).toarray()
    matrix = spread @ spread.T + np.eye(m + width)
    factor = np.linalg.cholesky(matrix)
    entries = np.nonzero(np.tril(matrix))
    layout = Scratch(sparse.csr_array(np.tril(factor, -1)[:, :m].T != 0), *entries)
    tiles = layout.tiles(*[np.zeros(0)] * 3)
    scratch, diagonal = zeros(tiles.size), zeros(m + 1)
    scratch[layout.position(*entries)] = matrix[entries][:, None]

    shared, private = np.zeros((4, 4)), zeros(4, width)
    _factorise(Factor(None, None, 0, 0, None, 0), tiles, diagonal, scratch, shared, private)
    row, column = np.nonzero(np.tril(factor, -1)[:, :m])
    assert scratch[layout.position(row, column), -1] == pytest.approx(factor[row, column])
    assert diagonal[:m, 0] == pytest.approx(1 / np.diag(factor)[:m])
    schur = factor[m:, m:] @ factor[m:, m:].T
    assert np.tril(shared) == pytest.approx(LANES * np.tril(schur)[:4, :4])
    assert np.tril(private[..., 0], 4) == pytest.approx(np.tril(schur)[4:])


@njit
def _factorise(f, tiles, k, scratch, shared, private):
    kernels._cholesky(f, tiles, 1e-12, lanes(k), scratch)
    kernels._schur_complement(tiles, scratch, shared, private)


@pytest.mark.parametrize(
    ("per_cut", "chain_ends_at", "parts_asked", "parts_made"),
    [
        (1, None, 1, 1),
        (3, None, 1, 1),
        (21, None, 1, 1),
        (1, None, 4, 4),
        (3, None, 3, 3),
        (21, None, 2, 1),
        (1, 9, 4, 1),
    ],
)
def test_a_sparse_border_is_solved_as_numpy_solves_it(per_cut, chain_ends_at, parts_asked, parts_made):
    """A ring of cuts that blocks join to each other and to 19 shared nodes, and a chain of single entries."""
    rng, n_cuts = np.random.default_rng(per_cut), 420 // per_cut
    cuts, chain, shared = np.arange(420).reshape(n_cuts, per_cut), np.arange(420, 500), np.arange(500, 519)
    cliques, size = np.zeros((n_cuts, 519)), 519
    single = np.zeros((size, size))
    single[chain, chain - 1] = single[chain, rng.choice(shared, len(chain))] = 1
    if chain_ends_at:
        single[419, 418] = single[421, 418] = single[459, chain_ends_at] = 1
    filled = single + single.T + np.eye(size)
    for block in range(n_cuts):
        cliques[block, cuts[block]] = cliques[block, cuts[block - 1]] = 1
        nodes = np.append(np.flatnonzero(cliques[block]), shared)
        filled[np.ix_(nodes, nodes)] = 1
    lower = np.tril(filled * rng.normal(size=(size, size)), -1) + np.diag(np.where(np.arange(size) % 3, 60.0, -60.0))

    first, last = np.arange(size) == 450, np.arange(size) == 460
    block_part, team = np.arange(n_cuts) * parts_asked // n_cuts, Team()
    team.size = 2
    pattern = Pattern(sparse.csr_array(single + single.T), sparse.csr_array(cliques), shared, first, last, block_part)
    factor = FrontalFactor(pattern, team)
    assert factor.n_parts == parts_made
    assert 0 < factor.n_sparse < size
    entries, rhs = np.nonzero(lower), rng.normal(size=size)
    factor.add(factor.positions(*entries), lower[entries])
    factor.factorise(scale=rng.uniform(0.5, 2, size))
    assert factor.solve(rhs) == pytest.approx(np.linalg.solve(lower + np.tril(lower, -1).T, rhs))


@pytest.mark.parametrize("size", [1, 9, 150])
def test_the_ordering_reduces_the_fill_and_predicts_it(size):
    rng, n_nodes = np.random.default_rng(size), size + 5
    spread = sparse.random_array((n_nodes, n_nodes), density=2 / n_nodes, rng=rng).toarray()
    matrix = spread @ spread.T + np.eye(n_nodes)
    order, fill = eliminate(sparse.csr_array(matrix != 0), size)

    def true_fill(order):
        nodes = np.append(order, np.arange(size, n_nodes))
        return (np.tril(np.linalg.cholesky(matrix[np.ix_(nodes, nodes)]), -1) != 0).T[:size][:, np.argsort(nodes)]

    np.testing.assert_array_equal(fill.toarray()[order], true_fill(order))
    assert fill.nnz <= true_fill(np.arange(size)).sum()


def test_a_shuffled_tree_is_ordered_without_fill():
    rng, size = np.random.default_rng(0), 200
    matrix, names = np.eye(size) * size, rng.permutation(size)
    for node in range(1, size):
        parent = rng.integers(node)
        matrix[names[node], names[parent]] = matrix[names[parent], names[node]] = 1
    order = order_graph(sparse.csr_array(matrix))
    assert sorted(order) == list(range(size))
    assert np.count_nonzero(np.linalg.cholesky(matrix[np.ix_(order, order)])) == 2 * size - 1


def test_a_large_dense_border_is_pivoted_only_in_its_last_part():
    rng, size = np.random.default_rng(0), 600
    lower = np.tril(rng.normal(size=(size, size)), -1) + np.diag(np.where(np.arange(size) % 3, 90.0, -90.0))
    nothing, no_blocks = np.zeros(size, bool), np.zeros(0, int)
    everything = sparse.csr_array(np.ones((size, size)))
    factor = FrontalFactor(Pattern(everything, everything[:0], no_blocks, nothing, nothing, no_blocks), Team())
    assert factor.n_sparse > 100
    entries, rhs = np.nonzero(lower), rng.normal(size=size)
    factor.add(factor.positions(*entries), lower[entries])
    factor.factorise(scale=np.ones(size))
    assert factor.solve(rhs) == pytest.approx(np.linalg.solve(lower + np.tril(lower, -1).T, rhs))
