"""The files beside the store through which a driver is watched, and kept from meeting another."""

import json
import os
import random
import secrets
import shlex
import signal
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from repsweep.errors import InputError
from repsweep.jobs.slurm import commands
from repsweep.sweep.case import CaseKey

_SILENT_SECONDS = 120
"""A driver on another machine, and not a SLURM job, counts as gone after this long without a sign."""


def log_path(run: Path, key: CaseKey) -> Path:
    """Where the log of a failed case is kept."""
    return run / "logs" / f"{key.stage or 'case'}-{key.row}-{key.column}.log"


def write_private(path: Path, text: str) -> None:
    """Replace a file whole or not at all. Only its owner can read it, as it may hold a token or a key."""
    draft = path.with_name(f".{path.name}.draft")
    with open(draft, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
    draft.replace(path)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Replace a JSON file, as `write_private` does."""
    write_private(path, json.dumps(content))


def read_json(path: Path) -> dict[str, Any]:
    """A file's content, or nothing if it is missing or cut off."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def progress_path(run: Path) -> Path:
    """Where the driver says how far it is."""
    return run / "progress.json"


def slurm_folder(run: Path) -> Path:
    """Where the jobs' logs and keys are."""
    return run / "slurm"


def order_path(run: Path) -> Path:
    """Where `submit` leaves the study and the settings for the driver jobs."""
    return slurm_folder(run) / "order.json"


def chain_path(run: Path) -> Path:
    """Where one driver job tells the next, and `status`, how the succession has gone."""
    return slurm_folder(run) / "drivers.json"


def was_submitted(run: Path) -> bool:
    """Whether SLURM may have jobs of the run."""
    return order_path(run).exists()


def live_driver(run: Path, but: Path | None = None) -> dict[str, Any] | None:
    """The driver that is writing to a run: its host, process, start and SLURM job."""
    for path in sorted(run.glob("driver-*.lock")):
        if path != but and (owner := read_json(path)) and _lives(owner, run):
            return owner
    return None


def _lives(owner: Mapping[str, Any], run: Path) -> bool:
    if owner["host"] == socket.gethostname():
        try:
            process = psutil.Process(owner["pid"])
            return abs(process.create_time() - owner["started"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False
    # A job that was put back in the queue keeps its number, and finds the lock of its earlier life.
    if owner["job"] and (running := commands.is_running(owner["job"])) is not None:
        return running and owner["job"] != commands.own_job()
    heard = max(owner["started"], read_json(progress_path(run)).get("time", 0))
    return time.time() - heard < _SILENT_SECONDS


@contextmanager
def sole_driver(run: Path) -> Iterator[None]:
    """Hold a run. File locks cannot be trusted across nodes, so each driver signs, and then looks for others.

    Raises:
        InputError: Another driver holds it, or the folder cannot be written to.
    """
    own = run / f"driver-{secrets.token_hex(4)}.lock"
    me = {"host": socket.gethostname(), "pid": os.getpid(), "started": psutil.Process().create_time()}
    # A shell starts background commands with Ctrl-C's signal ignored, so `cancel` must then send another.
    me["interruptible"] = signal.getsignal(signal.SIGINT) != signal.SIG_IGN
    try:
        # Two that sign at the same moment both step back, and one of them is first the next time.
        for _ in range(3):
            try:
                run.mkdir(parents=True, exist_ok=True)
                own.write_text(json.dumps(me | {"job": commands.own_job()}))
            except OSError as error:
                raise InputError(f"{run}: {error.strerror}. Choose a folder that you can write to, with -o.") from None
            if (other := live_driver(run, but=own)) is None:
                break
            own.unlink(missing_ok=True)
            time.sleep(random.uniform(0.02, 0.2))
        else:
            raise InputError(
                f"{run} is in use by {describe_driver(other)}. "
                f"Wait for it, or stop it: repsweep cancel {shlex.quote(str(run))}"
            )
        for stale in run.glob("driver-*.lock"):
            if stale != own and (owner := read_json(stale)) and not _lives(owner, run):
                stale.unlink(missing_ok=True)
        yield
    finally:
        with suppress(OSError):
            own.unlink()


def describe_driver(owner: Mapping[str, Any] | None) -> str:
    """Name a driver so that its user can find it."""
    assert owner is not None
    job = f", in SLURM job {owner['job']}" if owner["job"] else ""
    since = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(owner["started"]))
    return f"process {owner['pid']} on {owner['host']}{job}, started {since}"
