"""Heat, made in each building or sent through networks."""

from pyomo.core import ConcreteModel

from repsweep.model.eoles import technologies as tech
from repsweep.model.eoles.rules import Rules
from repsweep.model.eoles.system import total
from repsweep.model.expressions import Relation

_NETWORK_GWH = 151_190
"""A third of the heat demand. The paper does not mention this limit, and it binds."""


def add(m: ConcreteModel, rules: Rules) -> None:
    """Add the sector's constraints."""
    demand = rules.timeline.series["demand"]

    @m.Constraint(m.steps)
    def heat_balance(m: ConcreteModel, t: int) -> Relation:
        """output = demand + storage intake  [GW]."""
        return total(m, tech.HEAT, t) == demand[t, "heat"] + m.intake["ites", t] + m.intake["ctes", t]

    @m.Constraint(m.steps)
    def network_limit(m: ConcreteModel, t: int) -> Relation:
        """central output ≤ the network's capacity  [GW]."""
        return total(m, tech.CENTRAL_HEAT, t) <= m.capacity[tech.NETWORK]

    @m.Constraint(tech.CENTRAL_HEAT)
    def network_size(m: ConcreteModel, k: str) -> Relation:
        """each central capacity ≤ the network's  [GW]."""
        return m.capacity[k] <= m.capacity[tech.NETWORK]

    @m.Constraint()
    def network_reach(m: ConcreteModel) -> Relation:
        """central energy ≤ what networks can deliver  [GWh a year]."""
        return m.energy[tech.NETWORK] <= _NETWORK_GWH
