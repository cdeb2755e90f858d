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
"""Short cases travel together, up to this much work."""
_LARGEST_BATCH = 200
_OVERVIEW_SHARE = 0.1
"""Of the main cases' work, at most this goes to the few timelines that come first, to give an early overview."""
_OVERVIEW_SPACING = 1.8
"""Each of those takes at least this many times as long as the one before."""
_HOLDS_UP_THE_RUN = 2
"""A column that would take this many times as long as the rest of the run gets help before others start."""
_WORTH_A_BUILD = 40
"""A slot joins others on a column at once only if it will solve for this many times as long as it compiles."""


@dataclass(eq=False)
class Group:
    """Ready cases that share a compiled model.

    Attributes:
        rank: Its place in the order of work. The lowest comes first.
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
    """Orders the work: choices of periods, an overview, then all else from the longest to the shortest."""

    def __init__(self, graph: CaseGraph, forecast: Forecast) -> None:
        self._forecast = forecast
        self._groups = {column: Group(column, rank) for rank, column in enumerate(_order_of_work(graph, forecast))}
        self._with_cases: list[Group] = []

    def __len__(self) -> int:
        return sum(len(group.cases) for group in self._with_cases)

    def __bool__(self) -> bool:
        return bool(self._with_cases)

    def add(self, key: CaseKey, least_mb: float = 0.0, least_seconds: float = 0.0) -> None:
        """Make a case ready. One that has shown greater needs than its like is kept apart, and comes first."""
        group = self._groups[key.stage, key.column]
        if least_mb or least_seconds:
            group = Group(group.column, -1, least_mb=least_mb, least_seconds=least_seconds)
        if not group.cases:
            insort(self._with_cases, group, key=lambda group: group.rank)
        group.cases.append(key)

    def first(self) -> Group | None:
        """Return the group that is next in order."""
        return self._with_cases[0] if self._with_cases else None

    def memory_mb(self, group: Group) -> float:
        """Return the memory to reserve for one of a group's cases."""
        return max(self._forecast.memory_mb(group.column), group.least_mb)

    def choose(self, last: Group | None, fits: Callable[[Group], bool], horizon: float) -> Group | None:
        """Return the group for a free slot, or None if it should wait.

        Args:
            last: The group that the slot has compiled.
            fits: Says whether the slot has the memory and the time for a group's case.
            horizon: Seconds until the run would end if all slots stayed busy.
        """
        if last is not None and last.cases and fits(last):
            return last
        slowest, most_seconds_left = None, 0.0
        for group in filter(fits, self._with_cases):
            case_seconds = self._forecast.seconds(group.column)
            build_seconds = self._forecast.build_seconds(group.column)
            work = len(group.cases) * case_seconds
            if not group.active or work / (group.active + 1) >= _WORTH_A_BUILD * build_seconds:
                return group
            # Joining pays if the others would still be at it when this slot has compiled, or are overdue.
            overdue = time.monotonic() - group.taken_at - max(case_seconds, _BATCH_SECONDS) - build_seconds
            seconds_left = work / group.active + max(overdue, 0)
            if seconds_left <= build_seconds:
                continue
            if seconds_left > _HOLDS_UP_THE_RUN * horizon:
                return group
            if seconds_left > most_seconds_left:
                slowest, most_seconds_left = group, seconds_left
        return slowest

    def take(self, group: Group) -> list[CaseKey]:
        """Remove a group's next batch. Batches shrink towards its end, so that slots finish together."""
        size = 1
        # Until one case has been timed, a guess that is far too low could put hours into one batch.
        if self._forecast.is_measured(group.column):
            fair_share = len(group.cases) / (group.active + 1)
            size = max(int(min(_BATCH_SECONDS / self._forecast.seconds(group.column), fair_share, _LARGEST_BATCH)), 1)
        group.taken_at = time.monotonic()
        keys = [group.cases.popleft() for _ in range(size)]
        if not group.cases:
            self._with_cases.remove(group)
        return keys


def _order_of_work(graph: CaseGraph, forecast: Forecast) -> list[Column]:
    quickest_first = sorted(graph.columns, key=forecast.seconds)
    main = [column for column in quickest_first if graph.stage_of[column].is_main]
    overview: list[Column] = []
    budget = _OVERVIEW_SHARE * sum(map(forecast.seconds, main))
    for column in main:
        seconds = forecast.seconds(column)
        is_spaced = not overview or seconds >= _OVERVIEW_SPACING * forecast.seconds(overview[-1])
        if is_spaced and seconds <= budget:
            overview.append(column)
            budget -= seconds
    awaited = [column for column in quickest_first if graph.stage_of[column].goes_first]
    return list(dict.fromkeys([*awaited, *overview, *reversed(quickest_first)]))
