"""What the dashboard shows, as plain values for JSON. Its words and colours are the report's."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from repsweep.analysis import coverage, deviation, labels
from repsweep.analysis.candidates import Candidates
from repsweep.analysis.colours import timeline_looks
from repsweep.analysis.formats import capitalised
from repsweep.analysis.quantities import shown
from repsweep.analysis.titles import quantity_titles, reference_title, selection_titles, timeline_titles
from repsweep.jobs.display import duration
from repsweep.jobs.watch import look
from repsweep.status import Status
from repsweep.store.layout import BENCHMARK
from repsweep.store.results import open_results

_MOST_FAILURES = 50
_MOST_DOTS = 20_000
"""Beyond this, only each timeline's least and greatest error are sent."""
_NOT_ASKED, _RUNNING = -1, len(Status)
"""What a cell of a grid may hold besides a status."""
_STAGE_TITLES = {
    "": "Designs",
    "redispatch": "Designs operated on the full series",
    "near_optimal": "Near-optimal designs",
    "selection": "Choices of periods",
    "probe": "Probes",
    "bounds": "Bounds on the cost",
}
_AXIS_TITLES = {"extreme": "Direction", "selection": "Timeline", "selection_round": "Round"}


def state(run: Path, quantity: str) -> dict[str, object]:
    """Gather the run's status, a grid of cases for each stage, one quantity's errors, and the failures."""
    results = open_results(run)
    status = look(run, results, ask_slurm=False)
    failures = [failure | {"log": _read_log(failure["log"])} for failure in status["failures"][:_MOST_FAILURES]]
    grids = []
    for stage in coverage.stages(results):
        running = [(case["scenario"], case["column"]) for case in status["running"] if case["stage"] == stage]
        grids.append(_grid(results, stage, running))
    return {
        "title": f"{run.name}: {results.attrs['model']} on {results.attrs['data']}",
        "counts": status["counts"],
        "running": len(status["running"]),
        "time_left": None if status["seconds_left"] is None else duration(status["seconds_left"]),
        "notes": status["notes"],
        "statuses": [*(one.label for one in Status), "running"],
        "grids": [grid for grid in grids if grid["columns"]],
        "failures": failures,
        "n_failures": len(status["failures"]),
        **_errors(results, quantity),
    }


def _read_log(path: str) -> str:
    with suppress(OSError):
        return Path(path).read_text(encoding="utf-8", errors="replace")
    return ""


def _grid(results: xr.Dataset, stage: str, running: list[tuple[int, int]]) -> dict[str, object]:
    """Describe a stage's cases as a table of statuses, without the columns that hold no case."""
    prefix, names = coverage.stages(results)[stage], coverage.CaseNames(results)
    status = results[f"{prefix}status"]
    is_case = results[f"{prefix}in_study"].to_numpy() | (status.to_numpy() != Status.PENDING)
    cells = np.where(is_case, status, _NOT_ASKED)
    for cell in running:
        if cells[cell] == Status.PENDING:
            cells[cell] = _RUNNING
    columns = np.flatnonzero(is_case.any(axis=0))
    if status.dims[1] == "timeline":
        column_names = [title.full_name for title in timeline_titles(results)]
        families = np.array([style.marker for style in timeline_looks(results)])
        is_benchmark = results["method"].to_numpy() == BENCHMARK
        columns = columns[np.lexsort((labels.days(results)[columns], families[columns], is_benchmark[columns]))]
    elif status.dims[1] == "selection":
        column_names = selection_titles(results)
    else:
        column_names = names.columns(stage)
    row_title, column_title = (_AXIS_TITLES.get(str(dim)) or capitalised(str(dim)) for dim in status.dims)
    return {
        "title": _STAGE_TITLES.get(stage) or capitalised(stage.replace("_", " ")),
        "row_title": row_title,
        "column_title": column_title,
        "rows": names.rows(stage),
        "columns": [column_names[column] for column in columns],
        "cells": cells[:, columns].tolist(),
    }


def _errors(results: xr.Dataset, quantity: str) -> dict[str, object]:
    """Describe one quantity's errors by family and timeline. A dot is its per cent, its scenario and its region."""
    reference = labels.find_reference(results, None)
    candidates, deviations = Candidates(results, reference), shown(results, deviation(results))
    array = deviations[quantity if quantity in deviations.data_vars else "cost"]
    places = array[array.dims[2]].to_numpy().tolist() if array.ndim > 2 else [""]
    errors = 100 * candidates.by_case(array.to_numpy())
    send_all = np.isfinite(errors).sum() <= _MOST_DOTS

    timelines_of: dict[str, list[dict[str, object]]] = {}
    colour_of, looks = {}, timeline_looks(results)
    for number, candidate in enumerate(candidates.all):
        colour_of[candidate.family] = looks[candidate.first_timeline].colour
        timelines = timelines_of.setdefault(candidate.family, [])
        values = errors[:, number].ravel()
        if np.isnan(values).all():
            continue
        sent = np.flatnonzero(np.isfinite(values)) if send_all else [np.nanargmin(values), np.nanargmax(values)]
        dots = [[round(values[i], 3), int(i // len(places)), places[i % len(places)]] for i in sent]
        timelines.append({"name": candidate.title, "steps": candidate.steps, "dots": dots})
    titles = quantity_titles(results)
    return {
        "scenarios": candidates.case_names,
        "quantities": [[name, titles[str(name)]] for name in deviations.data_vars],
        "reference": reference_title(results, reference),
        "families": [{"name": name, "colour": colour_of[name], "timelines": own} for name, own in timelines_of.items()],
    }
