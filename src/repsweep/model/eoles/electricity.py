"""Electricity: the balance, reserves, lakes and thermal plants."""

from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Var, quicksum

from repsweep.data.eoles import WEATHER
from repsweep.data.inputs import HOURS_PER_YEAR
from repsweep.model.eoles import technologies as tech
from repsweep.model.eoles.rules import Rules
from repsweep.model.eoles.system import drawn, total
from repsweep.model.expressions import Relation

_RESERVE_FOR_DEMAND = 0.011
"""A forecast error of 1 %, on a load that may be 10 % above its forecast."""
_AVAILABILITY = {"nuclear": 0.9, "ccgt": 0.9, "ccgt-ccs": 0.85}
"""The share of the year for which a plant can run."""
_NUCLEAR_RAMP = 0.5
"""The share by which output can change in an hour."""


def add(m: ConcreteModel, rules: Rules) -> None:
    """Add the sector's constraints."""
    timeline = rules.timeline
    demand, factor = timeline.series["demand"], timeline.series["capacity_factor"]
    m.reserve = Var(tech.RESERVE_PROVIDERS, m.steps, within=NonNegativeReals)

    @m.Constraint(m.steps)
    def electricity_balance(m: ConcreteModel, t: int) -> Relation:
        """weather + output ≥ demand + storage intake + converters + vehicles  [GW]. The slack is curtailment."""
        supply = quicksum(factor[t, k] * m.capacity[k] for k in WEATHER) + total(m, tech.RESERVE_PROVIDERS, t)
        use = m.intake["phs", t] + m.intake["battery", t] + drawn(m, tech.FROM_ELECTRICITY, t)
        return supply >= demand[t, "electricity"] + use + total(m, tech.ELECTRIC_VEHICLES, t)

    @m.Constraint(tech.RESERVE_PROVIDERS, m.steps)
    def headroom(m: ConcreteModel, k: str, t: int) -> Relation:
        """output + reserve ≤ capacity  [GW]."""
        return m.output[k, t] + m.reserve[k, t] <= m.capacity[k]

    @m.Constraint(m.steps)
    def reserve_need(m: ConcreteModel, t: int) -> Relation:
        """Σ reserve ≥ Σ share · wind and solar capacity + share · demand  [GW]."""
        need = quicksum(share * m.capacity[k] for k, share in timeline.tables["reserve"].items())
        reserve = quicksum(m.reserve[k, t] for k in tech.RESERVE_PROVIDERS)
        return reserve >= need + _RESERVE_FOR_DEMAND * demand[t, "electricity"]

    months = rules.lake_months()

    @m.Constraint(range(len(months)))
    def lake_inflow(m: ConcreteModel, month: int) -> Relation:
        """Σ hours · output ≤ the month's inflow  [GWh]."""
        hours, inflow = months[month]
        return quicksum(h * m.output["lake", t] for t, h in hours.items()) <= inflow

    @m.Constraint(list(_AVAILABILITY) if rules.has_yearly_availability else [])
    def availability(m: ConcreteModel, k: str) -> Relation:
        """energy ≤ availability · 8760 · capacity  [GWh a year]."""
        return m.energy[k] <= _AVAILABILITY[k] * HOURS_PER_YEAR * m.capacity[k]

    _add_nuclear_ramps(m, rules)


def _add_nuclear_ramps(m: ConcreteModel, rules: Rules) -> None:
    timeline = rules.timeline

    def ramp(t: int) -> float:
        """Return the share by which output can change into this step, or 0 where nothing limits it."""
        share = _NUCLEAR_RAMP * timeline.duration[t]
        return share if rules.has_ramps and timeline.previous(t) < t and share < 1 else 0.0

    @m.Constraint(m.steps)
    def ramp_up(m: ConcreteModel, t: int) -> Relation:
        """output[t] + reserve[t] ≤ output[t−1] + ramp · capacity  [GW], for nuclear plants, within a period."""
        if not ramp(t):
            return Constraint.Skip
        reach = m.output["nuclear", t - 1] + ramp(t) * m.capacity["nuclear"]
        return m.output["nuclear", t] + m.reserve["nuclear", t] <= reach

    @m.Constraint(m.steps)
    def ramp_down(m: ConcreteModel, t: int) -> Relation:
        """output[t] ≥ (1 − ramp) · output[t−1]  [GW], likewise."""
        if not ramp(t):
            return Constraint.Skip
        return m.output["nuclear", t] >= (1 - ramp(t)) * m.output["nuclear", t - 1]
