"""The part of a run that lives on a Dask worker: a solving process for each thread, watched from outside."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, NamedTuple

import psutil
from distributed import WorkerPlugin, get_worker

from repsweep.jobs.child import BUILT, READY
from repsweep.jobs.machine import usable_cores, usable_memory_mb
from repsweep.status import Status
from repsweep.sweep.case import Case, Outcome

if TYPE_CHECKING:
    from repsweep.aggregation.reduction import Reduction

_POLL_SECONDS = 0.1
_LONGEST_BATCH_SECONDS = 2
_IDLE_SECONDS = 1.0
_LOG_BYTES = 4000
_WORKER_MB = 200
"""Kept back for the Dask worker itself."""
_BLOATED_MB = 700
"""Python keeps much of the memory that a model took. A process above this starts afresh for a much smaller one."""
_MUCH_SMALLER = 0.8
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Batch(NamedTuple):
    """Cases for one slot, on one timeline.

    Attributes:
        timeline: Equal for batches that can share a compiled model.
        build_seconds: A forecast, which tells a slow build from one that hangs.
        seconds_left: Until the worker's job ends.
    """

    slot: int
    timeline: Any
    reduction: "Reduction"
    cases: list[Case]
    build_seconds: float
    seconds_left: float


class Facts(NamedTuple):
    """What the driver needs to know of a worker."""

    name: str
    slots: int
    memory_mb: float


class _Child:
    """A solving process, and the file that takes what it prints."""

    def __init__(self, work: bytes, allowance: int) -> None:
        self.timeline: Any = None
        self.most_steps = 0
        self.busy, self.ready = True, False
        self.verdict: Outcome | None = None
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - It lives as long as the process.
        self._log_start = 0
        ours, theirs = socket.socketpair()
        with theirs:
            # -P and our own path: the child must import what this process would.
            self._process = psutil.Popen(
                [
                    sys.executable,
                    "-P",
                    "-u",
                    "-X",
                    "faulthandler",
                    "-c",
                    _START,
                    str(theirs.fileno()),
                    str(os.getpid()),
                    str(allowance),
                ],
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=subprocess.STDOUT,
                pass_fds=[theirs.fileno(), allowance],
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,
            )
        self.connection = Connection(ours.detach())
        with contextlib.suppress(ConnectionError):
            self.connection.send_bytes(work)

    def memory_mb(self) -> float:
        try:
            return self._process.memory_info().rss / 1e6
        except psutil.Error:
            return 0.0

    def is_bloated_for(self, batch: Batch) -> bool:
        return batch.reduction.n_steps < _MUCH_SMALLER * self.most_steps and self.memory_mb() > _BLOATED_MB

    def kill(self, verdict: Outcome | None = None) -> None:
        """End it, with any process that a model started."""
        self.verdict = self.verdict or verdict
        if self._process.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def alive(self) -> bool:
        return self.verdict is None and self._process.poll() is None

    def send(self, case: Case) -> None:
        self._log_start = os.fstat(self._log.fileno()).st_size
        self.connection.send(case)

    def log(self) -> str:
        """The end of what it printed on its latest case, less the long list of modules that follows a crash."""
        start = max(os.fstat(self._log.fileno()).st_size - 5 * _LOG_BYTES, self._log_start)
        text = os.pread(self._log.fileno(), 5 * _LOG_BYTES, start).decode(errors="replace")
        return text.partition("\nExtension modules: ")[0][-_LOG_BYTES:]

    def bury(self) -> Outcome:
        """Release it, and say what ended it."""
        with contextlib.suppress(psutil.TimeoutExpired):
            self._process.wait(0.5 if self.verdict is None else 0)
        self.kill()
        code = self._process.wait()
        how = f"the signal {signal.Signals(-code).name}" if code and code < 0 else f"the exit code {code}"
        outcome = self.verdict or Outcome(Status.CRASHED, f"The solving process ended with {how}.")
        if self.verdict is None and code == -signal.SIGKILL:
            outcome.blame = "process"
            outcome.message += " Something killed it, perhaps the system for lack of memory."
        outcome.log = self.log()
        self.connection.close()
        self._log.close()
        return outcome


_START = "from repsweep.jobs.child import main; main()"


class Slots(WorkerPlugin):
    """Carries a run's model and data to each worker once, late ones too, and owns its processes there."""

    def __init__(self, name: str, work: bytes, time_limit: float) -> None:
        self.name, self._work, self._time_limit = name, work, time_limit

    def setup(self, worker: Any) -> None:
        limit = worker.memory_manager.memory_limit
        memory_mb = min(limit / 1e6, usable_memory_mb()) if limit else usable_memory_mb()
        self.facts = Facts(str(worker.name), worker.state.nthreads, 0.95 * memory_mb - _WORKER_MB)
        self._cores = min(self.facts.slots, usable_cores())
        self._children: dict[int, _Child] = {}
        self._lock, self._checked, self._closed = threading.Lock(), 0.0, False
        self._active_at: dict[int, float] = {}
        self._allowance = tempfile.TemporaryFile()  # noqa: SIM115 - It lives as long as the plugin.
        os.pwrite(self._allowance.fileno(), bytes([1]), 0)

    def teardown(self, worker: Any) -> None:
        with self._lock:
            self._closed = True
            for slot, child in list(self._children.items()):
                child.kill(Outcome(Status.PENDING))
                if not child.busy:  # A busy one is buried by the thread that waits for it.
                    self._children.pop(slot).bury()

    def solve(self, batch: Batch) -> list[Outcome]:
        """An outcome for each case. One that is still pending was not tried."""
        with self._lock:
            start = self._active_at[batch.slot] = time.monotonic()
        self._lend_cores()
        outcomes: list[Outcome] = []
        for case in batch.cases:
            # A batch that turns out slow comes home early, so that its results are stored and the rest shared.
            late = outcomes and time.monotonic() - start > _LONGEST_BATCH_SECONDS
            outcomes.append(Outcome(Status.PENDING) if late else self._solve(batch, case, start + batch.seconds_left))
        return outcomes

    def _solve(self, batch: Batch, case: Case, end: float) -> Outcome:
        if self._closed or time.monotonic() > end:
            return Outcome(Status.PENDING)
        with self._lock:
            child = self._children.get(batch.slot)
            if child is not None:
                child.busy = True
        if child and (not child.alive() or child.is_bloated_for(batch)):
            child.kill(Outcome(Status.PENDING))
            self._children.pop(batch.slot).bury()
            child = None
        try:
            if child is None:
                child = self._children[batch.slot] = _Child(self._work, self._allowance.fileno())
                if self._closed:
                    child.kill(Outcome(Status.PENDING))
                if (answer := self._await(child, end, float("inf"))) != READY:
                    return answer
                child.ready = True
            if child.timeline != batch.timeline:
                child.connection.send(batch.reduction)
                child.timeline, child.most_steps = batch.timeline, max(child.most_steps, batch.reduction.n_steps)
            child.send(case)
            # A solver that keeps to its limit ends by itself. The rest of the allowance is for noticing.
            allowed = 1.1 * self._time_limit + 2
            if (answer := self._await(child, end, allowed + 10 * batch.build_seconds)) == BUILT:
                answer = self._await(child, end, allowed + batch.build_seconds)
            answer.log = child.log() if answer.status.failed else ""
            return answer
        except (EOFError, ConnectionError):
            outcome = self._children.pop(batch.slot).bury()
            if child and not child.ready and not outcome.blame and outcome.status.failed:
                # Nothing of the case has run yet, so every other case would fail like this too.
                outcome.fatal = True
                outcome.message = f"A solving process could not start. {outcome.message}\n{outcome.log}".strip()
            return outcome
        finally:
            if child is not None:
                child.busy = False

    def _await(self, child: _Child, end: float, allowed: float) -> Any:
        """The child's next message. If it must be killed first, the connection ends."""
        start = time.monotonic()
        while not child.connection.poll(_POLL_SECONDS):
            self._watch_memory()
            self._lend_cores()
            now = time.monotonic()
            if now - start > allowed:
                message = f"The solve ran past its time limit of {self._time_limit:g} s and was stopped."
                child.kill(Outcome(Status.TIME_LIMIT, message, solve_seconds=now - start))
            elif now > end:
                child.kill(Outcome(Status.TIME_LIMIT, blame="walltime"))
            if not child.alive() and not child.connection.poll(0):
                raise EOFError
        return child.connection.recv()

    def _lend_cores(self) -> None:
        """Share the cores of slots that have been idle for a while among the solves that still run."""
        now = time.monotonic()
        with self._lock:
            self._active_at |= {slot: now for slot, child in list(self._children.items()) if child.busy}
            active = sum(now - then < _IDLE_SECONDS for then in self._active_at.values())
            os.pwrite(self._allowance.fileno(), bytes([min(max(self._cores // max(active, 1), 1), 255)]), 0)

    def _watch_memory(self) -> None:
        """When the processes together pass the worker's memory, end an idle one, or else the largest."""
        with self._lock:
            if time.monotonic() - self._checked < _POLL_SECONDS:
                return
            self._checked = time.monotonic()
            used = {child: child.memory_mb() for child in list(self._children.values()) if child.verdict is None}
            if sum(used.values()) > self.facts.memory_mb:
                victim = max(used, key=lambda child: (not child.busy, used[child]))
                message = (
                    f"The solve had taken {used[victim]:,.0f} MB when the {self.facts.memory_mb:,.0f} MB that its "
                    "worker has for solving ran out. Give it more memory."
                )
                shared = sum(child.busy for child in used) > 1
                blame = "memory" if shared else ""
                victim.kill(Outcome(Status.OUT_OF_MEMORY, message, peak_memory_mb=used[victim], blame=blame))


def _plugin(name: str) -> Any:
    return get_worker().plugins[name]


def describe(name: str) -> Facts:
    """A Dask task: the facts of the worker that runs it."""
    return _plugin(name).facts


def solve(name: str, batch: Batch) -> list[Outcome]:
    """A Dask task: solve a batch."""
    return _plugin(name).solve(batch)
