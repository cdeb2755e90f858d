"""Storage levels on any timeline."""

from collections.abc import Callable
from itertools import accumulate
from operator import mul
from typing import Any, Literal

import numpy as np
from pyomo.core import Block, Constraint, NonNegativeReals, Var
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from repsweep.aggregation.timeline import Timeline
from repsweep.errors import InputError

Across = Literal["year", "period", "neighbours"]
Level = Callable[[Any, int], Any]


def add_storage(
    m: Any,
    name: str,
    timeline: Timeline,
    stores: Any,
    *,
    inflow: Callable[[Any, int], Any],
    volume: Callable[[Any], Any],
    loss: Callable[[Any], float] = lambda store: 0.0,
    across: Across = "year",
) -> Level:
    """Add the block `m.<name>`, which keeps each store's level between 0 and its volume.

    Args:
        m: The Pyomo model.
        name: The new block's name. Its variable `level[store, step]` is the level at the step's end: where
            the step stands for several times of the year, the lowest of them.
        timeline: Its `storage` says whether periods close on themselves or are linked.
        stores: The stores' labels.
        inflow: Power into a store at a step, after losses and less what is drawn: `inflow(store, step)`.
        volume: The most energy that a store can hold: `volume(store)`.
        loss: The share of its level that a store loses in an hour: `loss(store)`.
        across: On a linked timeline, how far these stores carry energy. "year": through all of it. "period":
            each period still closes on itself. "neighbours": a period always starts at the same level, which
            every period that comes just before it somewhere in the year must end on.

    Returns:
        The lowest level at a step's start, as a function of store and step.
    """
    if across not in ("year", "period", "neighbours"):
        raise InputError(f"add_storage: across = {across!r}. Use 'year', 'period' or 'neighbours'.")
    if isinstance(stores, str) or not all(map(callable, (inflow, volume, loss))):
        raise InputError(
            f"add_storage {name!r}: give `stores` as a list, and `inflow`, `volume` and `loss` as functions, "
            "such as loss=lambda store: 0.01."
        )
    labels = list(stores)
    for store in [store for store in labels if not 0 <= loss(store) < 1]:
        raise InputError(
            f"add_storage {name!r}: the loss of {store!r} is {loss(store)}. Give a share from 0 to under 1."
        )
    b = Block(concrete=True)
    m.add_component(name, b)
    b.belongs_to_timeline = True
    levels = _Levels(b, m.steps, timeline, labels, volume, {s: 1 - loss(s) for s in labels})
    once = timeline.sequence == list(range(len(timeline.periods))) and set(timeline.repeats) == {1.0}
    if timeline.storage == "cyclic" or across == "period":
        opening = levels.closed()
    elif once:
        opening = levels.chained()
    else:
        opening = levels.tied() if across == "neighbours" else levels.linked()
    width, duration = len(timeline.periods[0]), timeline.duration

    def before(s: Any, t: int) -> Any:
        return b.level[_key(s, t - 1)] if t % width else opening(s, t // width)

    def balance(s: Any, t: int) -> Any:
        """level[t] = kept^duration · level[t−1] + duration · inflow[t], the last less its own losses."""
        if (kept := levels.kept[s]) == 1:
            return b.level[_key(s, t)] == before(s, t) + duration[t] * inflow(s, t)
        return b.level[_key(s, t)] == kept ** duration[t] * before(s, t) + _series(kept, duration[t]) * inflow(s, t)

    levels.add("balance", labels, m.steps, balance)
    return before


def _key(store: Any, at: int) -> tuple[Any, ...]:
    """Pyomo joins a label that is a tuple with the rest of its index."""
    return (*store, at) if store.__class__ is tuple else (store, at)


def _series(ratio: float, count: float) -> float:
    """1 + ratio + ratio² + … for `count` terms, which need not be a whole number."""
    return count if ratio == 1 else (1 - ratio**count) / (1 - ratio)


class _Levels:
    """The ways to bound levels and to join periods. Each returns the level at which a period opens."""

    def __init__(
        self,
        b: Any,
        steps: Any,
        timeline: Timeline,
        stores: list[Any],
        volume: Callable[[Any], Any],
        kept: dict[Any, float],
    ) -> None:
        self._b, self._steps, self._timeline, self._stores, self._volume = b, steps, timeline, stores, volume
        self.kept = kept
        b.level = Var(stores, steps, within=NonNegativeReals)

    def add(self, name: str, stores: list[Any], second: Any, rule: Callable[[Any, int], Any]) -> None:
        """Add a constraint by store and one more index."""

        def by_parts(_: Any, *index: Any) -> Any:
            return rule(index[0] if len(index) == 2 else index[:-1], index[-1])

        self._b.add_component(name, Constraint(stores, second, rule=by_parts))

    def _variable(self, name: str, count: int, stores: list[Any] | None = None) -> Level:
        variable = Var(self._stores if stores is None else stores, range(count), within=NonNegativeReals)
        self._b.add_component(name, variable)
        return lambda s, at: variable[_key(s, at)]

    def _level(self, s: Any, t: int) -> Any:
        return self._b.level[_key(s, t)]

    def _within_volume(self) -> None:
        self.add("limit", self._stores, self._steps, lambda s, t: self._level(s, t) <= self._volume(s))

    def closed(self) -> Level:
        """A period's first step follows its own last."""
        self._within_volume()
        return lambda s, k: self._level(s, self._timeline.periods[k][-1])

    def chained(self) -> Level:
        """Every period occurs once, in order, so its first step follows the last of the one before."""
        self._within_volume()
        return lambda s, k: self._level(s, self._timeline.periods[k - 1][-1])

    def tied(self) -> Level:
        """All ends and starts that meet somewhere in the year share one level."""
        timeline, count = self._timeline, len(self._timeline.periods)
        sequence = np.array(timeline.sequence)
        repeated = sequence[np.array(timeline.repeats) != 1]
        ends, starts = np.append(np.roll(sequence, 1), repeated), count + np.append(sequence, repeated)
        meetings = sparse.coo_array((np.ones(len(ends)), (ends, starts)), (2 * count, 2 * count))
        n_shared, shared = connected_components(meetings, directed=False)
        between = self._variable("between", n_shared)
        self._within_volume()
        self.add(
            "closing",
            self._stores,
            range(count),
            lambda s, k: self._level(s, timeline.periods[k][-1]) == between(s, shared.item(k)),
        )
        return lambda s, k: between(s, shared.item(count + k))

    def linked(self) -> Level:
        """Carry levels through the year, within bounds in every hour of it.

        The periods that share a representative differ only in their starting level, so it is enough to bound
        the emptiest and the fullest of them. `level` is the path that starts from the `floor`, and each part
        of the year starts `above` it. Where a period repeats, its starts lie between the first and the last.
        A short last part is bounded as if it ran in full, which errs on the safe side.
        """
        timeline, stores, volume, kept = self._timeline, self._stores, self._volume, self.kept
        periods, sequence, repeats = timeline.periods, timeline.sequence, timeline.repeats
        repeated = [d for d, n in enumerate(repeats) if n > 1]
        period_at = sequence + [sequence[d] for d in repeated]
        floor, end = self._variable("floor", len(periods)), self._variable("end", len(periods))
        above = self._variable("above", len(period_at))
        left = {
            s: [x for steps in periods for x in accumulate((kept[s] ** timeline.duration[t] for t in steps), mul)]
            for s in stores
        }

        def after(s: Any, d: int, runs: float) -> Any:
            """The level after a part's period has run so many times."""
            k, last = sequence[d], timeline.steps_at(d)[-1]
            path, share = end(s, k) if last == periods[k][-1] else self._level(s, last), left[s][last]
            if runs == 1:
                return path + share * above(s, d)
            return share**runs * (floor(s, k) + above(s, d)) + _series(share, runs) * (path - share * floor(s, k))

        def carry(s: Any, d: int) -> Any:
            """Each part starts where the one before it ended. The year's first follows its last."""
            if d < len(sequence):
                before = (d - 1) % len(sequence)
                return floor(s, period_at[d]) + above(s, d) == after(s, before, repeats[before])
            part = repeated[d - len(sequence)]
            return floor(s, period_at[d]) + above(s, d) == after(s, part, repeats[part] - 1)

        # With this one row between them, the year's rows stay off the steps.
        self.add("closing", stores, range(len(periods)), lambda s, k: end(s, k) == self._level(s, periods[k][-1]))
        self.add("carry", stores, range(len(period_at)), carry)

        # Without losses the whole path shifts, so it needs only a `ceiling`, which costs the solver no row.
        tight, leaky = [s for s in stores if kept[s] == 1], [s for s in stores if kept[s] != 1]
        ceiling, spread = self._variable("ceiling", len(periods), tight), self._variable("spread", len(periods), leaky)

        def limit(s: Any, t: int) -> Any:
            """level[t] ≤ ceiling, or level[t] + what is left of the spread ≤ volume."""
            if kept[s] == 1:
                return self._level(s, t) <= ceiling(s, timeline.period_of(t))
            return self._level(s, t) + left[s][t] * spread(s, timeline.period_of(t)) <= volume(s)

        def headroom(s: Any, d: int) -> Any:
            """ceiling + above[d] ≤ volume, or above[d] ≤ spread."""
            if kept[s] == 1:
                return ceiling(s, period_at[d]) + above(s, d) <= volume(s)
            return above(s, d) <= spread(s, period_at[d])

        self.add("limit", stores, self._steps, limit)
        self.add("headroom", stores, range(len(period_at)), headroom)
        return floor
