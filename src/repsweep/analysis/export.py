"""Results for other tools: a tidy CSV file, or netCDF."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from repsweep.aggregation.segments import snapshot_table
from repsweep.analysis import coverage
from repsweep.analysis.labels import coordinates, matching, timeline_names
from repsweep.status import Status

_RECORD = ("solve_seconds", "iterations", "gap", "peak_memory_mb")


def write_netcdf(results: xr.Dataset, path: Path) -> None:
    """Everything in the store."""
    plain = results.copy()
    for name, variable in results.variables.items():
        if variable.dtype == object and name not in results.xindexes:
            plain[name] = variable.astype(str)
    plain.to_netcdf(path, engine="h5netcdf")


def write_csv(results: xr.Dataset, path: Path) -> None:
    """A row for each number, with its case, labels and unit. A case without numbers keeps one row, for its status."""
    stages = {name: own for name, own in json.loads(results.attrs["stages"]).items() if own["rows"] == "scenario"}
    prefix = coverage.stages(results)
    arrays = {
        name: stage
        for stage, own in stages.items()
        for name in (*own["results"], *(prefix[stage] + r for r in _RECORD))
    }
    case_dims = list(dict.fromkeys(["scenario", *(own["dim"] for own in stages.values())]))
    label_dims = list(dict.fromkeys(str(dim) for name in arrays for dim in results[name].dims[2:]))
    along = {dim: {name: _as_text(v) for name, v in coordinates(results, dim).items()} for dim in case_dims}
    along |= {dim: {dim: _as_text(results[dim].to_numpy())} for dim in label_dims}
    header = [
        "data",
        *(n for dim in case_dims for n in along[dim]),
        "status",
        "solver",
        "variable",
        *label_dims,
        "value",
        "unit",
    ]
    labels = np.array([status.label for status in Status])
    # With a byte-order mark, Excel reads names and units as UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        pd.DataFrame(columns=header).to_csv(file, index=False)
        for name, stage in arrays.items():
            values, status = results[name].to_numpy(), results[prefix[stage] + "status"].to_numpy()
            kept = ~np.isnan(values)
            if name == stages[stage]["results"][0]:
                kept |= results[prefix[stage] + "in_study"].to_numpy()
            at = np.nonzero(kept)
            columns: dict[str, Any] = {
                coordinate: column[index]
                for dim, index in zip(results[name].dims, at, strict=True)
                for coordinate, column in along[str(dim)].items()
            }
            columns |= {
                "data": _text(results.attrs["data"]),
                "status": labels[status[at[:2]]],
                "solver": results[prefix[stage] + "solver"].to_numpy()[at[:2]],
                "variable": name,
                "value": values[at],
                "unit": _text(results[name].attrs.get("units", "")),
            }
            pd.DataFrame(columns).reindex(columns=header).to_csv(file, index=False, header=False)


def chosen_periods(results: xr.Dataset, selector: Mapping[str, Any] | None) -> dict[str, tuple[Any, ...]]:
    """For each timeline that has representative periods, by name: its sources, weights, map and period length."""
    options, names = coordinates(results, "timeline"), timeline_names(results)
    found = {}
    for at in np.flatnonzero(matching(results, selector or {}) & (options["period_hours"] > 0)).tolist():
        sources, weights, sequence = (results[f"period_{part}"].to_numpy()[at] for part in ("source", "weight", "map"))
        if sequence[0] >= 0:
            found[names[at]] = sources, weights, sequence[sequence >= 0], options["period_hours"][at]
    return found


def chosen_segments(results: xr.Dataset, selector: Mapping[str, Any] | None) -> dict[str, pd.DataFrame]:
    """For each timeline whose segments are chosen, by name: a table in the form of PyPSA's snapshots.csv."""
    if "segment_length" not in results:
        return {}
    names, tables = timeline_names(results), {}
    lengths, starts = results["segment_length"].to_numpy(), results["segment_start"].to_numpy()
    is_chosen = (lengths[:, 0] > 0) & (results["period_map"].to_numpy()[:, 0] >= 0)
    for position in np.flatnonzero(matching(results, selector or {}) & is_chosen).tolist():
        count = int((lengths[position] > 0).sum())
        step_hours = results["modelled_hours"].to_numpy()[position] / count
        tables[names[position]] = snapshot_table(lengths[position, :count], starts[position, :count], step_hours)
    return tables


def _text(value: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe stands before it."""
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")) else value


def _as_text(values: np.ndarray) -> np.ndarray:
    return np.array([_text(value) for value in values], object) if values.dtype.kind in "OU" else values
