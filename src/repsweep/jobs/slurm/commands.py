"""SLURM's commands. None goes through a shell."""

import hashlib
import math
import os
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from repsweep.errors import RepsweepError

_TIMEOUT_SECONDS = 60
_ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}
OVERRIDING = (
    "SQUEUE_",
    "SCANCEL_",
    "SINFO_",
    "SBATCH_JOB_NAME",
    "SBATCH_OUTPUT",
    "SBATCH_ERROR",
    "SBATCH_WAIT",
)
"""Environment variables that would filter what we see, or override how a run finds its jobs."""
# Read once: a driver clears SLURM's variables so that its workers do not inherit them.
_OWN_JOB = os.environ.get("SLURM_JOB_ID", "")


class SlurmError(RepsweepError):
    """A command failed. The message is SLURM's own."""


class Job(NamedTuple):
    """A line of `squeue`."""

    id: str
    role: str
    state: str
    seconds_left: float
    node: str
    reason: str

    @property
    def ended(self) -> bool:
        """Whether it has left the queue."""
        return self.state in _ENDED

    @property
    def alive(self) -> bool:
        """Whether it runs or may yet run."""
        return not self.ended and self.state != "COMPLETING"


def available() -> bool:
    """Whether this machine has SLURM's commands."""
    return all(map(shutil.which, ("sbatch", "squeue", "scancel")))


def own_job() -> str:
    """The job that this process runs in, or ""."""
    return _OWN_JOB


def job_name(run: Path, role: str) -> str:
    """Names tie jobs to their run, so that they are found even if the driver that sent them is gone."""
    return f"repsweep-{hashlib.sha256(os.fsencode(run.resolve())).hexdigest()[:10]}-{role}"


def call(*command: str, script: str = "") -> str:
    """Run a command, and return what it printed."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(OVERRIDING)}
    try:
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            timeout=_TIMEOUT_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SlurmError(f"{command[0]} did not answer: {error}") from None
    if done.returncode:
        raise SlurmError(done.stderr.strip() or f"{command[0]} ended with the exit code {done.returncode}.")
    return done.stdout


def submit(script: str, folder: Path, test_only: bool = False) -> str:
    """Submit a script whose log goes to `folder`, and return the job's number."""
    answer = call("sbatch", "--parsable", f"--chdir={folder}", *(["--test-only"] if test_only else []), script=script)
    return answer.strip().rpartition("\n")[2].partition(";")[0]


def jobs(run: Path) -> list[Job]:
    """A run's jobs, with those that SLURM still remembers after their end."""
    names = ",".join(job_name(run, role) for role in ("driver", "worker"))
    lines = call("squeue", "--noheader", "--all", "--states=all", f"--name={names}", "--format=%A|%j|%T|%L|%N|%r")
    found = []
    for line in lines.splitlines():
        if len(fields := line.split("|", 5)) == 6:
            number, name, state, left, node, reason = fields
            found.append(Job(number, name.rpartition("-")[2], state, seconds(left), node, reason.removeprefix("None")))
    return sorted(found, key=lambda job: int(job.id))


def is_running(job: str) -> bool | None:
    """Whether a job may still have processes, or None if SLURM cannot be asked."""
    try:
        state = call("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T").strip()
    except SlurmError as error:
        return False if "Invalid job id" in str(error) else None
    return state in ("RUNNING", "SUSPENDED", "COMPLETING")


def partition_seconds(partition: str | None) -> float:
    """The longest job that a partition allows, or the default one; infinite if that is not known."""
    try:
        lines = call("sinfo", "--noheader", "--format=%P|%l", *([f"--partition={partition}"] if partition else []))
    except SlurmError:
        return math.inf
    limits = [line.split("|") for line in lines.split()]
    return min((seconds(limit[-1]) for limit in limits if partition or limit[0].endswith("*")), default=math.inf)


def cancel(numbers: Iterable[str]) -> None:
    """Cancel jobs, of which some may have ended already."""
    if listed := list(numbers):
        call("scancel", "--quiet", *listed)


def seconds(text: str) -> float:
    """A time as SLURM writes it. Any other word, such as UNLIMITED, means no limit.

    >>> [seconds(text) for text in ("30", "1:30", "02:00:00", "1-12", "1-00:30", "UNLIMITED")]
    [1800, 90, 7200, 129600, 88200, inf]
    """
    days, _, clock = text.strip().rpartition("-")
    parts = clock.split(":")
    if len(parts) > 3 or not all(part.isdigit() for part in [*parts, days or "0"]):
        return math.inf
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    return int(days or 0) * 86400 + sum(int(part) * unit for part, unit in zip(parts, units, strict=False))
