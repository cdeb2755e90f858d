"""The compiled loops of an iteration. Each works through packs `first` to `last`, LANES blocks at a time.

With w the room under a column's upper bound, and z the capacity that the bound moves with, the conditions are

    A x = b        x + w = upper + slope·z        A'y + s − t = c        x s = μ        w t = μ

A *pair* is (x, s) or (w, t). Arrays `v` and `s` hold the pairs' two sides: all columns, then all bounds.
Array `y` holds a value for each node: a row's dual or, for a border column, its value z.
"""

from typing import NamedTuple

import numpy as np

from repsweep.solver.builtin.compiling import helper, kernel
from repsweep.solver.builtin.lanes import (
    LANES,
    PANEL,
    Vec,
    add_lane_sums,
    drop_below,
    every_lane,
    lane_sum,
    lanes,
    magnitude,
    maximum,
    minimum,
    panels,
    plain,
    root,
    where_negative,
)
from repsweep.solver.builtin.packing import Factor, Matrix
from repsweep.solver.builtin.tiles import Tiles

PIVOT_SHARE = 1e-15
"""A pivot gains this share of its value before elimination. Dependent rows need it."""
TINY = 1e-60
"""Entries decay along the chain of steps. Below this they become 0, as subnormal numbers are very slow."""

PREDICT, CORRECT, RECENTRE, REFINE = range(4)
N_SUMS = 5
"""Each pack returns this many vectors of sums and maxima."""
CHUNK = 64
"""Columns. How soon a direction reaches the boundary is noted for each such run of a block's columns."""


class Point(NamedTuple):
    """An iterate."""

    v: np.ndarray
    s: np.ndarray
    y: np.ndarray


class Direction(NamedTuple):
    """A step. It has s·dv + v·ds = `change` for each pair, which gives ds without storing it."""

    dv: np.ndarray
    change: np.ndarray
    dy: np.ndarray


class Residual(NamedTuple):
    """For columns c − A'y − s + t, then for bounds upper + slope·z − x − w; and for nodes b − A x."""

    pairs: np.ndarray
    nodes: np.ndarray


class Regularisation(NamedTuple):
    """How the Newton matrix is changed, so that it can be factored.

    Attributes:
        damping: See `_damped`.
        pivot_floor: What every row's pivot gains. Rows that no column of their block enters need it.
    """

    damping: float
    pivot_floor: float


class Aim(NamedTuple):
    """What a direction is to do to the products v·s: see `_change`."""

    mode: int
    target: float
    primal_step: float
    dual_step: float


class Move(NamedTuple):
    """How far to go along a direction.

    Attributes:
        primal, dual: The step lengths.
        least_share, kept_share: A value that would fall below the least share of itself falls only to the kept share.
    """

    primal: float
    dual: float
    least_share: float = -np.inf
    kept_share: float = 0.0


@helper
def _held_back(move: Move, old: Vec, new: Vec) -> Vec:
    """Return the new value, or kept_share·old where the new one is below least_share·old."""
    return where_negative(new - move.least_share * old, move.kept_share * old, new)


@helper
def _change(aim: Aim, target: Vec, v: Vec, s: Vec, dv: Vec, change: Vec) -> Vec:
    """Return the change wanted in v·s, given the direction before.

    Predict: to 0. Correct (Mehrotra): to the target, allowing for dv·ds. Recentre (Gondzio): as before,
    plus what brings the product after a longer step to 0.5 to 4 times the target. Refine: none.
    """
    if aim.mode == PREDICT:
        return 0.0 - v * s
    if aim.mode == REFINE:
        return every_lane(0.0)
    ds = (change - s * dv) / v
    if aim.mode == CORRECT:
        return target - v * s - dv * ds
    product = (v + aim.primal_step * dv) * (s + aim.dual_step * ds)
    return change + maximum(minimum(maximum(product, 0.5 * target), 4.0 * target) - product, -4.0 * target)


