"""The state of every case of a run: what an outcome means, and when a case gets another try."""

import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from repsweep.errors import RepsweepError
from repsweep.jobs.files import log_path
from repsweep.jobs.ready_queue import ReadyQueue
from repsweep.status import Status
from repsweep.store.writer import Store
from repsweep.sweep.case import CaseKey, Outcome
from repsweep.sweep.planning.case_graph import CaseGraph, Column
from repsweep.sweep.planning.forecast import Forecast

_SOONEST_WRITE_SECONDS = 1.0
_MOST_STRIKES = 4
_ALONE_FROM = 2
"""After this many unexplained deaths a case runs alone, so that the next ones can only be its own doing."""


class RunState:
    """Takes outcomes, stores the final ones, and keeps the queue filled.

    Attributes:
        counts: Cases of the study by status.
        unfinished: Pending cases by column, whether waiting, ready or running.
        ended: How many cases this run_state has seen to their end.
        write_error: Why writing in the background has stopped.
    """

    def __init__(self, graph: CaseGraph, store: Store) -> None:
        self.graph, self.store, self._stages = graph, store, graph.plan.layout.stages
        self.forecast = Forecast(graph)
        for name, stage in self._stages.items():
            self.forecast.recall(name, {key: store.get(stage.key(key)) for key in Forecast.RECALLED})
        self.ready_queue = ReadyQueue(graph, self.forecast)
        self._status = {name: store.get(stage.key("status")) for name, stage in self._stages.items()}
        self.counts = Counter(
            Status(n) for name in self._stages for n in self._status[name][graph.wanted(name)].tolist()
        )
        self.unfinished: Counter[Column] = Counter()
        self.ended = 0
        self.write_error: OSError | None = None
        self._followers: dict[CaseKey, list[CaseKey]] = defaultdict(list)
        self._strikes: Counter[CaseKey] = Counter()
        self._timed: dict[Column, list[tuple[CaseKey, float, float]]] = defaultdict(list)
        pending = [key for key in graph.cases() if self._status[key.stage][key.cell] == Status.PENDING]
        self.unfinished.update((key.stage, key.column) for key in pending)
        # An earlier driver may have ended between storing a selection and taking it up.
        for key in [k for k in graph.cases() if graph.awaits(k) and self._status[k.stage][k.cell] == Status.OPTIMAL]:
            self._adopt(key)
        for key in pending:
            self._offer(key)

    def work_left(self) -> float:
        """Seconds on one core, compiling included."""
        seconds, build = self.forecast.seconds, self.forecast.build_seconds
        return sum(
            n * seconds(column) + build(column) * (column not in self._timed) for column, n in self.unfinished.items()
        )

    def _adopt(self, key: CaseKey) -> None:
        """If a solved case settles some timelines' periods, store those, and drop the rounds that were to follow."""
        if not self.graph.awaits(key):
            return
        revisions, needless = self.graph.adopt(key, self.store.cell)
        if revisions:
            self.store.revise(revisions)
        for dropped in needless:
            self.counts[Status(self._status[dropped.stage][dropped.cell])] -= 1
            if self._status[dropped.stage][dropped.cell] == Status.PENDING:
                self._count_off((dropped.stage, dropped.column))
        for follower in [follower for dropped in needless for follower in self._followers.pop(dropped, ())]:
            self._offer(follower)

    def _count_off(self, column: Column) -> None:
        self.unfinished[column] -= 1
        if not self.unfinished[column]:
            del self.unfinished[column]
            if column in self._timed:
                self._share_setup(column)

    def _offer(self, key: CaseKey) -> None:
        if not self.graph.wanted(key.stage)[key.cell]:
            return
        for need in self.graph.needs(key):
            status = Status(self._status[need.stage][need.cell])
            if status == Status.PENDING:
                self._followers[need].append(key)
                return
            if status.failed and not self.graph.does_without(need):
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
            self.ready_queue.add(key, least_mb=2 * outcome.peak_memory_mb)
        elif outcome.blame == "walltime" and had_seconds < longest_seconds:
            self.ready_queue.add(key, least_seconds=2 * had_seconds)
        elif outcome.blame == "walltime":
            outcome.message = f"The solve did not finish in the {had_seconds:.0f} s of a fresh job. Raise the walltime."
            self._end(key, outcome)
        elif outcome.blame == "process":
            self._strikes[key] += 1
            if self._strikes[key] < _MOST_STRIKES:
                self.ready_queue.add(key, least_mb=np.inf if self._strikes[key] >= _ALONE_FROM else 0)
            else:
                outcome.message += f" That happened {_MOST_STRIKES} times, the last two with no other case beside it."
                self._end(key, outcome)
        else:
            self._end(key, outcome)

    def _end(self, key: CaseKey, outcome: Outcome) -> None:
        stage, column = self._stages[key.stage], (key.stage, key.column)
        record = ("status", "message", "solver", "solve_seconds", "iterations", "gap", "peak_memory_mb")
        cell = {stage.key(name): getattr(outcome, name) for name in record}
        self.store.put(key.stage, key.cell, {**outcome.results, **cell})
        self._status[key.stage][key.cell] = outcome.status
        self.counts.update({Status.PENDING: -1, outcome.status: 1})
        self.ended += 1
        self.forecast.observe(key, outcome)
        if outcome.log:
            with suppress(OSError):
                log_path(self.graph.plan.run, key).parent.mkdir(exist_ok=True)
                log_path(self.graph.plan.run, key).write_text(outcome.log, encoding="utf-8")
        self._timed[column].append((key, outcome.solve_seconds, outcome.setup_seconds))
        self._count_off(column)
        if outcome.status == Status.OPTIMAL:
            self._adopt(key)
        for follower in self._followers.pop(key, ()):
            self._offer(follower)

    def _share_setup(self, column: Column) -> None:
        """Divide the solver's set-up among the cases that used it, once it is known how many they are."""
        timed = self._timed.pop(column)
        share = sum(setup for _, _, setup in timed) / len(timed)
        for key, seconds, _ in timed:
            self.store.put(key.stage, key.cell, {self._stages[key.stage].key("solve_seconds"): seconds + share})

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Write results in the background, at most a fiftieth of the time, and all of them at the end."""
        stop = threading.Event()

        def write() -> None:
            pause = _SOONEST_WRITE_SECONDS
            while not stop.wait(pause):
                start = time.monotonic()
                try:
                    self.store.flush()
                except OSError as error:
                    self.write_error = error
                    return
                pause = min(max(50 * (time.monotonic() - start), _SOONEST_WRITE_SECONDS), 10.0)

        writer = threading.Thread(target=write, daemon=True)
        # Dask's event loop gives up the GIL at every message, and would wait 5 ms for the writer each time.
        interval = sys.getswitchinterval()
        sys.setswitchinterval(min(interval, 2e-4))
        writer.start()
        try:
            yield
        finally:
            stop.set()
            sys.setswitchinterval(interval)
            for column in list(self._timed):
                self._share_setup(column)
            self.store.flush()
