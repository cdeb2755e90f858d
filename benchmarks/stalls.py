"""Look for stalls: solve the start of each PyPSA network at seeded random costs, and operate some of the designs.

    python benchmarks/stalls.py [NETWORK ...] [--seeds 20]

Each kind of column's cost is multiplied by a factor from 0.1 to 10. Every fifth design is fixed exactly, with no room,
and solved again. HiGHS solves the first cost vector too, which confirms the cost and shows whether `auto` chose well.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
from problems import network_problem

from repsweep.solver.problem import Constraints
from repsweep.solver.solve import Solution, Solver, prepare

SNAPSHOTS = {
    "ac-dc-meshed": 10,
    "storage-hvdc": 12,
    "belgium-6": 168,
    "scigrid-de": 12,
    "stochastic-network": 120,
    "model-energy-hourly": 336,
    "italy-5": 96,
    "morocco-14": 80,
    "nigeria-11-4h": 48,
    "nigeria-11-hourly": 72,
    "france-50": 12,
    "france-80-week": 6,
    "infeasible-4": 120,
}
"""How many are solved. The last network is feasible in its first days."""


def timed(lp: Constraints, cost: np.ndarray, solver_name: str) -> tuple[Solution, float]:
    """Return a solution and its CPU seconds."""
    start = time.process_time()
    solution = Solver(lp, solver_name).solve(cost)
    return solution, time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("networks", nargs="*", default=list(SNAPSHOTS))
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    prepare("builtin")
    print("| Network | Solved | Operated | Most iterations | auto takes | HiGHS ÷ auto | Costs differ by |")
    print("|---" * 7 + "|")
    all_well = True
    for name in options.networks:
        lp, cost = network_problem(name, SNAPSHOTS[name])
        kind, is_capacity = lp.columns.kind, lp.columns.step < 0
        costs = [
            cost * 10 ** np.random.default_rng(s).uniform(-1, 1, kind.max() + 1)[kind] for s in range(options.seeds)
        ]
        solutions = list(map(Solver(lp, "builtin").solve, costs))
        solved = [solution.x is not None for solution in solutions]

        operated = []
        for design, own_cost in zip(solutions[::5], costs[::5], strict=True):
            if design.x is not None:
                lower, upper = (np.where(is_capacity, design.x, bound) for bound in (lp.lower, lp.upper))
                operation = Solver(replace(lp, lower=lower, upper=upper), "builtin").solve(own_cost)
                operated.append(abs(operation.objective / design.objective - 1) < 1e-6)

        (auto, auto_seconds), (highs, highs_seconds) = (timed(lp, costs[0], solver) for solver in ("auto", "highs"))
        difference = abs(highs.objective / solutions[0].objective - 1)
        all_well &= all(solved) and all(operated) and difference < 1e-6
        print(
            f"| {name} | {sum(solved)} of {len(solved)} | {sum(operated)} of {len(operated)} "
            f"| {max(solution.iterations for solution in solutions)} | {auto.solver} "
            f"| {highs_seconds / auto_seconds:.1f} | {difference:.0e} |",
            flush=True,
        )
    if not all_well:
        raise SystemExit("A solve failed, or two costs differ.")


if __name__ == "__main__":
    main()
