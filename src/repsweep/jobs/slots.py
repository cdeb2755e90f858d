"""The part of a run that lives on a Dask worker.

A slot is one of the worker's threads. It passes each case to a solving process of its own, and meanwhile watches that
process's time and memory.
"""

import logging
import math
import os
import tempfile
import threading
import time
from collections.abc import Hashable
from contextlib import ExitStack
from typing import TYPE_CHECKING, NamedTuple, cast

from distributed import Worker, WorkerPlugin, get_worker

from repsweep.jobs.child import BUILT, READY, Arguments, LogLine
from repsweep.jobs.code_version import describe_code
from repsweep.jobs.log_files import forwarding, log_level
from repsweep.jobs.machine import process_identity, usable_cores, usable_memory_mb
from repsweep.jobs.solving_process import SolvingProcess
from repsweep.status import Status
from repsweep.sweep.case import Case, Outcome

if TYPE_CHECKING:
    from repsweep.aggregation.reduction import Reduction

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
_LONGEST_BATCH_SECONDS = 2
"""A batch that turns out slow returns after this long, so that its results are stored and its other cases shared."""
_IDLE_SECONDS = 1.0
"""A slot that has had nothing to do for this long lends its core to the others."""
_WORKER_MB = 200
"""Kept back for the Dask worker itself."""
_BLOATED_MB = 700
"""Python keeps much of the memory that a model took. A process above this starts afresh for a much smaller one."""
_MUCH_SMALLER = 0.8


class Batch(NamedTuple):
    """Cases for one slot, on one timeline.

    Attributes:
        timeline: Equal for batches that can share a compiled model.
        build_seconds: The forecast time to compile the model, which tells a slow build from one that hangs.
        seconds_left: Until the worker's job ends.
    """

    slot: int
    timeline: Hashable
    reduction: "Reduction"
    cases: list[Case]
    build_seconds: float
    seconds_left: float


class Facts(NamedTuple):
    """What the driver needs to know of a worker.

    Attributes:
        memory_mb: What its solving processes may take together.
        code: Its version of repsweep, from `describe_code`. Version 0.1.0 gave none.
    """

    name: str
    slots: int
    memory_mb: float
    code: str = ""


