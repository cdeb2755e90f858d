"""What the dashboard shows, as plain values."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from repsweep.analysis import coverage, deviation, labels
from repsweep.analysis.quantities import shown
from repsweep.jobs.display import duration
from repsweep.jobs.watch import look
from repsweep.status import Status
from repsweep.store.layout import BENCHMARK
from repsweep.store.results import open_results

_MOST_FAILURES = 50
_MOST_DOTS = 20_000
"""Beyond this only the envelope's own cases are sent."""


def state(run: Path, quantity: str) -> dict[str, Any]:
    """The status, a grid for each stage, one quantity's deviations, and the failures with their logs."""
    results = open_results(run)
    status, names = look(run, results, ask_slurm=False), coverage.CaseNames(results)
    failures = status["failures"][:_MOST_FAILURES]
    for failure in failures:
        path, failure["log"] = failure["log"], ""
        with suppress(OSError):
            failure["log"] = Path(path).read_text(encoding="utf-8", errors="replace")
    grids = []
    for stage, prefix in coverage.stages(results).items():
        cells = np.where(
            results[f"{prefix}in_study"] | (results[f"{prefix}status"] > 0), results[f"{prefix}status"], -1
        )
        columns = np.flatnonzero((cells >= 0).any(axis=0))
        if "timeline" in results[f"{prefix}status"].dims:
            columns = columns[
                np.lexsort((labels.days(results)[columns], np.array(labels.family_names(results))[columns]))
            ]
            columns = columns[np.argsort(results["method"].to_numpy()[columns] == BENCHMARK, kind="stable")]
        for case in status["running"]:
            if case["stage"] == stage and cells[case["scenario"], case["column"]] == Status.PENDING:
                cells[case["scenario"], case["column"]] = len(Status)
        if columns.size:
            grids.append(
                {
                    "stage": stage,
                    "rows": names.rows(stage),
                    "columns": [names.columns(stage)[c] for c in columns],
                    "cells": cells[:, columns].tolist(),
                }
            )
    return {
        "title": f"{run.name}: {results.attrs['model']} on {results.attrs['data']}",
        "counts": status["counts"],
        "running": len(status["running"]),
        "time_left": None if status["seconds_left"] is None else duration(status["seconds_left"]),
        "notes": status["notes"],
        "statuses": [*(one.label for one in Status), "running"],
        "scenarios": names.rows(""),
        "grids": grids,
        "failures": failures,
        "n_failures": len(status["failures"]),
        **_deviations(results, quantity),
    }


def _deviations(results: xr.Dataset, quantity: str) -> dict[str, Any]:
    """For each family and timeline, each scenario's least and greatest deviation over the regions."""
    deviations = shown(results, deviation(results))
    array = deviations[quantity if quantity in deviations.data_vars else "cost"]
    values = array.to_numpy().reshape(*array.shape[:2], -1)
    places = array[array.dims[2]].to_numpy().tolist() if array.ndim > 2 else [""]
    few = np.isfinite(values).sum() <= _MOST_DOTS
    days, names, families = labels.days(results), labels.timeline_names(results), []
    for family, members in labels.families(results, but=deviations.attrs["reference_positions"]).items():
        timelines = []
        for t in members:
            own = values[:, t].ravel()
            if (known := np.flatnonzero(np.isfinite(own))).size:
                drawn = known if few else [np.nanargmin(own), np.nanargmax(own)]
                dots = [[round(100 * own[i], 3), int(i // len(places)), places[i % len(places)]] for i in drawn]
                timelines.append({"name": names[t], "days": days[t], "dots": dots})
        families.append({"name": family, "timelines": timelines})
    return {
        "quantities": list(deviations.data_vars),
        "reference": deviations.attrs["reference"],
        "families": families,
    }
