"""EnergyScope TD 2.2: a country's whole energy system as one region."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core import quicksum

from repsweep.aggregation.timeline import Timeline
from repsweep.data.energyscope.folder import read_energyscope
from repsweep.data.energyscope.published import ENERGYSCOPE
from repsweep.data.inputs import Inputs, Series
from repsweep.model.base import Model, Output, Parameters
from repsweep.model.energyscope import heat, infrastructure, layers, limits, typical_days
from repsweep.model.energyscope.costs import Costs
from repsweep.model.energyscope.parameters import EnergyScopeParameters
from repsweep.model.energyscope.storage import Stores
from repsweep.model.energyscope.system import System

_REGION = "country"
_DEFAULT_DATA = "energyscope/CO_2035"


class EnergyScope(Model):
    """Least-cost supply of electricity, heat, cold, mobility and feedstock under an emissions limit."""

    parameters = EnergyScopeParameters
    data_options = Parameters
    cost_unit = "MUSD/yr"
    storage = "linked"
    rescale = "unbounded"
    data_sets = tuple(dict.fromkeys([_DEFAULT_DATA, *(data_set.name for data_set in ENERGYSCOPE)]))
    design = ("capacity", "solar_panels")
    demand_balances = ("electricity_balance", "heat_balance", "building_balance")
    policy_limits = ("emissions_limit",)
    operating_outputs = ("emissions",)
    price_unit = 0.001
    energy_unit = "GWh/yr"
    advice = "Raise gwp_limit, or the f_max or avail of what could meet the demand."

    def read(self, path: Path) -> Inputs:
        return read_energyscope(path)

    def defaults(self, inputs: Inputs) -> dict[str, float]:
        settings = inputs.tables["settings"]
        return {"discount_rate": settings["i_rate"], "carbon_price": settings["carbon_price"]}

    def features(self, inputs: Inputs, p: EnergyScopeParameters) -> Series:
        return typical_days.features(inputs, p)

    def net_load(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
        demand, supply = typical_days.in_gigawatts(inputs, self.parameters())
        zero = np.zeros(inputs.n_steps)
        weather = sum((values for name, values in supply.items() if not name.startswith("HYDRO")), zero)
        return sum(demand.values(), zero), weather / (weather.max() or 1)

    def build(self, m: Any, timeline: Timeline, p: EnergyScopeParameters) -> None:
        system = System(m, timeline, p)
        stores, self._steady = Stores(system), {f"capacity[{j}]" for j in system.steady}
        layers.add(system, stores)
        limits.add(system)
        heat.add(system, stores)
        infrastructure.add(system)

    def cost(self, m: Any, timeline: Timeline, p: EnergyScopeParameters) -> Any:
        return quicksum(Costs(m, timeline, p).parts().values())

    def outputs(self, m: Any, timeline: Timeline, p: EnergyScopeParameters) -> dict[str, Output]:
        costs, tables = Costs(m, timeline, p), timeline.tables
        technologies, resources, stores = tables["technologies"], tables["resources"], tables["stores"]
        energy = {j: m.discharged[j] if j in m.discharged else 0 if j in stores else m.energy[j] for j in technologies}
        balance = {(i, layer): f * m.energy[i] for i in m.energy for layer, f in tables["flows"][i].items()}
        for k, row in stores.items():
            balance[k, row["layer"]] = m.discharged[k] - m.charged[k] if k in m.charged else 0
        balance |= {("END_USES", layer): -use for layer, use in m.end_use.items()}
        built = {j: row["gwp_constr"] / row["lifetime"] * costs.sizes[j] for j, row in technologies.items()}
        by_both, by_technology, by_resource = ("technology", "region"), ("technology",), ("resource",)
        sizes = {(j, _REGION): size for j, size in costs.sizes.items()}
        return {
            "capacity": Output(sizes, "GW (stores: GWh; vehicles: Mkm/h)", by_both),
            "energy": Output({(j, _REGION): e for j, e in energy.items()}, "GWh/yr (vehicles: Mkm/yr)", by_both),
            "emissions": Output(m.emissions, "kt/yr"),
            "cost_breakdown": Output(costs.parts(), self.cost_unit, ("cost_part",)),
            "capacity_cost": Output(
                {j: costs.investment[j] + costs.maintenance[j] for j in technologies}, self.cost_unit, by_technology
            ),
            "resource_cost": Output(costs.resources, self.cost_unit, by_resource),
            "resource_use": Output({r: m.energy[r] for r in resources}, "GWh/yr", by_resource),
            "resource_emissions": Output(
                {r: row["gwp_op"] * m.energy[r] for r, row in resources.items()}, "kt/yr", by_resource
            ),
            "construction_emissions": Output(built, "kt/yr", by_technology),
            "layer_balance": Output(balance, "GWh/yr (mobility: Mkm/yr)", ("unit", "layer")),
            "shares": Output(m.share, "1", ("mode",)),
            "arbitrary": Output({j: int(free) for j, free in costs.is_free.items()}, "", by_technology),
        }

    def fixed_sizes(self, sizes: Mapping[str, float], found_on: Mapping[str, Any], p: Any) -> dict[str, float]:
        """All but vehicles and the plants that run on a fixed profile, whose sizes only follow their shares."""
        return {name: size for name, size in sizes.items() if name not in self._steady}