@helper
def _damped(x: Vec, s: Vec, damping: float) -> Vec:
    """s + damping·min(x, 1), which stands for s in the Newton matrix.

    That caps the weight x/s, which on a flat optimum otherwise swamps the small pivots. Above x = 1 it acts on dx/x,
    so it does not hold back large values.
    """
    return s + damping * minimum(x, 1.0)


@helper
def _tally(sums: Vec, v: Vec, s: Vec, dv: Vec, change: Vec) -> Vec:
    """Add one pair to: max −dv/v, max −ds/s, Σ s·dv, Σ v·ds, Σ dv·ds."""
    inverse = 1.0 / (v * s)
    s_dv = s * dv
    v_ds = change - s_dv
    primal, dual = s_dv * inverse, v_ds * inverse
    return (
        maximum(sums[0], 0.0 - primal),
        maximum(sums[1], 0.0 - dual),
        sums[2] + s_dv,
        sums[3] + v_ds,
        sums[4] + primal * v_ds,
    )


@helper
def _solve_in_place(f: Factor, n_rows: int, k: Vec, y: Vec) -> None:
    """y ← (L L')⁻¹ y. The diagonal holds the pivots' inverses."""
    start, column = plain(f.row_start), plain(f.column)
    for i in range(n_rows):
        total = y[i]
        for e in range(start[i], start[i + 1]):
            total -= k[e] * y[column[e]]
        y[i] = total * k[f.diagonal + i]
    for i in range(n_rows - 1, -1, -1):
        value = y[i] * k[f.diagonal + i]
        y[i] = value
        for e in range(start[i], start[i + 1]):
            y[column[e]] -= k[e] * value


@kernel
def advance(first: int, last: int, pairs: Point, step: Direction, move: Move) -> None:
    """v += primal·dv, s += dual·ds and y += dual·dy, except for the values that are held back."""
    for pack in range(first, last):
        v, s = lanes(pairs.v[pack]), lanes(pairs.s[pack])
        dv, change = lanes(step.dv[pack]), lanes(step.change[pack])
        for j in range(pairs.v.shape[1]):
            ds = (change[j] - s[j] * dv[j]) / v[j]
            s[j] = _held_back(move, s[j], s[j] + move.dual * ds)
            v[j] = _held_back(move, v[j], v[j] + move.primal * dv[j])
        y, dy = plain(pairs.y[pack]), plain(step.dy[pack])
        for i in range(pairs.y[pack].size):
            y[i] += move.dual * dy[i]


@kernel
def residuals(
    first: int, last: int, a: Matrix, costs: np.ndarray, point: Point, out: Residual, sums: np.ndarray
) -> None:
    """Compute the residuals. A border node gets this block's share: −A x for a row, −A'y − Σ slope·t for a column.

    Sums: largest primal residual, largest dual residual, c'x, b'y − upper't, Σ v·s.
    """
    start, node, at, n = plain(a.start), plain(a.node), plain(a.value), a.n_columns
    upper, slope, capacity = plain(a.upper), plain(a.slope), plain(a.capacity)
    rhs, coupling = plain(a.rhs), plain(a.coupling)
    for pack in range(first, last):
        value, cost = lanes(a.values[pack]), lanes(costs[pack])
        v, s, y = lanes(point.v[pack]), lanes(point.s[pack]), lanes(point.y[pack])
        r, rows = lanes(out.pairs[pack]), lanes(out.nodes[pack])
        primal = dual = objective = bound = products = every_lane(0.0)
        for i in range(a.n_rows):
            rows[i] = value[rhs[i]]
            bound += value[rhs[i]] * y[i]
        for i in range(a.n_rows, a.n_nodes):
            rows[i] = 0.0
        for e in range(0, a.coupling.size, 3):
            i, b, entry = coupling[e], coupling[e + 1], value[coupling[e + 2]]
            rows[i] -= entry * y[b]
            rows[b] -= entry * y[i]
        for j in range(n):
            x, reduced = v[j], cost[j] - s[j]
            for e in range(start[j], start[j + 1]):
                rows[node[e]] -= value[at[e]] * x
                reduced -= value[at[e]] * y[node[e]]
            if j < a.n_bounded:
                w, t = v[n + j], s[n + j]
                room = value[upper[j]] + value[slope[j]] * y[capacity[j]] - x - w
                r[n + j] = room
                rows[capacity[j]] -= value[slope[j]] * t
                reduced += t
                # A huge bound that stands for none cannot be met to many decimals.
                primal = maximum(primal, magnitude(room) / (1.0 + w))
                bound -= value[upper[j]] * t
                products += w * t
            r[j] = reduced
            dual = maximum(dual, magnitude(reduced))
            objective += cost[j] * x
            products += x * s[j]
        for i in range(a.n_rows):
            primal = maximum(primal, magnitude(rows[i]))
        total = lanes(sums[pack])
        total[0], total[1], total[2], total[3], total[4] = primal, dual, objective, bound, products


