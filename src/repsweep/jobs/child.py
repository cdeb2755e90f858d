"""The process in which one slot solves. Whatever happens to it happens to one case alone."""

import contextlib
import ctypes
import gc
import os
import pickle
import resource
import signal
import sys
import threading
import time
from multiprocessing.connection import Connection
from pathlib import Path

from repsweep.errors import RepsweepError
from repsweep.status import Status
from repsweep.sweep.case import Outcome

READY, BUILT = "ready", "built"
_PR_SET_PDEATHSIG = 1


def serve(connection: Connection, allowance: int) -> None:
    """Receive the run's work, then timelines and cases, and answer each case with an outcome.

    The first byte of the open file `allowance` says how many threads a solve may use.
    """
    from repsweep.aggregation.reduction import Reduction
    from repsweep.solver.solve import prepare
    from repsweep.sweep.worker import CaseSolver

    try:
        work = pickle.loads(connection.recv_bytes())
        session = CaseSolver(work, lambda: os.pread(allowance, 1, 0)[0])
        prepare(work.solver)
    except RepsweepError as error:
        connection.send(Outcome(Status.ERROR, str(error), fatal=True))
        return
    # What was imported stays, so the collector need never look at it.
    gc.freeze()
    gc.enable()
    connection.send(READY)
    while True:
        message = connection.recv()
        if isinstance(message, Reduction):
            session.use(message)
            continue
        with contextlib.suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")  # Starts the peak of memory afresh.
        outcome = session.solve(message, on_built=lambda: connection.send(BUILT))
        outcome.peak_memory_mb = _peak_mb()
        connection.send(outcome)


def _peak_mb() -> float:
    with contextlib.suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _follow(parent: int) -> None:
    """End when the parent does, and only then."""
    # A job's end signals all its processes. If this one died first, its case would look like a crash.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with contextlib.suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")  # Be the kernel's first choice.

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def main() -> None:
    """Serve on the socket, for the parent and with the allowance that the command line names."""
    gc.disable()
    _follow(int(sys.argv[2]))
    with contextlib.suppress(EOFError, ConnectionError):
        serve(Connection(int(sys.argv[1])), int(sys.argv[3]))
    os._exit(0)
