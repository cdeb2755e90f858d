"""Segments beside days and equal steps: the worst scenario against the hourly year, in per cent. It can be resumed.

python benchmarks/segments.py europe|italy|eoles|energyscope [RUN]

`italy` reads pypsa/italy-5.nc under $REPSWEEP_DATA.
"""

import os
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import repsweep
from repsweep.analysis.labels import timeline_names

EXAMPLES = Path(__file__).parents[1] / "examples"
LEAST_SHARE = 0.01
"""Where the model says what each technology costs, one counts in a scenario if it has this share of the cost."""

AT_1460_STEPS = [
    {"method": "resample", "step_hours": 6},
    {"method": "segments", "n_segments": 1460, "prove": False},
    {"method": "segments", "n_segments": 1460, "guide": "prices"},
]
FOR_EUROPE = [
    {"method": "ward", "n_periods": [25, 100]},
    {"method": "refined", "n_periods": 25, "storage": "linked"},
    {"method": "segments", "n_segments": 2400, "prove": False},
    {"method": "segments", "n_segments": 600, "guide": "prices", "prove": False},
    {"method": "segments", "n_segments": 2400, "guide": "prices"},
    {"method": "segments", "max_gap": 0.005, "guide": "prices"},
]


def study_of(name: str) -> dict:
    if name == "italy":
        model = {"name": "pypsa", "data": str(Path(os.environ["REPSWEEP_DATA"], "pypsa", "italy-5.nc"))}
        factors = {"solar": [0.7, 1.0, 1.3], "onwind": [0.7, 1.0, 1.3]}
        return {"model": model, "ensemble": {"cost_factor": factors}, "aggregation": AT_1460_STEPS}
    study = tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8"))
    study.pop("redispatch", None)
    return study | {"aggregation": FOR_EUROPE if name == "europe" else AT_1460_STEPS}


def errors(results: xr.Dataset) -> pd.DataFrame:
    """Return the worst deviation of the cost and of each quantity that counts, by timeline."""
    deviations = 100 * abs(repsweep.analysis.deviation(results).reset_coords(drop=True))
    if "capacity_cost" in results:
        hourly = results.isel(timeline=int(np.argmax(results["method"].to_numpy() == "benchmark")))
        shares = (hourly["capacity_cost"] / hourly["cost"]).reset_coords(drop=True)
        totals = {"cost": deviations["cost"]}
        for technology in shares["technology"].to_numpy():
            counts = shares.sel(technology=technology, drop=True).variable >= LEAST_SHARE
            if counts.any():
                names = [name for name in (technology, f"{technology}_volume") if name in deviations]
                totals |= {name: deviations[name].where(counts) for name in names}
        deviations = xr.Dataset(totals)
    worst = deviations.max([dim for dim in deviations.dims if dim != "timeline"])
    return worst.to_pandas().set_axis(timeline_names(results))


def effort(results: xr.Dataset) -> pd.DataFrame:
    """Return each timeline's steps, its solve times in per cent of the benchmarks', and its widest proven gap."""
    hourly_seconds = float(results["solve_seconds"].sel(method="benchmark").sum())
    rows = []
    for timeline, selection in enumerate(results["timeline_selection"].to_numpy()):
        row = {
            "steps": float(results["modelled_hours"][timeline]),  # All four models have hourly data.
            "solving": 100 * float(results["solve_seconds"][:, timeline].sum()) / hourly_seconds,
        }
        if selection >= 0:
            own = results.isel(selection=selection)
            choosing = own["probe_solve_seconds"].sum() + own["selection_solve_seconds"].sum()
            row["choosing"] = 100 * float(choosing) / hourly_seconds
            if "cost_lower_bound" in own and own["cost_lower_bound"].notnull().any():
                row["proving"] = 100 * float(own["bounds_solve_seconds"].sum()) / hourly_seconds
                row["proven gap"] = 100 * float((1 - own["cost_lower_bound"] / own["cost_upper_bound"]).max())
        rows.append(row)
    return pd.DataFrame(rows, timeline_names(results))


def main() -> None:
    name = sys.argv[1]
    run = sys.argv[2] if sys.argv[2:] else f"runs/segments-{name}"
    results = repsweep.run(repsweep.Study(study_of(name), EXAMPLES), run, workers=1)
    for table in (errors(results), effort(results)):
        print(table.round(2).to_string())


if __name__ == "__main__":
    main()
