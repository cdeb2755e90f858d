"""Time and size of the report for the paper's study, 27 scenarios × 241 timelines, and for ten times as many cases.

    python benchmarks/report.py

Nothing is solved. The stores have the layout of `examples/paper.toml`, which needs the data set `europe8`, and made-up
numbers. Those are as long as real ones in the page, and count in every region, so the size errs on the large side.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import repsweep
from repsweep.status import Status
from repsweep.store.writer import Store
from repsweep.sweep.planning.plan import make_plan


def make_store(folder: Path, n_wind_costs: int) -> None:
    ensemble = {"wind_cost": list(range(800, 800 + n_wind_costs)), "solar_cost": [3, 6, 9], "battery_cost": [1, 2, 3]}
    tables = {
        "model": {"name": "europe", "data": "europe8"},
        "ensemble": ensemble,
        "aggregation": [
            {"method": "ward", "n_periods": range(1, 201)},
            {"method": "ward", "period_hours": 120, "n_periods": range(1, 41)},
        ],
    }
    random = np.random.default_rng(0)
    layout = make_plan(repsweep.Study(tables), folder).layout
    store, sizes, hours = Store(folder, layout), layout.sizes, layout.labels("modelled_hours")
    for scenario, timeline in np.ndindex(sizes["scenario"], sizes["timeline"]):
        spread = 3 * (hours[timeline] ** -0.5 - max(hours) ** -0.5)
        numbers = {
            name: 10 * random.lognormal(0, spread, [sizes[dim] for dim in variable.dims])
            for name, variable in layout.stages[""].results.items()
        }
        record = {"status": Status.OPTIMAL, "solver": "none", "solve_seconds": hours[timeline] / 1000}
        store.put("", (scenario, timeline), numbers | record)
    store.flush()


def cpu_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def main() -> None:
    for n_wind_costs in (3, 30):
        with tempfile.TemporaryDirectory() as temporary:
            make_store(folder := Path(temporary), n_wind_costs)
            start = cpu_seconds()
            subprocess.run([sys.executable, "-m", "repsweep", "report", folder], check=True, capture_output=True)
            seconds, megabytes = cpu_seconds() - start, (folder / "report.html").stat().st_size / 1e6
            print(f"{9 * n_wind_costs} scenarios × 241 timelines: {seconds:.1f} s of CPU time, {megabytes:.1f} MB")


if __name__ == "__main__":
    main()
