"""Time and size of the report for 27 scenarios × 200 timelines, and for ten times as many cases.

    python benchmarks/report.py

The stores have the Europe model's layout and made-up numbers, as nothing here depends on their values.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import repsweep
from repsweep.jobs.run import held
from repsweep.status import Status


def make_store(folder: Path, n_wind_costs: int) -> None:
    ensemble = {"wind_cost": list(range(800, 800 + n_wind_costs)), "solar_cost": [3, 6, 9], "battery_cost": [1, 2, 3]}
    tables = {
        "model": {"name": "europe"},
        "ensemble": ensemble,
        "aggregation": {"method": "ward", "n_periods": range(1, 201)},
    }
    random = np.random.default_rng(0)
    with held(repsweep.Study(tables), folder) as run_state:
        layout = run_state.graph.plan.layout
        sizes, days = layout.sizes, layout.labels("n_periods")
        for key in run_state.graph.cases():
            spread = (days[key.column] or 1e9) ** -0.5
            numbers = {
                name: 10 * random.lognormal(0, spread, [sizes[dim] for dim in variable.dims])
                for name, variable in layout.stages[key.stage].results.items()
            }
            record = {"status": Status.OPTIMAL, "solver": "none", "solve_seconds": (days[key.column] or 1000) / 100}
            run_state.store.put(key.stage, key.cell, numbers | record)
        run_state.store.flush()


def main() -> None:
    for n_wind_costs in (3, 30):
        with tempfile.TemporaryDirectory() as temporary:
            make_store(folder := Path(temporary), n_wind_costs)
            start = time.monotonic()
            subprocess.run([sys.executable, "-m", "repsweep", "report", folder], check=True, capture_output=True)
            seconds, megabytes = time.monotonic() - start, (folder / "report.html").stat().st_size / 1e6
            print(f"{9 * n_wind_costs} scenarios × 200 timelines: {seconds:.1f} s with figures, {megabytes:.1f} MB")


if __name__ == "__main__":
    main()
