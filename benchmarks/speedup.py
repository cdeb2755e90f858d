"""Time the built-in solver beside its first release, and beside HiPO, on the same LPs.

    python benchmarks/speedup.py pypsa:nigeria-11-hourly pypsa:france-50 pypsa:france-80-week pypsa:italy-5
    python benchmarks/speedup.py europe:25 europe:100 europe:hourly eoles:hourly energyscope:12
    python benchmarks/speedup.py pypsa:france-50 --hipo 30

Times are CPU seconds on one thread, in a fresh process, as means over up to five scenarios. They include the solver's
set-up and the check of its answer, and leave out writing the LP, imports and compiling kernels. The release comes
from `git archive`. With --hipo, HiGHS is stopped at so many times the built-in solver's time.
"""

import argparse
import json
import math
import os
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from repsweep.solver.solve import Solver, prepare

RELEASE = "55792ac"
REPOSITORY = Path(__file__).resolve().parent.parent


def solve_saved(file: str, solver_name: str, most_seconds: str) -> None:
    """Solve a saved problem with whichever repsweep is on the path, and save what was measured beside it."""
    lp, costs = pickle.loads(Path(file).read_bytes())
    prepare(solver_name)
    start = time.process_time()
    if float(most_seconds) < math.inf:
        signal.setitimer(signal.ITIMER_PROF, float(most_seconds) * len(costs))
    solver = Solver(lp, solver_name)
    outcomes = [(solution.objective, solution.iterations) for solution in map(solver.solve, costs)]
    objectives, iterations = zip(*outcomes, strict=True)
    measured = {
        "seconds": (time.process_time() - start) / len(costs),
        "objectives": objectives,
        "iterations": np.mean(iterations),
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
    }
    Path(file).with_suffix(".json").write_text(json.dumps(measured))


def measure(file: Path, source: Path, solver_name: str, most_seconds: float = math.inf) -> dict | None:
    """Run `solve_saved` in a process that imports repsweep from `source`. Return None if its time ran out."""
    program = f"import speedup; speedup.solve_saved({str(file)!r}, {solver_name!r}, '{most_seconds}')"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(source), str(Path(__file__).parent)])}
    done = subprocess.run([sys.executable, "-c", program], env=environment, stdout=subprocess.DEVNULL)
    if done.returncode == -signal.SIGPROF:
        return None
    done.check_returncode()
    return json.loads(file.with_suffix(".json").read_text())


def save(name: str, file: Path) -> None:
    """Write a problem in a process of its own, whose memory is then free."""
    program = (
        "import pickle, problems\n"
        f"lp, costs = problems.problem({name!r})\n"
        f"pickle.dump((lp, costs[::6]), open({str(file)!r}, 'wb'))"
    )
    subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parent, check=True)


def report(name: str, solver: str, run: dict, current: dict) -> None:
    """Print a row of the table, and fail if two answers differ."""
    difference = abs(np.array(run["objectives"]) / current["objectives"] - 1).max()
    if difference > 1e-6:
        raise SystemExit(f"On {name}, {solver} gives {run['objectives']}, and builtin {current['objectives']}.")
    agreement = "no answer" if np.isnan(difference) else f"{difference:.0e}"
    cells = f"{run['seconds']:.2f}", f"{run['seconds'] / current['seconds']:.2f}", agreement, f"{run['iterations']:.0f}"
    print(f"| {name} | {solver} | {' | '.join(cells)} | {run['megabytes']:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="+", help="MODEL:DAYS, MODEL:hourly or pypsa:NETWORK")
    parser.add_argument("--hipo", type=float, metavar="RATIO")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        subprocess.run(["git", "archive", "-o", folder / "release.tar", RELEASE, "src"], cwd=REPOSITORY, check=True)
        subprocess.run(["tar", "-xf", "release.tar"], cwd=folder, check=True)
        print("| Problem | Solver | CPU seconds | ÷ builtin | Costs differ by | Iterations | Peak MB |")
        print("|---" * 7 + "|")
        for name in options.problems:
            file = folder / "problem.pickle"
            save(name, file)
            released = measure(file, folder / "src", "builtin")
            current = measure(file, REPOSITORY / "src", "builtin")
            report(name, "builtin", current, current)
            report(name, RELEASE, released, current)
            if not options.hipo:
                continue
            hipo = measure(file, REPOSITORY / "src", "highs", options.hipo * current["seconds"])
            if hipo:
                report(name, "hipo", hipo, current)
            else:
                print(f"| {name} | hipo | stopped | over {options.hipo:g} | | | |", flush=True)


if __name__ == "__main__":
    main()
