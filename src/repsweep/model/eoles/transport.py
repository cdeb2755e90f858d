"""Transport: cars, lorries, buses and trains, on electricity or gas. They may fill up at any time of the week."""

from pyomo.core import ConcreteModel, quicksum

from repsweep.data.eoles import CLASSES, VEHICLES
from repsweep.model.eoles.rules import Rules
from repsweep.model.eoles.technologies import ELECTRIC_VEHICLES
from repsweep.model.expressions import Relation

_KM_PER_KWH = {
    "ev_light": 8.0,
    "ev_heavy": 0.847458,
    "ev_bus": 0.847458,
    "ice_light": 3.84,
    "ice_heavy": 0.503398,
    "ice_bus": 0.503398,
    "ev_train": 1.0,  # Its demand is in GW already.
}


def add(m: ConcreteModel, rules: Rules) -> None:
    """Add the sector's constraints."""
    demand, plugged_in = rules.timeline.series["transport"], rules.timeline.series["charging"]
    weeks = rules.weeks()
    with_battery = [v for v in ELECTRIC_VEHICLES if v != "ev_train" or rules.p.train_batteries]

    @m.Constraint(VEHICLES, m.steps)
    def charging_limit(m: ConcreteModel, v: str, t: int) -> Relation:
        """output ≤ share plugged in · capacity  [GW]."""
        return m.output[v, t] <= plugged_in[t, v] * m.capacity[v]

    @m.Constraint(CLASSES, range(len(weeks)))
    def distance(m: ConcreteModel, kind: str, week: int) -> Relation:
        """Σ hours · km per kWh · output ≥ Σ hours · demand  [million km].

        The paper splits each hour's driving between the engines. Only the week's sums of that split matter,
        so its variables can go.
        """
        engines = [v for v in VEHICLES if v.endswith(kind)]
        hours = weeks[week]
        driven = quicksum(h * _KM_PER_KWH[v] * m.output[v, t] for v in engines for t, h in hours.items())
        return driven >= sum(h * demand[t, kind] for t, h in hours.items())

    @m.Constraint(range(len(weeks)))
    def battery_volume(m: ConcreteModel, week: int) -> Relation:
        """Σ hours · output of electric vehicles ≤ fills · batteries  [GWh]."""
        charged = quicksum(h * m.output[v, t] for v in with_battery for t, h in weeks[week].items())
        return charged <= rules.battery_fills(weeks[week]) * m.vehicle_batteries
