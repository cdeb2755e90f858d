"""Small systems on the Europe equations, and a way to solve them in the test's own process."""

from types import SimpleNamespace

import numpy as np

from repsweep import Inputs, Series, Timeline
from repsweep.aggregation.methods import Aggregator, Ward
from repsweep.aggregation.timeline import Reduction
from repsweep.model.europe import Europe
from repsweep.model.instance import Instance
from repsweep.solver.solve import Solver

HOUR = np.arange(24)
SUNNY_DAY = np.maximum(np.sin((HOUR - 6) / 12 * np.pi), 0).round(6)
LOAD_DAY = 10 + 2 * np.cos((HOUR - 19) / 12 * np.pi)


def one_region(demand, wind=None, solar=None, potential=1000.0, step_hours=1.0):
    factors = {name: values for name, values in (("wind", wind), ("solar", solar)) if values is not None}
    return Inputs(
        series={
            "demand": Series(["here"], np.asarray(demand, float)[:, None]),
            "capacity_factor": Series(list(factors), np.column_stack(list(factors.values()))),
        },
        tables={
            "sites": {k: {"technology": k, "region": "here", "potential": potential} for k in factors},
            "lines": {},
        },
        step_hours=step_hours,
    )


def first_days(inputs, days):
    series = {name: Series(one.labels, one.values[: 24 * days]) for name, one in inputs.series.items()}
    return Inputs(series, inputs.tables)


def reduce(inputs, n_periods=None, period_hours=24, storage="cyclic"):
    if n_periods is None:
        return Reduction.first(inputs.n_steps)
    aggregator = Aggregator(Europe().features(inputs), inputs.step_hours)
    return Ward(n_periods=int(n_periods), period_hours=float(period_hours), storage=storage).reduce(aggregator)


def solve(inputs, scenarios=({},), solver="builtin", **timeline):
    """The outputs of scenarios that share their constraints, as attributes."""
    parameters = [Europe.parameters(**scenario) for scenario in scenarios]
    instance = Instance(Europe, Timeline(inputs, reduce(inputs, **timeline)), parameters[0])
    engine, cases = Solver(instance.constraints, solver), []
    for p in parameters:
        assert instance.serves(p)
        cost, constant = instance.cost(p)
        solution = engine.solve(cost)
        assert solution.x is not None, solution.message
        outputs = {name: v.cells if v.dims else v.cells[()] for name, v in instance.outputs(p, solution.x).items()}
        cases.append(SimpleNamespace(cost=solution.objective + constant, x=solution.x, instance=instance, **outputs))
    return cases
