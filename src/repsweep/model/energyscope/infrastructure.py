"""Networks that grow with what they connect, and the land and roofs that solar plants take."""

from typing import Any

from pyomo.core import Constraint, quicksum

from repsweep.data.energyscope.folder import NO_BOUND
from repsweep.model.energyscope.system import System

_SOLAR_MULTIPLE = 4
_CONCENTRATING = ("PT", "ST")


def add(s: System) -> None:
    """Add the constraints."""
    m, settings = s.m, s.settings
    heat_sources = {j: row.get("HEAT_LOW_T_DHN", 0) for j, row in s.flows.items() if j in s.technologies}
    follows = {
        "DHN": quicksum(entry * s.size(j) for j, entry in heat_sources.items() if entry > 0),
        "H2_INFRASTRUCTURE": s.size("H2_ELECTROLYSIS"),
        **({"CHARGING_STATION": s.size("CAR_BEV")} if s.p.charging_stations else {}),
    }

    @m.Constraint([j for j in follows if j in s.technologies])
    def network_size(m: Any, j: str) -> Any:
        """A network's capacity is that of what it connects."""
        return m.capacity[j] == follows[j]

    # A solar field, in GW of the electricity that it can feed.
    fields = {
        x: s.size(f"{x}_COLLECTOR") / abs(heat)
        for x in _CONCENTRATING
        if f"{x}_COLLECTOR" in s.technologies and (heat := s.flows.get(f"{x}_POWER_BLOCK", {}).get(f"{x}_HEAT"))
    }

    @m.Constraint(list(fields))
    def solar_multiple(m: Any, x: str) -> Any:
        """field ≤ 4 · power block  [GW]."""
        return fields[x] <= _SOLAR_MULTIPLE * m.capacity[f"{x}_POWER_BLOCK"]

    pv, thermal = settings["power_density_pv"], settings["power_density_solar_thermal"]
    areas = {
        "solar_area_rooftop": s.size("PV_ROOFTOP") / pv + (s.size("DEC_SOLAR") + s.size("DHN_SOLAR")) / thermal,
        "solar_area_ground": (s.size("PV_UTILITY") + sum(fields.values())) / pv,
        "solar_area_ground_high_irr": sum(fields.values()) / pv,
    }

    @m.Constraint(list(areas))
    def solar_area(m: Any, kind: str) -> Any:
        """Σ capacity / power density ≤ the area  [km²]."""
        limits = settings[kind] < NO_BOUND and not isinstance(areas[kind], float)
        return areas[kind] <= settings[kind] if limits else Constraint.Skip
