"""See how a run stands, and stop it, from its files and `squeue` alone."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np
import xarray as xr

from repsweep.analysis import coverage
from repsweep.errors import RepsweepError
from repsweep.jobs import files, lock
from repsweep.jobs.slurm import commands
from repsweep.jobs.slurm.chain import Chain
from repsweep.jobs.slurm.commands import DRIVER, Job, Queue
from repsweep.status import Status
from repsweep.store.layout import SYNTHETIC_NOTICE
from repsweep.store.reader import locate
from repsweep.store.results import open_statuses
from repsweep.sweep.case import CaseKey

_STOP_SECONDS = 90

State = Literal["running", "finished", "queued", "stopped"]


class RunningCase(TypedDict):
    """The first case of a batch that is being solved: its place in the store, its name, and for how long and where."""

    stage: str
    scenario: int
    column: int
    case: str
    seconds: float
    worker: str


class RunStatus(TypedDict):
    """Everything that `status` shows, as plain values.

    Attributes:
        counts: Cases by the label of their status.
        stages: The same for each stage that has cases, by its name. That of the main cases is "".
        failures: As from `failed_cases`.
        jobs: The id, role, state, node and reason of each that SLURM has not finished with.
        dashboard, host, login: The running driver's page, its machine, and the login node that leads there.
    """

    state: State
    total: int
    counts: dict[str, int]
    stages: dict[str, dict[str, int]]
    seconds_left: float | None
    running: list[RunningCase]
    failures: list[dict[str, Any]]
    jobs: list[dict[str, str]]
    notes: list[str]
    dashboard: str
    host: str
    login: str


def failed_cases(results: xr.Dataset, run: Path) -> list[dict[str, Any]]:
    """Return the fields of each of `coverage.failures`, and as "log" the path of its log if it left one."""
    failures = []
    for failure in coverage.failures(results):
        log = files.log_path(run, CaseKey(*failure[:3]))
        failures.append(failure._asdict() | {"log": str(log) if log.exists() else ""})
    return failures


def _counts_by_stage(results: xr.Dataset) -> dict[str, dict[str, int]]:
    by_stage = {}
    for stage, prefix in coverage.stages(results).items():
        statuses = results[f"{prefix}status"].to_numpy()[results[f"{prefix}in_study"].to_numpy()]
        if statuses.size:
            by_stage[stage] = {Status(number).label: int(n) for number, n in enumerate(np.bincount(statuses)) if n}
    return by_stage


def look(run: Path, results: xr.Dataset | None = None, ask_slurm: bool = True) -> RunStatus:
    """Return how a run stands. `results` saves opening its store again."""
    results, run = open_statuses(run) if results is None else results, locate(run).parent
    notes = [SYNTHETIC_NOTICE] if results.attrs.get("synthetic") else []
    known_jobs: list[Job] = []
    if ask_slurm and files.was_submitted(run) and commands.available():
        try:
            known_jobs = Queue.of(run).jobs()
        except commands.SlurmError as error:
            notes.append(f"squeue fails, so jobs are not shown: {error}")
    jobs = [job for job in known_jobs if not job.ended]
    driver, counts = lock.live_driver(run, known_jobs), coverage.counts(results)

    state: State = "stopped"
    if driver is not None:
        state = "running"
    elif Status.PENDING.label not in counts:
        state = "finished"
    elif any(job.role == DRIVER and job.alive for job in jobs):
        state = "queued"
    if files.was_submitted(run):
        notes += slurm_notes(run, state, jobs)

    progress = files.read_json(files.progress_path(run)) if driver is not None else {}
    names, stages = coverage.CaseNames(results), coverage.stages(results)
    running = [
        RunningCase(
            stage=stage, scenario=row, column=column, case=names(stage, row, column), seconds=seconds, worker=worker
        )
        for stage, row, column, seconds, worker in progress.get("running", [])
        if stage in stages
    ]
    return RunStatus(
        state=state,
        total=sum(counts.values()),
        counts=counts,
        stages=_counts_by_stage(results),
        seconds_left=progress.get("seconds_left"),
        running=running,
        failures=failed_cases(results, run),
        jobs=[{"id": j.id, "role": j.role, "state": j.state, "node": j.nodes, "reason": j.reason} for j in jobs],
        notes=[*notes, *progress.get("notes", [])],
        dashboard=progress.get("dashboard", ""),
        host=driver.host if driver else "",
        login=progress.get("login", ""),
    )


def slurm_notes(run: Path, state: State, jobs: list[Job]) -> list[str]:
    """Say why a submitted run has stopped, or why it gets nowhere."""
    chain = Chain.read(run)
    if state == "finished":
        return []
    if state == "stopped":
        if chain.error or chain.last_failure:
            return [f"The driver stopped: {chain.error or chain.last_failure}"]
        notes = [f"The jobs' logs are in {files.slurm_folder(run)}."]
        if files.read_json(files.order_path(run)).get("slurm", {}).get("mode") == "allocation":
            notes.append("No follow-up job is left in the queue. A higher max_jobs under [slurm] queues more.")
        return notes
    notes = chain.notes()
    for job in {(job.role, job.reason): job for job in jobs}.values():
        if job.exceeds_walltime_limit:
            remedy = "Lower walltime, or set a shorter driver_walltime," if job.role == DRIVER else "Lower walltime"
        elif job.exceeds_size_limit:
            remedy = "Change cores, memory or nodes"
        else:
            continue
        notes.append(
            f"Job {job.id} will never start: it breaks a limit of its partition, QOS or account ({job.reason}). "
            f"{remedy} under [slurm], cancel the run and submit it again."
        )
    return notes


def stop(run: Path) -> list[str]:
    """End the run's jobs, or its driver on this machine, and wait for that. Return what was ended."""
    run = locate(run).parent
    stopped: list[str] = []
    deadline = time.monotonic() + _STOP_SECONDS
    jobs: list[Job] = []
    if files.was_submitted(run) and commands.available():
        queue = Queue.of(run)
        # A driver may submit a job between our looking and our cancelling, so look until none is left.
        jobs = queue.jobs()
        while not all(job.ended for job in jobs):
            alive = [job for job in jobs if job.alive]
            queue.cancel_jobs(alive)
            stopped += [f"job {job.id}" for job in alive]
            _pause(deadline, "SLURM still lists jobs of the run. Look at them with squeue.")
            jobs = queue.jobs()
    driver = lock.live_driver(run, jobs)
    if driver is not None:
        if not driver.is_here:
            raise RepsweepError(f"The run is driven by {driver}. Cancel it on that machine.")
        with suppress(ProcessLookupError):
            os.kill(driver.pid, signal.SIGINT if driver.interruptible else signal.SIGTERM)
        stopped.append(f"process {driver.pid}")
        while lock.live_driver(run, jobs) is not None:
            _pause(deadline, f"Process {driver.pid} does not stop. End it with kill -9: nothing stored is lost.")
    return list(dict.fromkeys(stopped))


def _pause(deadline: float, complaint: str) -> None:
    if time.monotonic() > deadline:
        raise RepsweepError(complaint)
    time.sleep(0.5)
