"""A sweep of a PyPSA network, beside the same cases in a loop of PyPSA and HiGHS.

    python benchmarks/network.py italy-5.nc [--loop 10 25 50 8760]

The study has 9 cost scenarios on 10, 25 and 50 Ward days with linked storage, and on the hourly year. It is timed
from the first import to the finished report, with two workers.

The loop solves one scenario on each timeline that `--loop` names, and counts it 9 times. PyPSA has no representative
days, so it gets repsweep's as weighted snapshots, one after another, with storage that closes once over all of them.
That is a smaller problem than repsweep's, which carries each store through the year. Only the hourly costs are
comparable, and those are checked.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import tomli_w
import xarray as xr

import repsweep
from repsweep.model.existing.reading.network import open_network, quiet_pypsa

FACTORS = [0.6, 1.0, 1.4]
DAYS = [10, 25, 50]
HOURLY = 8760
# Every process of the run starts with this, as a busy machine stretches the store's `solve_seconds`.
SOLVER_CLOCK = """
import time
from repsweep.solver.solve import Solver

def timed(*arguments, solve=Solver.solve, **keywords):
    start = time.process_time()
    solution = solve(*arguments, **keywords)
    with open({log!r}, "a") as log:
        print(time.process_time() - start, file=log)
    return solution

Solver.solve = timed
"""


def whole_run(network: Path, folder: Path) -> tuple[xr.Dataset, float]:
    """Run the study and print what it took. Return its results and its CPU time."""
    study = {
        "model": {"name": "pypsa", "data": str(network.absolute())},
        "ensemble": {"cost_factor": {"solar": FACTORS, "battery": FACTORS}},
        "aggregation": [{"method": "ward", "n_periods": DAYS}],
    }
    (folder / "study.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
    (folder / "sitecustomize.py").write_text(SOLVER_CLOCK.format(log=str(folder / "solves")), encoding="utf-8")
    paths = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    # Kernels are compiled once for an installation, so that is done before the clock starts.
    subprocess.run([sys.executable, "-c", "from repsweep.solver.solve import prepare; prepare('builtin')"], check=True)
    command = [sys.executable, "-m", "repsweep", "run", "study.toml", "--workers", "2"]
    start, peak = time.monotonic(), 0
    run = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, env=os.environ | {"PYTHONPATH": paths})
    cpu_of: dict[int, float] = {}
    while run.poll() is None:
        with suppress(psutil.Error):
            processes = [run, *run.children(recursive=True)]
            cpu_of |= {process.pid: sum(process.cpu_times()[:2]) for process in processes}
            peak = max(peak, sum(process.memory_info().rss for process in processes))
        time.sleep(0.25)
    wall, cpu = time.monotonic() - start, sum(cpu_of.values())
    if run.returncode:
        raise SystemExit("Some cases were not solved.")

    results, solving = repsweep.open_results(folder / "runs" / "study").load(), np.loadtxt(folder / "solves")
    if len(solving) != results["cost"].size:
        raise SystemExit(f"{len(solving)} solves were timed, of {results['cost'].size}.")
    print(f"repsweep: {len(solving)} cases in {wall:.0f} s and {peak / 1e9:.1f} GB, with {cpu:.0f} s of CPU time")
    print(f"{1 - solving.sum() / cpu:.0%} of that is outside the solver. The longest solve took {solving.max():.0f} s.")
    return results, cpu


def loop_case(path: Path, results: xr.Dataset, size: int, time_limit: float) -> float:
    """Solve the central scenario on one timeline with PyPSA and HiGHS, and return the CPU time."""
    ours = results.sel({"cost_factor.solar": 1.0, "cost_factor.battery": 1.0})
    ours = (ours.sel(method="benchmark") if size == HOURLY else ours.sel(n_periods=size)).squeeze()
    start, network = time.process_time(), open_network(path)
    with quiet_pypsa():
        if size != HOURLY:
            days, weights = (ours[name].to_numpy()[:size] for name in ("period_source", "period_weight"))
            network.set_snapshots(network.snapshots[(24 * days[:, None].astype(int) + np.arange(24)).ravel()])
            for weighting in ("objective", "generators"):
                network.snapshot_weightings[weighting] = np.repeat(weights, 24)
        options = {"solver": "hipo", "run_crossover": "off", "threads": 1, "time_limit": time_limit}
        _, condition = network.optimize(
            include_objective_constant=False, io_api="direct", log_to_console=False, solver_options=options
        )
    seconds = time.process_time() - start
    if size == HOURLY and condition == "optimal" and abs(network.objective / ours["cost"].item() - 1) > 1e-6:
        raise SystemExit(f"The hourly costs differ: {network.objective} and {ours['cost'].item()}.")
    print(f"PyPSA and HiGHS, {'the hourly year' if size == HOURLY else f'{size} days'}: {seconds:.0f} s, {condition}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network", type=Path, help="an hourly year with the carriers solar and battery")
    parser.add_argument("--loop", type=int, nargs="*", default=[*DAYS, HOURLY], choices=[*DAYS, HOURLY])
    parser.add_argument("--time-limit", type=float, default=np.inf, help="seconds for each of HiGHS's solves")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        results, ours = whole_run(arguments.network, Path(folder))
    sample = [loop_case(arguments.network, results, size, arguments.time_limit) for size in arguments.loop]
    loop = len(FACTORS) ** 2 * sum(sample)
    print(
        f"The loop, extrapolated from these {len(sample)} cases: {loop:,.0f} s, or {loop / ours:.1f} times repsweep's"
    )


if __name__ == "__main__":
    main()
