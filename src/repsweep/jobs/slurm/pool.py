"""Worker jobs that follow the work: submitted through dask-jobqueue, and watched through `squeue`."""

import logging
import math
import re
import shlex
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import dask
import psutil
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Client, Security
from distributed.deploy.spec import ProcessInterface

from repsweep.errors import RepsweepError
from repsweep.jobs import files
from repsweep.jobs.pool import Demand, Pool
from repsweep.jobs.servers import QUIET, GuardedScheduler
from repsweep.jobs.slurm import commands
from repsweep.jobs.slurm.scripts import Scripts

_POLL_SECONDS = 5
_ENDING_SECONDS = 5
"""Solves end this long before their job does, so that their outcome still gets home."""
_FRESH_SHARE = 0.9
"""A job counts as fresh while it has this share of the time that the latest one had when its worker connected."""
_DRIVER_SHARE = 0.6
"""Of a driver's walltime, this much is counted on. The rest is for its workers' wait in the queue."""
_WORTH_A_SLOT_SECONDS = 15
_SILENT_SECONDS = 300
"""A job that has run this long without its worker connecting never will."""
_EXPLAIN_SECONDS = 15
_MOST_FAILURES = 3
_NOT_THE_CASES_FAULT = {
    "CANCELLED",
    "TIMEOUT",
    "PREEMPTED",
    "NODE_FAIL",
    "DEADLINE",
    "COMPLETED",
    "PENDING",
    "REQUEUED",
}


class Handover(Exception):
    """The driver's own job has too little time left to be of use."""


