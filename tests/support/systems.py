"""Small systems on the Europe equations, and a way to solve any model in the test's own process."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

from repsweep import Inputs, Series, Timeline
from repsweep.aggregation.methods import METHODS
from repsweep.aggregation.reduction import Reduction
from repsweep.model.compiled import compile_model
from repsweep.model.registry import ModelSource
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


def aggregator(inputs, model="europe", folder=Path(), **parameters):
    source = ModelSource.find(model, Path())
    return source.aggregator(inputs, source.load().parameters(**parameters), folder)


def reduce(inputs, n_periods=None, method="ward", model="europe", **options):
    if n_periods is None and not (options.keys() - {"storage"}):
        return Reduction.first(inputs.n_steps)
    counted = {} if n_periods is None else {"n_periods": int(n_periods)}
    return METHODS[method](**counted, **options).reduce(aggregator(inputs, model))


def solve(inputs, scenarios=({},), solver="builtin", model="europe", **timeline):
    """The outputs of scenarios that share their constraints, as attributes."""
    kind = ModelSource.find(model, Path()).load()
    parameters = [kind.parameters(**scenario) for scenario in scenarios]
    inputs = kind().prepare(inputs, parameters[0])
    instance = compile_model(kind, Timeline(inputs, reduce(inputs, model=model, **timeline)), parameters[0])
    engine, cases = Solver(instance.constraints, solver), []
    for p in parameters:
        assert instance.serves(p)
        cost, constant = instance.cost(p)
        solution = engine.solve(cost)
        assert solution.x is not None, solution.message
        outputs = {name: v.cells if v.dims else v.cells[()] for name, v in instance.outputs(p, solution.x).items()}
        cases.append(
            SimpleNamespace(
                cost=solution.objective + constant, x=solution.x, instance=instance, parameters=p, **outputs
            )
        )
    return cases
