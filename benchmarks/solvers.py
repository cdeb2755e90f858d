"""Time the solvers on the same LPs, at the same tolerance, on one thread each.

    python benchmarks/solvers.py europe:25 europe:100
    python benchmarks/solvers.py europe:hourly --patience 30
    python benchmarks/solvers.py eoles:hourly --patience 10
    python benchmarks/solvers.py energyscope:12 --peers ipm

The built-in solver solves every scenario, and each peer the first, the middle and the last. Times are means. They
include the solver's set-up and the check of its answer, and leave out Pyomo, imports and compiling kernels. With
--patience a peer is stopped at so many times the built-in solver's time, and its ratio is then a lower bound.
"""

import argparse
import multiprocessing
import os
import resource
import time
from multiprocessing.connection import Connection

import numpy as np
from problems import problem

from repsweep.solver import highs, piqp
from repsweep.solver.problem import Constraints
from repsweep.solver.solve import Solver, prepare

PEERS = {
    "piqp": ("piqp", piqp.SETTINGS, {}),
    "hipo": ("highs", highs.SETTINGS, {}),
    "ipm": ("highs", highs.SETTINGS, {"solver": "ipm"}),
}
"""For each: the solver, its table of settings, and changes to it. Their other linear algebra is no faster here."""


def solve(lp: Constraints, costs: list[np.ndarray], name: str, parent: Connection) -> None:
    """Send each solution's seconds, cost and iterations, and the process's peak memory."""
    solver, settings, changes = PEERS.get(name, (name, {}, {}))
    settings.update(changes)
    prepare(solver)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints a banner.
    parent.send(None)
    engine = Solver(lp, solver)
    solutions = (engine.solve(cost) for cost in costs)
    rows = [(solution.seconds, solution.objective, solution.iterations) for solution in solutions]
    parent.send((*np.array(rows).T, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3))


def timed(lp: Constraints, costs: list[np.ndarray], name: str, limit: float | None = None) -> tuple | str:
    """What `solve` sends from a fresh process, or why it sent nothing."""
    context = multiprocessing.get_context("forkserver")
    ours, theirs = context.Pipe()
    process = context.Process(target=solve, args=(lp, costs, name, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        start = time.monotonic()
        try:
            return ours.recv() if ours.poll(limit) else f"stopped at {limit:.0f}"
        except EOFError:
            return f"crashed at {time.monotonic() - start:.0f}"
    finally:
        process.kill()
        process.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="+", help="MODEL:DAYS or MODEL:hourly")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=["piqp", "hipo"])
    parser.add_argument("--patience", type=float)
    options = parser.parse_args()
    print("| Problem | Solver | Seconds | ÷ builtin | Costs differ by | Iterations | Peak MB |\n" + "|---" * 7 + "|")
    for name in options.problems:
        lp, costs = problem(name)
        seconds, objectives, iterations, peak_mb = timed(lp, costs, "builtin")
        print(
            f"| {name} | builtin | {seconds.mean():.2f} | 1 | | {iterations.mean():.0f} | {peak_mb:.0f} |", flush=True
        )
        some = sorted({0, len(costs) // 2, len(costs) - 1})
        limit = options.patience and options.patience * seconds.mean() * len(some)
        for peer in options.peers:
            if isinstance(run := timed(lp, [costs[at] for at in some], peer, limit), str):
                cells = f"{run} | {f'over {options.patience:g}' if run.startswith('stopped') else ''} | | |"
            else:
                mean, differ = run[0].mean(), abs(run[1] / objectives[some] - 1).max()
                if differ > 1e-6:
                    raise SystemExit(f"{peer} gives {run[1]} on {name}, and builtin {objectives[some]}.")
                agreed = "no accepted answer" if np.isnan(differ) else f"{differ:.0e}"
                cells = f"{mean:.1f} | {mean / seconds.mean():.1f} | {agreed} | {run[2].mean():.0f} | {run[3]:.0f}"
            print(f"| {name} | {peer} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
