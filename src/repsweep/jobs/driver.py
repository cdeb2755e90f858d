"""The driver's loop: give each free slot a batch of cases, and hand their outcomes to the run's state.

Dask is never given more than one task for each slot. Its own queue knows nothing of memory or walltime,
and it blames waiting tasks when a worker dies.
"""

import logging
import math
import pickle
import queue
import secrets
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import cast

import dask
from distributed import Future, KilledWorker
from distributed.client import FutureCancelledError

from repsweep.errors import RepsweepError
from repsweep.jobs import slots
from repsweep.jobs.code_version import other_code_message, same_code
from repsweep.jobs.display import Progress, Watcher
from repsweep.jobs.files import progress_path, write_json
from repsweep.jobs.log_files import WORKERS_LOG, LogFile
from repsweep.jobs.pool import Demand, Loss, Pool, TransientError
from repsweep.jobs.ready_queue import Group
from repsweep.jobs.run_state import RunState
from repsweep.status import Status
from repsweep.sweep.case import CaseKey, Outcome

logger = logging.getLogger(__name__)

_HOUSEKEEPING_SECONDS = 1.0
_FETCH_THREADS = 32
_IDLE_SECONDS = 5.0
"""A worker that has had nothing to do for this long may be released."""
_MARGIN = 1.5
"""A case starts only where there is time for this many times its forecast."""

_TaskResult = slots.Facts | list[Outcome] | BaseException


@dataclass(eq=False)
class _Slot:
    """A thread of a worker.

    Attributes:
        group: Of its latest batch, whose model it has compiled.
        keys: The cases of the batch that it is solving, if any.
        memory_mb: Reserved for that batch.
        started: When it got the batch, by `time.monotonic`.
        had_seconds: The time that its job had left then.
    """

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
    """A Dask worker. It has no slots until it has answered with its facts."""

    address: str
    facts_future: Future | None = None
    facts: slots.Facts | None = None
    slots: list[_Slot] = field(default_factory=list)
    active_at: float = field(default_factory=time.monotonic)

    @property
    def name(self) -> str:
        return self.facts.name if self.facts else ""

    @property
    def busy_slots(self) -> list[_Slot]:
        return [slot for slot in self.slots if slot.keys]


