"""The linear programmes that the benchmarks share."""

import os
from itertools import product
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from repsweep import Inputs, Timeline
from repsweep.aggregation.methods import Ward
from repsweep.aggregation.reduction import Reduction
from repsweep.model.compiled import compile_model
from repsweep.model.existing.reading.network import create_model, open_network, quiet_pypsa, read_network
from repsweep.model.registry import ModelSource
from repsweep.solver.problem import Constraints

GRID = [
    {"wind_cost": wind, "solar_cost": solar, "battery_cost": battery}
    for wind, solar, battery in product((800.0, 1000.0, 1200.0), (300.0, 600.0, 900.0), (75.0, 150.0, 225.0))
]
_SCENARIO = {"europe": {}, "eoles": {"formulation": "published"}, "energyscope": {"gwp_limit": 38_000.0}}


def network_problem(name: str, n_snapshots: int | None = None) -> tuple[Constraints, np.ndarray]:
    """Return the LP of the network $REPSWEEP_DATA/pypsa/NAME.nc, or of its first snapshots, weighted as the whole."""
    network = open_network(Path(os.environ["REPSWEEP_DATA"]) / "pypsa" / f"{name}.nc")
    with quiet_pypsa():
        if n_snapshots is not None:
            weight = len(network.snapshots) / n_snapshots
            network.set_snapshots(network.snapshots[:n_snapshots])
            network.snapshot_weightings[["objective", "generators"]] *= weight
        create_model(network)
        lp = read_network(network)
    return lp.constraints, lp.cost


def problem(name: str, inputs: Inputs | None = None) -> tuple[Constraints, list[np.ndarray]]:
    """Return the constraints, and the costs of each scenario, for a name such as `europe:25` or `pypsa:italy-5`.

    Europe on Ward's days has the 27 scenarios of the grid. All else has one.
    """
    model_name, size = name.split(":")
    if model_name == "pypsa":
        lp, cost = network_problem(size)
        return lp, [cost]
    source = ModelSource.find(model_name, Path())
    model = source.load()
    inputs = inputs or source.read(model.data_sets[0], Path())
    base = {**model().defaults(inputs), **_SCENARIO[model_name]}
    p = model.parameters(**base)
    inputs = model().prepare(inputs, p)
    if size == "hourly":
        reduction = Reduction.first(inputs.n_steps)
    else:
        method = Ward(n_periods=int(size), storage=model.storage, rescale=bool(model.rescale))
        reduction = method.reduce(source.aggregator(inputs, p))
    instance = compile_model(model, Timeline(inputs, reduction), p)
    scenarios = GRID if model_name == "europe" and size != "hourly" else [{}]
    return instance.constraints, [instance.cost(model.parameters(**base | own))[0] for own in scenarios]