@helper
def _assemble(a: Matrix, tiles: Tiles, value: Vec, v: Vec, s: Vec, damping: float, k: Vec) -> None:
    """Assemble K = [M B; B' C] in k, by eliminating each column and its bound.

    With hx = s/x, hw = t/w and θ = 1/(hx + hw), a column with entries a adds θ·a·a' among its nodes,
    θ·hw·slope·a between them and its capacity, and −θ·hx·hw·slope² to the capacity itself.
    """
    start, at, target, n = plain(a.start), plain(a.value), plain(tiles.target), a.n_columns
    for e in range(tiles.size):
        k[e] = 0.0
    done = 0
    for j in range(n):
        hx = _damped(v[j], s[j], damping) / v[j]
        hw = s[n + j] / v[n + j] if j < a.n_bounded else every_lane(0.0)
        theta = 1.0 / (hx + hw)
        for p in range(start[j], start[j + 1]):
            scaled = theta * value[at[p]]
            for q in range(start[j], p + 1):
                k[target[done]] += scaled * value[at[q]]
                done += 1
        if j < a.n_bounded:
            slope = value[plain(a.slope)[j]]
            pull = theta * hw * slope
            for q in range(start[j], start[j + 1]):
                k[target[done]] += pull * value[at[q]]
                done += 1
            k[target[done]] -= pull * hx * slope
            done += 1
    for e in range(len(a.coupling)):
        k[plain(tiles.coupling_target)[e]] += value[plain(a.coupling)[3 * e + 2]]


@helper
def _updated(tiles: Tiles, tile: int | np.int64, scratch: np.ndarray) -> tuple[Vec, Vec]:
    """Return a tile's two columns j, less Σ L[j,p]·L[:,p] over its terms p."""
    x, entry, terms, start = panels(scratch), lanes(scratch), plain(tiles.terms), plain(tiles.term_start)
    left, right = x[plain(tiles.panels)[2 * tile]], x[plain(tiles.panels)[2 * tile + 1]]
    for term in range(np.int64(start[tile]), np.int64(start[tile + 1])):
        at, panel = np.int64(terms[2 * term]), x[terms[2 * term + 1]]
        left -= entry[at] * panel
        right -= entry[at + 1] * panel
    return left, right


@helper
def _inverse_root(pivot: Vec, before: Vec, floor: float) -> Vec:
    """Return 1/√pivot, regularised. `before` is the diagonal before elimination."""
    return 1.0 / root(magnitude(pivot) + PIVOT_SHARE * before + floor)


