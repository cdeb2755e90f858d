"""Storage levels on any timeline."""

from collections.abc import Callable
from typing import Any

from pyomo.core import Block, Constraint, NonNegativeReals, Var

from repsweep.aggregation.timeline import Timeline


def add_storage(
    m: Any,
    name: str,
    timeline: Timeline,
    stores: Any,
    *,
    inflow: Callable[[Any, int], Any],
    volume: Callable[[Any], Any],
) -> None:
    """Add the block `m.<name>`, which keeps each store's level between 0 and its volume.

    Args:
        m: The Pyomo model.
        name: The new block's name. Its variable `level[store, step]` is the level at the step's end.
        timeline: Its `storage` says whether periods close on themselves or are linked.
        stores: The stores' labels.
        inflow: Power into a store at a step, after losses and less what is drawn: `inflow(store, step)`.
        volume: The most energy that a store can hold: `volume(store)`.
    """
    b = Block(concrete=True)
    m.add_component(name, b)
    b.belongs_to_timeline = True
    b.level = Var(stores, m.steps, within=NonNegativeReals)
    if timeline.storage == "linked" and len(timeline.sequence) > 1:
        _link(b, m.steps, timeline, stores, inflow, volume)
        return

    @b.Constraint(stores, m.steps)
    def balance(b: Any, s: Any, t: int) -> Any:
        """level[t] = level[t−1] + duration · inflow[t]. A period's first step follows its last."""
        return b.level[s, t] == b.level[s, timeline.previous(t)] + timeline.duration[t] * inflow(s, t)

    @b.Constraint(stores, m.steps)
    def limit(b: Any, s: Any, t: int) -> Any:
        """level[t] ≤ volume."""
        return b.level[s, t] <= volume(s)


def _link(
    b: Any,
    steps: Any,
    timeline: Timeline,
    stores: Any,
    inflow: Callable[..., Any],
    volume: Callable[..., Any],
) -> None:
    """Carry levels through the year, within bounds in every hour of it.

    The periods that share a representative differ only in their starting level, so it is enough to bound
    the emptiest and the fullest of them. `level` is the path that starts from the `floor`; each period of
    the year starts `above` it; and `ceiling` is what the volume leaves for that path.
    """
    periods, year = range(len(timeline.periods)), range(len(timeline.sequence))
    b.floor = Var(stores, periods, within=NonNegativeReals)
    b.ceiling = Var(stores, periods, within=NonNegativeReals)
    b.end = Var(stores, periods, within=NonNegativeReals)
    b.above = Var(stores, year, within=NonNegativeReals)

    def balance(b: Any, s: Any, t: int) -> Any:
        """level[t] = level[t−1] + duration · inflow[t]. A period's first step follows its floor."""
        before = b.level[s, t - 1] if timeline.previous(t) < t else b.floor[s, timeline.period_of(t)]
        return b.level[s, t] == before + timeline.duration[t] * inflow(s, t)

    def limit(b: Any, s: Any, t: int) -> Any:
        """level[t] ≤ ceiling."""
        return b.level[s, t] <= b.ceiling[s, timeline.period_of(t)]

    def closing(b: Any, s: Any, k: int) -> Any:
        """end = the period's last level. With this one row between them, the year's rows stay off the steps."""
        return b.end[s, k] == b.level[s, timeline.periods[k][-1]]

    def headroom(b: Any, s: Any, d: int) -> Any:
        """ceiling + above[d] ≤ volume."""
        return b.ceiling[s, timeline.sequence[d]] + b.above[s, d] <= volume(s)

    def carry(b: Any, s: Any, d: int) -> Any:
        """Each period starts where the one before it ended. The year's first follows its last."""
        before = (d - 1) % len(year)
        k, last = timeline.sequence[before], timeline.steps_at(before)[-1]
        end = b.end[s, k] if last == timeline.periods[k][-1] else b.level[s, last]
        return b.floor[s, timeline.sequence[d]] + b.above[s, d] == end + b.above[s, before]

    b.balance = Constraint(stores, steps, rule=balance)
    b.limit = Constraint(stores, steps, rule=limit)
    b.closing = Constraint(stores, periods, rule=closing)
    b.headroom = Constraint(stores, year, rule=headroom)
    b.carry = Constraint(stores, year, rule=carry)
