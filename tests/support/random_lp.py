"""Seeded linear programmes with the shape of a capacity model, feasible and bounded by construction."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from repsweep.solver.problem import Constraints, Labels

KINDS = ("plain", "degenerate", "free", "scaled", "fixed", "unlabelled", "mislabelled")


def small(rows, row_lower, row_upper, lower, upper, integer=()):
    matrix = sparse.csr_array(np.array(rows, float).reshape(len(row_lower), len(lower)))
    bounds = (np.array(bound, float) for bound in (row_lower, row_upper, lower, upper))
    return Constraints(matrix, *bounds, Labels.none(len(row_lower)), Labels.none(len(lower)), np.array(integer, int))


def random_lp(seed, kind="plain", n_steps=None):
    """Constraints and costs for which a chosen point and chosen prices are optimal, and that optimum."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n_steps = n_steps or int(rng.choice([1, 5, 24, 48, 70]))
    period = int(rng.choice([n_steps, 6, 24]))
    width, height, n_sizes = (int(rng.integers(low, high)) for low, high in ((3, 8), (2, 5), (1, 6)))
    pattern = rng.random((height, 2 * width + n_sizes)) < 0.35
    n = n_steps * width + n_sizes
    sizes = np.arange(n - n_sizes, n)
    capped = {j: rng.choice(sizes) for j in range(width) if rng.random() < 0.5}
    rows, row_labels = [], []
    for t in range(n_steps):
        before = t - 1 if t % period else min(t + period, n_steps) - 1
        columns = np.concatenate([t * width + np.arange(width), before * width + np.arange(width), sizes])
        for i in range(height):
            used = columns[pattern[i] & (rng.random(len(columns)) < 0.95)]
            rows.append(dict(zip(used, rng.choice([-1, 1], len(used)) * rng.uniform(0.3, 2, len(used)), strict=True)))
            row_labels.append((t, i))
        for j, size in capped.items():
            rows.append({t * width + j: 1.0, size: -rng.uniform(0.2, 1)})
            row_labels.append((t, height + j))
    for j in range(int(rng.integers(0, 3))):
        rows.append({t * width + j: rng.uniform(1, 5) for t in range(n_steps)})
        row_labels.append((-1, 99))
    if kind == "degenerate":
        for i in rng.integers(len(rows), size=len(rows) // 4):
            rows.append(rows[i])
            row_labels.append(row_labels[i])
    matrix = np.zeros((len(rows), n))
    for i, row in enumerate(rows):
        matrix[i, list(row)] = list(row.values())

    x = rng.uniform(0.5, 5, n)
    priced = 0.5 if kind == "degenerate" else 1.0
    row_lower, row_upper, y = _bounds_around(rng, matrix @ x, [0.1, 0.1, 0.15, 0.35, 0.1, 0.2, 0, 0], priced)
    caps = np.array([height <= label[1] < 99 for label in row_labels])
    row_lower[caps], row_upper[caps] = -np.inf, np.where(y < 0, matrix @ x, matrix @ x + 1)[caps]
    y[caps] = np.minimum(y[caps], 0)
    shares = {"free": [0.2, 0.1, 0, 0.2, 0.1, 0, 0.1, 0.3], "fixed": [0.2, 0.1, 0.4, 0.2, 0, 0.1, 0, 0]}
    lower, upper, reduced = _bounds_around(rng, x, shares.get(kind, [0.4, 0.1, 0, 0.4, 0, 0.1, 0, 0]), priced)
    cost = matrix.T @ y + reduced
    optimum = float(cost @ x)
    if kind == "scaled":
        r, c = 10 ** rng.uniform(-3, 3, len(rows)), 10 ** rng.uniform(-3, 3, n)
        matrix, cost = r[:, None] * matrix * c, cost * c
        row_lower, row_upper, lower, upper = row_lower * r, row_upper * r, lower / c, upper / c

    step = np.append(np.repeat(np.arange(n_steps), width), [-1] * n_sizes)
    labels = Labels(*np.array(row_labels).T), Labels(step, np.arange(n) % width)
    if kind == "unlabelled":
        labels = Labels.none(len(rows)), Labels.none(n)
    if kind == "mislabelled":
        labels = [Labels(rng.permutation(one.step), rng.permutation(one.kind)) for one in labels]
    return Constraints(sparse.csr_array(matrix), row_lower, row_upper, lower, upper, *labels), cost, optimum


def _bounds_around(rng, value, shares, priced):
    """Bounds that hold at `value`, and prices that are complementary to them.

    The shares are of: at lower, at upper, equal, above lower, below upper, between, and twice unbounded.
    """
    case = rng.choice(8, len(value), p=shares)
    room = rng.uniform(0.2, 2, (2, len(value)))
    lower = np.select([np.isin(case, (0, 2)), np.isin(case, (1, 3, 5))], [value, value - room[0]], -np.inf)
    upper = np.select([np.isin(case, (1, 2)), np.isin(case, (4, 5))], [value, value + room[1]], np.inf)
    sign = np.select([case == 0, case == 1, case == 2], [1, -1, rng.choice([-1, 1], len(value))], 0)
    return lower, upper, sign * rng.uniform(0.2, 3, len(value)) * (rng.random(len(value)) < priced)


def make_infeasible(lp, cost, optimum):
    """Add a row that asks for less than the least cost. No single row shows the contradiction."""
    return replace(
        lp,
        matrix=sparse.vstack([lp.matrix, sparse.csr_array(cost[None])], format="csr"),
        row_lower=np.append(lp.row_lower, -np.inf),
        row_upper=np.append(lp.row_upper, optimum - 0.02 * np.abs(cost).sum()),
        rows=lp.rows.joined(Labels.none(1)),
    )


def make_unbounded(lp, cost):
    """Add two columns that cancel in every row and earn money together."""
    column = lp.matrix[:, [int(np.argmax(np.bincount(lp.matrix.indices)))]]
    wider = replace(
        lp,
        matrix=sparse.hstack([lp.matrix, column, -column], format="csr"),
        lower=np.append(lp.lower, [0, 0]),
        upper=np.append(lp.upper, [np.inf, np.inf]),
        columns=lp.columns.joined(Labels.none(2)),
    )
    return wider, np.append(cost, [1.0, -2.0])


def simplex(lp, cost):
    """HiGHS's simplex method through SciPy, which shares no code with repsweep."""
    low, high = np.isfinite(lp.row_lower), np.isfinite(lp.row_upper)
    matrix = sparse.vstack([-lp.matrix[low], lp.matrix[high]])
    rhs = np.append(-lp.row_lower[low], lp.row_upper[high])
    return linprog(cost, matrix, rhs, bounds=np.column_stack([lp.lower, lp.upper]), method="highs-ds")
