"""A whole `repsweep run` of 27 scenarios × 1 to 30 days, with two workers and with one. Run it on an idle machine.

    python benchmarks/overhead.py

Solving is the sum of `solve_seconds`. The whole is the CPU time of the command and all its processes, from
the first import to the finished report.
"""

import resource
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import tomli_w

import repsweep


def whole_run(workers: int) -> tuple[float, float, float]:
    """The seconds on the clock, of CPU time, and of solving."""
    study = tomllib.loads((Path(__file__).parents[1] / "examples" / "europe.toml").read_text(encoding="utf-8"))
    study["aggregation"][0]["n_periods"] = {"from": 1, "to": 30}
    study["benchmark"]["solve"] = False
    # Kernels are compiled once for an installation, so that is done before the clock starts.
    subprocess.run([sys.executable, "-c", "from repsweep.solver.solve import prepare; prepare('builtin')"], check=True)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
        before, start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.monotonic()
        command = [sys.executable, "-m", "repsweep", "run", "study.toml", "--workers", str(workers)]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        whole, wall = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, time.monotonic() - start
        return wall, whole, float(repsweep.open_results(Path(folder, "runs", "study")).solve_seconds.sum())


def main() -> None:
    runs = {workers: whole_run(workers) for workers in (2, 1)}
    for workers, (wall, whole, solving) in runs.items():
        print(f"{workers}: {wall:.0f} s wall, {whole:.0f} s CPU, {1 - solving / whole:.1%} of it outside the solver")
    print(f"Two workers are {runs[1][0] / runs[2][0]:.2f} times as fast as one.")


if __name__ == "__main__":
    main()
