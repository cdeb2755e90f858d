"""What to ask SLURM for, and the batch scripts that ask it. Every value is checked or quoted."""

import shlex
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask

from repsweep.errors import InputError
from repsweep.jobs.slurm import commands
from repsweep.sweep.study.faults import Faults, read_toml
from repsweep.sweep.study.site import SlurmSettings, mebibytes

CONNECT_SECONDS = 60
"""How long a worker tries to reach the scheduler. Much less, and workers on a busy node die while starting."""

_FROM_DASK = {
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
_WORKERS_ONLY = (
    "--exclusive",
    "--mem",
    "--cpus",
    "--time",
    "--gres",
    "--gpus",
    "--ntasks",
    "--nodes",
    "-c",
    "-t",
    "-n",
    "-N",
)


def _dask(key: str) -> Any:
    return dask.config.get(f"jobqueue.slurm.{key}", None)


def resolve(own: SlurmSettings | None, study_file: str, cluster_file: Path | None) -> SlurmSettings:
    """The study's table, over the site's file, over Dask's `jobqueue.yaml`.

    Raises:
        InputError: One of them has faults, or together they lack the cores, the memory or the walltime.
    """
    # Importing dask-jobqueue would add its defaults, which are not the user's choices.
    stock = {"walltime": "00:30:00"} if "dask_jobqueue" in sys.modules else {}
    site = {name: value for name, key in _FROM_DASK.items() if (value := _dask(key)) and value != stock.get(name)}
    if interface := (_dask("scheduler-options") or {}).get("interface"):
        site["scheduler_interface"] = interface
    layers = [_checked(site, "Dask's jobqueue.yaml")]
    if cluster_file is not None:
        tables = read_toml(cluster_file)
        layers.append(_checked(tables["slurm"] if tables.keys() == {"slurm"} else tables, str(cluster_file)))
    merged: dict[str, Any] = {}
    for layer in (*layers, own or SlurmSettings()):
        given = layer.model_dump(exclude_unset=True)
        replaced = ("memory", "memory_per_cpu") if given.keys() & {"memory", "memory_per_cpu"} else ()
        merged = {key: value for key, value in merged.items() if key not in replaced} | given
    missing = [key for key in ("cores", "walltime") if key not in merged]
    if missing := missing + ([] if merged.keys() & {"memory", "memory_per_cpu"} else ["memory"]):
        raise InputError(
            f"{study_file}: [slurm] needs {' and '.join(missing)} for each worker job. Add what is missing there, or "
            'in a file given with --cluster:\n  [slurm]\n  cores = 16\n  memory = "64GB"\n  walltime = "04:00:00"'
        )
    return SlurmSettings(**merged)


def _checked(table: Any, file: str) -> SlurmSettings:
    faults = Faults(file)
    settings = faults.check("[slurm]", SlurmSettings, faults.table("[slurm]", table))
    faults.raise_any()
    assert settings is not None
    return settings


@dataclass(frozen=True)
class Scripts:
    """The two batch scripts of a run.

    Attributes:
        cwd: Where the user submitted from, which a prologue may rely on.
    """

    settings: SlurmSettings
    run: Path
    cwd: Path

    @property
    def cores(self) -> int:
        """Of a worker job."""
        return self.settings.cores or 1

    @property
    def mebibytes(self) -> int:
        """Of a worker job."""
        s = self.settings
        return mebibytes(s.memory_per_cpu) * self.cores if s.memory_per_cpu else mebibytes(s.memory or "")

    @property
    def seconds(self) -> float:
        """Of a worker job."""
        return commands.seconds(self.settings.walltime or "")

    def driver(self) -> str:
        """Jobs of one name and `singleton` run one after another, which makes the next driver a successor."""
        s = self.settings
        own = [
            "--dependency=singleton",
            "--requeue",
            "--open-mode=append",
            f"--time={s.driver_walltime or s.walltime}",
        ]
        memory = mebibytes(s.driver_memory)
        if s.memory_per_cpu:
            # Such sites often cap the memory of a CPU, so the driver takes as many as its memory needs.
            own += [f"--cpus-per-task={min(-(-memory // mebibytes(s.memory_per_cpu)), self.cores)}"]
        else:
            own += ["--cpus-per-task=1"]
            memory = memory if "driver_memory" in s.model_fields_set else min(memory, self.mebibytes)
        extra = [line for line in s.directives or () if not line.startswith(_WORKERS_ONLY)]
        return self._script(
            "driver", [*own, self._memory(memory)], extra, ["repsweep.jobs.slurm.succession", str(self.run)]
        )

    def worker(self, scheduler: str, name: str, keys: dict[str, str]) -> str:
        """One Dask worker with a thread for each core. Its solves are processes of their own."""
        s = self.settings
        own = ["--no-requeue", f"--time={s.walltime}", f"--cpus-per-task={_dask('job-cpu') or self.cores}"]
        command = ["repsweep.jobs.slurm.worker", scheduler, "--name", name, "--nthreads", str(self.cores)]
        command += [
            "--memory-limit",
            f"{self.mebibytes}MiB",
            "--death-timeout",
            str(_dask("death-timeout") or CONNECT_SECONDS),
        ]
        for option, value in (
            ("--interface", s.worker_interface),
            ("--local-directory", _dask("local-directory")),
        ):
            command += [option, value] if value else []
        for option, path in keys.items():
            command += [f"--tls-{option.replace('_', '-')}", path]
        command += [word for words in _dask("worker-extra-args") or () for word in shlex.split(words)]
        return self._script("worker", [*own, self._memory(self.mebibytes)], s.directives or [], command)

    def _memory(self, total: int) -> str:
        per_cpu = self.settings.memory_per_cpu
        return f"--mem-per-cpu={mebibytes(per_cpu)}M" if per_cpu else f"--mem={total}M"

    def _script(self, role: str, own: list[str], extra: list[str], command: list[str]) -> str:
        s = self.settings
        site = [f"--{key}={value}" for key in ("partition", "account", "qos") if (value := getattr(s, key))]
        skipped = _dask("job-directives-skip") or ()
        asked = [line for line in ("--nodes=1", "--ntasks=1", *site, *own) if not any(skip in line for skip in skipped)]
        # The last of two directives wins, and a run finds its jobs and logs by these.
        named = [f"--job-name={commands.job_name(self.run, role)}", f"--output={role}-%j.log"]
        lines = [
            _dask("shebang") or "#!/usr/bin/env bash",
            *(f"#SBATCH {line}" for line in (*asked, *extra, *named)),
            f"cd {shlex.quote(str(self.cwd))}",
            *(s.prologue or ()),
            f"exec {shlex.join([_dask('python') or sys.executable, '-P', '-m', *command])}",
        ]
        return "\n".join(lines) + "\n"
