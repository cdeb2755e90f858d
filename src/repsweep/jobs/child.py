"""The program of a solving process. Each slot has one, so that a crash or a hang harms a single case.

It talks to its Dask worker over a socket:

    worker → process    the run's context, once; then timelines and cases
    process → worker    READY, once; for each case BUILT and then its Outcome; a LogLine at any time
"""

import contextlib
import ctypes
import gc
import json
import logging
import os
import pickle
import resource
import signal
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from repsweep.errors import RepsweepError
from repsweep.jobs.code_version import describe_code, other_code_message, same_code
from repsweep.jobs.log_files import forwarding
from repsweep.status import Status
from repsweep.sweep.case import Outcome

logger = logging.getLogger(__name__)

READY, BUILT = "ready", "built"
_PR_SET_PDEATHSIG = 1


class LogLine(NamedTuple):
    """A formatted log record, on its way to the driver."""

    text: str


class Arguments(NamedTuple):
    """What a solving process is told on its command line, as JSON.

    Attributes:
        parent: The process number of its Dask worker.
        socket_fd: Its open connection to that worker.
        threads_fd: An open file whose first byte says how many threads a solve may use just now.
        worker: The worker's name, for log records.
        log_level: Of the driver's `repsweep` logger.
        driver_code: The version of repsweep that it must have, or "" for any.
    """

    parent: int
    socket_fd: int
    threads_fd: int
    worker: str
    log_level: int
    driver_code: str


Message = str | LogLine | Outcome


def serve(connection: Connection, send: Callable[[Message], None], arguments: Arguments) -> None:
    """Receive the run's context, then timelines and cases, and answer each case with its outcome."""
    from repsweep.aggregation.reduction import Reduction
    from repsweep.solver.solve import prepare
    from repsweep.sweep.worker import CaseSolver

    allowance = arguments.threads_fd
    try:
        pickled = connection.recv_bytes()
        _refuse_other_code(arguments)
        work = pickle.loads(pickled)
        session = CaseSolver(work, lambda: os.pread(allowance, 1, 0)[0])
        prepare(work.solver)
    except RepsweepError as error:
        send(Outcome(Status.ERROR, str(error), fatal=True))
        return
    # What was imported stays, so the collector need never look at it.
    gc.freeze()
    gc.enable()
    logger.info("Ready to solve")
    send(READY)
    while True:
        message = connection.recv()
        if isinstance(message, Reduction):
            session.use(message)
            continue
        _reset_peak_memory()
        outcome = session.solve(message, on_built=lambda: send(BUILT))
        outcome.peak_memory_mb = _peak_memory_mb()
        logger.debug("%s ended as %s, with %.0f MB", message.key, outcome.status.label, outcome.peak_memory_mb)
        send(outcome)


def _refuse_other_code(arguments: Arguments) -> None:
    """A worker starts processes for as long as it lives, and repsweep may have been upgraded since it was checked."""
    if arguments.driver_code and not same_code(describe_code(), arguments.driver_code):
        who = f"A new solving process of the worker {arguments.worker}"
        raise RepsweepError(other_code_message(who, describe_code(), arguments.driver_code))


def _reset_peak_memory() -> None:
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _peak_memory_mb() -> float:
    """Return the most memory in use since the last reset or, where there is no /proc, since the start."""
    with contextlib.suppress(OSError, IndexError):
        kibibytes = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
        return kibibytes * 1024 / 1e6
    units_per_mb = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_per_mb


def _end_with(parent: int) -> None:
    """Make this process end when its parent does, and only then."""
    # A job's end signals all its processes. If this one died first, its case would look like a crash.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with contextlib.suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")  # Be the kernel's first choice when memory runs out.

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def main() -> None:
    """Serve the worker that the command line names, until it hangs up."""
    if len(sys.argv) != 2:
        sys.exit(f"This process has repsweep {describe_code()}, and its worker has 0.1.0. Run or submit again.")
    gc.disable()
    arguments = Arguments(**json.loads(sys.argv[1]))
    _end_with(arguments.parent)
    connection, sending = Connection(arguments.socket_fd), threading.Lock()

    def send(message: Message) -> None:
        with sending:  # Any thread may log.
            connection.send(message)

    with (
        contextlib.suppress(EOFError, ConnectionError),
        forwarding(f"solver of {arguments.worker}", lambda line: send(LogLine(line)), arguments.log_level),
    ):
        serve(connection, send, arguments)
    os._exit(0)
