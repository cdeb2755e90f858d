"""The linear programme of the Europe model, in GW, GWh and M€ a year."""

from typing import Any

from pyomo.core import NonNegativeReals, Set, Var, quicksum
from pyomo.core.expr import LinearExpression

from repsweep.aggregation.timeline import Timeline
from repsweep.model.europe.parameters import EuropeParameters
from repsweep.model.europe.technologies import Technologies
from repsweep.model.storage import add_storage


def build(m: Any, timeline: Timeline, p: EuropeParameters) -> None:
    """Add the variables and constraints."""
    demand, factor = timeline.series["demand"], timeline.series["capacity_factor"]
    sites, lines = timeline.tables["sites"], timeline.tables["lines"]
    technologies = Technologies(timeline.tables, p)
    weather, thermal, stores = (technologies.of_kind(kind) for kind in ("renewable", "thermal", "storage"))
    sites = {j: site for j, site in sites.items() if site["technology"] in weather}
    lines = lines if technologies.of_kind("line") else {}
    m.regions = Set(initialize=demand.labels)
    m.sites = Set(initialize=list(sites))
    m.plants = Set(initialize=thermal)
    m.stores = Set(initialize=stores)
    m.lines = Set(initialize=list(lines))
    m.ends = Set(initialize=["from", "to"])

    # Sizes: GW, and GWh for stores. A site's potential is its upper bound.
    m.site = Var(m.sites, bounds=lambda _, j: (0, p.potential_factor * sites[j]["potential"]))
    m.thermal = Var(m.plants, m.regions, within=NonNegativeReals)
    m.volume = Var(m.stores, m.regions, within=NonNegativeReals)
    m.line = Var(m.lines, within=NonNegativeReals)

    # Operation: mean GW over a step. A flow is named after the end that sends it.
    m.generation = Var(m.plants, m.regions, m.steps, within=NonNegativeReals)
    m.flow = Var(m.lines, m.ends, m.steps, within=NonNegativeReals)
    m.charge = Var(m.stores, m.regions, m.steps, within=NonNegativeReals)
    m.discharge = Var(m.stores, m.regions, m.steps, within=NonNegativeReals)

    sites_in = {r: [(j, m.site[j]) for j in sites if sites[j]["region"] == r] for r in m.regions}
    lines_at: dict[str, list[tuple[str, str, str, float]]] = {r: [] for r in m.regions}
    for name, line in lines.items():
        efficiency = max(1 - p.line_loss * line["km"] / 1000, 0)
        lines_at[line["from"]].append((name, "from", "to", efficiency))
        lines_at[line["to"]].append((name, "to", "from", efficiency))

    @m.Constraint(m.regions, m.steps)
    def balance(m: Any, r: str, t: int) -> Any:
        """wind + solar + generation + efficiency · imports + discharge ≥ demand + exports + charge  [GW].

        Wind and solar need no variable of their own: the slack is curtailment.
        """
        supply = [factor[t, j] * size for j, size in sites_in[r]]
        supply += [m.generation[k, r, t] for k in thermal]
        supply += [efficiency * m.flow[name, there, t] for name, _, there, efficiency in lines_at[r]]
        supply += [m.discharge[s, r, t] for s in stores]
        use = [m.flow[name, here, t] for name, here, _, _ in lines_at[r]] + [m.charge[s, r, t] for s in stores]
        return LinearExpression(supply) >= LinearExpression([demand[t, r], *use])

    @m.Constraint(m.plants, m.regions, m.steps)
    def generation_limit(m: Any, k: str, r: str, t: int) -> Any:
        """generation ≤ thermal  [GW]."""
        return m.generation[k, r, t] <= m.thermal[k, r]

    @m.Constraint(m.lines, m.ends, m.steps)
    def flow_limit(m: Any, name: str, end: str, t: int) -> Any:
        """flow ≤ line  [GW]. One capacity, paid for once, serves both directions."""
        return m.flow[name, end, t] <= m.line[name]

    round_trip = {s: technologies.value(s, "efficiency") for s in stores}

    def inflow(store: tuple[str, str], t: int) -> Any:
        """efficiency · charge − discharge  [GW]. The round trip's loss is taken once; power has no limit."""
        return round_trip[store[0]] * m.charge[*store, t] - m.discharge[*store, t]

    add_storage(m, "storage", timeline, m.stores * m.regions, inflow=inflow, volume=lambda store: m.volume[store])

    @m.Expression(m.plants, m.regions)
    def thermal_energy(m: Any, k: str, r: str) -> Any:
        """Σ weight · generation  [GWh a year]."""
        return quicksum(w * m.generation[k, r, t] for t, w in enumerate(timeline.weight))

    @m.Expression(weather, m.regions)
    def available_energy(m: Any, k: str, r: str) -> Any:
        """Σ weight · capacity factor · site, before curtailment  [GWh a year]."""
        own = [(j, size) for j, size in sites_in[r] if sites[j]["technology"] == k]
        return quicksum(timeline.yearly("capacity_factor", j) * size for j, size in own)

    @m.Expression(weather, m.regions)
    def renewable(m: Any, k: str, r: str) -> Any:
        """Σ site  [GW]."""
        return quicksum(size for j, size in sites_in[r] if sites[j]["technology"] == k)

    @m.Constraint()
    def thermal_cap(m: Any) -> Any:
        """Σ thermal energy ≤ (1 − vre_share) · Σ demand  [GWh a year].

        As a cap on thermal output, the share cannot be met with losses or curtailment.
        """
        yearly_demand = sum(timeline.yearly("demand", r) for r in m.regions)
        return None, quicksum(m.thermal_energy.values()), (1 - p.vre_share) * yearly_demand


def cost(m: Any, timeline: Timeline, p: EuropeParameters) -> Any:
    """Σ yearly cost · size + Σ running cost · thermal energy  [M€ a year]."""
    lines = timeline.tables["lines"]
    technologies = Technologies(timeline.tables, p)
    yearly = {k: technologies.yearly_cost(k) for k in technologies.kinds}
    running = {k: technologies.running_cost(k) for k in m.plants}
    return (
        quicksum(yearly[k] * size for (k, _), size in m.renewable.items())
        + quicksum(yearly[k] * size for (k, _), size in m.thermal.items())
        + quicksum(yearly[s] * size for (s, _), size in m.volume.items())
        + quicksum(yearly["line"] / 1000 * lines[name]["km"] * size for name, size in m.line.items())
        + quicksum(running[k] * energy for (k, _), energy in m.thermal_energy.items())
    )
