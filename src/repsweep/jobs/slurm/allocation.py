"""The pool of the mode "allocation": a worker on each node of the job that the driver itself runs in.

Each worker is a job step with an `srun` of its own, so that one can die, or lose its node, and be replaced alone.
dask-jobqueue's `SLURMRunner` does not serve here: it spends two tasks on scheduler and client, replaces no worker, and
cannot start the guarded scheduler.
"""

import logging
import math
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import dask
from distributed import Client, SpecCluster

from repsweep.errors import RepsweepError
from repsweep.jobs import files
from repsweep.jobs.pool import Demand, Loss, Pool, TransientError
from repsweep.jobs.servers import QUIET, GuardedScheduler
from repsweep.jobs.slurm import commands, pool
from repsweep.jobs.slurm.commands import Job, Queue, SlurmError
from repsweep.jobs.slurm.pool import ENDING_SECONDS, FRESH_SHARE, Background, Handover, SlurmPool
from repsweep.jobs.slurm.scripts import Scripts
from repsweep.jobs.slurm.site_settings import jobqueue_config, merge_settings
from repsweep.sweep.study.site import SlurmSettings, mebibytes

logger = logging.getLogger(__name__)

_STEP_VARIABLES = ("SLURM_JOB_ID", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_WORKING_CLUSTER")
"""All that `srun` needs to know of its job. Other variables would give a step the shape of the whole job."""
_FIRST_SPECIAL_STEP = 2**32 - 16
"""SLURM numbers the steps that are not of `srun`, such as the shell of `salloc`, from here."""
_UNEXPLAINED_SECONDS = 60
_CLOSING_SECONDS = 3


def allocated_nodes() -> list[str]:
    """Return the nodes of the job that this process belongs to, if any."""
    return commands.parse_nodes(os.environ.get("SLURM_JOB_NODELIST", "")) if commands.own_job() else []


def should_use_allocation(settings: SlurmSettings | None) -> bool:
    """Return whether `run` should solve on the nodes of the user's own job, rather than on this machine alone."""
    nodes = allocated_nodes()
    is_whole_job = nodes == [os.environ.get("SLURMD_NODENAME")]
    if not nodes or is_whole_job:
        return False
    # A process that srun started was given its share of the job, and others may have the rest.
    step = os.environ.get("SLURM_STEP_ID", "")
    is_task = step.isdigit() and int(step) < _FIRST_SPECIAL_STEP
    if is_task and not (settings is not None and settings.mode == "allocation"):
        return False
    if obstacle := _obstacle():
        logger.warning("Solving on this machine alone, not on the nodes of job %s: %s", commands.own_job(), obstacle)
    return not obstacle


def _users_queue(run: Path = Path()) -> Queue:
    return Queue(run, os.environ.get("SLURM_CLUSTERS", ""))


def _obstacle() -> str:
    """Return why no step can be started in this process's job, or "". A shell may outlive the job that it was of."""
    if shutil.which("srun") is None:
        return "there is no srun here."
    try:
        job = _users_queue().job(commands.own_job())
    except SlurmError:
        return ""  # srun may work all the same.
    return "" if job is not None and job.alive else "it has ended."


@dataclass
class _Step:
    """A worker, and the `srun` that runs it."""

    node: str
    srun: subprocess.Popen[bytes]
    started_at: float = field(default_factory=time.monotonic)
    connected: bool = False
    lost_at: float | None = None


class AllocationPool(SlurmPool):
    """Keeps a worker on every node that the job has.

    Args:
        keys: The paths of the TLS files.
        is_submitted: Whether the job is from `submit`. If it is the user's own, it has no successor to leave long
            cases to, so they are started whatever the time left, as on a laptop.
    """

    def __init__(
        self,
        client: Client,
        scripts: Scripts,
        slurm: Queue,
        background: Background,
        keys: dict[str, str],
        is_submitted: bool,
    ) -> None:
        super().__init__(client, scripts, slurm, background)
        self._keys, self._is_submitted = keys, is_submitted
        if not is_submitted:
            self.driver_end = math.inf
        self._nodes = allocated_nodes()
        self._failed_starts = dict.fromkeys(self._nodes, 0)
        self._steps: dict[str, _Step] = {}
        self._losses: dict[str, Loss] = {}
        self._ending: list[subprocess.Popen[bytes]] = []
        self._step_numbers = count()
        self._first_connected_at: float | None = None
        self._node_notes: dict[str, str] = {}

    def seconds_left(self, worker: str) -> float:
        if worker not in self._steps:
            return -math.inf
        return self.driver_end - ENDING_SECONDS - time.monotonic()

    def explain_loss(self, worker: str) -> Loss | None:
        if worker in self._steps:
            self._note_loss(self._steps[worker])
            return None
        return self._losses.get(worker, Loss(blames_cases=False))

    def adapt(self, demand: Demand) -> None:
        now = time.monotonic()
        for name, step in self._steps.items():
            if name in demand.connected and not step.connected:
                step.connected, self._failed_starts[step.node] = True, 0
                self._first_connected_at = self._first_connected_at or now
            is_silent = not step.connected and now > step.started_at + pool.SILENT_SECONDS
            if is_silent or step.srun.poll() is not None or (step.connected and name not in demand.connected):
                self._note_loss(step)
        self.poll()
        for name, step in list(self._steps.items()):
            if step.lost_at is not None and self._is_explained(step, step.lost_at):
                self._remove(name)
        self._start_missing_workers()
        self._ending = [srun for srun in self._ending if srun.poll() is None]
        self.set_notes(*self._node_notes.values())

        fresh_seconds = self.driver_end - ENDING_SECONDS - (self._first_connected_at or now)
        self.longest_seconds = FRESH_SHARE * max(fresh_seconds, 1)
        if self._steps.keys() & set(demand.out_of_time) and demand.connected <= set(demand.idle):
            raise Handover

    def list_jobs(self) -> list[Job]:
        job = self.slurm.job(commands.own_job())
        return [job] if job else []

    def take_jobs(self, jobs: dict[str, Job]) -> None:
        job = jobs.get(commands.own_job())
        if job is None or not job.alive:
            raise TransientError(
                f"SLURM job {commands.own_job()}, whose nodes this run was to use, has ended. Run again to resume: "
                "in a new job, or with --workers on this machine alone."
            )
        if self._is_submitted and job.seconds_left is not None:
            self.driver_end = self.listed_at + job.seconds_left
        remaining = commands.parse_nodes(job.nodes) or self._nodes
        for node in set(self._nodes) - set(remaining):
            self._give_up(node, f"The node {node} has failed. The run goes on without it.")

    def _note_loss(self, step: _Step) -> None:
        step.lost_at = step.lost_at or time.monotonic()
        self.ask_within(pool.SOON_SECONDS)

    def _is_explained(self, step: _Step, lost_at: float) -> bool:
        """Return whether all is known about a lost worker that will be: how its step ended, and if its node is gone."""
        if step.node not in self._nodes or time.monotonic() > lost_at + _UNEXPLAINED_SECONDS:
            return True
        # SLURM is slow to notice a dead node, whose srun meanwhile lives on.
        patience = pool.EXPLAIN_SECONDS if step.srun.poll() is None else 0
        return self.listed_at > lost_at + patience

    def _remove(self, name: str) -> None:
        step = self._steps.pop(name)
        exit_code, log = step.srun.poll(), self._log(step.node)
        if exit_code is None:
            step.srun.terminate()
            self._ending.append(step.srun)
        if step.node not in self._nodes:
            return
        if step.connected:
            message = f"Its worker on {step.node} ended with the exit code {exit_code}: see {log}."
            self._losses[name] = Loss(blames_cases=bool(exit_code), message=message)
            return
        self._failed_starts[step.node] += 1
        if self._failed_starts[step.node] >= pool.MOST_FAILED_STARTS:
            self._give_up(step.node, f"No worker on {step.node} ever connected, so that node is not used: see {log}.")
            if not self._nodes:
                error = self.never_connected(f"On every node, {pool.MOST_FAILED_STARTS} workers in a row", log)
                other_way = "" if self._is_submitted else "\nTo solve on this machine alone, give --workers."
                raise RepsweepError(f"{error}{other_way}")

    def _give_up(self, node: str, note: str) -> None:
        logger.warning("%s", note)
        self._nodes.remove(node)
        self._node_notes[node] = note
        for step in self._steps.values():
            if step.node == node:
                self._note_loss(step)

    def _start_missing_workers(self) -> None:
        if not self._nodes:
            raise TransientError(f"SLURM job {commands.own_job()} has no node left that works. Run again to resume.")
        served = {step.node for step in self._steps.values()}
        for node in self._nodes:
            if node not in served:
                name = f"{node}.{next(self._step_numbers)}"
                logger.info("Starting the worker %s", name)
                self._steps[name] = _Step(node, self._srun(node, name))

    def _srun(self, node: str, name: str) -> subprocess.Popen[bytes]:
        has_driver = node == os.environ.get("SLURMD_NODENAME")
        limits = ["--spare-mebibytes", str(mebibytes(self.scripts.settings.driver_memory) if has_driver else 0)]
        if self._is_submitted:
            limits += ["--nthreads", str(self.scripts.cores)]
        worker = self.scripts.worker_command(self.client.scheduler.address, name, self._keys, limits)
        # A step that names no number of CPUs gets all that the job has on its node.
        step = ["--nodes=1", "--ntasks=1", f"--nodelist={node}", "--cpu-bind=none", "--mpi=none", "--export=ALL"]
        environment = commands.clean_environment()
        environment |= {key: os.environ[key] for key in _STEP_VARIABLES if key in os.environ}
        # Share the node with a step that runs the user's shell. As an option, SLURM before 20.11 would refuse this.
        environment["SLURM_OVERLAP"] = "1"
        with self._log(node).open("ab") as log:
            try:
                return subprocess.Popen(
                    ["srun", *step, "--job-name=repsweep-worker", *worker],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    env=environment,
                    start_new_session=True,  # Ctrl-C is for the driver, which then ends its workers in order.
                )
            except FileNotFoundError:
                pass
        raise RepsweepError("There is no srun here to start workers with. Put it on the PATH in the prologue.")

    def _log(self, node: str) -> Path:
        return files.slurm_folder(self.scripts.run) / f"worker-{commands.own_job()}-{node}.log"

    def close(self) -> None:
        """End the steps that do not end by themselves with the scheduler, so that a user's job has its nodes back."""
        deadline = time.monotonic() + _CLOSING_SECONDS
        for srun in (*self._ending, *(step.srun for step in self._steps.values())):
            try:
                srun.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                srun.terminate()


@contextmanager
def allocation_pool(scripts: Scripts, slurm: Queue, login: str, is_submitted: bool) -> Iterator[Pool]:
    """Start a scheduler in this process that admits only those who hold this driver's keys."""
    options = pool.scheduler_options(scripts)
    with (
        pool.fresh_keys(scripts.run) as keys,
        ExitStack() as after_scheduler,
        dask.config.set(QUIET),
        SpecCluster(
            scheduler={"cls": GuardedScheduler, "options": options | {"security": keys.security}},
            security=keys.security,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, security=keys.security, set_as_default=False) as client,
        closing(Background()) as background,
    ):
        nodes_pool = AllocationPool(client, scripts, slurm, background, keys.paths, is_submitted)
        after_scheduler.callback(nodes_pool.close)
        nodes_pool.dashboard, nodes_pool.login = cluster.scheduler.link, login
        yield nodes_pool


@contextmanager
def users_allocation_pool(run: Path, settings: SlurmSettings | None) -> Iterator[Pool]:
    """Use every node of the user's own `salloc` or batch job. Of [slurm], the interfaces and `driver_memory` count."""
    scripts = Scripts(merge_settings(settings), run.resolve(), Path.cwd(), jobqueue_config())
    login = os.environ.get("SLURM_SUBMIT_HOST", "")
    with allocation_pool(scripts, _users_queue(run), login, is_submitted=False) as nodes_pool:
        yield nodes_pool