class Driver:
    """Solves a run's pending cases on a pool of workers.

    Args:
        watchers: Are told the progress about once a second.
        plugin: What runs on each worker.
    """

    def __init__(
        self, run_state: RunState, pool: Pool, watchers: list[Watcher], plugin: type[slots.Slots] = slots.Slots
    ) -> None:
        self._run_state, self._pool, self._client, self._watchers = run_state, pool, pool.client, watchers
        self._plan = plan = run_state.graph.plan
        self._plugin = plugin(
            f"repsweep-{secrets.token_hex(6)}", pickle.dumps(plan.run_context), plan.run_context.time_limit
        )
        self._workers: dict[str, _Worker] = {}
        self._lost_workers: list[_Worker] = []
        self._workers_log = LogFile(plan.run, WORKERS_LOG)

        self._task_numbers = count()
        self._task_owners: dict[str, _Slot | _Worker] = {}
        self._fetchers = ThreadPoolExecutor(_FETCH_THREADS)
        self._finished_tasks: queue.SimpleQueue[tuple[str, _TaskResult]] = queue.SimpleQueue()

        solver = plan.spec.settings.solver
        self._most_slots = solver.max_tokens if solver.name == "gurobi" and solver.max_tokens else math.inf
        # A slot keeps its process, and that its licence token, for as long as its worker lives.
        self._slots_with_process: set[_Slot] = set()

        self._start = time.monotonic()
        self._seconds_worked = 0.0
        self._seconds_to_finish = math.inf

    def run(self) -> None:
        """Return when no case is pending. However it ends, no solving process is left."""
        try:
            self._client.subscribe_topic(self._plugin.name, self._take_log_lines)
            self._client.register_plugin(self._plugin)
            housekeeping_due = 0.0
            while self._run_state.unfinished:
                if time.monotonic() >= housekeeping_due:
                    self._keep_house()
                    housekeeping_due = time.monotonic() + _HOUSEKEEPING_SECONDS
                self._assign_batches()
                self._collect_results(timeout=max(housekeeping_due - time.monotonic(), 0.01))
            self._report()
        finally:
            self._task_owners.clear()
            self._fetchers.shutdown(cancel_futures=True)
            with suppress(Exception):  # The cluster may be gone, and must not hide why we stopped.
                self._client.unsubscribe_topic(self._plugin.name)
                self._client.sync(
                    self._client.scheduler.unregister_worker_plugin,
                    name=self._plugin.name,
                    callback_timeout=3,
                )
            self._workers_log.flush()

    # Workers come and go.

    def _keep_house(self) -> None:
        if self._run_state.write_error is not None:
            raise self._run_state.write_error
        try:
            addresses = self._client.nthreads().keys()
        except Exception as error:  # What Dask raises depends on how far it has got with closing.
            raise TransientError(f"The Dask scheduler is gone ({error}). Run again to resume.") from None
        for address in self._workers.keys() - addresses:
            self._lose(self._workers[address])
        for address in addresses - self._workers.keys():
            worker = self._workers[address] = _Worker(address)
            worker.facts_future = self._submit(worker, address, slots.describe)
        self._settle_losses()
        self._run_state.forecast.refresh()
        self._report()

    def _admit(self, worker: _Worker, facts: slots.Facts) -> None:
        if not same_code(facts.code, self._plugin.driver_code):
            raise RepsweepError(other_code_message(f"The worker {facts.name}", facts.code, self._plugin.driver_code))
        worker.facts = facts
        worker.slots = [_Slot(worker, number) for number in range(facts.slots)]
        logger.info("Worker %s joined, with %d slots and %.0f MB", facts.name, facts.slots, facts.memory_mb)

    def _lose(self, worker: _Worker) -> None:
        logger.info("Worker %s is gone, with %d batches in hand", worker.name, len(worker.busy_slots))
        del self._workers[worker.address]
        self._lost_workers.append(worker)
        self._slots_with_process -= set(worker.slots)
        for future in (worker.facts_future, *(slot.future for slot in worker.slots)):
            if future is not None and self._task_owners.pop(str(future.key), None) is not None:
                future.cancel()

    def _settle_losses(self) -> None:
        """Put back the cases of lost workers, as soon as the pool knows whether they are to blame."""
        for worker in list(self._lost_workers):
            loss = self._pool.explain_loss(worker.name) if worker.busy_slots else Loss(blames_cases=False)
            if loss is None:
                continue
            self._lost_workers.remove(worker)
            status = Status.CRASHED if loss.blames_cases else Status.PENDING
            for slot in worker.busy_slots:
                self._finish_batch(slot, [Outcome(status, loss.message, blame="process") for _ in slot.keys])

    def _take_log_lines(self, event: tuple[float, Mapping[str, list[str]]]) -> None:
        for line in event[1]["lines"]:
            self._workers_log.add(line)

    # Tasks go out, and results come back.

    def _submit(self, owner: _Slot | _Worker, address: str, task: Callable[..., object], *arguments: object) -> Future:
        # Dask groups tasks by what precedes 32 hexadecimal digits.
        key = f"{task.__name__}-{self._plugin.name[-12:]}{next(self._task_numbers):020x}"
        # A case's inputs may be large, such as a round's prices. They go once, to one worker, so Dask's advice is moot.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            future = self._client.submit(task, self._plugin.name, *arguments, key=key, workers=[address], retries=0)
        self._task_owners[key] = owner
        future.add_done_callback(self._start_fetch)
        return future

    def _start_fetch(self, future: Future) -> None:
        with suppress(RuntimeError):  # The run has ended.
            self._fetchers.submit(self._fetch, future)

    def _fetch(self, future: Future) -> None:
        """Bring a finished task's result, or its error, to the loop. Each takes a round trip, so many run at once."""
        key = str(future.key)
        try:
            while key in self._task_owners:
                # Dask would wait for ever if the worker died just after finishing. The loop then gives the task up.
                with suppress(TimeoutError):
                    self._finished_tasks.put((key, future.result(timeout=2)))
                    return
        except BaseException as error:  # A cancellation is no Exception.
            self._finished_tasks.put((key, error))
        finally:
            future.release()

    def _collect_results(self, timeout: float) -> None:
        """Wait for one result, and take any others that have arrived."""
        with suppress(queue.Empty):
            self._collect(*self._finished_tasks.get(timeout=timeout))
            for _ in range(self._finished_tasks.qsize()):
                self._collect(*self._finished_tasks.get_nowait())

    def _collect(self, key: str, result: _TaskResult) -> None:
        owner = self._task_owners.pop(key, None)
        if owner is None:
            return
        worker = owner.worker if isinstance(owner, _Slot) else owner
        if isinstance(result, KilledWorker | FutureCancelledError):
            self._lose(worker)
        elif isinstance(result, BaseException):
            message = f"The Dask worker {worker.name or worker.address} could not run repsweep's task: {result!r}."
            if isinstance(result, OSError):
                raise TransientError(f"{message} Run again to resume.") from result
            raise RepsweepError(f"{message} Every worker needs the same version of repsweep.") from result
        elif isinstance(owner, _Slot):
            self._finish_batch(owner, cast(list[Outcome], result))
        else:
            self._admit(worker, cast(slots.Facts, result))

    # Cases are given to slots.

    def _assign_batches(self) -> None:
        ready_queue = self._run_state.ready_queue
        if not ready_queue:
            return
        free_slots = [slot for worker in self._workers.values() for slot in worker.slots if not slot.keys]
        # Slots that can go on with the model they have compiled choose first.
        free_slots.sort(key=lambda slot: not (slot.group and slot.group.cases))
        full_workers = set()
        for slot in free_slots:
            lacks_token = slot not in self._slots_with_process and len(self._slots_with_process) >= self._most_slots
            if lacks_token or slot.worker in full_workers:
                continue
            seconds_left = self._pool.seconds_left(slot.worker.name)
            group = ready_queue.choose(slot.group, self._fits(slot.worker, seconds_left), self._seconds_to_finish)
            if group is None:
                full_workers.add(slot.worker)
            else:
                self._start_batch(slot, group, seconds_left)

    def _fits(self, worker: _Worker, seconds_left: float) -> Callable[[Group], bool]:
        """Return the test of whether a worker has the memory and the time for one more case of a group.

        A case that is too large for any worker is tried on an empty one, as forecasts can be wrong.
        """
        assert worker.facts is not None
        busy, forecast = worker.busy_slots, self._run_state.forecast
        free_mb = worker.facts.memory_mb - sum(slot.memory_mb for slot in busy)

        def fits(group: Group) -> bool:
            solve = min(forecast.seconds(group.column), self._plan.run_context.time_limit)
            seconds = max(_MARGIN * (solve + forecast.build_seconds(group.column)), group.least_seconds)
            has_room = not busy or self._run_state.ready_queue.memory_mb(group) <= free_mb
            return has_room and min(seconds, self._pool.longest_seconds) <= seconds_left

        return fits

    def _start_batch(self, slot: _Slot, group: Group, seconds_left: float) -> None:
        ready_queue = self._run_state.ready_queue
        slot.keys, slot.group, slot.memory_mb = ready_queue.take(group), group, ready_queue.memory_mb(group)
        slot.started, slot.had_seconds = time.monotonic(), seconds_left
        group.active += 1
        self._slots_with_process.add(slot)
        graph = self._run_state.graph
        reduction = graph.columns[group.column]
        cases = [graph.case(key, self._run_state.store.cell) for key in slot.keys]
        build_seconds = self._run_state.forecast.build_seconds(group.column)
        batch = slots.Batch(slot.number, id(reduction), reduction, cases, build_seconds, seconds_left)
        slot.future = self._submit(slot, slot.worker.address, slots.solve, batch)
        logger.debug("Slot %d of %s takes %d cases from %s", slot.number, slot.worker.name, len(cases), slot.keys[0])

    def _finish_batch(self, slot: _Slot, outcomes: list[Outcome]) -> None:
        assert slot.group is not None
        keys = slot.keys
        slot.keys, slot.future, slot.memory_mb = [], None, 0.0
        slot.group.active -= 1
        slot.worker.active_at = time.monotonic()
        self._seconds_worked += time.monotonic() - slot.started
        for key, outcome in zip(keys, outcomes, strict=True):
            if outcome.fatal and "[Errno " in outcome.message:  # How every OSError of the system is worded.
                raise TransientError(outcome.message)
            self._run_state.settle(key, outcome, slot.had_seconds, self._pool.longest_seconds)

    # Progress is reported.

    def _report(self) -> None:
        """Tell the pool, the watchers and the progress file how things stand."""
        run_state, forecast, now = self._run_state, self._run_state.forecast, time.monotonic()
        workers = [worker for worker in self._workers.values() if worker.facts]
        busy = [slot for worker in workers for slot in worker.busy_slots]
        n_slots = sum(len(worker.slots) for worker in workers)

        # The forecast seconds of each running batch, and those that it has taken so far.
        batches = [(len(s.keys) * forecast.seconds(s.group.column), now - s.started) for s in busy if s.group]
        work_done = self._seconds_worked + sum(spent for _, spent in batches)
        work_left = max(run_state.work_left() - sum(min(spent, 0.9 * due) for due, spent in batches), 0.0)
        # While cases wait, the slots that are busy are all that memory and licences allow.
        n_usable = len(busy) if run_state.ready_queue else n_slots
        # A batch that is overdue is more likely far from done than nearly so.
        batch_ends = [max(due - spent, (spent - due) / 2, 1) for due, spent in batches]
        self._seconds_to_finish = max([work_left / max(n_usable, 1), *batch_ends])

        fraction = 1.0
        if run_state.unfinished:
            self._pool.adapt(self._demand(workers, len(busy), work_left))
            fraction = work_done / (work_done + work_left) if work_done else 0.0
        has_estimate = forecast.measured and (busy or not run_state.unfinished)
        progress = Progress(
            time=time.time(),
            elapsed_seconds=now - self._start,
            counts={status.label: n for status, n in run_state.counts.items() if n},
            running=[(*slot.keys[0], round(now - slot.started, 1), slot.worker.name) for slot in busy],
            slots=n_slots,
            fraction=fraction,
            seconds_left=self._seconds_to_finish if has_estimate else None,
            dashboard=self._pool.dashboard,
            login=self._pool.login,
            notes=self._pool.notes,
        )
        with suppress(OSError):
            write_json(progress_path(self._plan.run), progress)
        self._workers_log.flush()
        for watcher in self._watchers:
            watcher(progress)

    def _demand(self, workers: list[_Worker], n_busy: int, work_seconds: float) -> Demand:
        ready_queue, forecast = self._run_state.ready_queue, self._run_state.forecast
        idle = [w for w in workers if not w.busy_slots and time.monotonic() - w.active_at > _IDLE_SECONDS]
        waiting = ready_queue.first()
        out_of_time = [w for w in idle if waiting and not self._fits(w, self._pool.seconds_left(w.name))(waiting)]
        return Demand(
            slots=int(min(n_busy + len(ready_queue), self._most_slots)),
            seconds=work_seconds,
            memory_mb=forecast.memory_mb(waiting.column) if waiting else 0.0,
            connected={worker.name for worker in workers},
            idle=[worker.name for worker in idle],
            out_of_time=[worker.name for worker in out_of_time],
        )
