"""The kernels against the Newton equations written out in NumPy, and their machine code."""

import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest
from numba import njit
from support.random_lp import random_lp

from repsweep.solver.builtin import kernels
from repsweep.solver.builtin.blocks import Blocks
from repsweep.solver.builtin.border import Border
from repsweep.solver.builtin.lanes import LANES, lanes, panels
from repsweep.solver.builtin.newton import Newton
from repsweep.solver.builtin.packing import Packing
from repsweep.solver.builtin.presolve import Presolved
from repsweep.solver.builtin.standard_form import StandardForm


@pytest.mark.parametrize("seed", range(6))
def test_the_predictor_is_the_newton_step(seed):
    lp, cost, _ = random_lp(seed, n_steps=48)
    presolved = Presolved(lp)
    form = StandardForm(presolved.constraints)
    blocks = Blocks(form)
    packing = Packing(form, blocks)
    border = Border(form, blocks, packing)
    newton, c = Newton(packing, border), form.cost(presolved.cost(cost))
    newton.use_threads(1)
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
