"""The lock that gives a run one driver at a time.

File locks and hard links cannot be relied on in a shared file system, and two machines' clocks need not agree. So:

- Each driver writes a file of its own, and then looks for those of others.
- While it lives, it raises a counter in that file: its heartbeat.
- The owner of another file is dead if its process is gone (on the same machine), or if its counter stands still for
  long enough (on any other). The file is then removed.
- A driver checks before each write to the store that its file is still there. One that was only stalled stops there.
"""

import json
import logging
import os
import random
import secrets
import shlex
import signal
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import psutil

from repsweep.errors import InputError, RepsweepError
from repsweep.jobs.files import progress_path, read_json
from repsweep.jobs.slurm import commands

logger = logging.getLogger(__name__)

_BEAT_SECONDS = 2.0
_SILENT_SECONDS = 60.0
"""A driver on another machine counts as dead when it has been watched for this long without a heartbeat."""
_LIKELY_DEAD_SECONDS = 8.0
"""The same, when SLURM says that its job has ended, or when its file looks `_OLD_SECONDS` old."""
_OLD_SECONDS = 3600.0
_ATTEMPTS = 3


class RunInUse(InputError):
    """Another driver holds the run."""


class LockLost(RepsweepError):
    """Another driver has taken the run over from this one."""


@dataclass(frozen=True)
class Owner:
    """The driver that wrote a lock file. Version 0.1.0 wrote only the first five fields, and had no heartbeat.

    Attributes:
        started: When its process started, in seconds since 1970 by its own machine's clock.
        job: The number of its SLURM job, or "".
        interruptible: Whether it heeds SIGINT. A shell starts background commands with that signal ignored.
        machine: Equal for processes that see the same process numbers. Host names are not unique enough for that.
        birth: Tells its process from a later one with the same number, however the clock is set meanwhile.
    """

    host: str
    pid: int
    started: float
    job: str
    interruptible: bool
    machine: str = ""
    birth: str = ""

    @property
    def is_here(self) -> bool:
        """Whether its process number means anything on this machine."""
        return self.machine == _machine() if self.machine else self.host == socket.gethostname()

    def __str__(self) -> str:
        job = f", in SLURM job {self.job}" if self.job else ""
        since = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(self.started))
        return f"process {self.pid} on {self.host}{job}, started {since}"


class Lock:
    """This process's own lock file."""

    def __init__(self, run: Path) -> None:
        self.path = run / f"driver-{secrets.token_hex(4)}.lock"
        self._owner = Owner(
            host=socket.gethostname(),
            pid=os.getpid(),
            started=psutil.Process().create_time(),
            job=commands.own_job(),
            interruptible=signal.getsignal(signal.SIGINT) != signal.SIG_IGN,
            machine=_machine(),
            birth=_birth(os.getpid()),
        )
        self._beats = 0

    def write(self, create: bool = False) -> None:
        """Raise the heartbeat. The file is overwritten in place, so that a removed one does not come back."""
        self._beats += 1
        with self.path.open("w" if create else "r+", encoding="utf-8") as file:
            file.write(json.dumps(asdict(self._owner) | {"beat": f"{self._beats:012}"}))

    def check(self) -> None:
        """Raise `LockLost` if the file has been removed."""
        try:
            self.path.read_bytes()
        except FileNotFoundError:
            raise LockLost(
                f"This driver no longer holds {self.path.parent}: its lock file is gone. Either the folder was moved, "
                "or another driver took over while this one stood still. It has stopped, and writes nothing more."
            ) from None


@contextmanager
def sole_driver(run: Path) -> Iterator[Lock]:
    """Hold a run's lock, and create its folder if need be.

    Raises:
        RunInUse: Another driver holds it.
        InputError: The folder cannot be written to.
    """
    lock, released = Lock(run), threading.Event()

    def beat() -> None:
        while not released.wait(_BEAT_SECONDS):
            with suppress(OSError):
                lock.write()

    threading.Thread(target=beat, name="heartbeat", daemon=True).start()
    try:
        _acquire(lock, run)
        yield lock
    finally:
        released.set()
        with suppress(OSError):
            lock.path.unlink()


def _acquire(lock: Lock, run: Path) -> None:
    # Two that write their files at the same moment both step back, and one of them is first the next time.
    for _ in range(_ATTEMPTS):
        try:
            run.mkdir(parents=True, exist_ok=True)
            lock.write(create=True)
        except OSError as error:
            raise InputError(f"{run}: {error.strerror}. Choose a folder that you can write to, with -o.") from None
        try:
            other = _clear_dead_locks(run, own=lock.path)
        except OSError as error:
            raise RunInUse(f"{run} may be in use, but its lock cannot be read: {error}. Try again.") from None
        if other is None:
            return
        lock.path.unlink(missing_ok=True)
        time.sleep(random.uniform(0.02, 0.2))
    raise RunInUse(f"{run} is in use by {other}. Wait for it, or stop it: repsweep cancel {shlex.quote(str(run))}")


