"""Commands for before a run."""

from pathlib import Path
from typing import Annotated

import typer

from repsweep.cli.options import Out, StudyFile, Workers, writing
from repsweep.cli.printing import quoted
from repsweep.errors import InputError, suggest


def init(
    name: Annotated[
        str, typer.Argument(help="pypsa, europe, eoles, energyscope, my-data or my-model.", show_default=False)
    ],
    network: Annotated[
        Path | None, typer.Argument(help="With pypsa: your network. By default a small one is made up.")
    ] = None,
) -> None:
    """Write a commented study, with any files that it needs, into the current folder."""
    from repsweep.cli.starters import starter

    made = starter(name, network)
    tops = [Path(path.parts[0]) for path in made]
    taken = [top for top in tops if top.exists() or top.is_symlink()]
    if taken:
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


def plan(
    study_file: StudyFile,
    out: Out = None,
    workers: Workers = None,
    no_measure: Annotated[
        bool, typer.Option("--no-measure", help="Time no trial solves, and only guess from the model's size.")
    ] = False,
    use_licence: Annotated[
        bool, typer.Option("--use-licence", help="Let the trial solves take a Gurobi licence.")
    ] = False,
) -> None:
    """Check a study, and show its cases, time and memory."""
    from repsweep.jobs import preview

    print(preview.plan(study_file, out, workers=workers, measure=not no_measure, use_licence=use_licence))


def fetch(
    name: Annotated[str, typer.Argument(help="Such as europe8, eoles or energyscope/CO_2035.", show_default=False)],
) -> None:
    """Download a data set ahead of time, as compute nodes are often offline."""
    from repsweep.data import download
    from repsweep.data.catalog import DATA_SETS, SYNTHETIC

    chosen = [data_set for key, data_set in DATA_SETS.items() if name in (key, key.partition("/")[0])]
    if name == SYNTHETIC:
        print("The synthetic year is computed, and needs no download.")
    elif chosen:
        for data_set in chosen:
            print(f"{data_set.name} is in {download.fetch(data_set)}")
        print(*filter(None, [f"Credit: {chosen[0].credit}", chosen[0].terms]), sep="\n")
    else:
        raise InputError(f"There is no data set {name!r}. {suggest(name, DATA_SETS)}")
