"""See how a run stands, and stop it, from its files and `squeue` alone."""

import os
import signal
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from repsweep.analysis import coverage
from repsweep.errors import RepsweepError
from repsweep.jobs import files
from repsweep.jobs.slurm import commands
from repsweep.status import Status
from repsweep.store.layout import SYNTHETIC_NOTICE
from repsweep.store.reader import locate
from repsweep.store.results import open_statuses
from repsweep.sweep.case import CaseKey

_STOP_SECONDS = 90


def failed_cases(results: xr.Dataset, run: Path) -> list[dict[str, Any]]:
    """Each failed case, with the path of its log if it left one."""
    return [
        failure._asdict() | {"log": str(log) if (log := files.log_path(run, CaseKey(*failure[:3]))).exists() else ""}
        for failure in coverage.failures(results)
    ]


def look(run: Path, results: xr.Dataset | None = None, ask_slurm: bool = True) -> dict[str, Any]:
    """Everything that `status` shows, as plain values."""
    results, run = open_statuses(run) if results is None else results, locate(run).parent
    notes = [SYNTHETIC_NOTICE] if results.attrs.get("synthetic") else []
    jobs = []
    if ask_slurm and files.was_submitted(run) and commands.available():
        try:
            jobs = [job for job in commands.jobs(run) if not job.ended]
        except commands.SlurmError as error:
            notes.append(f"squeue fails, so jobs are not shown: {error}")
    driver, counts = files.live_driver(run), coverage.counts(results)
    progress = files.read_json(files.progress_path(run))
    if driver is not None:
        state = "running"
    elif Status.PENDING.label not in counts:
        state = "finished"
    else:
        state = "queued" if any(job.role == "driver" and job.alive for job in jobs) else "stopped"
    if state == "stopped" and files.was_submitted(run):
        reason = files.read_json(files.chain_path(run)).get("error")
        notes.append(f"The driver stopped: {reason}" if reason else f"The jobs' logs are in {files.slurm_folder(run)}.")
    live = progress if driver is not None else {}
    names = coverage.CaseNames(results)
    stages = coverage.stages(results)
    return {
        "state": state,
        "total": sum(counts.values()),
        "counts": counts,
        "seconds_left": live.get("seconds_left"),
        "running": [
            {
                "stage": stage,
                "scenario": s,
                "column": c,
                "case": names(stage, s, c),
                "seconds": seconds,
                "worker": worker,
            }
            for stage, s, c, seconds, worker in live.get("running", [])
            if stage in stages
        ],
        "failures": failed_cases(results, run),
        "jobs": [{key: getattr(job, key) for key in ("id", "role", "state", "node", "reason")} for job in jobs],
        "notes": [*notes, *live.get("notes", [])],
        "dashboard": live.get("dashboard", ""),
        "host": driver["host"] if driver else "",
        "login": live.get("login", ""),
    }


def stop(run: Path) -> list[str]:
    """End the run's jobs, or its driver on this machine, and wait for that. Return what was ended."""
    run = locate(run).parent
    stopped: dict[str, None] = {}
    deadline = time.monotonic() + _STOP_SECONDS
    if files.was_submitted(run) and commands.available():
        # A driver may submit a job between our looking and our cancelling, so look until none is left.
        while jobs := [job for job in commands.jobs(run) if not job.ended]:
            alive = sorted((job for job in jobs if job.alive), key=lambda job: job.state != "PENDING")
            commands.cancel(job.id for job in alive)
            stopped |= {f"job {job.id}": None for job in alive}
            _wait(deadline, "SLURM still lists jobs of the run. Look at them with squeue.")
    if (driver := files.live_driver(run)) is not None:
        if driver["host"] != socket.gethostname():
            raise RepsweepError(f"The run is driven by {files.describe_driver(driver)}. Cancel it on that machine.")
        with suppress(ProcessLookupError):
            os.kill(driver["pid"], signal.SIGINT if driver["interruptible"] else signal.SIGTERM)
        stopped[f"process {driver['pid']}"] = None
        while files.live_driver(run) is not None:
            _wait(
                deadline,
                f"Process {driver['pid']} does not stop. End it with kill -9: nothing stored is lost.",
            )
    return list(stopped)


def _wait(deadline: float, complaint: str) -> None:
    if time.monotonic() > deadline:
        raise RepsweepError(complaint)
    time.sleep(0.5)
