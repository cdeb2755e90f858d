"""The cases that are ready to be solved, and which of them a free slot should take."""

import time
from bisect import insort
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from repsweep.sweep.case import CaseKey, Column
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.forecast import Forecast

_BATCH_SECONDS = 0.5
"""Short cases travel together up to this, which is also the most finished work that an interrupt can lose."""
_LARGEST_BATCH = 200
_LADDER_SHARE = 0.1
"""Of the whole work, at most this goes to the coarse envelope that comes first."""
_LONG_POLE = 2
"""A column that would take this many times as long as the rest of the run gets help before others start."""
_WORTH_A_BUILD = 40
"""A slot joins others on a column at once only if it will solve for this many times as long as it compiles."""


@dataclass(eq=False)
class Group:
    """Cases that share a compiled model.

    Attributes:
        active: How many slots are on it.
        taken_at: When one last took a batch.
        least_mb, least_seconds: What a failed attempt has shown it to need.
    """

    column: Column
    rank: int
    cases: deque[CaseKey] = field(default_factory=deque)
    active: int = 0
    taken_at: float = 0.0
    least_mb: float = 0.0
    least_seconds: float = 0.0


class ReadyQueue:
    """Orders the work: choices of periods, a coarse envelope, then all else from the longest to the shortest."""

    def __init__(self, graph: CaseGraph, forecast: Forecast) -> None:
        self._forecast = forecast
        self._groups = {column: Group(column, rank) for rank, column in enumerate(_order(graph, forecast))}
        self._open: list[Group] = []

    def __len__(self) -> int:
        return sum(len(group.cases) for group in self._open)

    def __bool__(self) -> bool:
        return bool(self._open)

    def add(self, key: CaseKey, least_mb: float = 0.0, least_seconds: float = 0.0) -> None:
        """Make a case ready. One that has shown greater needs than its like is kept apart, and comes first."""
        group = self._groups[key.stage, key.column]
        if least_mb or least_seconds:
            group = Group(group.column, -1, least_mb=least_mb, least_seconds=least_seconds)
        if not group.cases:
            insort(self._open, group, key=lambda group: group.rank)
        group.cases.append(key)

    def first(self) -> Group | None:
        """The group that is next in order."""
        return self._open[0] if self._open else None

    def memory_mb(self, group: Group) -> float:
        """What to reserve for one of its cases."""
        return max(self._forecast.memory_mb(group.column), group.least_mb)

    def choose(self, last: Group | None, fits: Callable[[Group], bool], horizon: float) -> Group | None:
        """The group for a free slot, or None if it should wait.

        Args:
            last: The group that the slot has compiled.
            fits: Whether the slot has the memory and the time for a group's case.
            horizon: Seconds until the run would end if all slots stayed busy.
        """
        if last is not None and last.cases and fits(last):
            return last
        best, most = None, 0.0
        for group in filter(fits, self._open):
            work, build = (
                len(group.cases) * self._forecast.seconds(group.column),
                self._forecast.build_seconds(group.column),
            )
            if not group.active or work / (group.active + 1) >= _WORTH_A_BUILD * build:
                return group
            # Joining pays if the others would still be at it when this slot has compiled, or are overdue.
            overdue = (
                time.monotonic() - group.taken_at - max(self._forecast.seconds(group.column), _BATCH_SECONDS) - build
            )
            if (left := work / group.active + max(overdue, 0)) > build:
                if left > _LONG_POLE * horizon:
                    return group
                best, most = (group, left) if left > most else (best, most)
        return best

    def take(self, group: Group) -> list[CaseKey]:
        """Remove its next batch. Batches shrink towards its end, so that slots finish together."""
        count = min(_BATCH_SECONDS / self._forecast.seconds(group.column), len(group.cases) / (group.active + 1))
        # Until one case has been timed, a guess that is far too low could put hours into one batch.
        count *= self._forecast.is_measured(group.column)
        group.taken_at = time.monotonic()
        keys = [group.cases.popleft() for _ in range(min(max(int(count), 1), _LARGEST_BATCH))]
        if not group.cases:
            self._open.remove(group)
        return keys


def _order(graph: CaseGraph, forecast: Forecast) -> list[Column]:
    by_cost = sorted(graph.columns, key=forecast.seconds)
    main = [column for column in by_cost if graph.stage_of[column].is_main]
    ladder: list[Column] = []
    budget = _LADDER_SHARE * sum(map(forecast.seconds, main))
    for column in main:
        seconds = forecast.seconds(column)
        if seconds <= budget and (not ladder or seconds >= 1.8 * forecast.seconds(ladder[-1])):
            ladder.append(column)
            budget -= seconds
    choosing = [column for column in by_cost if graph.stage_of[column].goes_first]
    return list(dict.fromkeys([*choosing, *ladder, *reversed(by_cost)]))
