"""The linear programme of the Europe model, in GW, GWh and M€ a year.

Indices: r is a region, j a site, k a technology, s a kind of store and t a step.
"""

from collections.abc import Mapping
from typing import NamedTuple

from pyomo.core import ConcreteModel, NonNegativeReals, Set, Var, quicksum
from pyomo.core.expr import LinearExpression

from repsweep.aggregation.timeline import Timeline
from repsweep.model.europe.parameters import EuropeParameters
from repsweep.model.europe.technologies import Technologies
from repsweep.model.expressions import Expr, Relation
from repsweep.model.storage import add_storage


class _Link(NamedTuple):
    """A line as one region sees it. `near` and `far` are "from" or "to"."""

    line: str
    near: str
    far: str
    efficiency: float


def build(m: ConcreteModel, timeline: Timeline, p: EuropeParameters) -> None:
    """Add the variables and constraints."""
    technologies = Technologies(timeline.tables, p)
    _add_variables(m, timeline, p, technologies)
    sites = timeline.tables["sites"]
    sites_in = {r: [j for j in m.sites if sites[j]["region"] == r] for r in m.regions}
    _add_balance(m, timeline, p, sites_in)
    _add_capacity_limits(m)
    _add_storage(m, timeline, technologies)
    _add_totals(m, timeline, technologies, sites_in)

    @m.Constraint()
    def thermal_cap(m: ConcreteModel) -> Relation:
        """Σ thermal energy ≤ (1 − vre_share) · Σ demand  [GWh a year].

        As a cap on thermal output, the share cannot be met with losses or curtailment.
        """
        yearly_demand = sum(timeline.yearly("demand", r) for r in m.regions)
        return None, quicksum(m.thermal_energy.values()), (1 - p.vre_share) * yearly_demand


def _add_variables(m: ConcreteModel, timeline: Timeline, p: EuropeParameters, technologies: Technologies) -> None:
    sites = timeline.tables["sites"]
    renewables = technologies.of_kind("renewable")
    m.regions = Set(initialize=timeline.series["demand"].labels)
    m.sites = Set(initialize=[j for j in sites if sites[j]["technology"] in renewables])
    m.plants = Set(initialize=technologies.of_kind("thermal"))
    m.stores = Set(initialize=technologies.of_kind("storage"))
    m.lines = Set(initialize=list(timeline.tables["lines"]) if technologies.of_kind("line") else [])
    m.ends = Set(initialize=["from", "to"])

    # Capacities: GW, and GWh for stores. A site's potential is its upper bound.
    m.site = Var(m.sites, bounds=lambda _, j: (0, p.potential_factor * sites[j]["potential"]))
    m.thermal = Var(m.plants, m.regions, within=NonNegativeReals)
    m.volume = Var(m.stores, m.regions, within=NonNegativeReals)
    m.line = Var(m.lines, within=NonNegativeReals)

    # Operation: mean GW over a step. A flow is named after the end that sends it.
    m.generation = Var(m.plants, m.regions, m.steps, within=NonNegativeReals)
    m.flow = Var(m.lines, m.ends, m.steps, within=NonNegativeReals)
    m.charge = Var(m.stores, m.regions, m.steps, within=NonNegativeReals)
    m.discharge = Var(m.stores, m.regions, m.steps, within=NonNegativeReals)


def _add_balance(m: ConcreteModel, timeline: Timeline, p: EuropeParameters, sites_in: Mapping[str, list[str]]) -> None:
    demand, factor = timeline.series["demand"], timeline.series["capacity_factor"]
    # The rule runs for every region and step, and plain lists are quicker to go through than Pyomo's sets.
    plants, stores = list(m.plants), list(m.stores)
    capacities_in = {r: [(j, m.site[j]) for j in sites_in[r]] for r in m.regions}
    links_of: dict[str, list[_Link]] = {r: [] for r in m.regions}
    for name in m.lines:
        line = timeline.tables["lines"][name]
        efficiency = max(1 - p.line_loss * line["km"] / 1000, 0)
        links_of[line["from"]].append(_Link(name, "from", "to", efficiency))
        links_of[line["to"]].append(_Link(name, "to", "from", efficiency))

    @m.Constraint(m.regions, m.steps)
    def balance(m: ConcreteModel, r: str, t: int) -> Relation:
        """wind + solar + generation + efficiency · imports + discharge ≥ demand + exports + charge  [GW].

        Wind and solar need no variable of their own: the slack is curtailment.
        """
        supply = [factor[t, j] * capacity for j, capacity in capacities_in[r]]
        supply += [m.generation[k, r, t] for k in plants]
        supply += [link.efficiency * m.flow[link.line, link.far, t] for link in links_of[r]]
        supply += [m.discharge[s, r, t] for s in stores]
        use = [m.flow[link.line, link.near, t] for link in links_of[r]]
        use += [m.charge[s, r, t] for s in stores]
        return LinearExpression(supply) >= LinearExpression([demand[t, r], *use])


