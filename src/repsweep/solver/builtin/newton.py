"""An iterate and its Newton system: the blocks through the kernels, the border in NumPy."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from repsweep.solver.builtin import kernels
from repsweep.solver.builtin.border import Border
from repsweep.solver.builtin.kernels import CHUNK, N_SUMS, REFINE, Aim, Direction, Move, Point, Regularisation, Residual
from repsweep.solver.builtin.lanes import LANES, zeros
from repsweep.solver.builtin.packing import Packing
from repsweep.solver.builtin.team import MOST_THREADS, Team, even_ranges

_START = 3.0
"""Right-hand sides and costs are scaled to about 1, and the iteration starts somewhat above."""
_PACKS_PER_GROUP = 5
_CAPACITY_WEIGHT = 0.05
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
    def relative_complementarity(self) -> float:
        """Σ v·s as a share of the objective: what the gap would be without residuals."""
        return self.complementarity / (1 + abs(self.objective))

    @property
    def gap(self) -> float:
        """The relative distance between the objectives. Residuals can hide it, so Σ v·s counts too."""
        return max(abs(self.objective - self.bound) / (1 + abs(self.objective)), self.relative_complementarity)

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

    def mu_after(self, mu: float, primal: float, dual: float) -> float:
        """Return the mean product after a step of these lengths, given the mean product now."""
        return mu + primal * self.s_dv + dual * self.v_ds + primal * dual * self.dv_ds


class Newton:
    """The iterate, and the solves of the Newton system at it.

    It holds all working memory, which is thus allocated once for all scenarios of a matrix. Each vector has two parts:
    the blocks', by pack, slot and lane, and the border's.

    Attributes:
        last_step: The primal and dual lengths of the last step.
        has_held_back: Whether any step since the start may have held values back.
    """

    def __init__(self, packing: Packing, border: Border, team: Team) -> None:
        self._packing, self._border, self._team = packing, border, team
        a = packing.matrix
        self._n_border_pairs = border.n_columns + len(border.bounded)
        self._point, self._border_point = Point(*self._for_blocks()), Point(*self._for_border())
        self._residual, self._border_residual = (
            Residual(*self._for_blocks()[1:]),
            Residual(*self._for_border()[1:]),
        )
        self._steps = [Step(Direction(*self._for_blocks()), Direction(*self._for_border())) for _ in range(2)]
        self._factor, self._tiles = packing.plan
        self._factors = zeros(packing.n_packs, self._factor.size)
        width = a.n_nodes - a.n_rows
        self._private = zeros(packing.n_packs, width - packing.n_shared, width)
        self._sums = zeros(packing.n_packs + 1, N_SUMS)
        self._blocking = zeros(packing.n_packs, 2, -(-a.n_columns // CHUNK))
        self._weights = np.ones(self._border_point.v.size)
        weight = np.maximum(_CAPACITY_WEIGHT * border.n_entries[: border.n_columns], 1)
        self._weights[: self._n_border_pairs] = np.concatenate([weight, weight[border.bounded]])
        self._total_weight = self._point.v.size + self._weights[: self._n_border_pairs].sum()
        # Sums are formed group by group, so that no digit depends on the number of threads.
        n_groups = min(max(packing.n_packs // _PACKS_PER_GROUP, 1), MOST_THREADS)
        self._groups = even_ranges(packing.n_packs, n_groups)
        self._shared = np.zeros((n_groups, packing.n_shared, packing.n_shared))
        self._scratch = [(zeros(self._tiles.size), zeros(a.n_rows))]
        self._refinement_memory: tuple[Point, Residual] | None = None

    @property
    def directions_per_factorisation(self) -> float:
        """About how many directions can be found in the time that one factorisation takes."""
        multiplications = self._packing.multiplications + self._border.multiplications
        # A direction is bound by memory traffic. These are the multiplications that take as long.
        direction = 150 * (self._point.v.size + self._border_point.v.size) + 15 * self._border.factor_entries
        return 1 + multiplications / (direction + 1)

    @property
    def n_chunks(self) -> int:
        """The number of runs of columns that `lengths_ignoring` tells apart."""
        return self._blocking.size // 2

    def _for_blocks(self) -> list[np.ndarray]:
        """Allocate the blocks' part of a point or a direction: two arrays of pairs, and one of nodes."""
        a, n_packs = self._packing.matrix, self._packing.n_packs
        return [zeros(n_packs, count) for count in (*[a.n_columns + a.n_bounded] * 2, a.n_nodes)]

    def _for_border(self) -> list[np.ndarray]:
        """Allocate the border's part as one pack, with its pairs across the lanes. The last node is no item."""
        count = -(-self._n_border_pairs // LANES)
        return [zeros(1, count), zeros(1, count), np.zeros((1, 1, self._border.size + 1))]

    def _split(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return views of the border's pairs: those of its columns, and those of their upper bounds."""
        flat = pairs.reshape(-1)
        return flat[: self._border.n_columns], flat[self._border.n_columns : self._n_border_pairs]

    def _for_each_group(self, work: Callable[[int, int], None]) -> None:
        """Call `work(thread, group)` for every group of packs."""
        while len(self._scratch) < min(self._team.size, len(self._groups)):
            self._scratch.append((zeros(self._tiles.size), zeros(self._packing.matrix.n_rows)))
        self._team.run(len(self._groups), work)

    def _for_all_packs(self, kernel: Callable[..., None], arguments: Callable[[int], tuple[object, ...]]) -> None:
        """Run a kernel over all packs. `arguments` gives a thread's own."""
        if self._team.size == 1:
            kernel(0, self._packing.n_packs, *arguments(0))
        else:
            self._for_each_group(lambda thread, group: kernel(*self._groups[group], *arguments(thread)))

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
        self.last_step, self.has_held_back = (0.0, 0.0), False
        self._cost, self._border_cost = self._packing.by_column(cost), cost[self._border.columns]
        for point in (self._point, self._border_point):
            point.v.fill(primal)
            point.y.fill(0)
        # Under a bound or a right-hand side far above the start there is much room, at a low dual.
        self._point.v[:, : a.n_columns] = np.maximum(self._packing.by_column(room) - primal, primal)
        self._split(self._border_point.v)[0][:] = np.maximum(room[self._border.columns] - primal, primal)
        self._point.v[:, a.n_columns :] = np.maximum(a.values[:, a.upper] - primal, primal)
        self._split(self._border_point.v)[1][:] = np.maximum(self._border.upper - primal, primal)
        np.divide(primal * dual, self._point.v, out=self._point.s)
        self._border_point.s.reshape(-1)[:] = primal * dual * self._weights / self._border_point.v.reshape(-1)

    def restart(self, step: Step) -> None:
        """Jump to the magnitudes at the end of a full step, as Gertz and Wright do, and centre the point there.

        Where the solution spans many orders of magnitude, no step from a flat point is long enough to matter.
        """
        points, moves = (self._point, self._border_point), (step.blocks, step.border)
        weights = np.ones(1), self._weights.reshape(self._border_point.v.shape)
        ends, primal_total, dual_total = [], 0.0, 0.0
        for point, move, weight in zip(points, moves, weights, strict=True):
            v = abs(point.v + move.dv)
            s = abs((move.change + point.s * (point.v - move.dv)) / point.v)
            ends.append((v, s))
            # Room that was there from the start says nothing of the solution's scale.
            primal_total += np.minimum(v, abs(v - point.v)).sum()
            dual_total += (s / weight).sum()
        count = self._point.v.size + self._border_point.v.size
        primal, dual = max(primal_total / count, _START), max(dual_total / count, _START)
        for point, move, weight, (v, s) in zip(points, moves, weights, ends, strict=True):
            point.v[:] = np.maximum(v, primal)
            point.s[:] = np.maximum(s, primal * dual * weight / point.v)
            point.y[:] += move.dy

    def measure(self) -> Progress:
        """Compute the residuals."""
        return self._residuals(self._point, self._border_point, self._residual, self._border_residual)

    def _residuals(self, point: Point, border_point: Point, out: Residual, border_out: Residual) -> Progress:
        """Compute a point's residuals into `out`. In the border, z and s are a column's pair, and w and t a bound's."""
        border, n = self._border, self._border.n_columns
        (z, w), (s, t), items = self._split(border_point.v), self._split(border_point.s), border_point.y[0, 0]
        items[:n] = z
        self._scatter(items, point.y)
        self._for_all_packs(kernels.residuals, lambda _: (self._packing.matrix, self._cost, point, out, self._sums))
        shares = self._gather(out.nodes) - border.matrix @ items[:-1]
        (reduced, room), rows = self._split(border_out.pairs), border_out.nodes[0, 0, n:-1]
        reduced[:] = self._border_cost + shares[:n] - s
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
            dual=max(largest[1], (abs(reduced) / (1 + abs(self._border_cost))).max(initial=0)),
            objective=total[0] + self._border_cost @ z,
            bound=total[1] + border.rhs @ items[n:-1] - border.upper @ t,
            mu=products / self._total_weight,
            complementarity=products,
        )

    def factorise(self, regularisation: Regularisation) -> None:
        """Factor the Newton system at the current point."""
        self._damping = regularisation.damping
        p = self._packing
        common = p.matrix, self._factor, self._tiles, self._point, regularisation, self._factors

        def factorise(thread: int, group: int) -> None:
            scratch, shared = self._scratch[thread][0], self._shared[group]
            first, last = self._groups[group]
            shared.fill(0)
            kernels.factorise(first, last, *common, scratch, shared, self._private)

        self._for_each_group(factorise)
        (z, w), (s, t) = self._split(self._border_point.v), self._split(self._border_point.s)
        h = (s + self._damping * np.minimum(z, 1)) / z
        h[self._border.bounded] += t / w
        self._border.factorise(h, self._shared.sum(axis=0), self._private, regularisation.pivot_floor)

    def direction(self, aim: Aim, before: Step | None = None, keep: bool = False) -> Step:
        """Solve the Newton system. The result takes the memory of the step `before`, unless that is kept."""
        before = before or self._steps[0]
        step = self._spare(before) if keep else before
        return self._solve(aim, before, step, self._residual, self._border_residual)

    def _spare(self, step: Step) -> Step:
        """Return the memory for a direction that `step` does not use."""
        return self._steps[step.blocks is self._steps[0].blocks]

    def _solve(self, aim: Aim, before: Step, step: Step, residual: Residual, border_residual: Residual) -> Step:
        """Fill `step`: eliminate the blocks from the right-hand side, solve the border, and substitute back."""
        p, n, bounded = self._packing, self._border.n_columns, self._border.bounded
        common = p.matrix, self._factor, self._point, self._damping, residual, self._factors
        self._for_all_packs(kernels.reduce, lambda i: (*common, aim, before.blocks, step.blocks, self._scratch[i][1]))
        kernels.aim_pairs(self._border_point, self._weights, aim, before.border, step.border)

        (z, w), t = self._split(self._border_point.v), self._split(self._border_point.s)[1]
        (reduced, room), (change_z, change_w) = (
            self._split(border_residual.pairs),
            self._split(step.border.change),
        )
        rhs = self._gather(step.blocks.dy)
        rhs[:n] += reduced - change_z / z
        rhs[bounded] += (change_w - t * room) / w
        rhs[n:] += border_residual.nodes[0, 0, n:-1]
        step.border.dy[0, 0, :-1] = solved = self._border.solve(rhs)
        dz, dw = self._split(step.border.dv)
        dz[:], dw[:] = solved[:n], room - solved[bounded]

        self._scatter(step.border.dy, step.blocks.dy)
        self._for_all_packs(kernels.expand, lambda _: (*common, step.blocks, self._sums, self._blocking))
        step.border.change.reshape(-1)[self._n_border_pairs :] = 0
        kernels.tally_pairs(self._border_point, step.border, self._sums[-1])
        return self._summed(step)

    def _summed(self, step: Step) -> Step:
        """Return the step with its lengths and sums, from what the kernels have left for each pack."""
        lengths = 1 / np.maximum(self._sums[:, :2].max(axis=(0, 2)), 1e-30)
        totals = self._sums[:, 2:].sum(axis=(0, 2)) / self._total_weight
        return Step(step.blocks, step.border, *lengths.tolist(), *totals.tolist())

    def lengths_ignoring(self, share: float) -> tuple[float, float]:
        """Return the last direction's primal and dual lengths if this share of the chunks may cross the boundary.

        The border's pairs never may.
        """
        by_side = self._blocking.transpose(1, 0, 2, 3).reshape(2, -1)
        rank = math.ceil((1 - share) * (by_side.shape[1] - 1))
        rates = np.maximum(np.partition(by_side, rank)[:, rank], self._sums[-1, :2].max(axis=1))
        primal, dual = (1 / np.maximum(rates, 1)).tolist()
        return primal, dual

    def advance(self, step: Step, move: Move) -> None:
        """Move the iterate."""
        self.last_step = move.primal, move.dual
        self.has_held_back |= move.kept_share > 0
        self._move(self._point, self._border_point, step, move)

    def _move(self, point: Point, border_point: Point, step: Step, move: Move) -> None:
        self._for_all_packs(kernels.advance, lambda _: (point, step.blocks, move))
        kernels.advance(0, 1, border_point, step.border, Move(move.primal, move.dual))

    def refined(self, step: Step) -> Step:
        """Return the step after one iterative refinement: plus the solution for what it leaves of the residuals."""
        if self._refinement_memory is None:
            self._refinement_memory = Point(*self._for_blocks()), Residual(*self._for_blocks()[1:])
        end, left = self._refinement_memory
        border_end, border_left = Point(*map(np.copy, self._border_point)), Residual(*self._for_border()[1:])

        def copy(_: int, group: int) -> None:
            packs = slice(*self._groups[group])
            for target, source in zip(end, self._point, strict=True):
                target[packs] = source[packs]

        self._for_each_group(copy)
        self._move(end, border_end, step, Move(1.0, 1.0))
        self._residuals(end, border_end, left, border_left)
        extra = self._solve(Aim(REFINE, 0.0, 0.0, 0.0), step, self._spare(step), left, border_left)
        for total, part in zip(step.border, extra.border, strict=True):
            total += part

        def add(_: int, group: int) -> None:
            for pack in range(*self._groups[group]):
                one = slice(pack, pack + 1)
                for total, part in zip(step.blocks, extra.blocks, strict=True):
                    total[one] += part[one]
                pairs, direction = Point(*(a[one] for a in self._point)), Direction(*(a[one] for a in step.blocks))
                kernels.tally_pairs(pairs, direction, self._sums[pack])

        self._for_each_group(add)
        kernels.tally_pairs(self._border_point, step.border, self._sums[-1])
        return self._summed(step)

    def solution(self, n_rows: int, n_columns: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the iterate in standard form: x, the rows' duals, and the upper bounds' duals."""
        x, t, y = np.empty(n_columns), np.zeros(n_columns), np.empty(n_rows)
        self._packing.unpack(*self._point, x, t, y)
        x[self._border.columns] = self._split(self._border_point.v)[0]
        y[self._border.rows] = self._border_point.y[0, 0, self._border.n_columns : -1]
        return x, y, t
