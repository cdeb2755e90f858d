"""The state of every case of a run: what an outcome means, and when a case gets another try."""

import logging
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from repsweep.errors import RepsweepError
from repsweep.jobs.files import log_path
from repsweep.jobs.ready_queue import ReadyQueue
from repsweep.status import Status
from repsweep.store.writer import Store
from repsweep.sweep.case import CaseKey, Column, Outcome
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.forecast import Forecast

logger = logging.getLogger(__name__)

_SHORTEST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 10.0
_PAUSE_PER_WRITE = 50
"""Between two writes lies this many times as long as the last one took."""
_MOST_DEATHS = 4
_ALONE_FROM = 2
"""After this many unexplained deaths a case runs alone, so that the next ones can only be its own doing."""
_RECORDED = ("status", "message", "solver", "solve_seconds", "iterations", "gap", "peak_memory_mb")
"""The fields of an outcome that are stored for every case."""


class _Timing(NamedTuple):
    key: CaseKey
    solve_seconds: float
    setup_seconds: float


class RunState:
    """Takes outcomes, stores the final ones, and keeps the queue of ready cases filled.

    Attributes:
        counts: Cases of the study by status.
        unfinished: Pending cases by column, whether waiting, ready or running.
        ended: How many cases it has seen to their end.
        write_error: Why writing in the background has stopped. The driver must raise it.
    """

    def __init__(self, graph: CaseGraph, store: Store) -> None:
        self.graph = graph
        self.store = store
        self._stages = graph.plan.layout.stages
        self.forecast = Forecast(graph)
        for name, stage in self._stages.items():
            self.forecast.recall(name, {key: store.get(stage.key(key)) for key in Forecast.RECALLED})
        self.ready_queue = ReadyQueue(graph, self.forecast)
        self.ended = 0
        self.write_error: BaseException | None = None
        self._status = {name: store.get(stage.key("status")) for name, stage in self._stages.items()}
        self._dependents: dict[CaseKey, list[CaseKey]] = defaultdict(list)
        self._deaths: Counter[CaseKey] = Counter()
        self._timings: dict[Column, list[_Timing]] = defaultdict(list)

        statuses = {key: self._status_of(key) for key in graph.cases()}
        pending = [key for key, status in statuses.items() if status == Status.PENDING]
        self.counts = Counter(statuses.values())
        self.unfinished: Counter[Column] = Counter((key.stage, key.column) for key in pending)
        # An earlier driver may have ended between storing a result and following it up.
        for key, status in statuses.items():
            if status == Status.OPTIMAL:
                self._follow_up(key)
        for key in pending:
            self._offer(key)

    def _status_of(self, key: CaseKey) -> Status:
        return Status(self._status[key.stage].item(key.cell))

    def work_left(self) -> float:
        """Return the seconds that the pending cases would take on one core, compiling included."""
        solving = sum(count * self.forecast.seconds(column) for column, count in self.unfinished.items())
        not_started = [column for column in self.unfinished if column not in self._timings]
        return solving + sum(map(self.forecast.build_seconds, not_started))

    def _offer(self, key: CaseKey) -> None:
        """Queue a pending case if it is ready, skip it if it never can be, and otherwise let it wait."""
        if not self.graph.wanted(key.stage)[key.cell]:
            return
        for dependency in self.graph.dependencies(key):
            status = self._status_of(dependency)
            if status == Status.PENDING:
                self._dependents[dependency].append(key)
                return
            if status.failed and not self.graph.is_optional(dependency):
                self._end(key, Outcome(Status.SKIPPED, f"It needs a case that ended as {status.label}."))
                return
        self.ready_queue.add(key)

    def settle(self, key: CaseKey, outcome: Outcome, had_seconds: float, longest_seconds: float) -> None:
        """Store an outcome, or put the case back with what it has shown to need.

        Args:
            key, outcome: The case and how its attempt ended.
            had_seconds: The time that its job had left when it started.
            longest_seconds: The most that a job can be counted on to offer.
        """
        if outcome.fatal:
            raise RepsweepError(outcome.message)
        if outcome.status == Status.PENDING:
            self.ready_queue.add(key)
        elif outcome.blame == "memory":
            logger.info("%s ran out of memory beside others, and will be retried with more", key)
            self.ready_queue.add(key, least_mb=2 * outcome.peak_memory_mb)
        elif outcome.blame == "walltime" and had_seconds < longest_seconds:
            logger.info("%s outlasted its job, and will be retried in a fresher one", key)
            self.ready_queue.add(key, least_seconds=2 * had_seconds)
        elif outcome.blame == "walltime":
            outcome.message = f"The solve did not finish in the {had_seconds:.0f} s of a fresh job. Raise the walltime."
            self._end(key, outcome)
        elif outcome.blame == "process":
            self._settle_death(key, outcome)
        else:
            self._end(key, outcome)

    def _settle_death(self, key: CaseKey, outcome: Outcome) -> None:
        """Retry a case whose process died for no known reason, but only a few times."""
        self._deaths[key] += 1
        if self._deaths[key] < _MOST_DEATHS:
            logger.info("%s lost its process, and will be retried", key)
            self.ready_queue.add(key, least_mb=np.inf if self._deaths[key] >= _ALONE_FROM else 0)
        else:
            outcome.message += f" That happened {_MOST_DEATHS} times, the last two with no other case beside it."
            self._end(key, outcome)

    def _end(self, key: CaseKey, outcome: Outcome) -> None:
        """Store a case's final outcome, and release the cases that waited for it."""
        logger.debug("%s ended as %s", key, outcome.status.label)
        stage, column = self._stages[key.stage], (key.stage, key.column)
        record = {stage.key(name): getattr(outcome, name) for name in _RECORDED}
        self.store.put(key.stage, key.cell, {**outcome.results, **record})
        self._status[key.stage][key.cell] = outcome.status
        self.counts.update({Status.PENDING: -1, outcome.status: 1})
        self.ended += 1
        self.forecast.observe(key, outcome)
        if outcome.log:
            path = log_path(self.graph.plan.run, key)
            with suppress(OSError):
                path.parent.mkdir(exist_ok=True)
                path.write_text(outcome.log, encoding="utf-8")
        self._timings[column].append(_Timing(key, outcome.solve_seconds, outcome.setup_seconds))
        self._count_off(column)
        if outcome.status == Status.OPTIMAL:
            self._follow_up(key)
        self._release_dependents(key)

    def _follow_up(self, key: CaseKey) -> None:
        """Store what a solved case changes in the run, such as a choice of periods, and drop what it makes needless."""
        follow_up = self.graph.follow_up(key, self.store.cell)
        if follow_up is None:
            return
        self.store.revise(follow_up.revisions)
        for dropped in follow_up.dropped:
            status = self._status_of(dropped)
            self.counts[status] -= 1
            if status == Status.PENDING:
                self._count_off((dropped.stage, dropped.column))
        for dropped in follow_up.dropped:
            self._release_dependents(dropped)

    def _release_dependents(self, key: CaseKey) -> None:
        for dependent in self._dependents.pop(key, ()):
            self._offer(dependent)

    def _count_off(self, column: Column) -> None:
        """Note that a column has one pending case less."""
        self.unfinished[column] -= 1
        if not self.unfinished[column]:
            del self.unfinished[column]
            if column in self._timings:
                self._share_setup(column)

    def _share_setup(self, column: Column) -> None:
        """Divide the solver's set-up among the cases that used it, once it is known how many they are."""
        timings = self._timings.pop(column)
        share = sum(timing.setup_seconds for timing in timings) / len(timings)
        name = self._stages[column[0]].key("solve_seconds")
        for timing in timings:
            self.store.put(timing.key.stage, timing.key.cell, {name: timing.solve_seconds + share})

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Write results in the background while the block runs, and all that are left at its end."""
        stop = threading.Event()
        # Dask's event loop gives up the GIL at every message, and would wait 5 ms for the writer each time.
        interval = sys.getswitchinterval()
        sys.setswitchinterval(min(interval, 2e-4))
        threading.Thread(target=self._write_until, args=[stop], daemon=True).start()
        try:
            yield
        finally:
            stop.set()
            sys.setswitchinterval(interval)
            for column in list(self._timings):
                self._share_setup(column)
            self.store.flush()

    def _write_until(self, stop: threading.Event) -> None:
        pause = _SHORTEST_PAUSE_SECONDS
        while not stop.wait(pause):
            start = time.monotonic()
            try:
                self.store.flush()
            except BaseException as error:  # Whatever ends this thread must end the run, or hours could go unstored.
                self.write_error = error
                return
            pause = _PAUSE_PER_WRITE * (time.monotonic() - start)
            pause = min(max(pause, _SHORTEST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS)
