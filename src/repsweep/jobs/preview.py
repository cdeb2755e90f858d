"""What a study will take, told before it is run."""

import math
import time
from pathlib import Path
from typing import NamedTuple

from repsweep.jobs.display import duration
from repsweep.jobs.machine import free_memory_mb, local_slots
from repsweep.jobs.trials import Trials, run_trials
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.extrapolation import Basis, Measurement
from repsweep.sweep.planning.outlook import Line, Outlook
from repsweep.sweep.planning.plan import Plan, default_run, make_plan
from repsweep.sweep.study.study import Study
from repsweep.text_table import Table

_MOST_ROWS = 16
_HEAD = ["Timeline", "Cases", "Done", "Time a case", "Memory", "Basis"]
_BASIS_IN_WORDS = {
    Basis.SOLVED: "from this run's solved cases",
    Basis.MEASURED: "measured",
    Basis.INTERPOLATED: "interpolated",
    Basis.EXTRAPOLATED: "extrapolated",
    Basis.AT_LEAST: "only a lower bound, as no trial solve finished",
    Basis.GUESSED: "a rough guess",
}


class Preview:
    """A study's cases, time and memory. Print it, or let a notebook show it as a table."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def __repr__(self) -> str:
        return f"{self._table.to_text()}\n\n{self._table.caption}"

    def _repr_html_(self) -> str:
        return self._table.to_html()


class Needs(NamedTuple):
    """What a study needs on this machine.

    Attributes:
        lines: One for each column of cases.
        start_seconds: CPU time before the first case: reading and checking the study, and starting a process.
    """

    plan: Plan
    lines: list[Line]
    trials: Trials
    start_seconds: float

    @property
    def cpu_seconds(self) -> float:
        """For all that is left to solve."""
        return self.start_seconds + sum(line.work for line in self.lines)


def plan(
    study: Study | str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    measure: bool = True,
    use_licence: bool = False,
) -> Preview:
    """Check a study, and estimate its time and memory, as `repsweep plan` does. Nothing is stored.

    Args:
        study: A study, or the path of its file.
        out: The run's folder, whose solved cases are left out. By default `runs/<the study's name>`.
        workers: How many cases would be solved at a time. By default as many as this machine allows.
        measure: Whether to time a few trial solves, for at most 20 s of CPU time on one thread.
        use_licence: Whether those may take a Gurobi licence, if that is the study's solver.

    Raises:
        InputError: The study, its data or its model has faults, or the run holds results of others.
    """
    study = study if isinstance(study, Study) else Study.from_file(study)
    needs = find_needs(study, default_run(study) if out is None else Path(out).expanduser(), measure, use_licence)
    lines = needs.lines
    every = math.ceil(len(lines) / _MOST_ROWS)
    shown = [line for number, line in enumerate(lines) if number % every == 0 or number >= len(lines) - 2]

    total, pending, failed = (sum(getattr(line, name) for line in lines) for name in ("cases", "pending", "failed"))
    of_which = f" ({failed:,} of them failed)" if failed else ""
    sentences = [f"({len(shown)} of {len(lines):,} rows)"] if len(shown) < len(lines) else []
    sentences.append(
        f"{needs.plan.run}: {total:,} cases, {total - pending:,} already done{of_which}, {pending:,} to solve."
    )
    if pending:
        sentences += [*_time_and_memory(needs, workers), *_evidence(needs)]
    sentences += [f"Note: {notice}" for notice in [*needs.trials.notes, *needs.plan.notices]]
    return Preview(Table("", "\n".join(sentences), _HEAD, [_row(line) for line in shown]))


def find_needs(study: Study, run: Path, measure: bool = True, use_licence: bool = False) -> Needs:
    """Plan a study, and time trial solves unless its run has solved cases on every timeline that is left."""
    start = time.process_time()
    planned = make_plan(study, run)
    planning_seconds = time.process_time() - start
    graph = CaseGraph(planned)
    outlook = Outlook(graph)
    trials = run_trials(graph, use_licence) if measure and outlook.needs_trials() else Trials()
    return Needs(planned, outlook.lines(trials.estimates), trials, planning_seconds + trials.start_seconds)


def _row(line: Line) -> list[str]:
    counts = [f"{line.cases:,}", f"{line.cases - line.pending:,}"]
    return [line.name, *counts, duration(line.seconds), f"{line.memory_mb:,.0f} MB", line.basis.value]


def _time_and_memory(needs: Needs, workers: int | None) -> list[str]:
    lines = [line for line in needs.lines if line.pending]
    slots, memory = local_slots(workers), free_memory_mb()
    solving = sum(line.work / max(min(slots, memory // line.memory_mb), 1) for line in lines)
    longest = max(line.build_seconds + line.seconds for line in lines)
    wall_seconds = needs.start_seconds + max(solving, longest)
    about = "At least" if any(line.basis == Basis.AT_LEAST for line in lines) else "About"
    return [
        f"{about} {duration(needs.cpu_seconds)} of CPU time: {duration(wall_seconds)} here, {slots} at a time.",
        f"The largest case needs about {max(line.memory_mb for line in lines):,.0f} MB, and {memory:,.0f} MB are free.",
    ]


def _evidence(needs: Needs) -> list[str]:
    """Say what was measured, and how much of the time rests on what."""
    sentences = []
    if needs.trials.measurements:
        kinds = [
            f"on {_steps(measurements)} steps" + (" with linked storage" if linked else "")
            for linked, measurements in needs.trials.measurements.items()
        ]
        spent = duration(needs.trials.cpu_seconds)
        sentences.append(f"Trial solves of one scenario took {spent} of CPU time: {', and '.join(kinds)}.")
    work = {basis: sum(line.work for line in needs.lines if line.basis == basis) for basis in Basis}
    shares = {basis: round(100 * seconds / sum(work.values())) for basis, seconds in work.items()}
    parts = [f"{share} % is {_BASIS_IN_WORDS[basis]}" for basis, share in shares.items() if share]
    return [*sentences, f"Of the cases' time, {'; '.join(parts)}."]


def _steps(measurements: list[Measurement]) -> str:
    *shorter, last = (f"{one.steps}" + ("" if one.timing.finished else " (stopped early)") for one in measurements)
    return f"{', '.join(shorter)} and {last}" if shorter else last
