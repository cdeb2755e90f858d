"""What capacities, resources, shares and the emissions limit allow."""

import math
from typing import Any

import numpy as np
from pyomo.core import Constraint, quicksum

from repsweep.data.energyscope.folder import NO_BOUND
from repsweep.data.inputs import HOURS_PER_YEAR
from repsweep.model.energyscope.system import System

_MOTORCYCLES = ("MOTORCYCLE", "MOTORCYCLE_ELECTRIC")
_BORDER_LINES = {"ELECTRICITY": "import_capacity", "ELEC_EXPORT": "export_capacity"}


def add(s: System) -> None:
    """Add the constraints."""
    _add_capacities(s)
    _add_resources(s)
    _add_shares(s)


def usable(s: System, j: str) -> np.ndarray:
    """The share of a capacity that may run at each step.

    Local heating and cooling keep room for the year's peak, which the chosen days may lack.
    """
    timeline, factors = s.timeline, s.timeline.series["capacity_factor"]
    share = factors.column(j) if j in factors.labels else np.ones(len(timeline))
    if s.flows[j].get("HEAT_LOW_T_DECEN") == 1 and j != "DEC_SOLAR":
        share = np.minimum(share, 1 / timeline.peak_ratio("demand", "HEAT_LOW_T_SH"))
    if s.flows[j].get("SPACE_COOLING") == 1:
        share = np.minimum(share, 1 / timeline.peak_ratio("demand", "SPACE_COOLING"))
    return share


def _add_capacities(s: System) -> None:
    m = s.m
    share = {j: usable(s, j) for j in s.running if j in s.technologies}
    by_step = {j: values.tolist() for j, values in share.items() if j not in s.steady}

    @m.Constraint(list(by_step), m.steps)
    def flow_limit(m: Any, j: str, t: int) -> Any:
        """operation ≤ usable share · capacity  [GW]."""
        return m.flow[j, t] <= by_step[j][t] * s.size(j)

    @m.Constraint([j for j in share if j in s.steady])
    def steady_limit(m: Any, j: str) -> Any:
        """The same for a fixed profile, at the step where it is tightest."""
        needed = s.steady[j] > 0
        if not needed.any():
            return Constraint.Skip
        if (reach := (share[j][needed] / s.steady[j][needed]).min()) == 0:
            return m.steady[j] <= 0
        return 1 / float(reach) * m.steady[j] <= s.size(j)

    @m.Constraint(list(share))
    def yearly_limit(m: Any, j: str) -> Any:
        """energy ≤ 8760 · c_p · capacity  [GWh a year], unless the hourly limits imply it."""
        hours = HOURS_PER_YEAR * s.technologies[j]["c_p"]
        return m.energy[j] <= hours * s.size(j) if hours < share[j] @ s.timeline.weight - 1e-6 else Constraint.Skip


def _add_resources(s: System) -> None:
    m, used = s.m, [r for r in s.running if r in s.resources]

    @m.Constraint([r for r in used if math.isfinite(s.avail[r])])
    def availability(m: Any, r: str) -> Any:
        """energy ≤ avail  [GWh a year]."""
        return m.energy[r] <= s.avail[r]

    @m.Constraint([r for r in _BORDER_LINES if r in s.hourly and s.settings[_BORDER_LINES[r]] < NO_BOUND], m.steps)
    def interconnection(m: Any, r: str, t: int) -> Any:
        """import or export ≤ existing lines + new ones  [GW]."""
        return m.flow[r, t] <= s.settings[_BORDER_LINES[r]] + s.size("HVAC_LINE")

    @m.Expression()
    def emissions(m: Any) -> Any:
        """Σ gwp_op · energy  [kt a year]. Construction does not count, and captured CO2 earns nothing."""
        return quicksum(s.resources[r]["gwp_op"] * m.energy[r] for r in used if s.resources[r]["gwp_op"])

    @m.Constraint()
    def emissions_limit(m: Any) -> Any:
        """emissions ≤ gwp_limit. With no limit the row stays, unbounded, so that all scenarios have it."""
        return m.emissions <= (s.p.gwp_limit if s.p.gwp_limit < NO_BOUND else math.inf)

    @m.Constraint()
    def renewable_share(m: Any) -> Any:
        """renewable resources ≥ share · all resources  [GWh a year]."""
        if not (share := s.settings["re_share_primary"]):
            return Constraint.Skip
        return quicksum(((s.category(r) == "Renewable") - share) * m.energy[r] for r in used) >= 0


def _add_shares(s: System) -> None:
    m = s.m

    def beyond(members: list[str], layer: str, share: float) -> Any:
        """The energy of some technologies, less a share of that of all on their layer  [GWh a year]."""
        return quicksum(((j in members) - share) * m.energy[j] for j in s.suppliers(layer))

    pairs = [(j, e) for e in s.timeline.tables["end_uses"] for j in s.technologies if s.flows.get(j, {}).get(e) == 1]
    pairs = [(j, e) for j, e in pairs if s.suppliers(e)]

    @m.Constraint([(j, e) for j, e in pairs if s.technologies[j]["fmin_perc"] > 0])
    def least_share(m: Any, j: str, e: str) -> Any:
        """energy ≥ fmin_perc · the end use's."""
        return beyond([j], e, s.technologies[j]["fmin_perc"]) >= 0

    @m.Constraint([(j, e) for j, e in pairs if s.technologies[j]["fmax_perc"] < 1 and j in s.running])
    def most_share(m: Any, j: str, e: str) -> Any:
        """energy ≤ fmax_perc · the end use's."""
        return beyond([j], e, s.technologies[j]["fmax_perc"]) <= 0

    @m.Constraint()
    def motorcycle_share(m: Any) -> Any:
        """motorcycles ≤ share · private mobility."""
        own = [j for j in _MOTORCYCLES if j in s.running]
        return beyond(own, "MOB_PRIVATE", s.settings["share_private_motorcycle_max"]) <= 0 if own else Constraint.Skip
