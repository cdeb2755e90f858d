"""On the login node: check everything that can be checked, and submit the driver."""

import math
import socket
from pathlib import Path

from repsweep.errors import InputError
from repsweep.jobs import files
from repsweep.jobs.display import Display, duration
from repsweep.jobs.run import held
from repsweep.jobs.slurm import commands
from repsweep.jobs.slurm.scripts import Scripts, resolve
from repsweep.sweep.planning.plan import make_plan
from repsweep.sweep.study.study import Study, spec_of

_DRIVER_OUTLIVES = 4
"""Workers end with their driver, so by default it asks for this many times their walltime, if it may."""
_PLACEHOLDERS = (
    "tls://SCHEDULER:PORT",
    "WORKER",
    {key: f"RUN/slurm/keys/{key}.pem" for key in ("ca_file", "cert", "key")},
)


def scripts(study: Study, run: Path, cluster_file: Path | None) -> dict[str, str]:
    """The scripts that `submit` would use, after the same checks of the study. Nothing is written."""
    made = _scripts(study, run, cluster_file)
    make_plan(study, run)
    return {"driver": made.driver(), "worker": made.worker(*_PLACEHOLDERS)}


def submit(study: Study, run: Path, cluster_file: Path | None, retry_failed: bool) -> str:
    """Submit the driver, and return its job's number, or "" if nothing is left to solve.

    Raises:
        InputError: The study has faults, SLURM refuses its jobs, or the run has a driver already.
    """
    made, spec = _scripts(study, run, cluster_file), spec_of(study)
    if not commands.available():
        raise InputError("There is no sbatch here. Submit from a login node, or solve here with `repsweep run`.")
    for role, script in (("worker", made.worker(*_PLACEHOLDERS)), ("driver", made.driver())):
        if refusal := _refusal(script):
            raise InputError(
                f"SLURM refuses the {role}'s job:\n{refusal}\nChange [slurm] in {spec.file}. "
                "`repsweep submit --dry-run` shows the scripts. "
                "Where a site forbids --mem, give memory_per_cpu in place of memory."
            )
    with held(study, run, retry_failed) as run_state:
        if waiting := [job for job in commands.jobs(run) if job.role == "driver" and job.alive]:
            raise InputError(
                f"{run} has a driver in the queue already, job {waiting[0].id}. Wait for it, or use `repsweep cancel`."
            )
        Display().begin(run_state.graph.plan, run_state.counts)
        if not run_state.unfinished:
            return ""
        files.slurm_folder(run).mkdir(exist_ok=True)
        # The job may start days from now. It must run the study as it is today.
        order = {"tables": spec.tables, "folder": str(spec.folder), "name": study.name, "cwd": str(made.cwd)}
        order |= {"slurm": made.settings.model_dump(exclude_unset=True), "login": socket.gethostname()}
        files.write_json(files.order_path(run), order)
        files.chain_path(run).unlink(missing_ok=True)
        return commands.submit(made.driver(), files.slurm_folder(made.run))


def _scripts(study: Study, run: Path, cluster_file: Path | None) -> Scripts:
    spec = spec_of(study)
    made = Scripts(resolve(spec.settings.slurm, spec.file, cluster_file), run.resolve(), Path.cwd())
    shortest = min(made.seconds, commands.seconds(made.settings.driver_walltime or ""))
    if (limit := spec.settings.solver.time_limit) and limit >= shortest:
        raise InputError(
            f"{spec.file}: [solver] time_limit is {duration(limit)}, which can never fit into a walltime of "
            f"{duration(shortest)}. Lower it, or raise the walltime under [slurm]."
        )
    if made.settings.driver_walltime or not commands.available():
        return made
    minutes = math.ceil(min(_DRIVER_OUTLIVES * made.seconds, commands.partition_seconds(made.settings.partition)) / 60)
    longer = Scripts(
        made.settings.model_copy(update={"driver_walltime": f"{minutes // 60}:{minutes % 60:02}:00"}),
        made.run,
        made.cwd,
    )
    return made if _refusal(longer.driver()) else longer


def _refusal(script: str) -> str:
    try:
        commands.submit(script, Path.cwd(), test_only=True)
    except commands.SlurmError as error:
        return str(error)
    return ""
