"""Low-temperature heat: each building's own plant, store and solar panels, and the peak of the networks."""

from typing import Any

from pyomo.core import Constraint, NonNegativeReals, Var, quicksum

from repsweep.model.energyscope.layers import low_heat
from repsweep.model.energyscope.limits import usable
from repsweep.model.energyscope.storage import Stores
from repsweep.model.energyscope.system import System

_SOLAR, _NETWORK = "DEC_SOLAR", "HEAT_LOW_T_DHN"


def add(s: System, stores: Stores) -> None:
    """Add the constraints."""
    m, heat = s.m, low_heat(s).tolist()
    kinds = [j for j in s.technologies if s.flows.get(j, {}).get("HEAT_LOW_T_DECEN") == 1 and j != _SOLAR]
    with_solar = kinds if _SOLAR in s.running else []
    sun = usable(s, _SOLAR).tolist() if with_solar else []
    m.heat_share = Var(kinds, within=NonNegativeReals)
    m.solar_panels = Var(with_solar, within=NonNegativeReals)
    m.solar_heat = Var(with_solar, m.steps, within=NonNegativeReals)

    @m.Constraint(kinds, m.steps)
    def building_balance(m: Any, j: str, t: int) -> Any:
        """plant + its panels + its store = its constant share of the heat demand  [GW]."""
        supply = s.flow(j, t) + (m.solar_heat[j, t] if with_solar else 0)
        if (store := f"TS_{j}") in s.stores:
            supply = supply + stores.discharge(store, t) - stores.charge(store, t)
        return supply == heat[t] * m.heat_share[j]

    @m.Constraint(with_solar, m.steps)
    def solar_heat_limit(m: Any, j: str, t: int) -> Any:
        """solar heat ≤ capacity factor · panels  [GW]."""
        return m.solar_heat[j, t] <= sun[t] * m.solar_panels[j]

    @m.Constraint()
    def all_panels(m: Any) -> Any:
        """Σ panels = the capacity of solar thermal  [GW]."""
        return quicksum(m.solar_panels.values()) == m.capacity[_SOLAR] if with_solar else Constraint.Skip

    plants = [j for j in s.technologies if s.flows.get(j, {}).get(_NETWORK) == 1]
    tanks = {k: row for k, row in s.timeline.tables["stores"].items() if row["layer"] == _NETWORK}
    sources = [(i, s.flows[i][_NETWORK]) for i in s.running if s.flows[i].get(_NETWORK, 0) > 0]
    peak, loss = s.timeline.peak_ratio("demand", "HEAT_LOW_T_SH"), s.settings["loss_network"].get(_NETWORK, 0)
    m.network_reserve = Var(within=NonNegativeReals)

    @m.Constraint()
    def network_capacity(m: Any) -> Any:
        """reserve ≤ stores · Σ plants + plants · Σ volume / hours to discharge  [GW].

        The published runs sum over every pair of a plant and a store, which gives these two counts.
        """
        power = quicksum(m.capacity[k] / row["storage_discharge_time"] for k, row in tanks.items())
        return m.network_reserve <= max(len(tanks), 1) * quicksum(m.capacity[j] for j in plants) + len(plants) * power

    @m.Constraint(m.steps)
    def network_peak(m: Any, t: int) -> Any:
        """peak ratio · (demand + losses) ≤ reserve  [GW]."""
        lost = quicksum(s.flow(i, t, peak * loss * entry) for i, entry in sources)
        return peak * heat[t] * m.share["dhn"] + lost <= m.network_reserve
