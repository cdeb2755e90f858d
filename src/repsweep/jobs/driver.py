"""The driver's loop: give each free slot a batch, and hand what comes back to the run_state.

Dask is never given more than one task for each slot. Its own queue knows nothing of memory or walltime,
and it blames waiting tasks when a worker dies.
"""

import math
import pickle
import queue
import secrets
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from distributed import Future, KilledWorker
from distributed.client import FutureCancelledError

from repsweep.errors import RepsweepError
from repsweep.jobs import slots
from repsweep.jobs.files import progress_path, write_json
from repsweep.jobs.pool import Demand, Pool
from repsweep.jobs.ready_queue import Group
from repsweep.jobs.run_state import RunState
from repsweep.status import Status
from repsweep.sweep.case import CaseKey, Outcome

_TEND_SECONDS = 1.0
_FETCHERS = 32
_IDLE_SECONDS = 5.0
_MARGIN = 1.5
"""A case starts only where there is time for this many times its forecast."""

Watcher = Callable[[dict[str, Any]], None]
"""Is told how the run stands, about once a second."""


@dataclass(eq=False)
class _Slot:
    worker: "_Worker"
    number: int
    group: Group | None = None
    keys: list[CaseKey] = field(default_factory=list)
    future: Future | None = None
    memory_mb: float = 0.0
    started: float = 0.0
    had_seconds: float = 0.0


@dataclass(eq=False)
class _Worker:
    address: str
    asked: Future | None = None
    facts: slots.Facts | None = None
    slots: list[_Slot] = field(default_factory=list)
    active_at: float = field(default_factory=time.monotonic)

    @property
    def name(self) -> str:
        return self.facts.name if self.facts else ""

    @property
    def busy(self) -> list[_Slot]:
        return [slot for slot in self.slots if slot.keys]