def wait_until_free(run: Path, seconds: float) -> None:
    """Wait until no driver holds the run, or until `seconds` have passed."""
    deadline = time.monotonic() + seconds
    other = _clear_dead_locks(run)
    if other is not None:
        logger.warning("Waiting until the run is no longer held by %s", other)
    while other is not None and time.monotonic() < deadline:
        time.sleep(_BEAT_SECONDS)
        other = _clear_dead_locks(run)


def live_driver(run: Path, jobs: Sequence[commands.Job] = ()) -> Owner | None:
    """Return the driver that seems to hold a run, for showing. This answers at once, so a wrong clock can mislead it.

    Args:
        run: Its folder.
        jobs: Its SLURM jobs, if they are known.
    """
    states = {job.id: job.state for job in jobs}
    with suppress(OSError):
        for path, owner in _locks(run):
            if owner.is_here:
                alive = _process_lives(owner)
            elif owner.job in states:
                alive = states[owner.job] in commands.WITH_PROCESSES
            else:
                alive = _apparent_silence(path) < _SILENT_SECONDS
            if alive:
                return owner
    return None


def _locks(run: Path) -> Iterator[tuple[Path, Owner]]:
    """Yield each lock file and its owner. One that cannot be read raises OSError, as it must not be passed over."""
    for path in sorted(run.glob("driver-*.lock")):
        try:
            content = json.loads(path.read_bytes())
        except FileNotFoundError:
            continue
        except ValueError:
            continue  # It is being written. Its driver has yet to look for others, and will step back.
        yield path, Owner(**{field.name: content[field.name] for field in fields(Owner) if field.name in content})


def _clear_dead_locks(run: Path, own: Path | None = None) -> Owner | None:
    """Remove the lock files of dead drivers, and return a live one if there is any."""
    for path, owner in _locks(run):
        if path == own:
            continue
        alive = _process_lives(owner) if owner.is_here else _lives_elsewhere(path, owner)
        if alive:
            return owner
        logger.info("Removing the lock of a driver that has ended: %s", owner)
        path.unlink(missing_ok=True)
    return None


def _process_lives(owner: Owner) -> bool:
    try:
        process = psutil.Process(owner.pid)
        is_same = _birth(owner.pid) == owner.birth if owner.birth else abs(process.create_time() - owner.started) < 2
        return is_same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _lives_elsewhere(path: Path, owner: Owner) -> bool:
    """Watch for a heartbeat. SLURM and the clocks only say for how long: a job that has ended can leave processes."""
    state = _job_state(path.parent, owner.job)
    # A job that SLURM puts back in the queue keeps its number, and then finds the lock of its earlier life.
    is_own_job = bool(owner.job) and owner.job == commands.own_job()
    job_runs = state in commands.WITH_PROCESSES and not is_own_job
    if job_runs and (state == "SUSPENDED" or not owner.machine):
        return True  # It has no heartbeat to show.
    job_ended = bool(state) and state not in commands.WITH_PROCESSES
    likely_dead = job_ended or _apparent_silence(path) > _OLD_SECONDS
    patience = _LIKELY_DEAD_SECONDS if likely_dead else _SILENT_SECONDS

    start, before, told = time.monotonic(), _heartbeat(path, owner), False
    while (waited := time.monotonic() - start) < patience:
        time.sleep(_BEAT_SECONDS / 8)
        if not path.exists():
            return False
        if _heartbeat(path, owner) != before:
            return True
        if waited > _LIKELY_DEAD_SECONDS and not told:
            told = True
            logger.warning("%s was held by %s. Watching for %.0f s whether it lives.", path.parent, owner, patience)
    return False


def _job_state(run: Path, number: str) -> str:
    """Return a job's state, or "" if SLURM does not know it or cannot be asked."""
    try:
        job = commands.Queue.of(run).job(number) if number else None
    except commands.SlurmError:
        return ""
    return job.state if job else ""


def _heartbeat(lock: Path, owner: Owner) -> object:
    """Return a value that changes while a driver lives. One of version 0.1.0 shows that only by its progress."""
    return read_json(lock).get("beat") if owner.machine else read_json(progress_path(lock.parent)).get("time")


def _apparent_silence(lock: Path) -> float:
    """Return the seconds since a driver last wrote, if this machine's clock agrees with the file system's."""
    written = 0.0
    for path in (lock, progress_path(lock.parent)):
        with suppress(OSError):
            written = max(written, path.stat().st_mtime)
    return time.time() - written


def _machine() -> str:
    """Return the kernel's boot and this process's container, or the host name where there is no /proc."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _birth(pid: int) -> str:
    """Return a process's start in clock ticks since boot. Linux derives its date from that, by the current clock."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[19]
    except OSError:
        return repr(psutil.Process(pid).create_time())
