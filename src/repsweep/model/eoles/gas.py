"""Gas and hydrogen, which share one network."""

from pyomo.core import ConcreteModel, quicksum

from repsweep.model.eoles import technologies as tech
from repsweep.model.eoles.rules import Rules
from repsweep.model.eoles.system import drawn, total
from repsweep.model.expressions import Relation
from repsweep.model.storage import Level

_BLEND = 0.0635
"""The most hydrogen in the network, as a share of its energy."""
_BIOMASS_GWH = {"methanization": 152_000, "pyrogaseification": 77_000}
"""The most gas that each process can make in a year."""
_CO2_FROM_BIOGAS = 3 / 7
"""The electricity that methanation may take for each GWh of methanization, which supplies its CO2."""


def add(m: ConcreteModel, rules: Rules, stock: Level) -> None:
    """Add the sector's constraints. `stock` gives a store's level at a step's start."""
    demand = rules.timeline.series["demand"]

    @m.Constraint(m.steps)
    def gas_balance(m: ConcreteModel, t: int) -> Relation:
        """output = hydrogen demand + storage intake + converters + vehicles  [GW]."""
        use = m.intake["gastank", t] + drawn(m, tech.FROM_GAS, t) + total(m, tech.GAS_VEHICLES, t)
        return total(m, tech.GAS, t) == demand[t, "hydrogen"] + use

    @m.Constraint(m.steps)
    def hydrogen_demand(m: ConcreteModel, t: int) -> Relation:
        """electrolysis ≥ hydrogen demand  [GW]."""
        return m.output["electrolysis", t] >= demand[t, "hydrogen"]

    @m.Constraint(m.steps)
    def blend_in_network(m: ConcreteModel, t: int) -> Relation:
        """electrolysis ≤ hydrogen demand + blend · all gas  [GW]."""
        return m.output["electrolysis", t] <= demand[t, "hydrogen"] + _BLEND * total(m, tech.GAS, t)

    @m.Constraint(m.steps)
    def blend_in_store(m: ConcreteModel, t: int) -> Relation:
        """electrolysis ≤ hydrogen demand + blend · stored gas / 1 h  [GW]."""
        room = _BLEND / rules.blending_hours(t) * stock("gastank", t)
        return m.output["electrolysis", t] <= demand[t, "hydrogen"] + room

    @m.Constraint()
    def blend_in_year(m: ConcreteModel) -> Relation:
        """electrolysis ≤ hydrogen demand + blend / (1 − blend) · methane  [GWh a year]."""
        methane = quicksum(m.energy[k] for k in tech.METHANE)
        needed = float(demand.column("hydrogen") @ rules.weight)
        return m.energy["electrolysis"] <= needed + _BLEND / (1 - _BLEND) * methane

    @m.Constraint(list(_BIOMASS_GWH))
    def biomass(m: ConcreteModel, k: str) -> Relation:
        """energy ≤ the resource  [GWh a year]."""
        return m.energy[k] <= _BIOMASS_GWH[k]

    @m.Constraint()
    def methanation_carbon(m: ConcreteModel) -> Relation:
        """electricity into methanation ≤ 3/7 · methanization, whose CO2 it needs  [GWh a year]."""
        taken = 1 / tech.FROM_ELECTRICITY["methanation"] * m.energy["methanation"]
        return taken <= _CO2_FROM_BIOGAS * m.energy["methanization"]
