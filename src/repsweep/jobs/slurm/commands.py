"""SLURM's commands, and what they print. None goes through a shell."""

import hashlib
import logging
import math
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from repsweep.errors import RepsweepError
from repsweep.jobs import files

logger = logging.getLogger(__name__)

DRIVER, WORKER = "driver", "worker"
"""The roles of a run's jobs."""
WITH_PROCESSES = ("RUNNING", "SUSPENDED", "COMPLETING")
"""The states in which a job may have processes."""
_ENDED = (
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
)
_TIMEOUT_SECONDS = 120
_SLURM_VARIABLES = ("SLURM_", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "SINFO_")
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_HINT")
_SUBMITTED = re.compile(r"(\d+)(?:;([\w.-]+))?|Submitted batch job (\d+)(?: on cluster ([\w.-]+))?")


class SlurmError(RepsweepError):
    """A command failed. The message is SLURM's own."""


class Job(NamedTuple):
    """A line of `squeue`.

    Attributes:
        seconds_left: Until its time limit, or None if SLURM does not say.
        nodes: In SLURM's short form, such as "n[01-04]".
        reason: Why it waits.
    """

    id: str
    role: str
    state: str
    seconds_left: float | None
    nodes: str
    reason: str

    @property
    def ended(self) -> bool:
        """Whether it has left the queue."""
        return self.state in _ENDED

    @property
    def alive(self) -> bool:
        """Whether it runs or may yet run."""
        return not self.ended and self.state != "COMPLETING"

    @property
    def exceeds_walltime_limit(self) -> bool:
        """Whether it waits because its partition, QOS or account allows no job so long."""
        return self.state == "PENDING" and bool(re.search("MaxWallDurationPerJob|PartitionTimeLimit", self.reason))

    @property
    def exceeds_size_limit(self) -> bool:
        """Whether it waits because they allow no job with so many, or so few, nodes, cores or bytes."""
        limits = r"Max(?!Wall)\w*Per(Job|Node)|QOSMin|PartitionNodeLimit|PartitionConfig"
        return self.state == "PENDING" and bool(re.search(limits, self.reason))


class Submitted(NamedTuple):
    """A new job's number, and its cluster if `sbatch` names one."""

    id: str
    cluster: str


def available() -> bool:
    """Return whether this machine has SLURM's commands."""
    return all(map(shutil.which, ("sbatch", "squeue", "scancel")))


def own_job() -> str:
    """Return the number of the job that this process runs in, or ""."""
    return os.environ.get("SLURM_JOB_ID", "")


def job_name(run: Path, role: str) -> str:
    """Return the name of a run's jobs, by which they are found even if the driver that sent them is gone."""
    return f"repsweep-{hashlib.sha256(os.fsencode(run.resolve())).hexdigest()[:10]}-{role}"


def clean_environment() -> dict[str, str]:
    """Return this process's variables without those that would change what SLURM's commands do.

    Some filter what `squeue` shows, and some override a script's directives. Others describe the job that we run in:
    a new job would inherit them, and two kinds of memory request at once are fatal.
    """
    return {
        name: value
        for name, value in os.environ.items()
        if name in _SITE_VARIABLES or not name.startswith(_SLURM_VARIABLES)
    }


def call(*command: str, script: str = "", variables: Mapping[str, str] | None = None) -> str:
    """Run a command with `script` as its input and `variables` added to a clean environment, and return its output."""
    logger.debug("Running %s", shlex.join(command))
    try:
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            env=clean_environment() | dict(variables or {}),
            timeout=_TIMEOUT_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SlurmError(f"{command[0]} did not answer: {error}") from None
    # A quiet scancel fails without a word when it has passed over a job that does not match, or has ended.
    if done.returncode and (done.stderr.strip() or command[0] != "scancel"):
        raise SlurmError(done.stderr.strip() or f"{command[0]} ended with the exit code {done.returncode}.")
    return done.stdout