@helper
def _cholesky(f: Factor, tiles: Tiles, floor: float, k: Vec, scratch: np.ndarray) -> None:
    """M = L L' and W = L⁻¹B, two columns at a time. The diagonal in k is inverted."""
    x, entry, start, at = panels(scratch), lanes(scratch), plain(tiles.tile_start), plain(tiles.panels)
    n_pairs = len(tiles.tile_start) - 1
    for pair in range(n_pairs):
        j, first = 2 * pair, np.int64(start[pair])
        left, right = _updated(tiles, first, scratch)
        x[at[2 * first]], x[at[2 * first + 1]] = left, right
        top, bottom = PANEL * np.int64(at[2 * first]) + j % PANEL, PANEL * np.int64(at[2 * first + 1]) + j % PANEL + 1
        k[f.diagonal + j] = left_scale = _inverse_root(entry[top], k[f.diagonal + j], floor)
        between = drop_below(entry[top + 1] * left_scale, TINY)
        pivot = entry[bottom] - between * between
        k[f.diagonal + j + 1] = right_scale = _inverse_root(pivot, k[f.diagonal + j + 1], floor)
        for tile in range(first, np.int64(start[pair + 1])):
            if tile > first:
                left, right = _updated(tiles, tile, scratch)
            x[at[2 * tile]] = left = drop_below(left * left_scale, TINY)
            x[at[2 * tile + 1]] = drop_below((right - between * left) * right_scale, TINY)


@helper
def _schur_tile(tiles: Tiles, tile: int, scratch: np.ndarray) -> tuple[Vec, Vec, Vec, Vec]:
    """The four rows i of a tile of −W'W:  −Σ W[p,i]·W[p,:]  over its terms p."""
    x, entry, terms, start = panels(scratch), lanes(scratch), plain(tiles.terms), plain(tiles.term_start)
    row0 = row1 = row2 = row3 = x[0]
    for term in range(np.int64(start[tile]), np.int64(start[tile + 1])):
        at, panel = np.int64(terms[2 * term]), x[terms[2 * term + 1]]
        row0 -= entry[at] * panel
        row1 -= entry[at + 1] * panel
        if LANES == 8:
            row2 -= entry[at + 2] * panel
            row3 -= entry[at + 3] * panel
    if LANES != 8:
        # Without AVX-512 there are registers for only two rows at a time.
        for term in range(np.int64(start[tile]), np.int64(start[tile + 1])):
            at, panel = np.int64(terms[2 * term]), x[terms[2 * term + 1]]
            row2 -= entry[at + 2] * panel
            row3 -= entry[at + 3] * panel
    return row0, row1, row2, row3


@helper
def _schur_complement(tiles: Tiles, scratch: np.ndarray, shared: np.ndarray, private: np.ndarray) -> None:
    """S = C − W'W, in its lower triangle.

    The rows of the shared slots are summed over the lanes, and added to `shared`. The others replace `private`.
    """
    n_shared, width, place = len(shared), private.shape[1], plain(tiles.panels)
    entry, own, own_panels = lanes(scratch), lanes(private), panels(private)
    for e in range(len(tiles.corner)):
        if tiles.corner[e, 0] >= n_shared:
            own[(tiles.corner[e, 0] - n_shared) * width + tiles.corner[e, 1]] = 0.0
    for tile in range(np.int64(tiles.tile_start[-1]), len(tiles.panels)):
        row, column = np.int64(place[2 * tile]), np.int64(place[2 * tile + 1])
        row0, row1, row2, row3 = _schur_tile(tiles, tile, scratch)
        if row < n_shared:
            at = row * n_shared + column
            add_lane_sums(plain(shared), at, row0)
            add_lane_sums(plain(shared), at + n_shared, row1)
            add_lane_sums(plain(shared), at + 2 * n_shared, row2)
            add_lane_sums(plain(shared), at + 3 * n_shared, row3)
        else:
            at, stride = ((row - n_shared) * width + column) // PANEL, width // PANEL
            own_panels[at], own_panels[at + stride] = row0, row1
            own_panels[at + 2 * stride], own_panels[at + 3 * stride] = row2, row3
    for e in range(len(tiles.corner)):
        row, column = np.int64(tiles.corner[e, 0]), np.int64(tiles.corner[e, 1])
        if row < n_shared:
            shared[row, column] += lane_sum(entry[tiles.corner_start + e])
        else:
            own[(row - n_shared) * width + column] += entry[tiles.corner_start + e]


