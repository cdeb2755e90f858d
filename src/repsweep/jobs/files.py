"""Where a run keeps its files beside the store, and how the small ones are read and written."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from repsweep.sweep.case import CaseKey


def logs_folder(run: Path) -> Path:
    """Return the folder with the log records of the driver and the workers, and the output of failed cases."""
    return run / "logs"


def log_path(run: Path, key: CaseKey) -> Path:
    """Return the file with the output of a failed case."""
    return logs_folder(run) / f"{key.stage or 'case'}-{key.row}-{key.column}.log"


def progress_path(run: Path) -> Path:
    """Return the file in which the driver reports its progress."""
    return run / "progress.json"


def slurm_folder(run: Path) -> Path:
    """Return the folder with the SLURM jobs' logs, the TLS keys and the frozen study."""
    return run / "slurm"


def order_path(run: Path) -> Path:
    """Return the file in which `submit` leaves the study and its settings for the driver jobs."""
    return slurm_folder(run) / "order.json"


def chain_path(run: Path) -> Path:
    """Return the file in which each driver job tells the next one, and `status`, how it fared."""
    return slurm_folder(run) / "drivers.json"


def was_submitted(run: Path) -> bool:
    """Return whether SLURM may have jobs of the run."""
    return order_path(run).exists()


def write_private(path: Path, text: str) -> None:
    """Replace a file whole or not at all. Only its owner can read it, as it may hold a token or a key."""
    draft = path.with_name(f".{path.name}.draft")
    with open(draft, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
    draft.replace(path)


def write_json(path: Path, content: Mapping[str, object]) -> None:
    """Replace a JSON file, as `write_private` does."""
    write_private(path, json.dumps(content))


def read_json(path: Path) -> dict[str, Any]:
    """Return a JSON file's content, or an empty dictionary if it is missing or cut off."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
