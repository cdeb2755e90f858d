"""The limits on operation: capacities, resources, emissions and the technologies' shares."""

import math

import numpy as np
from pyomo.core import ConcreteModel, Constraint, quicksum

from repsweep.data.energyscope.folder import NO_BOUND
from repsweep.data.inputs import HOURS_PER_YEAR
from repsweep.model.energyscope.system import System
from repsweep.model.expressions import Expr, Relation

_MOTORCYCLES = ("MOTORCYCLE", "MOTORCYCLE_ELECTRIC")
_BORDER_LINES = {"ELECTRICITY": "import_capacity", "ELEC_EXPORT": "export_capacity"}


def add(system: System) -> None:
    """Add all these limits."""
    _add_capacities(system)
    _add_resources(system)
    _add_shares(system)


def usable(system: System, j: str) -> np.ndarray:
    """Return the share of a capacity that may run at each step.

    Local heating and cooling keep room for the year's peak, which the chosen days may lack.
    """
    timeline, factors = system.timeline, system.timeline.series["capacity_factor"]
    share = factors.column(j) if j in factors.labels else np.ones(len(timeline))
    if system.flows[j].get("HEAT_LOW_T_DECEN") == 1 and j != "DEC_SOLAR":
        share = np.minimum(share, 1 / timeline.peak_ratio("demand", "HEAT_LOW_T_SH"))
    if system.flows[j].get("SPACE_COOLING") == 1:
        share = np.minimum(share, 1 / timeline.peak_ratio("demand", "SPACE_COOLING"))
    return share


def _add_capacities(system: System) -> None:
    m = system.m
    share = {j: usable(system, j) for j in system.running if j in system.technologies}
    by_step = {j: values.tolist() for j, values in share.items() if j not in system.steady}

    @m.Constraint(list(by_step), m.steps)
    def flow_limit(m: ConcreteModel, j: str, t: int) -> Relation:
        """operation ≤ usable share · capacity  [GW]."""
        return m.flow[j, t] <= by_step[j][t] * system.capacity(j)

    @m.Constraint([j for j in share if j in system.steady])
    def steady_limit(m: ConcreteModel, j: str) -> Relation:
        """profile · operation ≤ usable share · capacity  [GW], at the step where that is tightest."""
        needed = system.steady[j] > 0
        if not needed.any():
            return Constraint.Skip
        reach = (share[j][needed] / system.steady[j][needed]).min()
        if reach == 0:
            return m.steady[j] <= 0
        return 1 / float(reach) * m.steady[j] <= system.capacity(j)

    @m.Constraint(list(share))
    def yearly_limit(m: ConcreteModel, j: str) -> Relation:
        """energy ≤ 8760 · c_p · capacity  [GWh a year], unless the hourly limits imply it."""
        hours = HOURS_PER_YEAR * system.technologies[j]["c_p"]
        is_implied = hours >= share[j] @ system.timeline.weight - 1e-6
        return Constraint.Skip if is_implied else m.energy[j] <= hours * system.capacity(j)


def _add_resources(system: System) -> None:
    m = system.m
    used = [r for r in system.running if r in system.resources]

    @m.Constraint([r for r in used if math.isfinite(system.avail[r])])
    def availability(m: ConcreteModel, r: str) -> Relation:
        """energy ≤ avail  [GWh a year]."""
        return m.energy[r] <= system.avail[r]

    @m.Constraint(
        [r for r in _BORDER_LINES if r in system.hourly and system.settings[_BORDER_LINES[r]] < NO_BOUND], m.steps
    )
    def interconnection(m: ConcreteModel, r: str, t: int) -> Relation:
        """import or export ≤ existing lines + new ones  [GW]."""
        return m.flow[r, t] <= system.settings[_BORDER_LINES[r]] + system.capacity("HVAC_LINE")

    @m.Expression()
    def emissions(m: ConcreteModel) -> Expr:
        """Σ gwp_op · energy  [kt a year]. Construction does not count, and captured CO2 earns nothing."""
        return quicksum(system.resources[r]["gwp_op"] * m.energy[r] for r in used if system.resources[r]["gwp_op"])

    @m.Constraint()
    def emissions_limit(m: ConcreteModel) -> Relation:
        """emissions ≤ gwp_limit. With no limit the row stays, unbounded, so that all scenarios have it."""
        return m.emissions <= (system.p.gwp_limit if system.p.gwp_limit < NO_BOUND else math.inf)

    @m.Constraint()
    def renewable_share(m: ConcreteModel) -> Relation:
        """renewable resources ≥ share · all resources  [GWh a year]."""
        share = system.settings["re_share_primary"]
        if not share:
            return Constraint.Skip
        return quicksum(((system.category(r) == "Renewable") - share) * m.energy[r] for r in used) >= 0


def _add_shares(system: System) -> None:
    m = system.m

    def beyond(members: list[str], layer: str, share: float) -> Expr:
        """The energy of some technologies, less a share of that of all on their layer  [GWh a year]."""
        return quicksum(((j in members) - share) * m.energy[j] for j in system.suppliers(layer))

    # Each technology j, with the end use e that it serves.
    end_uses = [e for e in system.timeline.tables["end_uses"] if system.suppliers(e)]
    pairs = [(j, e) for e in end_uses for j in system.technologies if system.flows.get(j, {}).get(e) == 1]

    @m.Constraint([(j, e) for j, e in pairs if system.technologies[j]["fmin_perc"] > 0])
    def least_share(m: ConcreteModel, j: str, e: str) -> Relation:
        """energy ≥ fmin_perc · the energy of all that serve the end use  [GWh a year]."""
        return beyond([j], e, system.technologies[j]["fmin_perc"]) >= 0

    @m.Constraint([(j, e) for j, e in pairs if system.technologies[j]["fmax_perc"] < 1 and j in system.running])
    def most_share(m: ConcreteModel, j: str, e: str) -> Relation:
        """energy ≤ fmax_perc · the energy of all that serve the end use  [GWh a year]."""
        return beyond([j], e, system.technologies[j]["fmax_perc"]) <= 0

    @m.Constraint()
    def motorcycle_share(m: ConcreteModel) -> Relation:
        """motorcycles ≤ share · private mobility  [Mkm a year]."""
        motorcycles = [j for j in _MOTORCYCLES if j in system.running]
        if not motorcycles:
            return Constraint.Skip
        return beyond(motorcycles, "MOB_PRIVATE", system.settings["share_private_motorcycle_max"]) <= 0
