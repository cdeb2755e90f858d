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
from support.random_lp import random_lp

from repsweep.solver.builtin import kernels
from repsweep.solver.builtin.blocks import Blocks
from repsweep.solver.builtin.border import Border
from repsweep.solver.builtin.frontal import FrontalFactor
from repsweep.solver.builtin.lanes import LANES, lanes, panels, zeros
from repsweep.solver.builtin.newton import Newton
from repsweep.solver.builtin.packing import Factor, Packing
from repsweep.solver.builtin.presolve import Presolved
from repsweep.solver.builtin.standard_form import StandardForm
from repsweep.solver.builtin.tiles import Scratch


@pytest.mark.parametrize("seed", range(6))
def test_the_predictor_is_the_newton_step(seed):
    lp, cost, _ = random_lp(seed, n_steps=48)
    presolved = Presolved(lp)
    form = StandardForm(presolved.constraints)
    blocks = Blocks(form)
    packing = Packing(form, blocks)
    border = Border(form, blocks, packing)
    newton, c = Newton(packing, border), form.cost(presolved.cost(cost))
    newton.start(c, np.zeros(len(c)))
    x, _, _ = newton.solution(*form.matrix.shape)

    # At the start y = 0, and each product is 9 times its weight.
    a, n, capped = form.matrix.toarray(), len(c), np.flatnonzero(np.isfinite(form.upper))
    weight = np.ones(n)
    weight[border.columns] = np.maximum(0.05 * border.reach[: border.n_columns], 1)
    w = np.maximum(form.upper[capped] - 3, 3)
    s, t = 9 * weight / x, 9 * weight[capped] / w
    u = np.eye(n)[capped] - form.slope[capped, None] * np.eye(n)[form.size[capped]]
    # A dx = b − A x;  U dx + dw = upper − U x − w;  A'dy + ds − U'dt = c − s + U't;  s dx + x ds = −x s;  likewise w.
    h = np.diag(s / x) + u.T @ ((t / w)[:, None] * u)
    rhs = np.concatenate([c - u.T @ (t / w * (form.upper[capped] - u @ x - w)), form.rhs - a @ x])
    dx = np.linalg.lstsq(np.block([[-h, a.T], [a, np.zeros((len(a), len(a)))]]), rhs)[0][:n]

    assert newton.measure().objective == pytest.approx(
        c @ x + 3 * (packing.by_column(c).sum() - c[blocks.column_block >= 0].sum())
    )
    newton.factorise()
    newton.advance(newton.direction(kernels.Aim(kernels.PREDICT, 0.0, 0.0, 0.0)), 1.0, 1.0)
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
        "from support.random_lp import random_lp\n"
        "from repsweep.solver.builtin.lanes import LANES\n"
        "from repsweep.solver.solve import Solver\n"
        "lp, cost, optimum = random_lp(2, n_steps=70)\n"
        "print(LANES, Solver(lp, 'builtin').solve(cost).objective / optimum)"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "PYTHONPATH": os.pathsep.join(sys.path)}
    width, ratio = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).split()
    assert (width, float(ratio)) == ("4", pytest.approx(1, rel=1e-6))


@pytest.mark.parametrize("n_rows", [1, 2, 7, 30])
def test_tiles_give_the_cholesky_factor_and_the_schur_complement(n_rows):
    rng, m, width = np.random.default_rng(n_rows), n_rows, 8
    spread = sparse.random_array((m + width, 2 * m + width), density=0.1, rng=rng).toarray()
    matrix = spread @ spread.T + np.eye(m + width)
    factor = np.linalg.cholesky(matrix)
    layout = Scratch(sparse.csr_array(np.tril(factor, -1)[:, :m].T != 0))
    tiles, entries = layout.tiles(*[np.zeros(0)] * 3), np.nonzero(np.tril(matrix))
    scratch, diagonal = zeros(tiles.size), zeros(m + 1)
    scratch[layout.position(*entries)] = matrix[entries][:, None]

    _factorise(Factor(None, None, 0, 0, None, 0), tiles, diagonal, scratch)
    row, column = np.nonzero(np.tril(factor, -1)[:, :m])
    assert scratch[layout.position(row, column), -1] == pytest.approx(factor[row, column])
    assert diagonal[:m, 0] == pytest.approx(1 / np.diag(factor)[:m])
    schur = factor[m:, m:] @ factor[m:, m:].T
    assert np.tril(scratch[tiles.schur :, 0].reshape(width, width)) == pytest.approx(np.tril(schur))


@njit
def _factorise(f, tiles, k, scratch):
    kernels._cholesky(f, tiles, lanes(k), scratch)


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_border_is_solved_as_numpy_solves_it(seed):
    rng, size = np.random.default_rng(seed), 300
    lower = np.tril(np.triu(rng.normal(size=(size, size)), -2), -1)
    lower[-20:] = np.tril(rng.normal(size=(size, size)), -1)[-20:]
    lower += np.diag(np.where(np.arange(size) % 3, 30.0, -30.0))
    row, column, rhs = *np.nonzero(lower), rng.normal(size=size)
    frontal = FrontalFactor(row, column, np.zeros(size, bool), np.zeros(size, bool))
    assert 0 < frontal._pattern.n_head < size
    expected = np.linalg.solve(lower + np.tril(lower, -1).T, rhs)
    assert frontal.factorise(lower[row, column])(rhs) == pytest.approx(expected)
