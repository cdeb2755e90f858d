"""On the login node: check everything that can be checked, freeze the study, and submit its driver."""

import math
import socket
import time
from dataclasses import replace
from pathlib import Path

from repsweep.errors import InputError
from repsweep.jobs import files
from repsweep.jobs.code_version import describe_code
from repsweep.jobs.display import Display, duration
from repsweep.jobs.log_files import log_level
from repsweep.jobs.run import held
from repsweep.jobs.run_state import RunState
from repsweep.jobs.slurm import commands, freezing, site_settings, user_environment
from repsweep.jobs.slurm.commands import DRIVER, Job, Queue, SlurmError
from repsweep.jobs.slurm.order import Order
from repsweep.jobs.slurm.scripts import Scripts
from repsweep.jobs.slurm.study_files import Recording
from repsweep.jobs.trials import run_trials
from repsweep.sweep.planning.outlook import Outlook
from repsweep.sweep.planning.plan import make_plan
from repsweep.sweep.study.study import Study, spec_of

_DRIVER_OUTLIVES = (4, 2, 1)
"""Workers end with their driver, so by default it asks for this many times their walltime: the first that it may."""
_VERDICT_PAUSES = (0.5, 0.5, 1, 2, 4)
"""Seconds between looks at a new job, until SLURM says why it waits."""
_FORECAST_MARGIN = 2
_GUESS_MARGIN = 10
"""A guess from a model's size alone may be too low by this factor."""
_MOST_ALLOCATIONS = 50


def scripts(study: Study, run: Path, cluster_file: Path | None) -> dict[str, str]:
    """Return the scripts that `submit` would use, by role, after the same checks of the study. Nothing is written."""
    order = _orders(study, run.resolve(), cluster_file)[0]
    make_plan(study, run)
    return order.scripts(run.resolve()).examples()


def submit(study: Study, run: Path, cluster_file: Path | None, retry_failed: bool, recording: Recording) -> list[str]:
    """Submit the driver and any follow-up jobs, and return their numbers: none if nothing is left to solve.

    Args:
        study, run, retry_failed: As for `run`.
        cluster_file: A site's own [slurm] table.
        recording: Has been running since before the study was read.

    Raises:
        InputError: The study has faults, SLURM refuses its jobs, or the run has a driver already.
    """
    folder, display, study_file = run.resolve(), Display(), spec_of(study).file
    orders = _orders(study, folder, cluster_file)
    if not commands.available():
        raise InputError("There is no sbatch here. Submit from a login node, or solve here with `repsweep run`.")
    _check_with_slurm(orders[0], folder, study_file)
    with held(study, run, retry_failed) as run_state:
        _refuse_second_driver(run, orders[0].queue(folder))
        display.begin(run_state.graph.plan, run_state.counts)
        if not run_state.unfinished:
            return []
        files.slurm_folder(run).mkdir(exist_ok=True)
        files.chain_path(run).unlink(missing_ok=True)
        recording.forget(study_file, cluster_file)  # The order holds what they say.
        frozen, notes = freezing.freeze(orders[0], folder, recording)
        work_seconds = _work_left(run_state, orders[0].scripts(folder), display)
        for note in notes:
            display.note(note)
        order, first = _submit_first([replace(frozen, slurm=order.slurm) for order in orders], folder, study_file)
        if order.slurm != frozen.slurm:
            display.note(f"SLURM allows no longer job, so each driver gets {order.slurm['driver_walltime']}.")
        # The lock is still held, so the driver cannot finish and miss a follow-up job that it should cancel.
        return [first.id, *_submit_follow_ups(order, folder, first.cluster, work_seconds, display)]


def _orders(study: Study, run: Path, cluster_file: Path | None) -> list[Order]:
    """Return the study's order, and then any to fall back on, which differ in their drivers' shorter walltime."""
    spec = spec_of(study)
    settings = site_settings.merge_settings(spec.settings.slurm, cluster_file)
    site_settings.require_job_size(settings, spec.file)
    order = Order(
        tables=spec.tables,
        folder=str(spec.folder),
        name=study.name,
        cwd=str(Path.cwd()),
        slurm=settings.model_dump(exclude_unset=True),
        login=socket.gethostname(),
        code=describe_code(),
        log_level=log_level(),
        environment=user_environment.needed_in_jobs(),
        clusters=user_environment.chosen_clusters(settings.directives or ()),
    )
    scripts = order.scripts(run)
    _check_time_limit(spec.settings.solver.time_limit, scripts, spec.file)
    variables = user_environment.sbatch_variables(scripts.examples().values())
    for note in variables.notes():
        Display().note(note)
    order = replace(order, sbatch_variables=variables.applied)
    if scripts.is_allocation or settings.driver_walltime or not commands.available():
        return [order]

    queue = order.queue(run)
    limit = queue.partition_seconds(settings.partition)
    walltimes = dict.fromkeys(_slurm_time(min(times * scripts.worker_seconds, limit)) for times in _DRIVER_OUTLIVES)
    orders = [replace(order, slurm=order.slurm | {"driver_walltime": walltime}) for walltime in walltimes]
    while len(orders) > 1 and queue.refusal(orders[0].scripts(run).driver()):
        del orders[0]
    return orders


def _slurm_time(seconds: float) -> str:
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return f"{hours}:{minutes:02}:00"