@dataclass(frozen=True)
class Queue:
    """SLURM, as far as one run is concerned. Every method raises `SlurmError` if its command fails, unless it says not.

    Attributes:
        clusters: The value of `--clusters` for every command, or "" for the local cluster.
        sbatch_variables: Those of the user's SBATCH_* variables that apply.
    """

    run: Path
    clusters: str = ""
    sbatch_variables: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, run: Path) -> "Queue":
        """Return the queue to which a run was last submitted, for looking and cancelling."""
        return cls(run, files.read_json(files.order_path(run)).get("clusters", ""))

    def submit(self, script: str, role: str) -> Submitted:
        """Submit a batch script, whose log goes to the run's SLURM folder."""
        output = self._sbatch(script, f"--chdir={files.slurm_folder(self.run)}")
        candidates = parse_submission(output)
        if len(candidates) != 1:
            # A banner has a line that is only a number, or a wrapper words the answer in its own way.
            ours = [job.id for job in self.jobs() if job.role == role and job.id in re.findall(r"\d+", output)]
            if not ours:
                raise SlurmError(f"sbatch did not name a job of this run. It said: {output.strip()!r}")
            candidates = [Submitted(ours[-1], dict(candidates).get(ours[-1], ""))]
        logger.info("Submitted the %s job %s", role, candidates[0].id)
        return candidates[0]

    def refusal(self, script: str) -> str:
        """Return why SLURM would refuse a batch script, or "" if it would take it. Nothing is submitted."""
        try:
            self._sbatch(script, "--test-only")
        except SlurmError as error:
            return str(error)
        return ""

    def _sbatch(self, script: str, *options: str) -> str:
        return call("sbatch", "--parsable", *self._where, *options, script=script, variables=self.sbatch_variables)

    def jobs(self) -> list[Job]:
        """Return the run's jobs, oldest first, with those that SLURM still remembers after their end."""
        names = ",".join(job_name(self.run, role) for role in (DRIVER, WORKER))
        # With one user named, the controller sends only that user's jobs. Names are filtered afterwards, by squeue.
        return self._squeue(f"--user={os.getuid()}", f"--name={names}")

    def job(self, number: str) -> Job | None:
        """Return any job by its number, or None if SLURM does not know it."""
        try:
            return next((job for job in self._squeue(f"--jobs={number}") if job.id == number), None)
        except SlurmError as error:
            if "Invalid job id" in str(error):
                return None
            raise

    def _squeue(self, *filters: str) -> list[Job]:
        options = ("--noheader", "--all", "--states=all", "--format=%A|%T|%L|%N|%j|%r")
        return parse_queue(call("squeue", *self._where, *options, *filters))

    def cancel(self, role: str, numbers: Iterable[str]) -> None:
        """Cancel jobs of one role. A number that is not of such a job of this run, or not any more, is ignored."""
        numbers = list(numbers)
        if numbers:
            logger.info("Cancelling the %s jobs %s", role, ", ".join(numbers))
            filters = (f"--user={os.getuid()}", f"--name={job_name(self.run, role)}")
            call("scancel", "--quiet", *self._where, *filters, *numbers)

    def cancel_jobs(self, jobs: list[Job]) -> None:
        """Cancel jobs of both roles. Waiting drivers go first, as one would start when the running one ends."""
        drivers = sorted((job for job in jobs if job.role == DRIVER), key=lambda job: job.state != "PENDING")
        self.cancel(DRIVER, [job.id for job in drivers if job.state == "PENDING"])
        self.cancel(DRIVER, [job.id for job in drivers if job.state != "PENDING"])
        self.cancel(WORKER, [job.id for job in jobs if job.role == WORKER])

    def partition_seconds(self, partition: str | None) -> float:
        """Return the longest job that a partition, or the default one, allows. It is infinite if that is not known."""
        chosen = [f"--partition={partition}"] if partition else []
        try:
            output = call("sinfo", *self._where, "--noheader", "--format=%P|%l", *chosen)
        except SlurmError:
            return math.inf
        rows = [line.split("|") for line in output.split() if line.count("|") == 1]
        limits = [parse_time(limit) for name, limit in rows if partition or name.endswith("*")]
        return min((limit for limit in limits if limit), default=math.inf)

    @property
    def _where(self) -> list[str]:
        return [f"--clusters={self.clusters}"] if self.clusters else []


def parse_submission(output: str) -> list[Submitted]:
    r"""Return each line of `sbatch`'s output that could be its answer. Sites print banners before and after it.

    >>> parse_submission("Maintenance on 24 May\n4711;west\n3000 core hours left\n")
    [Submitted(id='4711', cluster='west')]
    """
    matches = (_SUBMITTED.fullmatch(line.strip()) for line in output.splitlines())
    return [Submitted(match[1] or match[3], match[2] or match[4] or "") for match in matches if match]


def parse_queue(output: str) -> list[Job]:
    """Return the jobs in `squeue`'s output, oldest first. Banners and the headings of clusters are skipped."""
    jobs = []
    for line in output.splitlines():
        fields = line.strip().split("|", 5)
        if len(fields) == 6 and fields[0].isdigit():
            number, state, left, nodes, name, reason = fields
            role = name.rpartition("-")[2]
            jobs.append(Job(number, role, state, parse_time(left), nodes, reason.removeprefix("None")))
    return sorted(jobs, key=lambda job: int(job.id))


def parse_time(text: str) -> float | None:
    """Return the seconds of a time as SLURM writes it, or None for a word that says nothing about it.

    >>> [parse_time(text) for text in ("30", "1:30", "02:00:00", "1-12", "1-00:30", "UNLIMITED", "INVALID")]
    [1800, 90, 7200, 129600, 88200, inf, None]
    """
    if text.strip().lower() in ("unlimited", "infinite"):
        return math.inf
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", text.strip()):
        return None
    days, _, clock = text.strip().rpartition("-")
    parts = clock.split(":")
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    return int(days or 0) * 86400 + sum(int(part) * unit for part, unit in zip(parts, units, strict=False))


def parse_nodes(text: str) -> list[str]:
    """Return the names in a list of nodes as SLURM writes it.

    >>> parse_nodes("n[08-10,15],gpu1,r[1-2]x[3]")
    ['n08', 'n09', 'n10', 'n15', 'gpu1', 'r1x3', 'r2x3']
    """
    names = []
    for pattern in re.findall(r"(?:[^,\[]|\[[^\]]*\])+", text):
        match = re.fullmatch(r"(.*?)\[([^\]]*)\](.*)", pattern)
        if match is None:
            names.append(pattern)
            continue
        before, spans, after = match.groups()
        for span in spans.split(","):
            first, _, last = span.partition("-")
            for number in range(int(first), int(last or first) + 1):
                names += parse_nodes(f"{before}{number:0{len(first)}}{after}")
    return names
