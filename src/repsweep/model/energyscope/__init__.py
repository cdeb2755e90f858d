"""EnergyScope TD 2.2: a country's whole energy system as one region.

Each topic has a file of its own. A *layer* is a carrier or an end use that must balance. Indices: j is a technology,
r a resource, i either of them, k a store and t a step.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pyomo.core import ConcreteModel, quicksum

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
from repsweep.model.expressions import Expr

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

    def build(self, m: ConcreteModel, timeline: Timeline, p: EnergyScopeParameters) -> None:
        system = System(m, timeline, p)
        stores = Stores(system)
        self._steady = {f"capacity[{j}]" for j in system.steady}
        layers.add(system, stores)
        limits.add(system)
        heat.add(system, stores)
        infrastructure.add(system)

    def cost(self, m: ConcreteModel, timeline: Timeline, p: EnergyScopeParameters) -> Expr:
        return quicksum(Costs(m, timeline, p).parts().values())

    def outputs(self, m: ConcreteModel, timeline: Timeline, p: EnergyScopeParameters) -> dict[str, Output]:
        costs, tables = Costs(m, timeline, p), timeline.tables
        technologies, resources, stores = tables["technologies"], tables["resources"], tables["stores"]
        energy = {j: m.energy[j] if j not in stores else 0 for j in technologies} | dict(m.discharged.items())
        balance = {(i, layer): entry * m.energy[i] for i in m.energy for layer, entry in tables["flows"][i].items()}
        for k, row in stores.items():
            balance[k, row["layer"]] = m.discharged[k] - m.charged[k] if k in m.charged else 0
        balance |= {("END_USES", layer): -use for layer, use in m.end_use.items()}
        built = {j: row["gwp_constr"] / row["lifetime"] * costs.capacities[j] for j, row in technologies.items()}
        by_both, by_technology, by_resource = ("technology", "region"), ("technology",), ("resource",)
        capacities = {(j, _REGION): capacity for j, capacity in costs.capacities.items()}
        return {
            "capacity": Output(capacities, "GW (stores: GWh; vehicles: Mkm/h)", by_both),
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

    def fixed_sizes(
        self, sizes: Mapping[str, float], found_on: Mapping[str, object], p: EnergyScopeParameters
    ) -> dict[str, float]:
        """Fix all capacities but those of vehicles and of plants on a fixed profile, which only follow their shares."""
        return {name: capacity for name, capacity in sizes.items() if name not in self._steady}
