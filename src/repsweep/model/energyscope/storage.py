"""Daily and seasonal stores, car batteries and the dam."""

import math
from typing import Any

from pyomo.core import Constraint, NonNegativeReals, Var, quicksum

from repsweep.model.energyscope.system import System
from repsweep.model.storage import add_storage

_DAM, _TURBINE = "DAM_STORAGE", "HYDRO_DAM"


class Stores:
    """Adds the stores, and gives their power at each step  [GW].

    Attributes:
        cars: For each car battery, its car, and the GWh of battery for each unit of the car's capacity.
    """

    def __init__(self, s: System) -> None:
        self._s, m, evs = s, s.m, s.settings["evs"]
        fleet = zip(evs["EVs_BATT"], evs["CAR"], evs["batt_per_car"], evs["vehicule_capacity"], strict=True)
        self.cars = {battery: (car, kwh / passengers) for battery, car, kwh, passengers in fleet}
        self._has_dam = _DAM in s.stores and _TURBINE in s.technologies
        m.charge = Var([k for k in s.stores if not (k == _DAM and self._has_dam)], m.steps, within=NonNegativeReals)
        m.discharge = Var(list(s.stores), m.steps, within=NonNegativeReals)
        daily = [] if s.p.link_all_stores else [k for k in s.stores if k in s.settings["STORAGE_DAILY"]]
        common: Any = {"inflow": self._inflow, "volume": s.size, "loss": lambda k: s.stores[k]["storage_losses"]}
        add_storage(m, "daily", s.timeline, daily, across="neighbours", **common)
        add_storage(m, "seasonal", s.timeline, [k for k in s.stores if k not in daily], **common)
        self._add_power_limits(daily)
        if self._has_dam:
            self._add_dam()

        @m.Expression(list(s.stores))
        def charged(m: Any, k: str) -> Any:
            """Σ weight · charge  [GWh a year]."""
            return quicksum(w * self.charge(k, t) for t, w in enumerate(s.timeline.weight))

        @m.Expression(list(s.stores))
        def discharged(m: Any, k: str) -> Any:
            """Σ weight · discharge, driving included  [GWh a year]."""
            return quicksum(w * m.discharge[k, t] for t, w in enumerate(s.timeline.weight)) + (
                self._per_km(k) * m.energy[self.cars[k][0]] if k in self.cars else 0
            )

    def charge(self, k: str, t: int) -> Any:
        """What a store draws from its layer. All that the dam's plant makes goes into its reservoir."""
        return self._s.flow(_TURBINE, t) if k == _DAM and self._has_dam else self._s.m.charge[k, t]

    def discharge(self, k: str, t: int) -> Any:
        """What a store returns to its layer. A car's battery returns at least what the car draws for driving."""
        own = self._s.m.discharge[k, t]
        return own + self._s.flow(self.cars[k][0], t, self._per_km(k)) if k in self.cars else own

    def _per_km(self, battery: str) -> float:
        return -self._s.flows[self.cars[battery][0]].get("ELECTRICITY", 0)

    def _inflow(self, k: str, t: int) -> Any:
        row = self._s.stores[k]
        return row["eff_in"] * self.charge(k, t) + (-1 / row["eff_out"]) * self.discharge(k, t)

    def _add_power_limits(self, daily: list[str]) -> None:
        s, m, timeline = self._s, self._s.m, self._s.timeline

        @m.Constraint(list(s.stores), m.steps)
        def power_limit(m: Any, k: str, t: int) -> Any:
            """hours to charge · charge + hours to discharge · discharge ≤ availability · volume  [GWh].

            For cars that is the power to and from the grid, and the volume of those that are parked.
            """
            row = s.stores[k]
            used = row["storage_charge_time"] * self.charge(k, t) + row["storage_discharge_time"] * m.discharge[k, t]
            away = s.flow(self.cars[k][0], t, self.cars[k][1] * row["storage_availability"]) if k in self.cars else 0
            return used + away <= row["storage_availability"] * m.capacity[k]

        @m.Constraint(list(self.cars))
        def fleet(m: Any, k: str) -> Any:
            """volume = battery per car · cars  [GWh]."""
            return m.capacity[k] == self.cars[k][1] * m.capacity[self.cars[k][0]]

        wanted = {k: hours for k, hours in s.settings["state_of_charge_ev"].items() if k in s.stores}

        @m.Constraint(list(wanted), m.steps)
        def ready_to_drive(m: Any, k: str, t: int) -> Any:
            """level ≥ the highest state of charge asked for in the step's hours · volume  [GWh]."""
            first = int(timeline.hour_of_day[t])
            share = max(wanted[k][hour % 24] for hour in range(first, first + math.ceil(timeline.duration[t])))
            level = (m.daily if k in daily else m.seasonal).level[k, t]
            return level >= share * m.capacity[k] if share else Constraint.Skip

    def _add_dam(self) -> None:
        s, m = self._s, self._s.m

        @m.Constraint(m.steps)
        def turbine_limit(m: Any, t: int) -> Any:
            """discharge ≤ the plant's capacity  [GW]."""
            return m.discharge[_DAM, t] <= m.capacity[_TURBINE]

        @m.Constraint()
        def reservoir(m: Any) -> Any:
            """The reservoir grows from its least to its most no faster than the plant does  [GWh]."""
            volume, power = (s.f_max[j] - s.f_min[j] for j in (_DAM, _TURBINE))
            if not power or math.isinf(volume):
                return Constraint.Skip
            return m.capacity[_DAM] <= s.f_min[_DAM] + volume / power * (m.capacity[_TURBINE] - s.f_min[_TURBINE])
