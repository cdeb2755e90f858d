"""The share of a whole `repsweep run`'s CPU time that is not solving: 27 scenarios × (10, 25, 50) days.

    python benchmarks/overhead.py [--benchmark]

Solving is the sum of `solve_seconds`. The whole is the CPU time of the command and all its processes, from
the first import to the finished report. Run it on an idle machine, as `solve_seconds` is wall time.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import tomli_w

import repsweep


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--benchmark", action="store_true", help="solve the 27 hourly years too")
    study = tomllib.loads((Path(__file__).parents[1] / "examples" / "europe.toml").read_text(encoding="utf-8"))
    study["aggregation"][0]["n_periods"] = [10, 25, 50]
    study["benchmark"]["solve"] = parser.parse_args().benchmark
    # Kernels are compiled once for an installation, so that is done before the clock starts.
    subprocess.run([sys.executable, "-c", "from repsweep.solver.solve import prepare; prepare('builtin')"], check=True)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
        before, start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.monotonic()
        subprocess.run(
            [sys.executable, "-m", "repsweep", "run", "study.toml"], cwd=folder, check=True, capture_output=True
        )
        whole, wall = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, time.monotonic() - start
        solving = float(repsweep.open_results(Path(folder, "runs", "study")).solve_seconds.sum())
    print(f"{wall:.1f} s wall, {whole:.1f} s CPU, {solving:.1f} s solving: {1 - solving / whole:.1%} is not solving")


if __name__ == "__main__":
    main()
