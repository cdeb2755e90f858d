"""The linear programmes that the benchmarks share."""

import os
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from repsweep import Inputs, Timeline
from repsweep.aggregation.methods import Ward
from repsweep.aggregation.reduction import Reduction
from repsweep.model.compiled import compile_model
from repsweep.model.existing.reading.network import create_model, open_network, quiet_pypsa, read_network
from repsweep.model.registry import ModelSource
from repsweep.solver.problem import Constraints

if TYPE_CHECKING:
    import pypsa

GRID = [
    {"wind_cost": wind, "solar_cost": solar, "battery_cost": battery}
    for wind, solar, battery in product((800.0, 1000.0, 1200.0), (300.0, 600.0, 900.0), (75.0, 150.0, 225.0))
]
_SCENARIO = {"europe": {}, "eoles": {"formulation": "published"}, "energyscope": {"gwp_limit": 38_000.0}}


def public_network(name: str) -> "pypsa.Network":
    """Open $REPSWEEP_DATA/pypsa/NAME.nc."""
    return open_network(Path(os.environ["REPSWEEP_DATA"]) / "pypsa" / f"{name}.nc")


def made_up_year() -> "pypsa.Network":
    """Return france-50 with 8,760 hours. Its hourly series are made up: they are for timing, and say nothing of France.

    Each series keeps its own daily means. The shape within each day is that of an Italian series of the same carrier.
    """
    france, italy = public_network("france-50"), public_network("italy-5")
    hours = pd.date_range(france.snapshots[0], periods=8760, freq="h")
    made_up = {}
    for component, attribute in (("Generator", "p_max_pu"), ("Load", "p_set"), ("StorageUnit", "inflow")):
        daily, hourly = (network.c[component].dynamic[attribute] for network in (france, italy))
        carriers, italian_carriers = (network.c[component].static["carrier"] for network in (france, italy))
        series = {}
        for number, name in enumerate(daily):
            alike = [other for other in hourly if italian_carriers[other] == carriers[name]]
            days = hourly[alike[number % len(alike)]].to_numpy().reshape(365, 24)
            means = days.mean(axis=1, keepdims=True)
            shape = np.divide(days, means, out=np.ones_like(days), where=means > 0)
            series[name] = (daily[name].to_numpy()[:, None] * shape).ravel()
        table = pd.DataFrame(series, hours)
        made_up[component, attribute] = table.clip(upper=1) if attribute == "p_max_pu" else table
    with quiet_pypsa():
        france.set_snapshots(hours)
    france.snapshot_weightings.loc[:, :] = 1.0
    for (component, attribute), table in made_up.items():
        france.c[component].dynamic[attribute].loc[:, table.columns] = table.to_numpy()
    return france


def network_problem(name: str, n_snapshots: int | None = None) -> tuple[Constraints, np.ndarray]:
    """Return the LP of a public network or of `made-up-year`, or of its first snapshots, weighted as the whole."""
    network = made_up_year() if name == "made-up-year" else public_network(name)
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
