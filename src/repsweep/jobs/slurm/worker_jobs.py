"""The pool of the mode "jobs": a SLURM job for each worker, as many as the work can use, through dask-jobqueue."""

import asyncio
import logging
import math
import signal
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import dask
from distributed import Client
from distributed.deploy.spec import ProcessInterface

from repsweep.errors import RepsweepError
from repsweep.jobs import files
from repsweep.jobs.pool import Demand, Loss, Pool
from repsweep.jobs.servers import QUIET, GuardedScheduler
from repsweep.jobs.slurm import commands, pool
from repsweep.jobs.slurm.commands import WORKER, Job, Queue, SlurmError
from repsweep.jobs.slurm.pool import ENDING_SECONDS, FRESH_SHARE, Background, Handover, SlurmPool
from repsweep.jobs.slurm.scripts import Scripts

# Importing dask-jobqueue makes Ctrl-C call sys.exit in the whole process, which this undoes.
_on_interrupt = signal.getsignal(signal.SIGINT)
from dask_jobqueue.slurm import SLURMCluster, SLURMJob  # noqa: E402

signal.signal(signal.SIGINT, _on_interrupt)

_RESIZE_SECONDS = 5
_SETTLING_SECONDS = 10
"""After a job has changed its state, `squeue` is asked again this soon, which finds a worker that dies at its start."""
_DRIVER_SHARE = 0.6
"""Of a driver's walltime, this much is counted on. The rest is for its workers' wait in the queue."""
_WORTH_A_SLOT_SECONDS = 15
_UNEXPLAINED_SECONDS = 300
"""The cases of a lost worker wait no longer than this for an `squeue` that fails."""
_MOST_REFUSALS = 6
_ENDED_FROM_OUTSIDE = ("CANCELLED", "PREEMPTED", "NODE_FAIL")
_NOT_THE_CASES_FAULT = (*_ENDED_FROM_OUTSIDE, "TIMEOUT", "DEADLINE", "COMPLETED")


