"""An iterate and its Newton system: the blocks through the kernels, the border in NumPy."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from repsweep.solver.builtin import kernels
from repsweep.solver.builtin.border import Border
from repsweep.solver.builtin.kernels import DAMPING, N_SUMS, REFINE, Aim, Direction, Point, Residual
from repsweep.solver.builtin.lanes import LANES, zeros
from repsweep.solver.builtin.packing import Packing

_START = 3.0
"""Right-hand sides and costs are scaled to about 1, and the iteration starts somewhat above."""
_PACKS_PER_GROUP, _MOST_GROUPS = 5, 16
_SIZE_WEIGHT = 0.05
"""A border column faces many rows, so its product aims at μ times this share of their number."""


class Progress(NamedTuple):
    """Where an iterate stands: its largest residuals, both objectives, the mean product μ and Σ v·s."""

    primal: float
    dual: float
    objective: float
    bound: float
    mu: float
    complementarity: float

    @property
    def gap(self) -> float:
        """The relative distance between the objectives. Residuals can hide it, so Σ v·s counts too."""
        return max(abs(self.objective - self.bound), self.complementarity) / (1 + abs(self.objective))

    @property
    def error(self) -> float:
        """The largest of the three errors."""
        return max(self.primal, self.dual, self.gap)


class Step(NamedTuple):
    """A direction for the blocks and the border, and what the iteration needs to know of it.

    `primal` and `dual` are the lengths that reach the boundary. The last three are Σ s·dv, Σ v·ds and
    Σ dv·ds, divided by the weights' sum, which give μ after any step.
    """

    blocks: Direction
    border: Direction
    primal: float = 0.0
    dual: float = 0.0
    s_dv: float = 0.0
    v_ds: float = 0.0
    dv_ds: float = 0.0


class Newton:
    """Holds all working memory, so that it is allocated once for all scenarios of a matrix."""

    def __init__(self, packing: Packing, border: Border) -> None:
        self._packing, self._border = packing, border
        a = packing.matrix
        self._n_own = border.n_columns + len(border.bounded)
        self._point, self._own = Point(*self._for_blocks()), Point(*self._for_border())
        self._residual, self._own_residual = (
            Residual(*self._for_blocks()[1:]),
            Residual(*self._for_border()[1:]),
        )
        self._steps = [Step(Direction(*self._for_blocks()), Direction(*self._for_border())) for _ in range(2)]
        self._factor, self._tiles = packing.plan
        self._factors = zeros(packing.n_packs, self._factor.size)
        width = a.n_nodes - a.n_rows
        self._private = zeros(packing.n_packs, width - packing.n_shared, width)
        self._sums = zeros(packing.n_packs + 1, N_SUMS)
        self._weights = np.ones(self._own.v.size)
        weight = np.maximum(_SIZE_WEIGHT * border.reach[: border.n_columns], 1)
        self._weights[: self._n_own] = np.concatenate([weight, weight[border.bounded]])
        self._total_weight = self._point.v.size + self._weights[: self._n_own].sum()
        # Sums are formed group by group, so that no digit depends on the number of threads.
        n_groups = min(max(packing.n_packs // _PACKS_PER_GROUP, 1), _MOST_GROUPS)
        self._groups = list(pairwise(np.linspace(0, packing.n_packs, n_groups + 1).astype(int).tolist()))
        self._shared = np.zeros((n_groups, packing.n_shared * width))
        self._scratch: list[tuple[np.ndarray, ...]] = []
        self._pool = ThreadPoolExecutor(_MOST_GROUPS)
        self._left: tuple[Point, Residual] | None = None
        self.use_threads(1)

    def _for_blocks(self) -> list[np.ndarray]:
        a, n_packs = self._packing.matrix, self._packing.n_packs
        return [zeros(n_packs, count) for count in (*[a.n_columns + a.n_bounded] * 2, a.n_nodes)]

    def _for_border(self) -> list[np.ndarray]:
        """As for one pack, with the pairs spread over the lanes. The last node stands for no item."""
        count = -(-self._n_own // LANES)
        return [zeros(1, count), zeros(1, count), np.zeros((1, 1, self._border.size + 1))]

    def _split(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of the border's pairs: those of its columns, and those of their upper bounds."""
        flat = pairs.reshape(-1)
        return flat[: self._border.n_columns], flat[self._border.n_columns : self._n_own]

    def use_threads(self, threads: int) -> None:
        """Share the packs among this many threads."""
        self._threads = max(min(threads, len(self._groups)), 1)
        while len(self._scratch) < self._threads:
            self._scratch.append((zeros(self._tiles.size), zeros(self._packing.matrix.n_rows)))

    def _share(self, work: Callable[[int, int], None]) -> None:
        """Call `work(thread, group)` for every group. Each thread takes the next one that is free."""
        groups = iter(range(len(self._groups)))

        def take(thread: int) -> None:
            for group in groups:
                work(thread, group)

        others = [self._pool.submit(take, thread) for thread in range(1, self._threads)]
        take(0)
        for other in others:
            other.result()

    def _each(self, kernel: Callable[..., None], arguments: Callable[[int], tuple[Any, ...]]) -> None:
        """Run a kernel over all packs. `arguments` gives a thread's own."""
        if self._threads == 1:
            kernel(0, self._packing.n_packs, *arguments(0))
        else:
            self._share(lambda thread, group: kernel(*self._groups[group], *arguments(thread)))

    def _gather(self, nodes: np.ndarray) -> np.ndarray:
        """Sum the blocks' border nodes by item."""
        shares = nodes[:, self._packing.matrix.n_rows :].ravel()
        return np.bincount(self._packing.item.ravel(), shares, self._border.size + 1)[:-1].astype(float)

    def _scatter(self, items: np.ndarray, nodes: np.ndarray) -> None:
        """Copy the border's values to the blocks' border nodes."""
        nodes[:, self._packing.matrix.n_rows :] = items.ravel()[self._packing.item]

    def start(self, cost: np.ndarray, room: np.ndarray) -> None:
        """Take new costs, and go to a flat point where every product is at its target."""
        a, primal, dual = self._packing.matrix, _START, _START
        self.last_step = 0.0, 0.0
        self._cost, self._own_cost = self._packing.by_column(cost), cost[self._border.columns]
        for point in (self._point, self._own):
            point.v.fill(primal)
            point.y.fill(0)
        # Under a bound or a right-hand side far above the start there is much room, at a low price.
        self._point.v[:, : a.n_columns] = np.maximum(self._packing.by_column(room) - primal, primal)
        self._split(self._own.v)[0][:] = np.maximum(room[self._border.columns] - primal, primal)
        self._point.v[:, a.n_columns :] = np.maximum(a.values[:, a.upper] - primal, primal)
        self._split(self._own.v)[1][:] = np.maximum(self._border.upper - primal, primal)
        np.divide(primal * dual, self._point.v, out=self._point.s)
        self._own.s.reshape(-1)[:] = primal * dual * self._weights / self._own.v.reshape(-1)

    def restart(self, step: Step) -> None:
        """Jump to the magnitudes at the end of a full step, as Gertz and Wright do, and centre the point there.

        Where the solution spans many orders of magnitude, no step from a flat point is long enough to matter.
        """
        points, moves = (self._point, self._own), (step.blocks, step.border)
        weights = np.ones(1), self._weights.reshape(self._own.v.shape)
        v = [abs(point.v + move.dv) for point, move in zip(points, moves, strict=True)]
        s = [
            abs((move.change + point.s * (point.v - move.dv)) / point.v)
            for point, move in zip(points, moves, strict=True)
        ]
        count = v[0].size + v[1].size
        # Room that was there from the start says nothing of the solution's scale.
        primal = max(
            sum(np.minimum(own, abs(own - p.v)).sum() for own, p in zip(v, points, strict=True)) / count, _START
        )
        dual = max(sum((own / weight).sum() for own, weight in zip(s, weights, strict=True)) / count, _START)
        for point, move, own_v, own_s, weight in zip(points, moves, v, s, weights, strict=True):
            point.v[:] = np.maximum(own_v, primal)
            point.s[:] = np.maximum(own_s, primal * dual * weight / point.v)
            point.y[:] += move.dy

    def measure(self) -> Progress:
        """Compute the residuals."""
        return self._residuals(self._point, self._own, self._residual, self._own_residual)

    def _residuals(self, point: Point, own: Point, out: Residual, own_out: Residual) -> Progress:
        border, n = self._border, self._border.n_columns
        (z, w), (s, t), items = self._split(own.v), self._split(own.s), own.y[0, 0]
        items[:n] = z
        self._scatter(items, point.y)
        self._each(kernels.residuals, lambda _: (self._packing.matrix, self._cost, point, out, self._sums))
        shares = self._gather(out.nodes) - border.matrix @ items[:-1]
        (reduced, room), rows = self._split(own_out.pairs), own_out.nodes[0, 0, n:-1]
        reduced[:] = self._own_cost + shares[:n] - s
        reduced[border.bounded] += t
        room[:] = border.upper - z[border.bounded] - w
        rows[:] = border.rhs + shares[n:]
        sums = self._sums[:-1]
        largest, total = sums[:, :2].max(axis=(0, 2), initial=0), sums[:, 2:].sum(axis=(0, 2))
        # Long rows and dense columns are sums of many terms, and each is judged against its own size.
        row_error = (abs(rows) / (1 + abs(border.rhs))).max(initial=0)
        products = total[2] + z @ s + w @ t
        return Progress(
            primal=max(largest[0], row_error, (abs(room) / (1 + w)).max(initial=0)),
            dual=max(largest[1], (abs(reduced) / (1 + abs(self._own_cost))).max(initial=0)),
            objective=total[0] + self._own_cost @ z,
            bound=total[1] + border.rhs @ items[n:-1] - border.upper @ t,
            mu=products / self._total_weight,
            complementarity=products,
        )

    def factorise(self) -> None:
        """Factor the Newton system at the current point."""
        p = self._packing
        common = p.matrix, self._factor, self._tiles, self._point, self._factors

        def factorise(thread: int, group: int) -> None:
            scratch, shared = self._scratch[thread][0], self._shared[group]
            first, last = self._groups[group]
            kernels.factorise(first, last, *common, scratch, self._private)
            np.matmul(scratch[self._tiles.schur :][: len(shared)], np.ones(LANES), out=shared)

        self._share(factorise)
        (z, w), (s, t) = self._split(self._own.v), self._split(self._own.s)
        h = (s + DAMPING) / z
        h[self._border.bounded] += t / w
        self._solve_border = self._border.factorise(h, self._shared.sum(axis=0), self._private)

    def direction(self, aim: Aim, before: Step | None = None, keep: bool = False) -> Step:
        """Solve the Newton system. The result takes the memory of the step `before`, unless that is kept."""
        before = before or self._steps[0]
        step = self._spare(before) if keep else before
        return self._solve(aim, before, step, self._residual, self._own_residual)

    def _spare(self, step: Step) -> Step:
        return self._steps[step.blocks is self._steps[0].blocks]

    def _solve(self, aim: Aim, before: Step, step: Step, residual: Residual, own_residual: Residual) -> Step:
        p, n, bounded = self._packing, self._border.n_columns, self._border.bounded
        common = p.matrix, self._factor, self._point, residual, self._factors
        self._each(kernels.reduce, lambda i: (*common, aim, before.blocks, step.blocks, self._scratch[i][1]))
        kernels.aim_pairs(self._own, self._weights, aim, before.border, step.border)

        (z, w), t = self._split(self._own.v), self._split(self._own.s)[1]
        (reduced, room), (change_z, change_w) = (
            self._split(own_residual.pairs),
            self._split(step.border.change),
        )
        rhs = self._gather(step.blocks.dy)
        rhs[:n] += reduced - change_z / z
        rhs[bounded] += (change_w - t * room) / w
        rhs[n:] += own_residual.nodes[0, 0, n:-1]
        step.border.dy[0, 0, :-1] = solved = self._solve_border(rhs)
        dz, dw = self._split(step.border.dv)
        dz[:], dw[:] = solved[:n], room - solved[bounded]

        self._scatter(step.border.dy, step.blocks.dy)
        self._each(kernels.expand, lambda _: (*common, step.blocks, self._sums))
        step.border.change.reshape(-1)[self._n_own :] = 0
        kernels.tally_pairs(self._own, step.border, self._sums[-1])
        return self._summed(step)

    def _summed(self, step: Step) -> Step:
        lengths = 1 / np.maximum(self._sums[:, :2].max(axis=(0, 2)), 1e-30)
        totals = self._sums[:, 2:].sum(axis=(0, 2)) / self._total_weight
        return Step(step.blocks, step.border, *lengths.tolist(), *totals.tolist())

    def advance(self, step: Step, primal: float, dual: float) -> None:
        """Move the iterate."""
        self.last_step = primal, dual
        self._move(self._point, self._own, step, primal, dual)

    def _move(self, point: Point, own: Point, step: Step, primal: float, dual: float) -> None:
        self._each(kernels.advance, lambda _: (point, step.blocks, primal, dual))
        kernels.advance(0, 1, own, step.border, primal, dual)
        point.y[:] += dual * step.blocks.dy
        own.y[:] += dual * step.border.dy

    def refined(self, step: Step) -> Step:
        """The step plus the solution for what it leaves of the residuals, which rounding has caused."""
        end, left = self._left = self._left or (Point(*self._for_blocks()), Residual(*self._for_blocks()[1:]))
        own_end, own_left = Point(*map(np.copy, self._own)), Residual(*self._for_border()[1:])

        def copy(_: int, group: int) -> None:
            packs = slice(*self._groups[group])
            for target, source in zip(end, self._point, strict=True):
                target[packs] = source[packs]

        self._share(copy)
        self._move(end, own_end, step, 1.0, 1.0)
        self._residuals(end, own_end, left, own_left)
        extra = self._solve(Aim(REFINE, 0.0, 0.0, 0.0), step, self._spare(step), left, own_left)
        for total, part in zip(step.border, extra.border, strict=True):
            total += part

        def add(_: int, group: int) -> None:
            for pack in range(*self._groups[group]):
                one = slice(pack, pack + 1)
                for total, part in zip(step.blocks, extra.blocks, strict=True):
                    total[one] += part[one]
                pairs, direction = Point(*(a[one] for a in self._point)), Direction(*(a[one] for a in step.blocks))
                kernels.tally_pairs(pairs, direction, self._sums[pack])

        self._share(add)
        kernels.tally_pairs(self._own, step.border, self._sums[-1])
        return self._summed(step)

    def solution(self, n_rows: int, n_columns: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The iterate in standard form: x, the rows' prices, and the upper bounds' prices."""
        x, t, y = np.empty(n_columns), np.zeros(n_columns), np.empty(n_rows)
        self._packing.unpack(*self._point, x, t, y)
        x[self._border.columns] = self._split(self._own.v)[0]
        y[self._border.rows] = self._own.y[0, 0, self._border.n_columns : -1]
        return x, y, t
