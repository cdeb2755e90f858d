"""The record that a run's driver jobs keep for each other. It ends a chain of drivers that gets nowhere."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path

from repsweep.jobs import files

_MOST_BARREN = 10
_MOST_IDLE = 3
_IDLE_ADVICE = (
    'Set mode = "allocation" under [slurm], so that driver and workers start together. Or ask for smaller or shorter '
    "worker jobs, or for a longer driver_walltime."
)


@dataclass
class Chain:
    """The content of `RUN/slurm/drivers.json`. `submit` starts it afresh.

    Attributes:
        barren: Drivers in a row, the running one included, that have stored nothing.
        idle: Drivers in a row that spent half their walltime or more without any worker.
        last_failure: What ended the latest of the barren ones, if it is known.
        error: Why the run has stopped for good.
        finished: Whether the run is complete, with its report.
    """

    barren: int = 0
    idle: int = 0
    last_failure: str = ""
    error: str = ""
    finished: bool = False

    @classmethod
    def read(cls, run: Path) -> "Chain":
        """Read a run's record, which is blank until its first driver starts."""
        content = files.read_json(files.chain_path(run))
        return cls(**{one.name: content[one.name] for one in fields(cls) if one.name in content})

    def write(self, run: Path) -> None:
        """Replace a run's record."""
        files.write_json(files.chain_path(run), asdict(self))

    def reason_to_give_up(self, run: Path) -> str:
        """Return why no further driver should try, or ""."""
        if self.idle >= _MOST_IDLE:
            return f"{self.idle} drivers in a row ended before any of their worker jobs had started. {_IDLE_ADVICE}"
        if self.barren < _MOST_BARREN:
            return ""
        cause = f"Read their logs in {files.slurm_folder(run)}: they may need more driver_memory."
        if self.last_failure:
            cause = f"The last said: {self.last_failure}"
        return f"{self.barren} drivers in a row ended without storing a result. {cause}"

    def notes(self) -> list[str]:
        """Say what a user should know while the chain goes on."""
        notes = []
        if self.idle:
            notes.append(
                f"Worker jobs wait in the queue for longer than a driver lives: {self.idle} of at most {_MOST_IDLE} "
                f"drivers in a row had no worker. {_IDLE_ADVICE}"
            )
        if self.last_failure:
            notes.append(f"A driver failed, and the next one tries again: {self.last_failure}")
        return notes
