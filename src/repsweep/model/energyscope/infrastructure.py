"""Networks that grow with what they connect, and the land and roofs that solar plants take."""

from pyomo.core import ConcreteModel, Constraint, quicksum

from repsweep.data.energyscope.folder import NO_BOUND
from repsweep.model.energyscope.system import System
from repsweep.model.expressions import Relation

_SOLAR_MULTIPLE = 4
_CONCENTRATING = ("PT", "ST")
"""Parabolic troughs and solar towers."""


def add(system: System) -> None:
    """Add the constraints on networks and on solar plants."""
    _add_networks(system)
    _add_solar_limits(system)


def _add_networks(system: System) -> None:
    m = system.m
    heat_sources = {j: row.get("HEAT_LOW_T_DHN", 0) for j, row in system.flows.items() if j in system.technologies}
    follows = {
        "DHN": quicksum(entry * system.capacity(j) for j, entry in heat_sources.items() if entry > 0),
        "H2_INFRASTRUCTURE": system.capacity("H2_ELECTROLYSIS"),
    }
    if system.p.charging_stations:
        follows["CHARGING_STATION"] = system.capacity("CAR_BEV")

    @m.Constraint([j for j in follows if j in system.technologies])
    def network_size(m: ConcreteModel, j: str) -> Relation:
        """a network's capacity = that of what it connects  [GW]."""
        return m.capacity[j] == follows[j]


def _add_solar_limits(system: System) -> None:
    m, settings = system.m, system.settings
    # Each solar field, in GW of the electricity that it can feed.
    fields = {}
    for x in _CONCENTRATING:
        heat_input = system.flows.get(f"{x}_POWER_BLOCK", {}).get(f"{x}_HEAT")
        if heat_input and f"{x}_COLLECTOR" in system.technologies:
            fields[x] = system.capacity(f"{x}_COLLECTOR") / abs(heat_input)

    @m.Constraint(list(fields))
    def solar_multiple(m: ConcreteModel, x: str) -> Relation:
        """field ≤ 4 · power block  [GW]."""
        return fields[x] <= _SOLAR_MULTIPLE * m.capacity[f"{x}_POWER_BLOCK"]

    pv, thermal = settings["power_density_pv"], settings["power_density_solar_thermal"]
    areas = {
        "solar_area_rooftop": system.capacity("PV_ROOFTOP") / pv
        + (system.capacity("DEC_SOLAR") + system.capacity("DHN_SOLAR")) / thermal,
        "solar_area_ground": (system.capacity("PV_UTILITY") + sum(fields.values())) / pv,
        "solar_area_ground_high_irr": sum(fields.values()) / pv,
    }

    @m.Constraint(list(areas))
    def solar_area(m: ConcreteModel, kind: str) -> Relation:
        """Σ capacity / power density ≤ the area  [km²]."""
        has_no_plants = isinstance(areas[kind], float)
        if has_no_plants or settings[kind] >= NO_BOUND:
            return Constraint.Skip
        return areas[kind] <= settings[kind]
