"""What `submit` leaves for the driver jobs. They may start days later, and must run the study as it was then."""

import json
import logging
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from repsweep.jobs import files
from repsweep.jobs.slurm import user_environment
from repsweep.jobs.slurm.commands import Queue
from repsweep.jobs.slurm.scripts import Scripts
from repsweep.jobs.slurm.site_settings import JobqueueConfig, jobqueue_config
from repsweep.sweep.study.site import SlurmSettings


@dataclass(frozen=True)
class Order:
    """The content of `RUN/slurm/order.json`. Version 0.1.0 wrote only the fields without a default.

    Attributes:
        tables, folder, name: The arguments of `Study`.
        cwd, jobqueue, environment: As in `Scripts`.
        slurm: The merged [slurm] table.
        login: The host from which the run was submitted.
        code: The version of repsweep there, from `describe_code`.
        log_level: Of the `repsweep` logger there.
        clusters, sbatch_variables: As in `Queue`.
        is_frozen: Whether the study's files are to be read from their copies.
        watched: The stamp of each file that has no copy to stand in for it, by its path.
    """

    tables: dict[str, Any]
    folder: str
    name: str
    cwd: str
    slurm: dict[str, Any]
    login: str
    code: str = ""
    log_level: int = logging.WARNING
    jobqueue: JobqueueConfig = field(default_factory=jobqueue_config)
    environment: dict[str, str] = field(default_factory=dict)
    clusters: str = ""
    sbatch_variables: dict[str, str] | None = None
    is_frozen: bool = False
    watched: dict[str, tuple[int, int, str]] = field(default_factory=dict)

    @classmethod
    def read(cls, run: Path) -> "Order":
        """Read a run's order. Fields that a later version added are left out, so that it can be refused by name."""
        content = json.loads(files.order_path(run).read_text(encoding="utf-8"))
        return cls(**{one.name: content[one.name] for one in fields(cls) if one.name in content})

    def write(self, run: Path) -> None:
        """Replace a run's order."""
        files.write_json(files.order_path(run), asdict(self))

    def scripts(self, run: Path) -> Scripts:
        """Return the writer of the run's batch scripts."""
        return Scripts(SlurmSettings(**self.slurm), run, Path(self.cwd), self.jobqueue, self.environment)

    def queue(self, run: Path) -> Queue:
        """Return the queue that takes the run's jobs."""
        variables = self.sbatch_variables
        if variables is None:
            variables = user_environment.sbatch_variables(self.scripts(run).examples().values()).applied
        return Queue(run, self.clusters, variables)
