"""Merge the three places that can describe a site: Dask's `jobqueue.yaml`, a site's own file, and the study."""

import sys
from pathlib import Path
from typing import Any

import dask

from repsweep.errors import InputError
from repsweep.sweep.study.faults import Faults, read_toml
from repsweep.sweep.study.site import SlurmSettings

JobqueueConfig = dict[str, Any]
"""The keys of Dask's `jobqueue.slurm` that shape a batch script and have no like under [slurm]."""

_SCRIPT_KEYS = (
    "death-timeout",
    "job-cpu",
    "job-directives-skip",
    "local-directory",
    "python",
    "shebang",
    "worker-extra-args",
)
_DASK_KEYS = {
    "partition": "queue",
    "account": "account",
    "walltime": "walltime",
    "cores": "cores",
    "memory": "memory",
    "prologue": "job-script-prologue",
    "directives": "job-extra-directives",
    "scheduler_interface": "interface",
    "worker_interface": "interface",
}
_MEMORY_KEYS = {"memory", "memory_per_cpu"}


def jobqueue_config() -> JobqueueConfig:
    """Return what Dask's configuration says about batch scripts."""
    values = {key: dask.config.get(f"jobqueue.slurm.{key}", None) for key in _SCRIPT_KEYS}
    return {key: value for key, value in values.items() if value}


def merge_settings(study_table: SlurmSettings | None, cluster_file: Path | None = None) -> SlurmSettings:
    """Return the study's table, over the site's file, over Dask's `jobqueue.yaml`.

    Raises:
        InputError: One of them has faults.
    """
    layers = [_checked(_dask_table(), "Dask's jobqueue.yaml")]
    if cluster_file is not None:
        tables = read_toml(cluster_file)
        layers.append(_checked(tables["slurm"] if tables.keys() == {"slurm"} else tables, str(cluster_file)))
    layers.append(study_table or SlurmSettings())
    merged: dict[str, Any] = {}
    for layer in layers:
        table = layer.model_dump(exclude_unset=True)
        if table.keys() & _MEMORY_KEYS:
            merged = {key: value for key, value in merged.items() if key not in _MEMORY_KEYS}
        merged |= table
    return SlurmSettings(**merged)


def require_job_size(settings: SlurmSettings, study_file: str) -> None:
    """Raise `InputError` unless the settings say how large a job is to be."""
    missing = [key for key in ("cores", "walltime") if getattr(settings, key) is None]
    if not (settings.memory or settings.memory_per_cpu):
        missing.append("memory")
    if missing:
        each = "node" if settings.mode == "allocation" else "worker job"
        raise InputError(
            f"{study_file}: [slurm] needs {' and '.join(missing)} for each {each}. Add what is missing there, or "
            'in a file given with --cluster:\n  [slurm]\n  cores = 16\n  memory = "64GB"\n  walltime = "04:00:00"'
        )
    if settings.nodes > 1 and "mode" not in settings.model_fields_set:
        raise InputError(
            f'{study_file}: [slurm] nodes is for one job of many nodes. Add mode = "allocation", or give max_jobs '
            "in its place for many jobs of one node."
        )


def _dask_table() -> dict[str, Any]:
    table = {name: dask.config.get(f"jobqueue.slurm.{key}", None) for name, key in _DASK_KEYS.items()}
    # Importing dask-jobqueue adds its defaults, which are not the user's choices.
    if "dask_jobqueue" in sys.modules and table["walltime"] == "00:30:00":
        del table["walltime"]
    scheduler_options = dask.config.get("jobqueue.slurm.scheduler-options", None) or {}
    table["scheduler_interface"] = scheduler_options.get("interface") or table["scheduler_interface"]
    return {name: value for name, value in table.items() if value}


def _checked(table: object, file: str) -> SlurmSettings:
    faults = Faults(file)
    settings = faults.check("[slurm]", SlurmSettings, faults.table("[slurm]", table))
    faults.raise_any()
    assert settings is not None
    return settings
