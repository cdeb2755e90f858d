"""Low-temperature heat: each building's own plant, store and solar panels, and the peak of the networks."""

from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Var, quicksum

from repsweep.model.energyscope.layers import low_heat
from repsweep.model.energyscope.limits import usable
from repsweep.model.energyscope.storage import Stores
from repsweep.model.energyscope.system import System
from repsweep.model.expressions import Relation

_SOLAR, _NETWORK = "DEC_SOLAR", "HEAT_LOW_T_DHN"


def add(system: System, stores: Stores) -> None:
    """Add the constraints on buildings and on district heating."""
    _add_buildings(system, stores)
    _add_network_peak(system)


def _add_buildings(system: System, stores: Stores) -> None:
    m = system.m
    heat = low_heat(system).tolist()
    kinds = [j for j in system.technologies if system.flows.get(j, {}).get("HEAT_LOW_T_DECEN") == 1 and j != _SOLAR]
    with_solar = kinds if _SOLAR in system.running else []
    sun = usable(system, _SOLAR).tolist() if with_solar else []
    m.heat_share = Var(kinds, within=NonNegativeReals)
    m.solar_panels = Var(with_solar, within=NonNegativeReals)
    m.solar_heat = Var(with_solar, m.steps, within=NonNegativeReals)

    @m.Constraint(kinds, m.steps)
    def building_balance(m: ConcreteModel, j: str, t: int) -> Relation:
        """plant + its panels + its store = its constant share of the heat demand  [GW]."""
        supply = system.flow(j, t) + (m.solar_heat[j, t] if with_solar else 0)
        store = f"TS_{j}"
        if store in system.stores:
            supply = supply + stores.discharge(store, t) - stores.charge(store, t)
        return supply == heat[t] * m.heat_share[j]

    @m.Constraint(with_solar, m.steps)
    def solar_heat_limit(m: ConcreteModel, j: str, t: int) -> Relation:
        """solar heat ≤ capacity factor · panels  [GW]."""
        return m.solar_heat[j, t] <= sun[t] * m.solar_panels[j]

    @m.Constraint()
    def all_panels(m: ConcreteModel) -> Relation:
        """Σ panels = the capacity of solar thermal  [GW]."""
        return quicksum(m.solar_panels.values()) == m.capacity[_SOLAR] if with_solar else Constraint.Skip


def _add_network_peak(system: System) -> None:
    m = system.m
    heat = low_heat(system).tolist()
    plants = [j for j in system.technologies if system.flows.get(j, {}).get(_NETWORK) == 1]
    tanks = {k: row for k, row in system.timeline.tables["stores"].items() if row["layer"] == _NETWORK}
    sources = [(i, system.flows[i][_NETWORK]) for i in system.running if system.flows[i].get(_NETWORK, 0) > 0]
    peak = system.timeline.peak_ratio("demand", "HEAT_LOW_T_SH")
    loss = system.settings["loss_network"].get(_NETWORK, 0)
    m.network_reserve = Var(within=NonNegativeReals)

    @m.Constraint()
    def network_capacity(m: ConcreteModel) -> Relation:
        """reserve ≤ stores · Σ plants + plants · Σ volume / hours to discharge  [GW].

        The published runs sum over every pair of a plant and a store, which gives these two counts.
        """
        tank_power = quicksum(m.capacity[k] / row["storage_discharge_time"] for k, row in tanks.items())
        plant_power = quicksum(m.capacity[j] for j in plants)
        return m.network_reserve <= max(len(tanks), 1) * plant_power + len(plants) * tank_power

    @m.Constraint(m.steps)
    def network_peak(m: ConcreteModel, t: int) -> Relation:
        """peak ratio · (demand + losses) ≤ reserve  [GW]."""
        lost = quicksum(system.flow(i, t, peak * loss * entry) for i, entry in sources)
        return peak * heat[t] * m.share["dhn"] + lost <= m.network_reserve
