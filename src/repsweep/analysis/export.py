"""Write results for other tools: a tidy CSV file, or netCDF."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from repsweep.aggregation.segments import snapshot_table
from repsweep.analysis import coverage
from repsweep.analysis.labels import Selector, coordinates, matching, timeline_names
from repsweep.status import Status

_RECORD = ("solve_seconds", "iterations", "gap", "peak_memory_mb")
_STATUS_LABELS = np.array([status.label for status in Status])


def write_netcdf(results: xr.Dataset, path: Path) -> None:
    """Write everything in the store to one netCDF file."""
    plain = results.copy()
    for name, variable in results.variables.items():
        if variable.dtype == object and name not in results.xindexes:
            plain[name] = variable.astype(str)
    plain.to_netcdf(path, engine="h5netcdf")


def write_csv(results: xr.Dataset, path: Path) -> None:
    """Write a row for each number, with its case, labels and unit. A case without numbers keeps one, for its status."""
    stages = {name: stage for name, stage in json.loads(results.attrs["stages"]).items() if stage["rows"] == "scenario"}
    prefixes = coverage.stages(results)
    stage_of: dict[str, str] = {}
    for name, stage in stages.items():
        stage_of |= dict.fromkeys([*stage["results"], *(prefixes[name] + record for record in _RECORD)], name)
    case_dims = list(dict.fromkeys(["scenario", *(stage["dim"] for stage in stages.values())]))
    label_dims = list(dict.fromkeys(str(dim) for name in stage_of for dim in results[name].dims[2:]))
    labels_along = {dim: {name: _as_text(v) for name, v in coordinates(results, dim).items()} for dim in case_dims}
    labels_along |= {dim: {dim: _as_text(results[dim].to_numpy())} for dim in label_dims}
    case_columns = [name for dim in case_dims for name in labels_along[dim]]
    header = ["data", *case_columns, "status", "solver", "variable", *label_dims, "value", "unit"]

    # With a byte-order mark, Excel reads names and units as UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        pd.DataFrame(columns=header).to_csv(file, index=False)
        for name, stage in stage_of.items():
            values, prefix = results[name].to_numpy(), prefixes[stage]
            written = ~np.isnan(values)
            if name == stages[stage]["results"][0]:
                written |= results[f"{prefix}in_study"].to_numpy()
            cells = np.nonzero(written)
            columns: dict[str, np.ndarray | str] = {
                "data": _text(results.attrs["data"]),
                "status": _STATUS_LABELS[results[f"{prefix}status"].to_numpy()[cells[:2]]],
                "solver": results[f"{prefix}solver"].to_numpy()[cells[:2]],
                "variable": _text(name),
                "value": values[cells],
                "unit": _text(results[name].attrs.get("units", "")),
            }
            for dim, positions in zip(results[name].dims, cells, strict=True):
                for coordinate, labels in labels_along[str(dim)].items():
                    columns.setdefault(coordinate, labels[positions])
            pd.DataFrame(columns).reindex(columns=header).to_csv(file, index=False, header=False)


class ChosenPeriods(NamedTuple):
    """A timeline's representative periods, as the store's `period_source`, `period_weight` and `period_map`."""

    sources: np.ndarray
    weights: np.ndarray
    period_map: np.ndarray
    period_hours: float


def chosen_periods(results: xr.Dataset, selector: Selector) -> dict[str, ChosenPeriods]:
    """Return the periods of each timeline that has these options and has chosen its periods, by its name."""
    period_hours, names = results["period_hours"].to_numpy(), timeline_names(results)
    chosen = {}
    for timeline in np.flatnonzero(matching(results, selector or {}) & (period_hours > 0)).tolist():
        sources, weights, period_map = (
            results[name].to_numpy()[timeline] for name in ("period_source", "period_weight", "period_map")
        )
        if period_map[0] >= 0:
            chosen[names[timeline]] = ChosenPeriods(
                sources, weights, period_map[period_map >= 0], period_hours[timeline]
            )
    return chosen


def chosen_segments(results: xr.Dataset, selector: Selector) -> dict[str, pd.DataFrame]:
    """Return a table in the form of PyPSA's snapshots.csv for each timeline whose segments are chosen, by name."""
    if "segment_length" not in results:
        return {}
    names, tables = timeline_names(results), {}
    lengths, starts = results["segment_length"].to_numpy(), results["segment_start"].to_numpy()
    is_chosen = (lengths[:, 0] > 0) & (results["period_map"].to_numpy()[:, 0] >= 0)
    for position in np.flatnonzero(matching(results, selector or {}) & is_chosen).tolist():
        count = int((lengths[position] > 0).sum())
        weightings = results["segment_weighting"].to_numpy()[position]
        tables[names[position]] = snapshot_table(lengths[position, :count], starts[position, :count], weightings)
    return tables


def _text(value: str) -> str:
    """Put an apostrophe before text that starts like a formula, which a spreadsheet would otherwise run."""
    is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if is_formula else value


def _as_text(values: np.ndarray) -> np.ndarray:
    return np.array([_text(value) for value in values], object) if values.dtype.kind in "OU" else values
