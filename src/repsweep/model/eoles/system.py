"""The variables that all sectors share, and their yearly sums. Units are GW, GWh and M€."""

from collections.abc import Sequence

from pyomo.core import ConcreteModel, NonNegativeReals, Var, quicksum
from pyomo.core.expr.numeric_expr import MaxExpression

from repsweep.data.eoles import WEATHER
from repsweep.model.eoles import technologies as tech
from repsweep.model.eoles.rules import Rules
from repsweep.model.expressions import Expr, Relation

_COSTLESS = ("ngas", "gastank", "ites")
"""Their power costs nothing, so the results give its peak use instead."""


def add_variables(m: ConcreteModel, rules: Rules) -> None:
    """Add the capacities, the flows, their yearly sums, and the limits between them.

    Capacities are on the output side. For a vehicle, output is what it draws from its network.
    """
    timeline, p = rules.timeline, rules.p
    fixed = dict(tech.FIXED_GW)
    if not p.nuclear:
        fixed["nuclear"] = 0
    if not p.fossil_gas:
        fixed["ngas"] = 0
    potential = timeline.tables["potential"]
    m.capacity = Var(tech.TECHNOLOGIES, bounds=lambda _, k: (fixed.get(k, 0), fixed.get(k, potential.get(k))))
    m.volume = Var(list(tech.STORES), bounds=lambda _, s: (tech.FIXED_GWH.get(s, 0), tech.FIXED_GWH.get(s)))
    m.vehicle_batteries = Var(within=NonNegativeReals)
    m.output = Var(tech.DISPATCHED, m.steps, within=NonNegativeReals)
    m.intake = Var(list(tech.STORES), m.steps, within=NonNegativeReals)

    def yearly(k: str, weight: Sequence[float]) -> Expr:
        """Σ weight · output  [GWh a year]. Wind, sun and rivers count before curtailment."""
        if k in WEATHER:
            return float(timeline.series["capacity_factor"].column(k) @ weight) * m.capacity[k]
        parts = tech.CENTRAL_HEAT if k == tech.NETWORK else (k,)
        return quicksum(float(w) * m.output[part, t] for part in parts for t, w in enumerate(weight))

    @m.Expression(tech.TECHNOLOGIES)
    def energy(m: ConcreteModel, k: str) -> Expr:
        """The yearly output that the cost and the limits see."""
        return yearly(k, rules.weight)

    @m.Expression(tech.TECHNOLOGIES)
    def reported_energy(m: ConcreteModel, k: str) -> Expr:
        """The yearly output in the results."""
        return m.energy[k] if rules.reported_weight is rules.weight else yearly(k, rules.reported_weight)

    @m.Expression(_COSTLESS)
    def peak(m: ConcreteModel, k: str) -> Expr:
        """The most power that goes in or out  [GW]."""
        flows = [m.output, m.intake] if k in tech.STORES else [m.output]
        return MaxExpression(tuple(flow[k, t] for flow in flows for t in m.steps))

    @m.Constraint([*tech.GAS, *tech.HEAT], m.steps)
    def output_limit(m: ConcreteModel, k: str, t: int) -> Relation:
        """output ≤ capacity  [GW]."""
        return m.output[k, t] <= m.capacity[k]

    @m.Constraint(list(tech.STORES), m.steps)
    def intake_limit(m: ConcreteModel, s: str, t: int) -> Relation:
        """intake ≤ capacity  [GW]. One capacity serves both directions."""
        return m.intake[s, t] <= m.capacity[s]


def inflow(m: ConcreteModel, store: str, t: int) -> Expr:
    """charging efficiency · intake − output / discharging efficiency  [GW]."""
    charging, discharging = tech.STORES[store]
    return charging * m.intake[store, t] + (-1 / discharging) * m.output[store, t]


def total(m: ConcreteModel, technologies: Sequence[str], t: int) -> Expr:
    """Σ output  [GW]."""
    return quicksum(m.output[k, t] for k in technologies)


def drawn(m: ConcreteModel, efficiency: dict[str, float], t: int) -> Expr:
    """Σ output / efficiency: what converters take from a carrier  [GW]."""
    return quicksum(1 / eta * m.output[k, t] for k, eta in efficiency.items())
