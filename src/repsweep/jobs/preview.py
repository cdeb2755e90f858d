"""What a study will take, told before it is run."""

import math
from pathlib import Path

from repsweep.jobs.display import duration
from repsweep.jobs.machine import free_memory_mb, local_slots
from repsweep.sweep.planning.outlook import Line, outlook
from repsweep.sweep.planning.plan import default_run, make_plan
from repsweep.sweep.study.study import Study
from repsweep.text_table import Table

_MOST_ROWS = 16


class Preview:
    """A study's cases, time and memory. Print it, or let a notebook show it as a table."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def __repr__(self) -> str:
        return f"{self._table.to_text()}\n\n{self._table.caption}"

    def _repr_html_(self) -> str:
        return self._table.to_html()


def plan(study: Study | str | Path, out: str | Path | None = None, *, workers: int | None = None) -> Preview:
    """Check a study, and estimate its time and memory, as `repsweep plan` does. Nothing is solved or written.

    Args:
        study: A study, or the path of its file.
        out: The run's folder, whose solved cases are left out. By default `runs/<the study's name>`.
        workers: How many cases would be solved at a time. By default as many as this machine allows.

    Raises:
        InputError: The study, its data or its model has faults, or the run holds results of others.
    """
    study = study if isinstance(study, Study) else Study.from_file(study)
    planned = make_plan(study, default_run(study) if out is None else Path(out).expanduser())
    lines, measured = outlook(planned)
    every = math.ceil(len(lines) / _MOST_ROWS)
    shown = [line for number, line in enumerate(lines) if number % every == 0 or number >= len(lines) - 2]
    body = [
        [
            line.name,
            f"{line.cases:,}",
            f"{line.cases - line.pending:,}",
            duration(line.seconds),
            f"{line.memory_mb:,.0f} MB",
        ]
        for line in shown
    ]

    total, pending, failed = (sum(getattr(line, name) for line in lines) for name in ("cases", "pending", "failed"))
    of_which = f" ({failed:,} of them failed)" if failed else ""
    sentences = [f"({len(shown)} of {len(lines):,} rows)"] if len(shown) < len(lines) else []
    sentences.append(
        f"{planned.run}: {total:,} cases, {total - pending:,} already done{of_which}, {pending:,} to solve."
    )
    if pending:
        sentences += _time_and_memory([line for line in lines if line.pending], workers, measured)
    sentences += [f"Note: {notice}" for notice in planned.notices]
    return Preview(Table("", "\n".join(sentences), ["Timeline", "Cases", "Done", "Time a case", "Memory"], body))


def _time_and_memory(lines: list[Line], workers: int | None, measured: bool) -> list[str]:
    slots, memory = local_slots(workers), free_memory_mb()
    cpu_seconds = sum(line.work for line in lines)
    wall_seconds = sum(line.work / max(min(slots, memory // line.memory_mb), 1) for line in lines)
    wall_seconds = max(wall_seconds, *(line.seconds for line in lines))
    basis = "this run's solved cases" if measured else "the model's size alone, so they are rough"
    return [
        f"About {duration(cpu_seconds)} of CPU time: {duration(wall_seconds)} here, {slots} at a time.",
        f"The largest case needs about {max(line.memory_mb for line in lines):,.0f} MB, and {memory:,.0f} MB are free.",
        f"The estimates rest on {basis}.",
    ]
