"""The batch scripts of a run. Every value in them is checked or quoted."""

import math
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from repsweep.jobs.slurm import commands
from repsweep.jobs.slurm.site_settings import JobqueueConfig
from repsweep.sweep.study.site import SlurmSettings, mebibytes

_CONNECT_SECONDS = 60
"""How long a worker tries to reach the scheduler. Much less, and workers on a busy node die while starting."""
_SIZING_OPTIONS = (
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
"""The user's directives that begin so are not for a driver that has a small job of its own."""
_DRIVER_DIRECTIVES = ("--dependency=singleton", "--requeue", "--open-mode=append")
"""Jobs of one name and `singleton` run one after another, which makes each driver the successor of the last."""


@dataclass(frozen=True)
class Scripts:
    """Writes the batch scripts of a run, and the command that starts a worker.

    Attributes:
        cwd: Where the user submitted from, which a prologue may rely on.
        environment: Variables that each script sets before its prologue.
    """

    settings: SlurmSettings
    run: Path
    cwd: Path
    jobqueue: JobqueueConfig = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_allocation(self) -> bool:
        """Whether the driver's job holds the workers too."""
        return self.settings.mode == "allocation"

    @property
    def cores(self) -> int:
        """The cores of each worker."""
        return self.settings.cores or 1

    @property
    def mebibytes(self) -> int:
        """The memory of each worker's job or node."""
        if self.settings.memory_per_cpu:
            return mebibytes(self.settings.memory_per_cpu) * self.cores
        return mebibytes(self.settings.memory or "")

    @property
    def worker_seconds(self) -> float:
        """The walltime of each worker's job."""
        return commands.parse_time(self.settings.walltime or "") or math.inf

    @property
    def driver_seconds(self) -> float:
        """The walltime of each driver's job."""
        if self.is_allocation:
            return self.worker_seconds
        return commands.parse_time(self.settings.driver_walltime or "") or self.worker_seconds

    def examples(self) -> dict[str, str]:
        """Return each script by its role, with placeholders for what only a running driver knows."""
        if self.is_allocation:
            return {commands.DRIVER: self.driver()}
        keys = {key: f"RUN/slurm/keys/{key}.pem" for key in ("ca_file", "cert", "key")}
        return {commands.DRIVER: self.driver(), commands.WORKER: self.worker("tls://SCHEDULER:PORT", "WORKER", keys)}

    def driver(self) -> str:
        """Return the script of a driver's job."""
        site_directives = self.settings.directives or []
        if self.is_allocation:
            # With --no-kill, the job outlives any node but its first.
            size = [f"--nodes={self.settings.nodes}", "--ntasks-per-node=1", "--no-kill", *self._worker_size()]
        else:
            size = ["--nodes=1", "--ntasks=1", *self._driver_size()]
            site_directives = [line for line in site_directives if not line.startswith(_SIZING_OPTIONS)]
        command = self._python("repsweep.jobs.slurm.driver_job", str(self.run))
        return self._script(commands.DRIVER, [*size, *_DRIVER_DIRECTIVES], site_directives, command)

    def worker(self, scheduler: str, name: str, keys: Mapping[str, str]) -> str:
        """Return the script of a job with one Dask worker. The arguments are those of `worker_command`."""
        size = ["--nodes=1", "--ntasks=1", *self._worker_size(), "--no-requeue"]
        limits = ["--nthreads", str(self.cores), "--memory-limit", f"{self.mebibytes}MiB"]
        command = self.worker_command(scheduler, name, keys, limits)
        return self._script(commands.WORKER, size, self.settings.directives or [], command)

    def worker_command(self, scheduler: str, name: str, keys: Mapping[str, str], limits: list[str]) -> list[str]:
        """Return the command that runs a Dask worker.

        Args:
            scheduler: Its address.
            name: Of the worker.
            keys: The paths of the TLS files: `ca_file`, `cert` and `key`.
            limits: The options that give it its threads and its memory.
        """
        options = {
            "--name": name,
            "--death-timeout": self.jobqueue.get("death-timeout", _CONNECT_SECONDS),
            "--interface": self.settings.worker_interface,
            "--local-directory": self.jobqueue.get("local-directory"),
            **{f"--tls-{part.replace('_', '-')}": path for part, path in keys.items()},
        }
        words = [word for option, value in options.items() if value for word in (option, str(value))]
        extra = [word for line in self.jobqueue.get("worker-extra-args", ()) for word in shlex.split(line)]
        return self._python("repsweep.jobs.slurm.worker", scheduler, *limits, *words, *extra)

    def _python(self, module: str, *arguments: str) -> list[str]:
        return [self.jobqueue.get("python", sys.executable), "-P", "-m", module, *arguments]

    def _worker_size(self) -> list[str]:
        cpus = self.jobqueue.get("job-cpu", self.cores)
        return [f"--time={self.settings.walltime}", f"--cpus-per-task={cpus}", self._memory(self.mebibytes)]

    def _driver_size(self) -> list[str]:
        settings, cpus = self.settings, 1
        memory = mebibytes(settings.driver_memory)
        if settings.memory_per_cpu:
            # Such sites often cap the memory of a CPU, so the driver takes as many as its memory needs.
            cpus = min(math.ceil(memory / mebibytes(settings.memory_per_cpu)), self.cores)
        elif "driver_memory" not in settings.model_fields_set:
            memory = min(memory, self.mebibytes)
        walltime = settings.driver_walltime or settings.walltime
        return [f"--time={walltime}", f"--cpus-per-task={cpus}", self._memory(memory)]

    def _memory(self, total_mebibytes: int) -> str:
        per_cpu = self.settings.memory_per_cpu
        return f"--mem-per-cpu={mebibytes(per_cpu)}M" if per_cpu else f"--mem={total_mebibytes}M"

    def _script(self, role: str, directives: list[str], site_directives: list[str], command: list[str]) -> str:
        named = {key: getattr(self.settings, key) for key in ("partition", "account", "qos")}
        directives = [*(f"--{key}={value}" for key, value in named.items() if value), *directives]
        skipped = self.jobqueue.get("job-directives-skip", ())
        directives = [line for line in directives if not any(word in line for word in skipped)]
        # The last of two directives wins, and a run finds its jobs and logs by these.
        name_and_log = [f"--job-name={commands.job_name(self.run, role)}", f"--output={role}-%j.log"]
        lines = [
            self.jobqueue.get("shebang", "#!/usr/bin/env bash"),
            *(f"#SBATCH {line}" for line in (*directives, *site_directives, *name_and_log)),
            f"cd {shlex.quote(str(self.cwd))}",
            *(f"export {name}={shlex.quote(value)}" for name, value in self.environment.items()),
            *(self.settings.prologue or ()),
            f"exec {shlex.join(command)}",
        ]
        return "\n".join(lines) + "\n"
