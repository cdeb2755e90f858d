"""Storage levels on any timeline."""

from collections.abc import Callable, Hashable, Iterable
from itertools import accumulate
from operator import mul
from typing import Any, Literal, TypeVar, get_args

import numpy as np
from pyomo.core import Block, Constraint, NonNegativeReals, Var
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from repsweep.aggregation.timeline import Timeline
from repsweep.errors import InputError

Store = TypeVar("Store", bound=Hashable)
"""A store's label, such as "battery" or ("battery", "north")."""

Across = Literal["year", "period", "neighbours"]
Level = Callable[[Any, int], Any]
"""Gives a Pyomo expression for a store, and a step, a period or a part of the year."""


def add_storage(
    m: Any,
    name: str,
    timeline: Timeline,
    stores: Iterable[Store],
    *,
    inflow: Callable[[Store, int], Any],
    volume: Callable[[Store], Any],
    loss: Callable[[Store], float] = lambda store: 0.0,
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
    if across not in get_args(Across):
        raise InputError(f"add_storage: across = {across!r}. Use 'year', 'period' or 'neighbours'.")
    if isinstance(stores, str) or not all(map(callable, (inflow, volume, loss))):
        raise InputError(
            f"add_storage {name!r}: give `stores` as a list, and `inflow`, `volume` and `loss` as functions, "
            "such as loss=lambda store: 0.01."
        )
    retention: dict[Hashable, float] = {}
    for store in stores:
        if not 0 <= loss(store) < 1:
            raise InputError(
                f"add_storage {name!r}: the loss of {store!r} is {loss(store)}. Give a share from 0 to under 1."
            )
        retention[store] = 1 - loss(store)

    block = Block(concrete=True)
    m.add_component(name, block)
    block.belongs_to_timeline = True  # So that none of its variables is taken for a capacity.
    levels = _Levels(block, m.steps, timeline, volume, retention)
    each_period_once = timeline.sequence == list(range(len(timeline.periods))) and set(timeline.repeats) == {1.0}
    if timeline.storage == "cyclic" or across == "period":
        opening = levels.close_each_period()
    elif each_period_once:
        opening = levels.chain_periods()
    elif across == "neighbours":
        opening = levels.tie_neighbours()
    else:
        opening = levels.link_through_year()
    period_length, duration = len(timeline.periods[0]), timeline.duration

    def level_before(store: Store, step: int) -> Any:
        if step % period_length:
            return levels.level(store, step - 1)
        return opening(store, step // period_length)

    def balance(store: Store, step: int) -> Any:
        """level[t] = retention^duration · level[t−1] + duration · inflow[t], the last less its own losses."""
        kept, hours = retention[store], duration[step]
        if kept == 1:
            return levels.level(store, step) == level_before(store, step) + hours * inflow(store, step)
        gain = _geometric_sum(kept, hours) * inflow(store, step)
        return levels.level(store, step) == kept**hours * level_before(store, step) + gain

    levels.add_constraint("balance", m.steps, balance)
    return level_before


def _index(store: Hashable, position: int) -> tuple[Hashable, ...]:
    """Return a store's index at a step or period. Pyomo joins a label that is a tuple with the rest of its index."""
    return (*store, position) if isinstance(store, tuple) else (store, position)


def _geometric_sum(ratio: float, count: float) -> float:
    """Return 1 + ratio + ratio² + … for `count` terms, which need not be a whole number."""
    return count if ratio == 1 else (1 - ratio**count) / (1 - ratio)


class _Levels:
    """The ways to bound levels and to join periods. Each returns the level at which a period opens.

    Args:
        block, steps: The Pyomo block to fill, and the model's set of steps.
        retention: For each store, the share of its level that is left after an hour.
    """

    def __init__(
        self, block: Any, steps: Any, timeline: Timeline, volume: Callable[..., Any], retention: dict[Hashable, float]
    ) -> None:
        self._block = block
        self._steps = steps
        self._timeline = timeline
        self._volume = volume
        self._retention = retention
        self._stores = list(retention)
        block.level = self._level = Var(self._stores, steps, within=NonNegativeReals)

    def level(self, store: Hashable, step: int) -> Any:
        """Return the variable for the level at a step's end."""
        return self._level[_index(store, step)]

    def add_constraint(self, name: str, positions: Iterable[int], rule: Level) -> None:
        """Add a constraint by store and by step, period or part of the year."""

        def rule_for_pyomo(_: object, *index: Any) -> Any:
            return rule(index[0] if len(index) == 2 else index[:-1], index[-1])

        self._block.add_component(name, Constraint(self._stores, positions, rule=rule_for_pyomo))

    def _add_variable(self, name: str, count: int, stores: list[Hashable] | None = None) -> Level:
        variable = Var(self._stores if stores is None else stores, range(count), within=NonNegativeReals)
        self._block.add_component(name, variable)
        return lambda store, position: variable[_index(store, position)]

    def _last_level(self, store: Hashable, period: int) -> Any:
        return self.level(store, self._timeline.periods[period][-1])

    def _limit_to_volume(self) -> None:
        self.add_constraint("limit", self._steps, lambda store, step: self.level(store, step) <= self._volume(store))

    def close_each_period(self) -> Level:
        """Let a period's first step follow its own last."""
        self._limit_to_volume()
        return self._last_level

    def chain_periods(self) -> Level:
        """Let a period's first step follow the last of the one before. Every period must occur once, in order."""
        self._limit_to_volume()
        return lambda store, period: self._last_level(store, period - 1)

    def tie_neighbours(self) -> Level:
        """Give one level to all ends and starts of periods that meet somewhere in the year."""
        count = len(self._timeline.periods)
        sequence = np.array(self._timeline.sequence)
        repeated = sequence[np.array(self._timeline.repeats) != 1]
        # A graph in which period k's end is node k, and its start is node count + k.
        ends = np.append(np.roll(sequence, 1), repeated)
        starts = count + np.append(sequence, repeated)
        meetings = sparse.coo_array((np.ones(len(ends)), (ends, starts)), (2 * count, 2 * count))
        n_shared, shared = connected_components(meetings, directed=False)
        between = self._add_variable("between", n_shared)
        self._limit_to_volume()

        def closing(store: Hashable, period: int) -> Any:
            return self._last_level(store, period) == between(store, shared.item(period))

        self.add_constraint("closing", range(count), closing)
        return lambda store, period: between(store, shared.item(count + period))

    def link_through_year(self) -> Level:
        """Carry levels through the year, within bounds in every hour of it.

        The parts of the year that share a representative differ only in their starting level, so it is enough to
        bound the emptiest and the fullest of them. `level` is the path that starts from the `floor`, and each part
        starts `above` it. Where a period repeats within a part, its starts lie between the first and the last, and
        that last start counts as one more part. A short last part is bounded as if it ran in full, which errs on the
        safe side.
        """
        timeline = self._timeline
        periods, sequence, repeats = timeline.periods, timeline.sequence, timeline.repeats
        repeated_parts = [part for part, runs in enumerate(repeats) if runs > 1]
        period_of_part = sequence + [sequence[part] for part in repeated_parts]
        floor = self._add_variable("floor", len(periods))
        end = self._add_variable("end", len(periods))
        above = self._add_variable("above", len(period_of_part))
        left = {store: self._left_of_opening_level(store) for store in self._stores}

        def level_after(store: Hashable, part: int, runs: float) -> Any:
            """Return the level after a part's period has run so many times."""
            period, last = sequence[part], timeline.steps_at(part)[-1]
            path = end(store, period) if last == periods[period][-1] else self.level(store, last)
            share = left[store][last]
            if runs == 1:
                return path + share * above(store, part)
            gain_in_one_run = path - share * floor(store, period)
            start = floor(store, period) + above(store, part)
            return share**runs * start + _geometric_sum(share, runs) * gain_in_one_run

        def carry(store: Hashable, part: int) -> Any:
            """floor + above[part] = the level where the part before it ended. The year's first follows its last."""
            start = floor(store, period_of_part[part]) + above(store, part)
            if part < len(sequence):
                before = (part - 1) % len(sequence)
                return start == level_after(store, before, repeats[before])
            repeated = repeated_parts[part - len(sequence)]
            return start == level_after(store, repeated, repeats[repeated] - 1)

        def closing(store: Hashable, period: int) -> Any:
            """end = the period's last level. With this one row between them, the year's rows stay off the steps."""
            return end(store, period) == self._last_level(store, period)

        self.add_constraint("closing", range(len(periods)), closing)
        self.add_constraint("carry", range(len(period_of_part)), carry)
        self._limit_fullest_part(period_of_part, above, left)
        return floor

    def _left_of_opening_level(self, store: Hashable) -> list[float]:
        """Return, for each step, the share of its period's opening level that the losses have left."""
        by_step = [self._retention[store] ** hours for hours in self._timeline.duration]
        return [
            share for steps in self._timeline.periods for share in accumulate(by_step[steps.start : steps.stop], mul)
        ]

    def _limit_fullest_part(self, period_of_part: list[int], above: Level, left: dict[Hashable, list[float]]) -> None:
        """Keep the level within the volume in the part of the year that starts highest above each floor."""
        timeline, retention, volume = self._timeline, self._retention, self._volume
        count = len(timeline.periods)
        # Without losses the whole path shifts, so it needs only a `ceiling`, which costs the solver no row.
        ceiling = self._add_variable("ceiling", count, [store for store in self._stores if retention[store] == 1])
        spread = self._add_variable("spread", count, [store for store in self._stores if retention[store] != 1])

        def limit(store: Hashable, step: int) -> Any:
            """level[t] ≤ ceiling, or level[t] + what is left of the spread ≤ volume."""
            period = timeline.period_of(step)
            if retention[store] == 1:
                return self.level(store, step) <= ceiling(store, period)
            return self.level(store, step) + left[store][step] * spread(store, period) <= volume(store)

        def headroom(store: Hashable, part: int) -> Any:
            """ceiling + above[part] ≤ volume, or above[part] ≤ spread."""
            period = period_of_part[part]
            if retention[store] == 1:
                return ceiling(store, period) + above(store, part) <= volume(store)
            return above(store, part) <= spread(store, period)

        self.add_constraint("limit", self._steps, limit)
        self.add_constraint("headroom", range(len(period_of_part)), headroom)
