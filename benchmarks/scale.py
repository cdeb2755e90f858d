"""Can one driver and one store keep a large cluster busy, and plan a large study?

    python benchmarks/scale.py

The cluster is simulated within this machine: real Dask workers in processes of their own, a real driver and a
real store, but a case only sleeps, and then returns numbers of the Europe model's shapes.
"""

import logging
import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import dask
import numpy as np
import tomli_w
from distributed import Client, LocalCluster

import repsweep
from repsweep.jobs.driver import Driver
from repsweep.jobs.pool import Pool
from repsweep.jobs.run import held
from repsweep.jobs.servers import QUIET
from repsweep.jobs.slots import Batch, Slots
from repsweep.status import Status
from repsweep.sweep.case import Outcome

WORKERS, SLOTS_EACH, CASE_SECONDS = 10, 50, 10


def study(n_scenarios: int, **aggregation: Any) -> dict[str, Any]:
    return {
        "model": {"name": "europe", "data": "europe8"},
        "ensemble": {"wind_cost": {"from": 801, "to": 800 + n_scenarios}},
        "aggregation": [{"method": "ward", **aggregation}],
        "benchmark": {"solve": False},
    }


class Sleepers(Slots):
    """Slots whose cases take 8 to 12 s, and note when they began in place of their iterations."""

    def setup(self, worker: Any) -> None:
        super().setup(worker)
        self.facts = self.facts._replace(slots=SLOTS_EACH, memory_mb=1e9)
        self._labels = pickle.loads(self._work).labels

    def solve(self, batch: Batch) -> list[Outcome]:
        random, outcomes = np.random.default_rng(), []
        by_both = [len(self._labels[dim]) for dim in ("technology", "region")]
        shapes = {"cost": (), "capacity": by_both, "energy": by_both, "design": len(self._labels["design_variable"])}
        for _ in batch.cases:
            start = time.time()
            time.sleep(CASE_SECONDS * random.uniform(0.8, 1.2))
            results = {name: random.random(shape) for name, shape in shapes.items()}
            timing = {"solve_seconds": time.time() - start, "iterations": start}
            outcomes.append(Outcome(Status.OPTIMAL, results=results, solver="sleep", peak_memory_mb=300, **timing))
        return outcomes


def keep_busy(folder: Path) -> None:
    """Busy slots from the start of the first case to the start of the last, when work begins to run out."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(QUIET),  # As on SLURM.
        LocalCluster(
            n_workers=WORKERS, threads_per_worker=SLOTS_EACH, silence_logs=logging.CRITICAL, **loopback
        ) as cluster,
        Client(cluster) as client,
        held(repsweep.Study(study(250, n_periods=list(range(21, 41)))), folder / "busy") as run_state,
        run_state.writing(),
    ):
        cpu, wall = time.process_time(), time.monotonic()
        Driver(run_state, Pool(client), [], Sleepers).run()
        load = (time.process_time() - cpu) / (time.monotonic() - wall)
    results = repsweep.open_results(folder / "busy")
    start, seconds = results.iterations.to_numpy(), results.solve_seconds.to_numpy()
    busy = (np.minimum(start + seconds, start.max()) - start).sum() / (WORKERS * SLOTS_EACH * np.ptp(start))
    print(
        f"{int(results.cost.count()):,} cases stored. {WORKERS * SLOTS_EACH} simulated slots were {busy:.1%} busy over "
        f"{np.ptp(start):.0f} s; driver and scheduler took {load:.0%} of a core."
    )


def plan_many(folder: Path) -> None:
    """`repsweep plan`, and then all that a driver does before its first case, each as a whole process."""
    (folder / "many.toml").write_text(tomli_w.dumps(study(500, n_periods={"from": 1, "to": 200})))
    ready = "import pathlib, repsweep; from repsweep.jobs.run import held\n"
    ready += "with held(repsweep.Study.from_file('many.toml'), pathlib.Path('many')) as run_state:\n"
    ready += "    assert len(run_state.ready_queue) == 100_000"
    for name, command in (
        ("planned", ["-m", "repsweep", "plan", "many.toml", "--no-measure"]),
        ("ready to drive", ["-c", ready]),
    ):
        start = time.monotonic()
        _, code, usage = os.wait4(
            subprocess.Popen([sys.executable, *command], cwd=folder, stdout=subprocess.DEVNULL).pid, 0
        )
        if code:
            raise SystemExit(f"{name}: the command failed.")
        print(f"100,000 cases {name} in {time.monotonic() - start:.1f} s, with {usage.ru_maxrss / 1e3:.0f} MB.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        plan_many(Path(temporary))
        keep_busy(Path(temporary))
