"""What the two pools on SLURM share: the TLS keys, and a way to ask SLURM without ever making the driver wait."""

import math
import queue
import re
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

import psutil
from distributed import Client, Security

from repsweep.errors import RepsweepError
from repsweep.jobs import files
from repsweep.jobs.pool import Pool
from repsweep.jobs.slurm.commands import Job, Queue, SlurmError
from repsweep.jobs.slurm.scripts import Scripts

ENDING_SECONDS = 5
"""Solves end this long before their job does, so that their outcome still reaches the driver."""
FRESH_SHARE = 0.9
"""A job counts as fresh while it has this share of the time that the latest one had when its worker connected."""
SILENT_SECONDS = 300
"""A worker that has run for this long without connecting never will."""
EXPLAIN_SECONDS = 15
"""How long SLURM gets to notice why a worker is gone."""
MOST_FAILED_STARTS = 3
SOON_SECONDS = 3
"""The pause between two calls of `squeue` while something is changing."""
_CALM_SECONDS = 30
"""The pause while nothing is."""

_Answer = TypeVar("_Answer")


class Handover(Exception):
    """The driver's own job has too little time left to be of use."""


class Background:
    """Runs slow commands one after another in a thread, and hands their answers to the driver's thread in order."""

    def __init__(self) -> None:
        self._commands: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._closed = False
        # A daemon, so that a command that hangs does not keep the job from ending.
        threading.Thread(target=self._work, name="slurm", daemon=True).start()

    def start(self, command: Callable[[], _Answer], then: Callable[[_Answer | SlurmError], None] | None = None) -> None:
        """Queue a command. `deliver` will pass its answer, or SLURM's refusal, to `then`, and raise any other error."""

        def run() -> None:
            answer: _Answer | Exception
            try:
                answer = command()
            except Exception as error:
                answer = error

            def hand_over() -> None:
                if isinstance(answer, Exception) and not isinstance(answer, SlurmError):
                    raise answer
                if then is not None:
                    then(answer)

            self._answers.put(hand_over)

        self._commands.put(run)

    def deliver(self) -> None:
        """Handle the answers that have arrived."""
        for _ in range(self._answers.qsize()):
            self._answers.get()()

    def close(self) -> None:
        """Drop the commands that have not started."""
        self._closed = True
        self._commands.put(lambda: None)

    def _work(self) -> None:
        while not self._closed:
            command = self._commands.get()
            if not self._closed:
                command()


class SlurmPool(Pool):
    """A pool whose workers run under SLURM. All its times are of `time.monotonic`.

    Attributes:
        driver_end: When the driver's own job ends, at the earliest.
        listed_at: When the latest answer of `squeue` was asked for.
    """

    def __init__(self, client: Client, scripts: Scripts, slurm: Queue, background: Background) -> None:
        super().__init__(client)
        self.scripts, self.slurm, self.background = scripts, slurm, background
        # The batch script became this process, so its start is the job's.
        age = time.time() - psutil.Process().create_time()
        self.driver_end = time.monotonic() - age + scripts.driver_seconds
        self.listed_at = -math.inf
        self._answered_at, self._pause, self._asking = -math.inf, 0.0, False
        self._squeue_failure = ""

    def list_jobs(self) -> list[Job]:
        """Call `squeue`. This runs in the background."""
        raise NotImplementedError

    def take_jobs(self, jobs: dict[str, Job]) -> None:
        """Take the jobs, by their numbers, as they were at `listed_at`."""
        raise NotImplementedError

    def ask_within(self, seconds: float) -> None:
        """Have the next call of `squeue` follow the last after no more than this pause."""
        self._pause = min(self._pause, seconds)

    def poll(self) -> None:
        """Handle SLURM's answers, and ask for the jobs again if that is due."""
        self.background.deliver()
        if not self._asking and time.monotonic() >= self._answered_at + self._pause:
            self._asking, self._pause = True, _CALM_SECONDS
            self.background.start(lambda: (time.monotonic(), self.list_jobs()), self._take_answer)

    def _take_answer(self, answer: tuple[float, list[Job]] | SlurmError) -> None:
        self._asking, self._answered_at = False, time.monotonic()
        if isinstance(answer, SlurmError):
            self._squeue_failure = f"squeue fails, so jobs are left as they are: {answer}"
            return
        self._squeue_failure = ""
        self.listed_at, jobs = answer
        self.take_jobs({job.id: job for job in jobs})

    def set_notes(self, *notes: str) -> None:
        """Set what `status` says about the pool. Empty texts are left out."""
        self.notes = [note for note in (self._squeue_failure, *notes) if note]

    def never_connected(self, what: str, log: Path) -> RepsweepError:
        """Return the error for workers that start but do not connect, with the gist of the log of one."""
        lines = []
        with suppress(OSError):
            lines = log.read_text(errors="replace").splitlines()
        # A traceback's first error is its cause.
        errors = list(dict.fromkeys(line for line in lines if re.match(r"[\w.]*(Error|Exception): ", line)))
        gist = "".join(f"\n  {line}" for line in errors[:4] or lines[-4:])
        return RepsweepError(
            f"{what} started, but never connected to the scheduler at {self.client.scheduler.address}. Under [slurm], "
            "set scheduler_interface and worker_interface to a network that all nodes share (the driver's node has "
            f"{', '.join(psutil.net_if_addrs())}), and check the prologue. {log} says:{gist}"
        )


class Keys(NamedTuple):
    """A driver's TLS keys, as Dask's object and as the files that workers read."""

    security: Security
    paths: dict[str, str]


@contextmanager
def fresh_keys(run: Path) -> Iterator[Keys]:
    """Make keys in a private folder of the run, and remove them afterwards."""
    folder = files.slurm_folder(run) / "keys"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(mode=0o700, parents=True)
    try:
        texts = Security.temporary().get_tls_config_for_role("worker")
        paths = {part: str(folder / f"{part}.pem") for part in ("ca_file", "cert", "key")}
        for part, path in paths.items():
            files.write_private(Path(path), texts[part])
        roles = ("client", "scheduler", "worker")
        by_role = {f"tls_{role}_{part}": paths[part] for role in roles for part in ("cert", "key")}
        yield Keys(Security(require_encryption=True, tls_ca_file=paths["ca_file"], **by_role), paths)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def scheduler_options(scripts: Scripts) -> dict[str, object]:
    """Return where the scheduler listens, as options of `GuardedScheduler`."""
    interface = scripts.settings.scheduler_interface
    if interface and interface not in psutil.net_if_addrs():
        raise RepsweepError(
            f"[slurm] scheduler_interface = {interface!r}: the driver's node has no such network. "
            f"It has {', '.join(psutil.net_if_addrs())}."
        )
    return {"protocol": "tls://", "interface": interface, "port": 0, "run": scripts.run}
