"""The time of an iteration against the number of steps and of regions, on Europe repeated in time or in space.

python benchmarks/growth.py [--years 1 2 5 10]

Ten years need about 12 GB, most of it for Pyomo.
"""

import argparse
import time
from itertools import islice
from pathlib import Path

import numpy as np
from problems import problem

from repsweep import Inputs, Series
from repsweep.model.registry import ModelSource
from repsweep.solver.builtin.iteration import iterate
from repsweep.solver.builtin.optimiser import Optimiser
from repsweep.solver.solve import prepare

ITERATIONS = 12


def side_by_side(inputs: Inputs, copies: int) -> Inputs:
    """Several Europes in a row, each with its weather five weeks on, and joined to the next by three lines."""
    series = {
        name: Series(
            [f"{label} {n}" for n in range(copies) for label in one.labels],
            np.hstack([np.roll(one.values, 840 * n, axis=0) for n in range(copies)]),
        )
        for name, one in inputs.series.items()
    }
    sites, lines = {}, {}
    for n in range(copies):
        sites |= {f"{j} {n}": site | {"region": f"{site['region']} {n}"} for j, site in inputs.tables["sites"].items()}
        for name, line in inputs.tables["lines"].items():
            lines[f"{name} {n}"] = line | {end: f"{line[end]} {n}" for end in ("from", "to")}
        for region in inputs.series["demand"].labels[: 3 * bool(n)]:
            lines[f"{region} {n - 1}-{n}"] = {"from": f"{region} {n - 1}", "to": f"{region} {n}", "km": 1500.0}
    return Inputs(series, {"sites": sites, "lines": lines})


def iteration_seconds(name: str, inputs: Inputs) -> float:
    """The median of the first iterations."""
    lp, costs = problem(name, inputs)
    solver = Optimiser(lp)
    cost = solver.form.cost(solver.presolved.cost(costs[0]))
    solver.newton.start(cost / abs(cost).mean(), solver.form.room)
    return float(
        np.median(np.diff([time.monotonic() for _ in islice(iterate(solver.newton, long_steps_until=0), ITERATIONS)]))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--years", nargs="*", type=int, default=[1, 2, 5, 10])
    europe = ModelSource.find("europe", Path()).read("europe8", Path())
    prepare("builtin")
    print("| Regions | Timeline | ms an iteration | µs an iteration and day |\n" + "|---" * 4 + "|")
    rows = [(copies, "100", 100, side_by_side(europe, copies)) for copies in (1, 2, 4)]
    rows += [(1, "hourly", 365 * n, europe.at(np.tile(np.arange(8760), n))) for n in parser.parse_args().years]
    for copies, size, days, inputs in rows:
        seconds = iteration_seconds(f"europe:{size}", inputs)
        timeline = f"{days} days{', hourly' * (size == 'hourly')}"
        print(f"| {8 * copies} | {timeline} | {1e3 * seconds:.0f} | {1e6 * seconds / days:.0f} |", flush=True)


if __name__ == "__main__":
    main()
