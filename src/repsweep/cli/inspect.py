"""Commands that read a run. All work while it goes on."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from repsweep.cli.options import Reference, Run, Thresholds, Tolerance, fraction, pairs, writing
from repsweep.cli.printing import print_failures, print_summary, print_table
from repsweep.errors import InputError

if TYPE_CHECKING:
    from repsweep.analysis.labels import Selector

_MOST_RUNNING = 8
_STATES = {
    "finished": "finished",
    "running": "running",
    "queued": "waiting for its driver's job to start",
    "stopped": "stopped. Run or submit the study again to resume",
}


def status(
    run: Run, as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False
) -> None:
    """Show done, running and failed cases, jobs and time left."""
    from repsweep.jobs.display import dashboard_lines, duration
    from repsweep.jobs.watch import look

    state = look(run)
    if as_json:
        print(json.dumps(state, indent=2))
    else:
        print(f"{run}: {_STATES[state['state']]}.")
        print(f"{state['total']:,} cases: " + ", ".join(f"{n:,} {label}" for label, n in state["counts"].items()) + ".")
        if len(state["stages"]) > 1:
            _print_stages(state["stages"], list(state["counts"]))
        if state["seconds_left"] is not None:
            print(f"About {duration(state['seconds_left'])} left.")
        for case in state["running"][:_MOST_RUNNING]:
            print(f"Running for {duration(case['seconds'])}: {case['case']}")
        if len(state["running"]) > _MOST_RUNNING:
            print(f"{len(state['running']):,} cases are running in all.")
        if jobs := state["jobs"]:
            print_table(
                ["Job", "Role", "State", "Node or reason"],
                ([j["id"], j["role"], j["state"], j["node"] or j["reason"]] for j in jobs),
                4,
            )
        print_failures(state["failures"], run)
        for note in state["notes"]:
            print(f"Note: {note}")
        if state["dashboard"]:
            print(*dashboard_lines(state["dashboard"], state["host"], state["login"]), sep="\n")
    raise typer.Exit(0 if state["counts"].keys() == {"optimal"} else 1)


def _print_stages(stages: dict[str, dict[str, int]], labels: list[str]) -> None:
    """Print a row for each stage, with its number of cases in all and under each label of a status."""
    rows = []
    for stage, counts in stages.items():
        numbers = [sum(counts.values()), *(counts.get(label, 0) for label in labels)]
        rows.append([stage or "main", *(f"{number:,}" for number in numbers)])
    print_table(["Stage", "Cases", *labels], rows)


def summary(
    run: Run,
    tolerance: Tolerance = "0.1",
    quantile: Annotated[float, typer.Option(help="The share of scenarios that must stay under it.")] = 1.0,
    more_than_days: Annotated[float, typer.Option(help="The greatest deviation covers longer timelines.")] = 25,
    reference: Reference = None,
    thresholds: Thresholds = None,
) -> None:
    """Show the greatest errors, the days needed, and which timeline to use."""
    from repsweep import analysis, open_results

    options = {"reference": pairs(reference), "thresholds": pairs(thresholds, numbers=True)}
    results = open_results(run)
    table = analysis.summary(results, fraction(tolerance), quantile=quantile, more_than_days=more_than_days, **options)
    print_summary(results, table, **options)


def report(run: Run, tolerance: Tolerance = "0.1", reference: Reference = None, thresholds: Thresholds = None) -> None:
    """Write RUN/report.html, and its figures to RUN/figures."""
    from repsweep import open_results
    from repsweep.analysis.report import REPORT_NAME, write_report
    from repsweep.store.reader import locate

    options = {"reference": pairs(reference), "thresholds": pairs(thresholds, numbers=True)}
    results, folder = open_results(run), locate(run).parent
    with writing(folder / REPORT_NAME):
        write_report(
            results,
            folder / REPORT_NAME,
            figures=folder / "figures",
            tolerance=fraction(tolerance),
            **options,
        )
    print(f"Report: {folder / REPORT_NAME}\nFigures, as SVG, PDF and PNG: {folder / 'figures'}")


def export(
    run: Run,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Ends in .csv or .nc. By default RUN/results.csv."),
    ] = None,
    periods: Annotated[
        bool, typer.Option("--periods", help="Write each timeline's day map or segments, by default into RUN/periods.")
    ] = False,
    timeline: Annotated[
        list[str] | None, typer.Option(metavar="OPTION=VALUE", help="With --periods: which, such as n_periods=25.")
    ] = None,
    network: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a copy of this PyPSA network with one case's capacities instead."),
    ] = None,
    case: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="With --network: which, such as n_periods=25. May be repeated."),
    ] = None,
) -> None:
    """Write the results as tidy CSV or as netCDF, the chosen periods, or a network with a case's capacities."""
    if network is not None and not (periods or timeline):
        from repsweep.cli.export_network import export_network

        return export_network(run, network, pairs(case) or {}, out)
    if network is not None or case:
        raise InputError("--network FILE and --case go together, and not with --periods or --timeline.")
    if periods:
        return _export_periods(run, out, pairs(timeline))
    if timeline:
        raise InputError("--timeline picks the periods to export. Add --periods, or leave it out.")
    from repsweep import open_results
    from repsweep.analysis import coverage
    from repsweep.analysis.export import write_csv, write_netcdf
    from repsweep.store.reader import locate

    path = out or locate(run).parent / "results.csv"
    if (write := {".csv": write_csv, ".nc": write_netcdf}.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: end the name in .csv or in .nc, to say which format to write.")
    results = open_results(run)
    with writing(path):
        write(results, path)
    print(f"Wrote {path}", *(f"Note: {note}" for note in coverage.notes(results)), sep="\n")


def _export_periods(run: Path, out: Path | None, selector: "Selector") -> None:
    from repsweep import open_results
    from repsweep.aggregation.day_map import day_map
    from repsweep.analysis.export import chosen_periods, chosen_segments
    from repsweep.store.reader import locate

    results = open_results(run)
    chosen = {name: day_map(*parts) for name, parts in chosen_periods(results, selector).items()}
    chosen |= chosen_segments(results, selector)
    if not chosen:
        raise InputError(f"{run} has no such timeline whose periods are chosen. Coarse steps and mean weeks have none.")
    target = out or locate(run).parent / "periods"
    if (one_file := target.suffix.lower() == ".csv") and len(chosen) > 1:
        raise InputError(
            f"{target} can hold one timeline, and there are {len(chosen)}. "
            "Pick one, as in --timeline n_periods=25, or give a folder."
        )
    stems: Counter[str] = Counter()
    for name, table in chosen.items():
        stem = re.sub(r"[^\w.+]+", "-", name).strip("-.")[:150]
        stems[stem] += 1
        path = target if one_file else target / f"{stem}{f'-{stems[stem]}' if stems[stem] > 1 else ''}.csv"
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            table.to_csv(path)
        print(f"Wrote {path}")
