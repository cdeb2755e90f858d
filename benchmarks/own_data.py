"""Load 40 regions × 10 hourly years from CSV files, and choose 25 days.

python benchmarks/own_data.py
"""

import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from repsweep.aggregation.methods import Ward
from repsweep.model.registry import ModelSource


def write(folder: Path) -> None:
    random, hours = np.random.default_rng(0), pd.date_range("2010", "2020", freq="h", inclusive="left", name="time")
    regions = [f"r{n}" for n in range(40)]
    sites = pd.DataFrame(
        [(f"{k} {r}", k, r, 100) for r in regions for k in ("wind", "solar")],
        columns=["site", "technology", "region", "potential [GW]"],
    )
    sites.to_csv(folder / "sites.csv", index=False)
    demand = random.uniform(5000, 9000, (len(hours), len(regions))).round(1)
    pd.DataFrame(demand, hours, [f"{r} [MW]" for r in regions]).to_csv(folder / "demand.csv")
    factors = random.random((len(hours), len(sites))).round(4)
    pd.DataFrame(factors, hours, list(sites["site"])).to_csv(folder / "capacity_factors.csv")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        writer = multiprocessing.Process(target=write, args=(Path(folder),))
        writer.start()
        writer.join()
        source, start = ModelSource.find("europe", Path()), time.monotonic()
        inputs = source.read(folder, Path())
        loaded = time.monotonic()
        Ward(n_periods=25).reduce(source.aggregator(inputs, source.load().parameters()))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{loaded - start:.1f} s to load, {time.monotonic() - loaded:.1f} s to cluster, {peak:.2f} GB at most")


if __name__ == "__main__":
    main()