class _Job(SLURMJob):
    """dask-jobqueue pastes values into its script unquoted, and only logs a refusal. This does neither."""

    def __init__(self, *args: Any, scripts: Scripts, keys: dict[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._scripts, self._keys, self.refusal = scripts, keys, ""
        self.submit_command = shlex.join(["sbatch", "--parsable", f"--chdir={files.slurm_folder(scripts.run)}"])

    def job_script(self) -> str:
        return self._scripts.worker(self.scheduler, str(self.name), self._keys)

    async def start(self) -> None:
        try:
            await super().start()
        except (RuntimeError, OSError) as error:
            self.refusal = str(error).rpartition("stderr:")[2].strip()
            await ProcessInterface.start(self)

    async def close(self) -> None:
        await super().close()
        await ProcessInterface.close(self)


@dataclass
class _Member:
    """A worker job of ours. Times are of `time.monotonic`."""

    id: str
    job: commands.Job | None = None
    end: float = 0.0
    running_since: float | None = None
    connected: bool = False
    timed: bool = False
    lost_at: float | None = None


class SlurmPool(Pool):
    """Keeps as many worker jobs as the work that is left can use."""

    def __init__(self, client: Client, cluster: SLURMCluster, scripts: Scripts, login: str) -> None:
        super().__init__(client)
        self._cluster, self._scripts, self._login = cluster, scripts, login
        self.dashboard = cluster.scheduler.link
        self._driver_seconds = commands.seconds(scripts.settings.driver_walltime or scripts.settings.walltime or "")
        self.longest_seconds = min(_FRESH_SHARE * scripts.seconds, _DRIVER_SHARE * self._driver_seconds)
        self._members: dict[str, _Member] = {}
        self._gone: dict[str, _Member] = {}
        self._names = (f"{commands.own_job()}.{number}" for number in count())
        self._polled, self._driver_end, self._paused_until = -math.inf, math.inf, 0.0
        self._failed_starts = self._refusals = 0
        self._trouble = ""

    def seconds_left(self, worker: str) -> float:
        end = self._members[worker].end if worker in self._members else 0.0
        return min(end, self._driver_end) - _ENDING_SECONDS - time.monotonic()

    def explain_loss(self, worker: str) -> tuple[bool, str] | None:
        if (member := self._members.get(worker) or self._gone.get(worker)) is None:
            return False, ""
        member.lost_at = member.lost_at or time.monotonic()
        state = member.job.state if member.job else ""
        if state in ("RUNNING", "COMPLETING") and worker in self._members:
            return None
        # SLURM is slow to notice a dead node. A worker that vanished from a job that still runs is likely that.
        blamed = bool(member.job and member.job.ended and state not in _NOT_THE_CASES_FAULT)
        return blamed, f"Its worker's job {member.id} ended as {state}: see {self._log(member)}."

    def report(self) -> dict[str, Any]:
        return super().report() | {"login": self._login, "notes": [self._trouble] if self._trouble else []}

    def tend(self, demand: Demand) -> None:
        now = time.monotonic()
        for name, member in self._members.items():
            if name in demand.connected:
                if not member.connected:
                    self._failed_starts, self._polled, self._trouble = 0, -math.inf, ""
                member.connected = True
            elif member.connected and member.lost_at is None:
                member.lost_at, self._polled = now, -math.inf
        if now - self._polled < _POLL_SECONDS or not self._poll():
            return
        for member in self._members.values():
            if member.connected and member.end and not member.timed:
                member.timed, fresh = True, max(member.end - _ENDING_SECONDS - now, 1)
                self.longest_seconds = min(_FRESH_SHARE * fresh, _DRIVER_SHARE * self._driver_seconds)
        self._release([name for name, member in self._members.items() if self._is_over(member)])
        if demand.starved:
            if self._driver_end - now < min(self.longest_seconds + _ENDING_SECONDS, self._scripts.seconds):
                if demand.connected <= set(demand.idle):
                    raise Handover
                return
            self._release(demand.starved)

        per_job = min(self._scripts.cores, max(self._scripts.mebibytes // max(demand.memory_mb, 1), 1))
        useful = min(demand.slots, demand.seconds / _WORTH_A_SLOT_SECONDS)
        wanted = min(max(math.ceil(useful / per_job), 1), self._scripts.settings.max_jobs)
        # A job that waits keeps its place in the queue for as long as any case could use it.
        surplus = len(self._members) - max(math.ceil(demand.slots / per_job), 1)
        waiting = [name for name, member in reversed(self._members.items()) if not member.connected]
        spare = [name for name in (*waiting, *demand.idle) if name in self._members]
        self._release(spare[: max(surplus, 0)])
        if now >= self._paused_until:
            self._submit(wanted - len(self._members))

    def _poll(self) -> bool:
        self._polled = now = time.monotonic()
        try:
            jobs = {job.id: job for job in commands.jobs(self._scripts.run)}
        except commands.SlurmError as error:
            self._trouble = f"squeue fails, so jobs are left as they are: {error}"
            return False
        if (own := jobs.pop(commands.own_job(), None)) is not None:
            self._driver_end = now + own.seconds_left
        for member in self._members.values():
            member.job = jobs.pop(member.id, None)
            if member.job and member.job.state == "RUNNING":
                member.end, member.running_since = now + member.job.seconds_left, member.running_since or now
        # Left by an earlier driver, or by an sbatch that timed out and succeeded all the same.
        with suppress(commands.SlurmError):
            commands.cancel(job.id for job in jobs.values() if job.role == "worker" and job.alive)
        return True

    def _is_over(self, member: _Member) -> bool:
        now, job = time.monotonic(), member.job
        if member.connected:
            return job is None or job.ended or now - (member.lost_at or now) > _EXPLAIN_SECONDS
        silent = now - (member.running_since or now) > _SILENT_SECONDS
        if silent or (job and job.ended and job.state not in ("CANCELLED", "PREEMPTED", "NODE_FAIL")):
            self._failed_starts += 1
            self._trouble = f"Job {member.id} started, but its worker never connected: see {self._log(member)}."
            if self._failed_starts >= _MOST_FAILURES and not any(other.connected for other in self._members.values()):
                raise RepsweepError(self._diagnosis(member))
        return silent or job is None or job.ended

    def _diagnosis(self, member: _Member) -> str:
        lines = []
        with suppress(OSError):
            lines = self._log(member).read_text(errors="replace").splitlines()
        # A traceback's first error is its cause.
        errors = list(dict.fromkeys(line for line in lines if re.match(r"[\w.]*(Error|Exception): ", line)))
        tail = "".join(f"\n  {line}" for line in errors[:4] or lines[-4:])
        return (
            f"{self._failed_starts} worker jobs in a row started, but never connected to the scheduler at "
            f"{self._cluster.scheduler.address}. Under [slurm], set scheduler_interface and worker_interface to a "
            f"network that all nodes share (the driver's node has {', '.join(psutil.net_if_addrs())}), and check the "
            f"prologue. {self._log(member)} says:{tail}"
        )

    def _log(self, member: _Member) -> Path:
        return files.slurm_folder(self._scripts.run) / f"worker-{member.id}.log"

    def _submit(self, number: int) -> None:
        for _ in range(number):
            name = next(self._names)
            self._cluster.worker_spec[name] = self._cluster.new_spec
            self._cluster.sync(self._cluster._correct_state)
            job = self._cluster.workers[name]
            self._members[name] = _Member(job.job_id or "")
            if job.refusal:
                self._release([name])
                self._refusals += 1
                self._trouble = f"SLURM refuses another worker job: {job.refusal}"
                if self._refusals > 2 * _MOST_FAILURES and not self._members:
                    raise RepsweepError(self._trouble)
                self._paused_until = time.monotonic() + min(2**self._refusals, 300)
                return
            self._refusals = 0

    def _release(self, names: list[str]) -> None:
        if names:
            self._gone |= {name: self._members.pop(name) for name in names}
            self._cluster.sync(self._cluster.scale_down, names)


@contextmanager
def slurm_pool(scripts: Scripts, login: str) -> Iterator[Pool]:
    """A scheduler in this process that admits only those who hold this driver's keys."""
    interface = scripts.settings.scheduler_interface
    if interface and interface not in psutil.net_if_addrs():
        raise RepsweepError(
            f"[slurm] scheduler_interface = {interface!r}: the driver's node has no such network. "
            f"It has {', '.join(psutil.net_if_addrs())}."
        )
    folder = files.slurm_folder(scripts.run) / "keys"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(mode=0o700)
    made = Security.temporary().get_tls_config_for_role("worker")
    keys = {name: str(folder / f"{name}.pem") for name in ("ca_file", "cert", "key")}
    for name in keys:
        files.write_private(folder / f"{name}.pem", made[name])
    roles = {f"tls_{role}_{part}": keys[part] for role in ("client", "scheduler", "worker") for part in ("cert", "key")}
    security = Security(require_encryption=True, tls_ca_file=keys["ca_file"], **roles)
    try:
        # We compare with squeue ourselves. Dask's own clean-up would cancel and resubmit behind our back.
        with (
            dask.config.set(QUIET | {"distributed.deploy.lost-worker-timeout": "1000d"}),
            SLURMCluster(
                job_cls=_Job,  # type: ignore[arg-type]
                scheduler_cls=GuardedScheduler,
                scheduler_options={"interface": interface, "port": 0, "run": scripts.run},
                security=security,
                silence_logs=logging.ERROR,
                cores=scripts.cores,
                memory=f"{scripts.mebibytes}MiB",
                processes=1,
                scripts=scripts,
                keys=keys,
            ) as cluster,
            Client(cluster, security=security, set_as_default=False) as client,
        ):
            yield SlurmPool(client, cluster, scripts, login)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
