"""Time the solvers on the same Europe LPs, at the same tolerance, on one thread each.

    python benchmarks/solvers.py 25 100 hourly

Each solve has a fresh process. Its time includes the solver's set-up and the check of its answer, and
leaves out Pyomo, imports and compiling kernels. On the hourly year a peer is stopped at --patience times
the built-in solver's time, and its ratio is then a lower bound.
"""

import argparse
import multiprocessing
import os
import resource
import time
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from repsweep import Timeline
from repsweep.aggregation.methods import Ward
from repsweep.aggregation.reduction import Reduction
from repsweep.model.instance import Instance
from repsweep.model.registry import ModelSource
from repsweep.solver.problem import SolverName
from repsweep.solver.solve import Solver, prepare


def solve(size: str, name: SolverName, parent: Connection) -> None:
    """Build the default scenario, say so, solve it, and send the outcome."""
    source = ModelSource.find("europe", Path())
    model, inputs = source.load(), source.read("europe8", Path())
    if size == "hourly":
        reduction = Reduction.first(inputs.n_steps)
    else:
        reduction = Ward(n_periods=int(size), storage="cyclic").reduce(source.aggregator(inputs, model.parameters()))
    instance = Instance(model, Timeline(inputs, reduction), model.parameters())
    cost, _ = instance.cost(model.parameters())
    prepare(name)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints a banner.
    parent.send(None)
    solution = Solver(instance.constraints, name).solve(cost)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    parent.send((solution.seconds, solution.objective, solution.gap, solution.iterations, peak_mb))


def timed(size: str, name: SolverName, limit: float | None = None) -> tuple[float, ...] | str:
    """Seconds, cost, gap, iterations and peak memory, or why there are none."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=solve, args=(size, name, theirs))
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
    parser.add_argument("sizes", nargs="+", help="numbers of days, or 'hourly'")
    parser.add_argument("--patience", type=float, default=10)
    parser.add_argument("--repeats", type=int, default=3, help="of the built-in solver, whose median counts")
    options = parser.parse_args()
    print("| Days | Solver | Seconds | ÷ builtin | Cost, M€ | Gap | Iterations | Peak MB |\n" + "|---" * 8 + "|")
    for size in options.sizes:
        runs = [timed(size, "builtin") for _ in range(options.repeats)]
        ours = tuple(map(median, zip(*runs, strict=True)))
        limit = options.patience * ours[0] if size == "hourly" else None
        for name in ("builtin", "piqp", "highs"):
            if isinstance(run := ours if name == "builtin" else timed(size, name, limit), str):
                ratio = f"over {options.patience:g}" if run.startswith("stopped") else ""
                print(f"| {size} | {name} | {run} | {ratio} | | | | |", flush=True)
                continue
            seconds, cost, gap, iterations, peak_mb = run
            if not abs(cost / ours[1] - 1) < 1e-6:
                raise SystemExit(f"{name} gives {cost} on {size}, and builtin {ours[1]}.")
            cells = (
                f"{seconds:.2f} | {seconds / ours[0]:.1f} | {cost:.3f} | {gap:.0e} | {iterations:.0f} | {peak_mb:.0f}"
            )
            print(f"| {size} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
