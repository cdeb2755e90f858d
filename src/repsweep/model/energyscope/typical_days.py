"""How EnergyScope weights its series when it chooses typical days."""

import math

import numpy as np

from repsweep.data.inputs import Inputs, Series
from repsweep.errors import InputError
from repsweep.model.energyscope.parameters import EnergyScopeParameters
from repsweep.model.energyscope.system import column

# Heating and cooling count by the electricity that would serve them.
_DEMAND = {"ELECTRICITY_VAR": 1.0, "HEAT_LOW_T_SH": 0.204, "SPACE_COOLING": 0.204}
_SUPPLY = ("PV_ROOFTOP", "PV_UTILITY", "WIND_ONSHORE", "WIND_OFFSHORE", "HYDRO_DAM", "HYDRO_RIVER")
_NEGLIGIBLE = 0.001


def in_gigawatts(inputs: Inputs, p: EnergyScopeParameters) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the demands that vary, and what wind, sun and water could give at their potentials."""
    demand, factor = inputs.series["demand"], inputs.series["capacity_factor"]
    yearly = inputs.tables["yearly_demand"]
    f_max = column(inputs.tables, "technologies", "f_max", p)
    unlimited = [j for j in _SUPPLY if j in factor.labels and math.isinf(f_max[j])]
    if unlimited:
        raise InputError(
            f"days are chosen by each source's potential, and {unlimited[0]} has none. Give it a finite f_max."
        )
    return (
        {use: share * yearly.get(use, 0) * demand.column(use) for use, share in _DEMAND.items()},
        {j: f_max[j] * factor.column(j) for j in _SUPPLY if j in factor.labels},
    )


def features(inputs: Inputs, p: EnergyScopeParameters) -> Series:
    """Scale the columns of `in_gigawatts` so that demand and supply each add up to a half over the year."""
    columns: dict[str, np.ndarray] = {}
    for side in in_gigawatts(inputs, p):
        total = sum(values.sum() for values in side.values())
        columns |= {name: 0.5 * values / total for name, values in side.items() if values.sum() >= _NEGLIGIBLE}
    return Series(list(columns), np.array(list(columns.values())).reshape(-1, inputs.n_steps).T)