def _check_time_limit(time_limit: float | None, scripts: Scripts, study_file: str) -> None:
    walltime = min(scripts.worker_seconds, scripts.driver_seconds)
    if time_limit and time_limit >= walltime:
        raise InputError(
            f"{study_file}: [solver] time_limit is {duration(time_limit)}, which can never fit into a walltime of "
            f"{duration(walltime)}. Lower it, or raise the walltime under [slurm]."
        )


def _check_with_slurm(order: Order, run: Path, study_file: str) -> None:
    for role, script in reversed(order.scripts(run).examples().items()):
        if refusal := order.queue(run).refusal(script):
            raise InputError(
                f"SLURM refuses the {role}'s job:\n{refusal}\nChange [slurm] in {study_file}. "
                "`repsweep submit --dry-run` shows the scripts. "
                "Where a site forbids --mem, give memory_per_cpu in place of memory."
            )


def _refuse_second_driver(run: Path, queue: Queue) -> None:
    # The last submission may have gone to another cluster.
    for clusters in {queue.clusters, Queue.of(run).clusters if files.was_submitted(run) else queue.clusters}:
        drivers = [job.id for job in Queue(run, clusters).jobs() if job.role == DRIVER and job.alive]
        if drivers:
            raise InputError(
                f"{run} has a driver in the queue already, job {drivers[0]}. Wait for it, or use `repsweep cancel`."
            )


def _submit_first(orders: list[Order], run: Path, study_file: str) -> tuple[Order, commands.Submitted]:
    """Submit the driver of the first order that could ever start.

    Unless it is set to deny them, a QOS takes jobs that are too long for it, and lets them wait for ever.
    """
    for order in orders:
        order.write(run)
        queue = order.queue(run)
        submitted = queue.submit(order.scripts(run).driver(), DRIVER)
        job = _await_verdict(queue, submitted.id)
        if job is None or not job.exceeds_walltime_limit:
            return order, submitted
        queue.cancel(DRIVER, [submitted.id])
        reason = job.reason
    scripts = orders[-1].scripts(run)
    key = "walltime" if scripts.driver_seconds <= scripts.worker_seconds + 60 else "driver_walltime"
    raise InputError(
        f"SLURM would never start a job of {duration(scripts.driver_seconds)}: it says {reason}. "
        f"Lower {key} under [slurm] in {study_file}, or choose another qos or partition."
    )


def _await_verdict(queue: Queue, number: str) -> Job | None:
    """Return a new job once it runs or has a reason to wait, or None if SLURM does not say within seconds."""
    deadline = time.monotonic() + sum(_VERDICT_PAUSES)
    for pause in _VERDICT_PAUSES:
        time.sleep(pause)
        try:
            job = queue.job(number)
        except SlurmError:
            return None
        if job is None or job.state != "PENDING" or job.reason:
            return job
        if time.monotonic() > deadline:
            break
    return None


def count_allocations(scripts: Scripts, work_seconds: float) -> tuple[int, int]:
    """Return how many jobs in a row to queue, and how many the forecast of the work on one core fills."""
    settings = scripts.settings
    n_jobs = work_seconds / (settings.nodes * scripts.cores * scripts.worker_seconds)
    if "max_jobs" in settings.model_fields_set:
        return settings.max_jobs, math.ceil(n_jobs)
    with_margin = math.ceil(_FORECAST_MARGIN * n_jobs) + 1
    return min(max(with_margin, settings.max_jobs), _MOST_ALLOCATIONS), math.ceil(n_jobs)


def _work_left(run_state: RunState, scripts: Scripts, display: Display) -> float:
    """Return the CPU time of the pending cases. Trial solves are timed only if they could add follow-up jobs."""
    guess = run_state.work_left()
    n_jobs, n_jobs_at_worst = (count_allocations(scripts, times * guess)[0] for times in (1, _GUESS_MARGIN))
    if not scripts.is_allocation or n_jobs == n_jobs_at_worst:
        return guess
    outlook = Outlook(run_state.graph)
    if not outlook.needs_trials():
        return guess
    display.note("Timing a few trial solves, to see how many jobs the run needs.")
    trials = run_trials(run_state.graph)
    for note in trials.notes:
        display.note(note)
    # Compute nodes may be slower than this one, and a job too many is only cancelled.
    return max(guess, sum(line.work for line in outlook.lines(trials.estimates)))


def _submit_follow_ups(order: Order, run: Path, cluster: str, work_seconds: float, display: Display) -> list[str]:
    """In the mode "allocation", queue the jobs that take over from the first, as no compute node may."""
    scripts, queue = order.scripts(run), order.queue(run)
    if not scripts.is_allocation:
        return []
    if queue.clusters and cluster:
        queue = replace(queue, clusters=cluster)  # Only within one cluster do jobs of one name wait for each other.
    n_jobs, n_needed = count_allocations(scripts, work_seconds)
    numbers: list[str] = []
    try:
        for _ in range(n_jobs - 1):
            numbers.append(queue.submit(scripts.driver(), DRIVER).id)
    except SlurmError as error:
        display.note(f"SLURM takes only {len(numbers)} of {n_jobs - 1} follow-up jobs: {error}")
    if n_needed > 1 + len(numbers):
        display.note(
            f"The forecast is {n_needed} jobs in a row, and {1 + len(numbers)} are queued. Submit again if the run "
            "stops unfinished, or raise nodes, walltime or max_jobs."
        )
    return numbers