class Driver:
    """Solves a run_state's pending cases on a pool."""

    def __init__(
        self, run_state: RunState, pool: Pool, watchers: list[Watcher], plugin: type[slots.Slots] = slots.Slots
    ) -> None:
        self._run_state, self._pool, self._client, self._watchers = run_state, pool, pool.client, watchers
        self._plan = plan = run_state.graph.plan
        self._plugin = plugin(f"repsweep-{secrets.token_hex(6)}", pickle.dumps(plan.work), plan.work.time_limit)
        self._workers: dict[str, _Worker] = {}
        self._lost: list[_Worker] = []
        self._finished: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
        self._fetchers = ThreadPoolExecutor(_FETCHERS)
        self._waiting: dict[Any, _Slot | _Worker] = {}
        self._serial = count()
        solver = plan.spec.settings.solver
        self._most_slots = solver.max_tokens if solver.name == "gurobi" and solver.max_tokens else math.inf
        # A slot keeps its process, and that its licence token, for as long as its worker lives.
        self._used: set[_Slot] = set()
        self._horizon, self._work_done, self._start = math.inf, 0.0, time.monotonic()

    def run(self) -> None:
        """Return when no case is pending. However it ends, no solving process is left."""
        try:
            self._client.register_plugin(self._plugin)
            due = 0.0
            while self._run_state.unfinished:
                if time.monotonic() >= due:
                    self._tend()
                    due = time.monotonic() + _TEND_SECONDS
                self._assign()
                with suppress(queue.Empty):
                    self._collect(*self._finished.get(timeout=max(due - time.monotonic(), 0.01)))
                    for _ in range(self._finished.qsize()):
                        self._collect(*self._finished.get_nowait())
            self._report()
        finally:
            self._waiting.clear()
            self._fetchers.shutdown(cancel_futures=True)
            with suppress(Exception):  # The cluster may be gone, and must not hide why we stopped.
                self._client.sync(
                    self._client.scheduler.unregister_worker_plugin,
                    name=self._plugin.name,
                    callback_timeout=3,
                )

    def _submit(self, owner: _Slot | _Worker, address: str, task: Callable[..., Any], *arguments: Any) -> Future:
        key = f"{task.__name__}-{self._plugin.name[-12:]}{next(self._serial):020x}"
        future = self._client.submit(task, self._plugin.name, *arguments, key=key, workers=[address], retries=0)
        self._waiting[key] = owner
        future.add_done_callback(self._start_fetch)
        return future

    def _tend(self) -> None:
        if self._run_state.write_error is not None:
            raise self._run_state.write_error
        try:
            present = self._client.nthreads()
        except Exception as error:  # What Dask raises depends on how far it has got with closing.
            raise RepsweepError(f"The Dask scheduler is gone ({error}). Run again to resume.") from None
        for address in self._workers.keys() - present.keys():
            self._lose(self._workers[address])
        for address in present.keys() - self._workers.keys():
            worker = self._workers[address] = _Worker(address)
            worker.asked = self._submit(worker, address, slots.describe)
        for worker in list(self._lost):
            if not worker.busy or (verdict := self._pool.explain_loss(worker.name)) is not None:
                self._lost.remove(worker)
                for slot in worker.busy:
                    status = Status.CRASHED if verdict and verdict[0] else Status.PENDING
                    self._release(
                        slot,
                        [Outcome(status, verdict[1] if verdict else "", blame="process") for _ in slot.keys],
                    )
        self._run_state.forecast.refresh()
        self._report()

    def _lose(self, worker: _Worker) -> None:
        del self._workers[worker.address]
        self._lost.append(worker)
        self._used -= set(worker.slots)
        for future in filter(None, (worker.asked, *(slot.future for slot in worker.slots))):
            if self._waiting.pop(future.key, None) is not None:
                future.cancel()

    def _start_fetch(self, future: Future) -> None:
        with suppress(RuntimeError):  # The run has ended.
            self._fetchers.submit(self._fetch, future)

    def _fetch(self, future: Future) -> None:
        """Bring a finished task's result, or its error, to the loop. Each takes a round trip, so many run at once."""
        try:
            while future.key in self._waiting:
                # Dask would wait for ever if the worker died just after finishing. The loop then gives the task up.
                with suppress(TimeoutError):
                    self._finished.put((future.key, future.result(timeout=2)))
                    return
        except BaseException as error:  # A cancellation is no Exception.
            self._finished.put((future.key, error))
        finally:
            future.release()

    def _collect(self, key: Any, result: Any) -> None:
        if (owner := self._waiting.pop(key, None)) is None:
            return
        worker = owner.worker if isinstance(owner, _Slot) else owner
        if isinstance(result, KilledWorker | FutureCancelledError):
            self._lose(worker)
        elif isinstance(result, BaseException):
            raise RepsweepError(
                f"The Dask worker {worker.address} could not run repsweep's task: {result!r}. "
                "Every worker needs the same version of repsweep."
            ) from result
        elif isinstance(owner, _Slot):
            self._release(owner, result)
        else:
            worker.facts, worker.slots = result, [_Slot(worker, number) for number in range(result.slots)]

    def _release(self, slot: _Slot, outcomes: list[Outcome]) -> None:
        assert slot.group is not None
        keys, slot.keys, slot.future, slot.memory_mb = slot.keys, [], None, 0.0
        slot.group.active -= 1
        slot.worker.active_at = time.monotonic()
        self._work_done += time.monotonic() - slot.started
        for key, outcome in zip(keys, outcomes, strict=True):
            self._run_state.settle(key, outcome, slot.had_seconds, self._pool.longest_seconds)

    def _assign(self) -> None:
        ready_queue = self._run_state.ready_queue
        free = (
            [slot for worker in self._workers.values() for slot in worker.slots if not slot.keys] if ready_queue else []
        )
        full = set()
        # Slots that can go on with the model they have compiled choose first.
        for slot in sorted(free, key=lambda slot: not (slot.group and slot.group.cases)):
            if slot.worker in full or (slot not in self._used and len(self._used) >= self._most_slots):
                continue
            seconds_left = self._pool.seconds_left(slot.worker.name)
            if (group := ready_queue.choose(slot.group, self._fits(slot.worker, seconds_left), self._horizon)) is None:
                full.add(slot.worker)
                continue
            slot.keys, slot.group, slot.memory_mb = ready_queue.take(group), group, ready_queue.memory_mb(group)
            slot.started, slot.had_seconds = time.monotonic(), seconds_left
            group.active += 1
            self._used.add(slot)
            graph = self._run_state.graph
            reduction = graph.columns[group.column]
            cases = [graph.case(key, self._run_state.store.cell) for key in slot.keys]
            build_seconds = self._run_state.forecast.build_seconds(group.column)
            batch = slots.Batch(slot.number, id(reduction), reduction, cases, build_seconds, seconds_left)
            slot.future = self._submit(slot, slot.worker.address, slots.solve, batch)

    def _fits(self, worker: _Worker, seconds_left: float) -> Callable[[Group], bool]:
        """A case that is too large for any worker is tried on an empty one, as forecasts can be wrong."""
        assert worker.facts is not None
        busy, forecast = worker.busy, self._run_state.forecast
        free_mb = worker.facts.memory_mb - sum(slot.memory_mb for slot in busy)

        def fits(group: Group) -> bool:
            solve = min(forecast.seconds(group.column), self._plan.work.time_limit)
            seconds = max(_MARGIN * (solve + forecast.build_seconds(group.column)), group.least_seconds)
            has_room = not busy or self._run_state.ready_queue.memory_mb(group) <= free_mb
            return has_room and min(seconds, self._pool.longest_seconds) <= seconds_left

        return fits

    def _report(self) -> None:
        """Tell the pool, the watchers and the progress file how things stand."""
        run_state, now, forecast = self._run_state, time.monotonic(), self._run_state.forecast
        workers = [worker for worker in self._workers.values() if worker.facts]
        busy = [slot for worker in workers for slot in worker.busy]
        in_hand = [(len(s.keys) * forecast.seconds(s.group.column), now - s.started) for s in busy if s.group]
        work = max(run_state.work_left() - sum(min(spent, 0.9 * due) for due, spent in in_hand), 0.0)
        # While cases wait, the slots that are busy are all that memory and licences allow.
        width = max(len(busy) if run_state.ready_queue else sum(len(worker.slots) for worker in workers), 1)
        # A case that is overdue is more likely far from done than nearly so.
        self._horizon = max([work / width, *(max(due - spent, (spent - due) / 2, 1) for due, spent in in_hand)])
        idle = [worker for worker in workers if not worker.busy and now - worker.active_at > _IDLE_SECONDS]
        waiting = run_state.ready_queue.first()
        if run_state.unfinished:
            self._pool.tend(
                Demand(
                    slots=int(min(len(busy) + len(run_state.ready_queue), self._most_slots)),
                    seconds=work,
                    memory_mb=forecast.memory_mb(waiting.column) if waiting else 0.0,
                    connected={worker.name for worker in workers},
                    idle=[worker.name for worker in idle],
                    starved=[
                        w.name for w in idle if waiting and not self._fits(w, self._pool.seconds_left(w.name))(waiting)
                    ],
                )
            )
        done = self._work_done + sum(spent for _, spent in in_hand)
        progress = {
            "time": time.time(),
            "elapsed_seconds": now - self._start,
            "counts": {status.label: n for status, n in run_state.counts.items() if n},
            "running": [[*slot.keys[0], round(now - slot.started, 1), slot.worker.name] for slot in busy],
            "slots": sum(len(worker.slots) for worker in workers),
            "fraction": done / (done + work)
            if run_state.unfinished and done + work
            else float(not run_state.unfinished),
            "seconds_left": self._horizon if forecast.measured and (busy or not run_state.unfinished) else None,
            **self._pool.report(),
        }
        with suppress(OSError):
            write_json(progress_path(self._plan.run), progress)
        for watcher in self._watchers:
            watcher(progress)