@kernel
def factorise(
    first: int,
    last: int,
    a: Matrix,
    f: Factor,
    tiles: Tiles,
    point: Point,
    regularisation: Regularisation,
    factors: np.ndarray,
    scratch: np.ndarray,
    shared: np.ndarray,
    private: np.ndarray,
) -> None:
    """Factor each block and form its Schur complement S = C − B'M⁻¹B.

    The shared slots' rows of S are summed over the blocks, and added to `shared`. The others go to `private[pack]`.
    """
    entry, source = lanes(scratch), plain(tiles.source)
    damping, pivot_floor = regularisation
    for pack in range(first, last):
        k = lanes(factors[pack])
        _assemble(a, tiles, lanes(a.values[pack]), lanes(point.v[pack]), lanes(point.s[pack]), damping, entry)
        for e in range(f.diagonal, f.size):
            k[e] = entry[source[e]]
        _cholesky(f, tiles, pivot_floor, k, scratch)
        for e in range(f.diagonal):
            k[e] = entry[source[e]]
        _schur_complement(tiles, scratch, shared, private[pack])


@kernel
def reduce(
    first: int,
    last: int,
    a: Matrix,
    f: Factor,
    point: Point,
    damping: float,
    residual: Residual,
    factors: np.ndarray,
    aim: Aim,
    before: Direction,
    step: Direction,
    work: np.ndarray,
) -> None:
    """Set `step.change`, and eliminate the blocks from the right-hand side.

    With g = rd − change_x/x and h = change_w/w − hw·ru, a column adds θ·(g + h)·a to its nodes and
    θ·(hw·g − hx·h)·slope to its capacity. `step.dy` ends with that sum r for the rows, and with this block's
    share of the border's right-hand side, less B'M⁻¹r, for the border.
    """
    start, node, at, n = plain(a.start), plain(a.node), plain(a.value), a.n_columns
    edge, solved, target = plain(f.edge_entries), lanes(work), every_lane(aim.target)
    for pack in range(first, last):
        value, k = lanes(a.values[pack]), lanes(factors[pack])
        v, s, r = lanes(point.v[pack]), lanes(point.s[pack]), lanes(residual.pairs[pack])
        dv, old = lanes(before.dv[pack]), lanes(before.change[pack])
        change, rhs, rows = lanes(step.change[pack]), lanes(step.dy[pack]), lanes(residual.nodes[pack])
        for i in range(a.n_nodes):
            rhs[i] = rows[i] if i < a.n_rows else every_lane(0.0)
        for j in range(n):
            x, sx = v[j], _damped(v[j], s[j], damping)
            change[j] = _change(aim, target, x, s[j], dv[j], old[j])
            x_g = x * r[j] - change[j]
            if j < a.n_bounded:
                w, t = v[n + j], s[n + j]
                change[n + j] = _change(aim, target, w, t, dv[n + j], old[n + j])
                w_h = change[n + j] - t * r[n + j]
                inverse = 1.0 / (sx * w + t * x)
                push = (w * x_g + x * w_h) * inverse
                rhs[plain(a.capacity)[j]] += (t * x_g - sx * w_h) * inverse * value[plain(a.slope)[j]]
            else:
                push = x_g / sx
            for e in range(start[j], start[j + 1]):
                rhs[node[e]] += push * value[at[e]]
        for i in range(a.n_rows):
            solved[i] = rhs[i]
        _solve_in_place(f, a.n_rows, k, solved)
        for e in range(len(f.edge_entries)):
            rhs[edge[2 * e + 1]] -= k[f.edge + e] * solved[edge[2 * e]]