class Slots(WorkerPlugin):
    """Carries a run's model and data to each worker once, late ones too, and owns the solving processes there.

    Args:
        name: Of this plugin, and of the topic under which workers send their log lines.
        work: The run's pickled context.
        time_limit: Seconds for each solve.

    Attributes:
        driver_code: The driver's version of repsweep.
    """

    # An instance travels with plain values only, so that a worker of another version gets as far as being refused.
    driver_code, _driver, _log_level = "", "", logging.WARNING

    def __init__(self, name: str, work: bytes, time_limit: float) -> None:
        self.name, self._work, self._time_limit = name, work, time_limit
        self.driver_code, self._driver, self._log_level = describe_code(), process_identity(), log_level()

    def setup(self, worker: Worker) -> None:
        """Prepare a worker. Dask calls this there, on a copy of the driver's instance."""
        limit = worker.memory_manager.memory_limit
        memory_mb = min(limit / 1e6, usable_memory_mb()) if limit else usable_memory_mb()
        in_driver = self._driver == process_identity()
        code = self.driver_code if in_driver else describe_code()
        self.facts = Facts(str(worker.name), worker.state.nthreads, 0.95 * memory_mb - _WORKER_MB, code)
        self._worker = worker
        self._cores = min(self.facts.slots, usable_cores())
        self._processes: dict[int, SolvingProcess] = {}
        self._active_at: dict[int, float] = {}
        self._lock = threading.Lock()
        self._memory_checked_at = 0.0
        self._closed = False
        self._threads_file = tempfile.TemporaryFile()  # noqa: SIM115 - It lives as long as the plugin.
        os.pwrite(self._threads_file.fileno(), bytes([1]), 0)
        self._arguments = Arguments(
            parent=os.getpid(),
            socket_fd=-1,
            threads_fd=self._threads_file.fileno(),
            worker=self.facts.name,
            log_level=self._log_level,
            driver_code="" if in_driver else self.driver_code,
        )
        self._log_lines: list[str] = []
        self._logging = ExitStack()
        if not in_driver:  # There, the driver's own log has these records.
            source = f"worker {self.facts.name}"
            self._logging.enter_context(forwarding(source, self._log_lines.append, self._log_level))

    def teardown(self, worker: Worker) -> None:
        """End all solving processes. Their cases stay pending."""
        self._logging.close()
        with self._lock:
            self._closed = True
            for slot, process in list(self._processes.items()):
                process.kill(Outcome(Status.PENDING))
                if not process.busy:  # A busy one is closed by the thread that waits for it.
                    self._processes.pop(slot).close()

    def solve(self, batch: Batch) -> list[Outcome]:
        """Return an outcome for each case. One that is still pending was not tried."""
        with self._lock:
            start = self._active_at[batch.slot] = time.monotonic()
        self._lend_cores()
        outcomes: list[Outcome] = []
        for case in batch.cases:
            if outcomes and time.monotonic() - start > _LONGEST_BATCH_SECONDS:
                outcomes.append(Outcome(Status.PENDING))
            else:
                outcomes.append(self._solve(batch, case, job_end=start + batch.seconds_left))
        self._send_log()
        return outcomes

    def _solve(self, batch: Batch, case: Case, job_end: float) -> Outcome:
        if self._closed or time.monotonic() > job_end:
            return Outcome(Status.PENDING)
        process = self._process_for(batch)
        try:
            if not process.ready:
                answer = self._await(process, job_end, math.inf)
                if answer != READY:
                    return cast(Outcome, answer)
                process.ready = True
            if process.timeline != batch.timeline:
                process.connection.send(batch.reduction)
                process.timeline = batch.timeline
                process.most_steps = max(process.most_steps, batch.reduction.n_steps)
            process.send(case)
            # A solver that keeps to its limit ends by itself. The rest of the allowance is for noticing.
            allowed = 1.1 * self._time_limit + 2
            answer = self._await(process, job_end, allowed + 10 * batch.build_seconds)
            if answer == BUILT:
                answer = self._await(process, job_end, allowed + batch.build_seconds)
            outcome = cast(Outcome, answer)
            outcome.log = process.output() if outcome.status.failed else ""
            return outcome
        except (EOFError, ConnectionError):
            outcome = self._processes.pop(batch.slot).close()
            logger.info("Solving process %d ended on %s. %s", process.pid, case.key, outcome.message)
            if not process.ready and not outcome.blame and outcome.status.failed:
                # Nothing of the case has run yet, so every other case would fail like this too.
                outcome.fatal = True
                outcome.message = f"A solving process could not start. {outcome.message}\n{outcome.log}".strip()
            return outcome
        finally:
            process.busy = False

    def _process_for(self, batch: Batch) -> SolvingProcess:
        """Return the slot's process, marked as busy. One that is dead, or bloated for this batch, is replaced."""
        with self._lock:
            process = self._processes.get(batch.slot)
            if process is not None:
                process.busy = True
        if process is not None:
            is_much_smaller = batch.reduction.n_steps < _MUCH_SMALLER * process.most_steps
            is_bloated = is_much_smaller and process.memory_mb() > _BLOATED_MB
            if process.alive() and not is_bloated:
                return process
            process.kill(Outcome(Status.PENDING))
            self._processes.pop(batch.slot).close()
        process = self._processes[batch.slot] = SolvingProcess(self._work, self._arguments)
        logger.info("Started solving process %d for slot %d", process.pid, batch.slot)
        if self._closed:
            process.kill(Outcome(Status.PENDING))
        return process

    def _await(self, process: SolvingProcess, job_end: float, allowed_seconds: float) -> str | Outcome:
        """Return the process's next answer, and keep watch meanwhile.

        Raises:
            EOFError: The process has died, or had to be killed.
        """
        start = watched_at = time.monotonic()
        while True:
            if process.connection.poll(_POLL_SECONDS):
                message = process.connection.recv()
                if not isinstance(message, LogLine):
                    return message
                self._log_lines.append(message.text)
                if time.monotonic() - watched_at < _POLL_SECONDS:
                    continue
            self._watch_memory()
            self._lend_cores()
            self._send_log()
            now = watched_at = time.monotonic()
            if now - start > allowed_seconds:
                reason = f"The solve ran past its time limit of {self._time_limit:g} s and was stopped."
                process.kill(Outcome(Status.TIME_LIMIT, reason, solve_seconds=now - start))
            elif now > job_end:
                process.kill(Outcome(Status.TIME_LIMIT, blame="walltime"))
            if not process.alive() and not process.connection.poll(0):
                raise EOFError

    def _send_log(self) -> None:
        """Send the waiting log lines to the driver. They arrive before the result of the task that sends them."""
        with self._lock:
            lines = self._log_lines[:]
            del self._log_lines[: len(lines)]
            if lines:
                self._worker.log_event(self.name, {"lines": lines})

    def _lend_cores(self) -> None:
        """Share the cores of slots that have been idle for a while among the solves that still run."""
        now = time.monotonic()
        with self._lock:
            self._active_at |= {slot: now for slot, process in list(self._processes.items()) if process.busy}
            n_active = sum(now - then < _IDLE_SECONDS for then in self._active_at.values())
            threads = max(self._cores // max(n_active, 1), 1)
            os.pwrite(self._threads_file.fileno(), bytes([min(threads, 255)]), 0)

    def _watch_memory(self) -> None:
        """When the processes together pass the worker's memory, kill an idle one, or else the largest."""
        with self._lock:
            if time.monotonic() - self._memory_checked_at < _POLL_SECONDS:
                return
            self._memory_checked_at = time.monotonic()
            living = [process for process in list(self._processes.values()) if process.kill_reason is None]
            used_mb = {process: process.memory_mb() for process in living}
            if sum(used_mb.values()) <= self.facts.memory_mb:
                return
            victim = max(living, key=lambda process: (not process.busy, used_mb[process]))
            message = (
                f"The solve had taken {used_mb[victim]:,.0f} MB when the {self.facts.memory_mb:,.0f} MB that its "
                "worker has for solving ran out. Give it more memory."
            )
            was_alone = sum(process.busy for process in living) <= 1
            blame = "" if was_alone else "memory"
            victim.kill(Outcome(Status.OUT_OF_MEMORY, message, peak_memory_mb=used_mb[victim], blame=blame))


def _plugin(name: str) -> Slots:
    return cast(Slots, get_worker().plugins[name])


def describe(plugin_name: str) -> Facts:
    """A Dask task: return the facts of the worker that runs it."""
    return _plugin(plugin_name).facts


def solve(plugin_name: str, batch: Batch) -> list[Outcome]:
    """A Dask task: solve a batch."""
    return _plugin(plugin_name).solve(batch)
