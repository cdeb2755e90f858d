"""Commands for before a run."""

from pathlib import Path
from typing import Annotated

import typer

from repsweep.cli.options import Out, StudyFile, Workers, writing
from repsweep.cli.printing import print_table, quoted
from repsweep.errors import InputError, suggest

_MOST_ROWS = 16


def init(
    name: Annotated[str, typer.Argument(help="europe, eoles, energyscope, my-data or my-model.", show_default=False)],
) -> None:
    """Write a commented study, with any files that it needs, into the current folder."""
    from repsweep.cli.starters import starter

    made = starter(name)
    if taken := [top for path in made if (top := Path(path.parts[0])).exists() or top.is_symlink()]:
        raise InputError(f"{taken[0]} exists, and was left as it is. Move it away, or use another folder.")
    for path, content in made.items():
        with writing(path):
            path.parent.mkdir(exist_ok=True)
            with path.open("xb") as file:
                file.write(content)
    study = quoted(next(iter(made)))
    first = "check" if name == "my-model" else "plan"
    print(f"Wrote {', '.join(map(str, made))}. Next:\n  repsweep {first} {study}\n  repsweep run {study}")


def check(study_file: StudyFile) -> None:
    """Test a study's model for the classic mistakes with weights and durations."""
    from repsweep.sweep.selftest import self_tests
    from repsweep.sweep.study.study import Study

    failed = False
    for verdict in self_tests(Study.from_file(study_file)):
        print(f"{verdict.outcome:<8}{verdict.test}", *(f"        {line}" for line in verdict.findings), sep="\n")
        failed |= verdict.outcome == "FAILED"
    raise typer.Exit(int(failed))


def plan(study_file: StudyFile, out: Out = None, workers: Workers = None) -> None:
    """Check a study, and show its cases, time and memory."""
    from repsweep.jobs.display import duration
    from repsweep.jobs.machine import free_memory_mb, local_slots
    from repsweep.sweep.planning.outlook import outlook
    from repsweep.sweep.planning.plan import default_run, make_plan
    from repsweep.sweep.study.study import Study

    study = Study.from_file(study_file)
    made = make_plan(study, out or default_run(study))
    lines, measured = outlook(made)
    step = -(-len(lines) // _MOST_ROWS)
    shown = [line for i, line in enumerate(lines) if i % step == 0 or i >= len(lines) - 2]
    print_table(
        ["Timeline", "Cases", "Done", "Time a case", "Memory"],
        (
            [
                x.name,
                f"{x.cases:,}",
                f"{x.cases - x.pending:,}",
                duration(x.seconds),
                f"{x.memory_mb:,.0f} MB",
            ]
            for x in shown
        ),
    )
    if len(shown) < len(lines):
        print(f"({len(shown)} of {len(lines):,} rows)")
    total, pending, failed = (sum(getattr(line, name) for line in lines) for name in ("cases", "pending", "failed"))
    of_which = f" ({failed:,} of them failed)" if failed else ""
    print(f"\n{made.run}: {total:,} cases, {total - pending:,} already done{of_which}, {pending:,} to solve.")
    if left := [line for line in lines if line.pending]:
        slots, memory = local_slots(workers), free_memory_mb()
        work = sum(line.work for line in left)
        wall = sum(line.work / max(min(slots, memory // line.memory_mb), 1) for line in left)
        wall = max(wall, *(line.seconds for line in left))
        basis = "this run's solved cases" if measured else "the model's size alone, so they are rough"
        print(f"About {duration(work)} of CPU time: {duration(wall)} here, {slots} at a time.")
        print(f"The largest case needs about {max(x.memory_mb for x in left):,.0f} MB, and {memory:,.0f} MB are free.")
        print(f"The estimates rest on {basis}.")
    for notice in made.notices:
        print(f"Note: {notice}")


def fetch(
    name: Annotated[str, typer.Argument(help="Such as europe8, eoles or energyscope/CO_2035.", show_default=False)],
) -> None:
    """Download a data set ahead of time, as compute nodes are often offline."""
    from repsweep.data import download
    from repsweep.data.catalog import DATA_SETS, SYNTHETIC

    if name == SYNTHETIC:
        print("The synthetic year is computed, and needs no download.")
    elif chosen := [data_set for key, data_set in DATA_SETS.items() if name in (key, key.partition("/")[0])]:
        for data_set in chosen:
            print(f"{data_set.name} is in {download.fetch(data_set)}")
        print(*filter(None, [f"Credit: {chosen[0].credit}", chosen[0].terms]), sep="\n")
    else:
        raise InputError(f"There is no data set {name!r}. {suggest(name, DATA_SETS)}")