@kernel
def expand(
    first: int,
    last: int,
    a: Matrix,
    f: Factor,
    point: Point,
    damping: float,
    residual: Residual,
    factors: np.ndarray,
    step: Direction,
    sums: np.ndarray,
    blocking: np.ndarray,
) -> None:
    """Finish a direction whose border nodes hold their part e of it.

    Sums: as in `_tally`. `blocking` gets the two maxima for each chunk, by pack, side, chunk and lane.

    dy = M⁻¹(r − B e). With q = a'dy − rd + change_x/x − change_w/w and room = ru + slope·dz,
    dx = θ·(q + hw·room) and dw = θ·(hx·room − q), which, unlike room − dx, cancels nothing.
    """
    start, node, at, n = plain(a.start), plain(a.node), plain(a.value), a.n_columns
    edge, zero = plain(f.edge_entries), every_lane(0.0)
    for pack in range(first, last):
        value, k = lanes(a.values[pack]), lanes(factors[pack])
        v, s, r = lanes(point.v[pack]), lanes(point.s[pack]), lanes(residual.pairs[pack])
        dv, change, dy = lanes(step.dv[pack]), lanes(step.change[pack]), lanes(step.dy[pack])
        for e in range(len(f.edge_entries)):
            dy[edge[2 * e]] -= k[f.edge + e] * dy[edge[2 * e + 1]]
        _solve_in_place(f, a.n_rows, k, dy)
        tally, primal_rate, dual_rate = (zero, zero, zero, zero, zero), zero, zero
        by_chunk, n_chunks = lanes(blocking[pack]), blocking.shape[2]
        for j in range(n):
            x, sx, dual = v[j], _damped(v[j], s[j], damping), 0.0 - r[j]
            for e in range(start[j], start[j + 1]):
                dual += value[at[e]] * dy[node[e]]
            x_q = x * dual + change[j]
            if j < a.n_bounded:
                w, t = v[n + j], s[n + j]
                room = r[n + j] + value[plain(a.slope)[j]] * dy[plain(a.capacity)[j]]
                xw_q = w * x_q - x * change[n + j]
                inverse = 1.0 / (sx * w + t * x)
                dv[j], dv[n + j] = (xw_q + x * t * room) * inverse, (w * sx * room - xw_q) * inverse
                tally = _tally(tally, w, t, dv[n + j], change[n + j])
            else:
                dv[j] = x_q / sx
            tally = _tally(tally, x, s[j], dv[j], change[j])
            if j % CHUNK == CHUNK - 1 or j == n - 1:
                by_chunk[j // CHUNK], by_chunk[n_chunks + j // CHUNK] = tally[0], tally[1]
                primal_rate, dual_rate = maximum(primal_rate, tally[0]), maximum(dual_rate, tally[1])
                tally = zero, zero, tally[2], tally[3], tally[4]
        total = lanes(sums[pack])
        total[0], total[1], total[2], total[3], total[4] = primal_rate, dual_rate, tally[2], tally[3], tally[4]


@kernel
def aim_pairs(pairs: Point, weights: np.ndarray, aim: Aim, before: Direction, step: Direction) -> None:
    """Set `step.change` for the border's pairs, whose targets are weighted."""
    v, s, weight = lanes(pairs.v), lanes(pairs.s), lanes(weights)
    dv, old, change = lanes(before.dv), lanes(before.change), lanes(step.change)
    for j in range(pairs.v.shape[1]):
        change[j] = _change(aim, aim.target * weight[j], v[j], s[j], dv[j], old[j])


@kernel
def tally_pairs(pairs: Point, step: Direction, sums: np.ndarray) -> None:
    """Compute the sums of `_tally` for the pairs of one pack, or of the border."""
    v, s, dv, change = lanes(pairs.v), lanes(pairs.s), lanes(step.dv), lanes(step.change)
    zero, total = every_lane(0.0), lanes(sums)
    tally = zero, zero, zero, zero, zero
    for j in range(pairs.v.shape[1]):
        tally = _tally(tally, v[j], s[j], dv[j], change[j])
    total[0], total[1], total[2], total[3], total[4] = tally