class _DaskJob(SLURMJob):
    """dask-jobqueue's job, with our script and our commands.

    Its own script has values unquoted. It takes the first number that `sbatch` prints for the job's, cancels by that
    number alone, and only logs a refusal.
    """

    def __init__(self, *args: Any, scripts: Scripts, slurm: Queue, keys: dict[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._scripts, self._slurm, self._keys = scripts, slurm, keys
        self.refusal: SlurmError | None = None

    def job_script(self) -> str:
        return self._scripts.worker(self.scheduler, str(self.name), self._keys)

    async def start(self) -> None:
        try:
            self.job_id = (await asyncio.to_thread(self._slurm.submit, self.job_script(), WORKER)).id
        except SlurmError as error:
            self.refusal = error
        await ProcessInterface.start(self)

    async def close(self) -> None:
        if self.job_id:
            with suppress(SlurmError):  # It is then cancelled as a stray.
                await asyncio.to_thread(self._slurm.cancel, WORKER, [self.job_id])
        await ProcessInterface.close(self)


class Launcher:
    """Submits and cancels the jobs of a `SLURMCluster` by their workers' names. Both wait for SLURM."""

    def __init__(self, cluster: SLURMCluster) -> None:
        self._cluster = cluster

    def submit(self, name: str) -> str:
        """Submit a worker's job, and return its number."""
        self._cluster.worker_spec[name] = self._cluster.new_spec
        self._cluster.sync(self._cluster._correct_state)
        job = self._cluster.workers[name]
        if job.refusal is not None:
            self.cancel([name])
            raise job.refusal
        return job.job_id

    def cancel(self, names: list[str]) -> None:
        """Cancel some workers' jobs."""
        for name in names:
            self._cluster.worker_spec.pop(name, None)
        self._cluster.sync(self._cluster._correct_state)


@dataclass
class _WorkerJob:
    """A worker's job.

    Attributes:
        end: When it ends at the earliest. Until `squeue` says more, a walltime after it was last known to wait.
        id: Its number, once `sbatch` has answered.
        listing: Its latest line in `squeue`.
        is_missing: Whether `squeue` should list it, but does not.
        is_timed: Whether `squeue` has been asked since its worker connected.
    """

    end: float
    id: str = ""
    listing: Job | None = None
    is_missing: bool = False
    is_timed: bool = False
    running_since: float | None = None
    connected_at: float | None = None
    lost_at: float | None = None

    @property
    def state(self) -> str:
        return self.listing.state if self.listing else ""

    @property
    def has_ended(self) -> bool:
        return self.is_missing or (self.listing is not None and self.listing.ended)


class WorkerJobsPool(SlurmPool):
    """Keeps as many worker jobs as the work that is left can use."""

    def __init__(
        self, client: Client, scripts: Scripts, slurm: Queue, background: Background, launcher: Launcher
    ) -> None:
        super().__init__(client, scripts, slurm, background)
        self._launcher = launcher
        self.longest_seconds = self._longest(scripts.worker_seconds)
        self._jobs: dict[str, _WorkerJob] = {}
        self._released: dict[str, _WorkerJob] = {}
        self._names = (f"{commands.own_job()}.{number}" for number in count())
        self._resize_due = self._submit_due = -math.inf
        self._failed_starts = self._refusals = 0
        self._trouble = ""

    def _longest(self, fresh_job_seconds: float) -> float:
        return min(FRESH_SHARE * fresh_job_seconds, _DRIVER_SHARE * self.scripts.driver_seconds)

    def seconds_left(self, worker: str) -> float:
        if worker not in self._jobs:
            return -math.inf
        return min(self._jobs[worker].end, self.driver_end) - ENDING_SECONDS - time.monotonic()

    def explain_loss(self, worker: str) -> Loss | None:
        if worker in self._jobs:
            self._note_loss(self._jobs[worker])
            return None
        job = self._released.get(worker)
        # SLURM is slow to notice a dead node. A worker that vanished from a job that still runs is likely that.
        if job is None or job.listing is None or not job.listing.ended:
            return Loss(blames_cases=False)
        message = f"Its worker's job {job.id} ended as {job.state}: see {self._log(job)}."
        return Loss(job.state not in _NOT_THE_CASES_FAULT, message)

    def adapt(self, demand: Demand) -> None:
        now = time.monotonic()
        for name, job in self._jobs.items():
            if name in demand.connected and job.connected_at is None:
                job.connected_at, self._failed_starts, self._trouble = now, 0, ""
                self.ask_within(pool.SOON_SECONDS)
            elif name not in demand.connected and job.connected_at is not None:
                self._note_loss(job)
        self.poll()
        self._release([name for name, job in self._jobs.items() if self._is_over(job)])
        if now >= self._resize_due:
            self._resize_due = now + _RESIZE_SECONDS
            self._resize(demand)
        self.set_notes(self._trouble)

    def _note_loss(self, job: _WorkerJob) -> None:
        job.lost_at = job.lost_at or time.monotonic()
        self.ask_within(pool.SOON_SECONDS)

    # What squeue says.

    def list_jobs(self) -> list[Job]:
        return self.slurm.jobs()

    def take_jobs(self, jobs: dict[str, Job]) -> None:
        own = jobs.pop(commands.own_job(), None)
        if own is not None and own.seconds_left is not None:
            self.driver_end = self.listed_at + own.seconds_left
        for job in self._jobs.values():
            if job.id:
                self._update(job, jobs.pop(job.id, None))
        # Left by an earlier driver, or by an sbatch that timed out and succeeded all the same.
        strays = [job.id for job in jobs.values() if job.role == WORKER and job.alive]
        if strays:
            self.background.start(partial(self.slurm.cancel, WORKER, strays))

    def _update(self, job: _WorkerJob, listing: Job | None) -> None:
        if job.connected_at is None and listing is not None and listing.state != (job.state or "PENDING"):
            self.ask_within(_SETTLING_SECONDS)
        job.listing, job.is_missing = listing, listing is None
        if job.state == "PENDING":
            job.end = self.listed_at + self.scripts.worker_seconds
        elif listing is not None and job.state == "RUNNING":
            job.running_since = job.running_since or self.listed_at
            if listing.seconds_left is not None:
                job.end = self.listed_at + listing.seconds_left
        if job.connected_at is None or job.is_timed:
            return
        if job.state == "RUNNING":
            job.is_timed = True
            self.longest_seconds = self._longest(max(job.end - ENDING_SECONDS - job.connected_at, 1))
        else:
            self.ask_within(pool.SOON_SECONDS)

    def _is_over(self, job: _WorkerJob) -> bool:
        """Return whether a job is of no more use, and count it if its worker never connected."""
        if job.lost_at is not None:
            had_time_to_notice = self.listed_at > job.lost_at + pool.EXPLAIN_SECONDS
            return job.has_ended or had_time_to_notice or time.monotonic() > job.lost_at + _UNEXPLAINED_SECONDS
        if job.connected_at is not None:
            return job.has_ended
        is_silent = job.running_since is not None and time.monotonic() > job.running_since + pool.SILENT_SECONDS
        if is_silent or (job.has_ended and job.state not in _ENDED_FROM_OUTSIDE):
            self._failed_starts += 1
            self._trouble = f"Job {job.id} started, but its worker never connected: see {self._log(job)}."
            has_workers = any(other.connected_at is not None for other in self._jobs.values())
            if self._failed_starts >= pool.MOST_FAILED_STARTS and not has_workers:
                raise self.never_connected(f"{self._failed_starts} worker jobs in a row", self._log(job))
        return is_silent or job.has_ended

    def _log(self, job: _WorkerJob) -> Path:
        return files.slurm_folder(self.scripts.run) / f"worker-{job.id}.log"

    # How many jobs there are.

    def _resize(self, demand: Demand) -> None:
        out_of_time = [name for name in demand.out_of_time if name in self._jobs and self._jobs[name].is_timed]
        if out_of_time:
            time_for_fresh_job = min(self.longest_seconds + ENDING_SECONDS, self.scripts.worker_seconds)
            if self.driver_end - time.monotonic() < time_for_fresh_job:
                if demand.connected <= set(demand.idle):
                    raise Handover
                return
            self._release(out_of_time)

        slots_per_job = min(self.scripts.cores, max(self.scripts.mebibytes // max(demand.memory_mb, 1), 1))
        # A job that waits keeps its place in the queue for as long as any case could use it.
        n_usable = max(math.ceil(demand.slots / slots_per_job), 1)
        waiting = [name for name, job in reversed(self._jobs.items()) if job.connected_at is None]
        spare = waiting + [name for name in demand.idle if name in self._jobs and name not in waiting]
        self._release(spare[: max(len(self._jobs) - n_usable, 0)])

        worthwhile_slots = min(demand.slots, demand.seconds / _WORTH_A_SLOT_SECONDS)
        n_wanted = min(max(math.ceil(worthwhile_slots / slots_per_job), 1), self.scripts.settings.max_jobs)
        n_missing = n_wanted - len(self._jobs)
        if time.monotonic() >= self._submit_due:
            # After a refusal, one job finds out whether SLURM takes them again.
            for _ in range(min(n_missing, 1) if self._refusals else n_missing):
                self._submit()

    def _submit(self) -> None:
        name = next(self._names)
        job = self._jobs[name] = _WorkerJob(end=time.monotonic() + self.scripts.worker_seconds)

        def take_answer(answer: str | SlurmError) -> None:
            if isinstance(answer, SlurmError):
                self._jobs.pop(name, None)
                self._take_refusal(answer)
            else:
                job.id, self._refusals = answer, 0
                self.ask_within(_SETTLING_SECONDS)

        self.background.start(partial(self._launcher.submit, name), take_answer)

    def _take_refusal(self, refusal: SlurmError) -> None:
        self._trouble = f"SLURM refuses another worker job: {refusal}"
        if time.monotonic() < self._submit_due:
            return  # It was sent together with one that has been counted.
        self._refusals += 1
        self._submit_due = time.monotonic() + min(2**self._refusals, 300)
        if self._refusals > _MOST_REFUSALS and not self._jobs:
            raise RepsweepError(
                f"SLURM refuses every worker job that the driver submits: {refusal}\n"
                'If compute nodes may not submit jobs at your site, set mode = "allocation" under [slurm].'
            )

    def _release(self, names: list[str]) -> None:
        if names:
            self._released |= {name: self._jobs.pop(name) for name in names}
            self.background.start(partial(self._launcher.cancel, names))
            self._resize_due = -math.inf


@contextmanager
def worker_jobs_pool(scripts: Scripts, slurm: Queue, login: str) -> Iterator[Pool]:
    """Start a scheduler in this process that admits only those who hold this driver's keys."""
    # We compare with squeue ourselves. Dask's own clean-up would cancel and resubmit behind our back.
    config = QUIET | {"distributed.deploy.lost-worker-timeout": "1000d"}
    options = pool.scheduler_options(scripts)
    with (
        pool.fresh_keys(scripts.run) as keys,
        dask.config.set(config),
        SLURMCluster(
            job_cls=_DaskJob,  # type: ignore[arg-type]
            scheduler_cls=GuardedScheduler,
            scheduler_options=options,
            security=keys.security,
            silence_logs=logging.ERROR,
            cores=scripts.cores,
            memory=f"{scripts.mebibytes}MiB",
            processes=1,
            scripts=scripts,
            slurm=slurm,
            keys=keys.paths,
        ) as cluster,
        Client(cluster, security=keys.security, set_as_default=False) as client,
        closing(Background()) as background,
    ):
        jobs_pool = WorkerJobsPool(client, scripts, slurm, background, Launcher(cluster))
        jobs_pool.dashboard, jobs_pool.login = cluster.scheduler.link, login
        yield jobs_pool
