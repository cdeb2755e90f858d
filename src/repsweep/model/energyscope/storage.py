"""Daily and seasonal stores, car batteries and the dam."""

import math
from functools import partial
from typing import NamedTuple

from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Var, quicksum

from repsweep.model.energyscope.system import System
from repsweep.model.expressions import Expr, Relation
from repsweep.model.storage import add_storage

_DAM, _TURBINE = "DAM_STORAGE", "HYDRO_DAM"


class _Car(NamedTuple):
    """The car that a battery belongs to, and the GWh of battery for each unit of the car's capacity."""

    name: str
    battery_gwh: float


class Stores:
    """The stores of a system. Making this adds their variables and constraints.

    Attributes:
        cars: The car of each store that is a car's battery.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        m, evs = system.m, system.settings["evs"]
        fleet = zip(evs["EVs_BATT"], evs["CAR"], evs["batt_per_car"], evs["vehicule_capacity"], strict=True)
        self.cars = {battery: _Car(car, kwh / passengers) for battery, car, kwh, passengers in fleet}
        self._has_dam = _DAM in system.stores and _TURBINE in system.technologies
        m.charge = Var(
            [k for k in system.stores if not (k == _DAM and self._has_dam)], m.steps, within=NonNegativeReals
        )
        m.discharge = Var(list(system.stores), m.steps, within=NonNegativeReals)
        daily = [] if system.p.link_all_stores else [k for k in system.stores if k in system.settings["STORAGE_DAILY"]]
        seasonal = [k for k in system.stores if k not in daily]
        losses = {k: row["storage_losses"] for k, row in system.stores.items()}
        add = partial(add_storage, m, inflow=self._inflow, volume=system.capacity, loss=losses.__getitem__)
        add("daily", system.timeline, daily, across="neighbours")
        add("seasonal", system.timeline, seasonal)
        self._add_power_limits(daily)
        if self._has_dam:
            self._add_dam()

        @m.Expression(list(system.stores))
        def charged(m: ConcreteModel, k: str) -> Expr:
            """Σ weight · charge  [GWh a year]."""
            return quicksum(w * self.charge(k, t) for t, w in enumerate(system.timeline.weight))

        @m.Expression(list(system.stores))
        def discharged(m: ConcreteModel, k: str) -> Expr:
            """Σ weight · discharge, driving included  [GWh a year]."""
            driven = self._per_km(k) * m.energy[self.cars[k].name] if k in self.cars else 0
            return quicksum(w * m.discharge[k, t] for t, w in enumerate(system.timeline.weight)) + driven

    def charge(self, k: str, t: int) -> Expr:
        """Return the GW that a store draws from its layer. All that the dam's plant makes goes into its reservoir."""
        return self._system.flow(_TURBINE, t) if k == _DAM and self._has_dam else self._system.m.charge[k, t]

    def discharge(self, k: str, t: int) -> Expr:
        """Return the GW that a store gives to its layer. A car's battery gives at least what driving takes."""
        to_grid = self._system.m.discharge[k, t]
        return to_grid + self._system.flow(self.cars[k].name, t, self._per_km(k)) if k in self.cars else to_grid

    def _per_km(self, battery: str) -> float:
        """Return the electricity that a battery's car uses, in GWh/Mkm."""
        return -self._system.flows[self.cars[battery].name].get("ELECTRICITY", 0)

    def _inflow(self, k: str, t: int) -> Expr:
        """eff_in · charge − discharge / eff_out  [GW]."""
        row = self._system.stores[k]
        return row["eff_in"] * self.charge(k, t) + (-1 / row["eff_out"]) * self.discharge(k, t)

    def _add_power_limits(self, daily: list[str]) -> None:
        system, m, timeline = self._system, self._system.m, self._system.timeline

        @m.Constraint(list(system.stores), m.steps)
        def power_limit(m: ConcreteModel, k: str, t: int) -> Relation:
            """hours to charge · charge + hours to discharge · discharge ≤ availability · volume  [GWh].

            For cars that is the power to and from the grid, and the volume of those that are parked.
            """
            row = system.stores[k]
            used = row["storage_charge_time"] * self.charge(k, t) + row["storage_discharge_time"] * m.discharge[k, t]
            driving: Expr = 0
            if k in self.cars:
                driving = system.flow(self.cars[k].name, t, self.cars[k].battery_gwh * row["storage_availability"])
            return used + driving <= row["storage_availability"] * m.capacity[k]

        @m.Constraint(list(self.cars))
        def fleet(m: ConcreteModel, k: str) -> Relation:
            """volume = battery per car · cars  [GWh]."""
            return m.capacity[k] == self.cars[k].battery_gwh * m.capacity[self.cars[k].name]

        least_charge = {k: hours for k, hours in system.settings["state_of_charge_ev"].items() if k in system.stores}

        @m.Constraint(list(least_charge), m.steps)
        def ready_to_drive(m: ConcreteModel, k: str, t: int) -> Relation:
            """level ≥ the highest state of charge asked for in the step's hours · volume  [GWh]."""
            first = int(timeline.hour_of_day[t])
            share = max(least_charge[k][hour % 24] for hour in range(first, first + math.ceil(timeline.duration[t])))
            level = (m.daily if k in daily else m.seasonal).level[k, t]
            return level >= share * m.capacity[k] if share else Constraint.Skip

    def _add_dam(self) -> None:
        system, m = self._system, self._system.m

        @m.Constraint(m.steps)
        def turbine_limit(m: ConcreteModel, t: int) -> Relation:
            """discharge ≤ the plant's capacity  [GW]."""
            return m.discharge[_DAM, t] <= m.capacity[_TURBINE]

        @m.Constraint()
        def reservoir(m: ConcreteModel) -> Relation:
            """volume − its minimum ≤ volume range / power range · (power − its minimum)  [GWh].

            So the reservoir grows no faster than the plant does.
            """
            volume, power = (system.f_max[j] - system.f_min[j] for j in (_DAM, _TURBINE))
            if not power or math.isinf(volume):
                return Constraint.Skip
            return m.capacity[_DAM] <= system.f_min[_DAM] + volume / power * (
                m.capacity[_TURBINE] - system.f_min[_TURBINE]
            )
