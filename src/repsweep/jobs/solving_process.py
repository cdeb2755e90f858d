"""A solving process as its Dask worker sees it: start it, measure it, read its output, and kill it."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Hashable
from multiprocessing.connection import Connection

import psutil

from repsweep.jobs.child import Arguments
from repsweep.status import Status
from repsweep.sweep.case import Case, Outcome

_PROGRAM = "from repsweep.jobs.child import main; main()"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_OUTPUT_BYTES = 4000


class SolvingProcess:
    """A running `repsweep.jobs.child`, and the temporary file that takes what it prints.

    Args:
        work: The run's pickled context.
        arguments: For its command line. Their `socket_fd` is filled in here.

    Attributes:
        timeline: Identifies the timeline that it was last sent.
        most_steps: Of any timeline that it has had.
        busy: Whether a thread is waiting for its answer.
        ready: Whether it got through its start.
        kill_reason: The outcome of its case, if it was killed on purpose.
    """

    def __init__(self, work: bytes, arguments: Arguments) -> None:
        self.timeline: Hashable = None
        self.most_steps = 0
        self.busy, self.ready = True, False
        self.kill_reason: Outcome | None = None
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 - It lives as long as the process.
        self._case_output_start = 0
        ours, theirs = socket.socketpair()
        with theirs:
            command_line = json.dumps(arguments._replace(socket_fd=theirs.fileno())._asdict())
            # With -P and our own path, it imports just what this process would.
            import_path = os.pathsep.join(map(os.path.abspath, sys.path))
            self._process = psutil.Popen(
                [sys.executable, "-P", "-u", "-X", "faulthandler", "-c", _PROGRAM, command_line],
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=subprocess.STDOUT,
                pass_fds=[theirs.fileno(), arguments.threads_fd],
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": import_path},
                start_new_session=True,
            )
        self.pid: int = self._process.pid
        self.connection = Connection(ours.detach())
        with contextlib.suppress(ConnectionError):
            self.connection.send_bytes(work)

    def send(self, case: Case) -> None:
        """Give it a case to solve."""
        self._case_output_start = self._output_size()
        self.connection.send(case)

    def alive(self) -> bool:
        """Return whether it runs, and has not been told to die."""
        return self.kill_reason is None and self._process.poll() is None

    def memory_mb(self) -> float:
        """Return its resident memory, or 0 if it is gone."""
        try:
            return self._process.memory_info().rss / 1e6
        except psutil.Error:
            return 0.0

    def output(self) -> str:
        """Return the end of what it printed on its latest case, less the long list of modules that follows a crash."""
        length = 5 * _OUTPUT_BYTES
        start = max(self._output_size() - length, self._case_output_start)
        text = os.pread(self._output.fileno(), length, start).decode(errors="replace")
        return text.partition("\nExtension modules: ")[0][-_OUTPUT_BYTES:]

    def _output_size(self) -> int:
        return os.fstat(self._output.fileno()).st_size

    def kill(self, reason: Outcome | None = None) -> None:
        """Kill it, with any process that a model started. The first reason given is the one that counts."""
        self.kill_reason = self.kill_reason or reason
        if self._process.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)

    def close(self) -> Outcome:
        """Wait for its end, release its files, and return the outcome of the case that it had."""
        if self.kill_reason is None:
            with contextlib.suppress(psutil.TimeoutExpired):
                self._process.wait(0.5)  # It may be on its way out, with an exit code of its own.
        self.kill()
        exit_code = self._process.wait()
        outcome = self.kill_reason or _crash(exit_code)
        outcome.log = self.output()
        self.connection.close()
        self._output.close()
        return outcome


def _crash(exit_code: int | None) -> Outcome:
    if not exit_code or exit_code > 0:
        return Outcome(Status.CRASHED, f"The solving process ended with the exit code {exit_code}.")
    message = f"The solving process ended with the signal {signal.Signals(-exit_code).name}."
    if exit_code == -signal.SIGKILL:
        message += " Something killed it, perhaps the system for lack of memory."
        return Outcome(Status.CRASHED, message, blame="process")
    return Outcome(Status.CRASHED, message)