def _add_capacity_limits(m: ConcreteModel) -> None:
    @m.Constraint(m.plants, m.regions, m.steps)
    def generation_limit(m: ConcreteModel, k: str, r: str, t: int) -> Relation:
        """generation ≤ thermal  [GW]."""
        return m.generation[k, r, t] <= m.thermal[k, r]

    @m.Constraint(m.lines, m.ends, m.steps)
    def flow_limit(m: ConcreteModel, name: str, end: str, t: int) -> Relation:
        """flow ≤ line  [GW]. One capacity, paid for once, serves both directions."""
        return m.flow[name, end, t] <= m.line[name]


def _add_storage(m: ConcreteModel, timeline: Timeline, technologies: Technologies) -> None:
    round_trip = {s: technologies.value(s, "efficiency") for s in m.stores}
    self_discharge = technologies.self_discharge()

    def inflow(store: tuple[str, str], t: int) -> Expr:
        """efficiency · charge − discharge  [GW]. The round trip's loss is taken once; power has no limit."""
        s, r = store
        return round_trip[s] * m.charge[s, r, t] - m.discharge[s, r, t]

    add_storage(
        m,
        "storage",
        timeline,
        m.stores * m.regions,
        inflow=inflow,
        volume=lambda store: m.volume[store],
        loss=lambda store: self_discharge[store[0]],
    )


def _add_totals(
    m: ConcreteModel, timeline: Timeline, technologies: Technologies, sites_in: Mapping[str, list[str]]
) -> None:
    """Name the sums that the cost and the outputs use."""
    renewables = technologies.of_kind("renewable")

    def sites_of(k: str, r: str) -> list[str]:
        return [j for j in sites_in[r] if timeline.tables["sites"][j]["technology"] == k]

    @m.Expression(m.plants, m.regions)
    def thermal_energy(m: ConcreteModel, k: str, r: str) -> Expr:
        """Σ weight · generation  [GWh a year]."""
        return quicksum(weight * m.generation[k, r, t] for t, weight in enumerate(timeline.weight))

    @m.Expression(renewables, m.regions)
    def available_energy(m: ConcreteModel, k: str, r: str) -> Expr:
        """Σ weight · capacity factor · site, before curtailment  [GWh a year]."""
        return quicksum(timeline.yearly("capacity_factor", j) * m.site[j] for j in sites_of(k, r))

    @m.Expression(renewables, m.regions)
    def renewable(m: ConcreteModel, k: str, r: str) -> Expr:
        """Σ site  [GW]."""
        return quicksum(m.site[j] for j in sites_of(k, r))


def cost(m: ConcreteModel, timeline: Timeline, p: EuropeParameters) -> Expr:
    """Σ yearly cost · capacity + Σ running cost · thermal energy  [M€ a year]."""
    lines = timeline.tables["lines"]
    technologies = Technologies(timeline.tables, p)
    yearly = {k: technologies.yearly_cost(k) for k in technologies.kinds}
    running = {k: technologies.running_cost(k) for k in m.plants}
    return (
        quicksum(yearly[k] * capacity for (k, _), capacity in m.renewable.items())
        + quicksum(yearly[k] * capacity for (k, _), capacity in m.thermal.items())
        + quicksum(yearly[s] * volume for (s, _), volume in m.volume.items())
        # Lines are priced by the MW and km.
        + quicksum(yearly["line"] / 1000 * lines[name]["km"] * capacity for name, capacity in m.line.items())
        + quicksum(running[k] * energy for (k, _), energy in m.thermal_energy.items())
    )
