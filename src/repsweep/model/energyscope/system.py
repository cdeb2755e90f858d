"""The sets of a data folder, and the variables that all topics share. Units are GW, GWh, MUSD and kt."""

import math

import numpy as np
from pyomo.core import ConcreteModel, NonNegativeReals, Var, quicksum

from repsweep.aggregation.timeline import Timeline
from repsweep.data.energyscope.folder import MOBILITY, NO_BOUND
from repsweep.data.inputs import HOURS_PER_YEAR, Tables
from repsweep.errors import InputError
from repsweep.model.energyscope.parameters import EnergyScopeParameters
from repsweep.model.expressions import Expr
from repsweep.patterns import by_name

PRICED_APART = ("GRID", "EFFICIENCY")
"""Their capacities follow from prices. As variables they would make every cost scenario a new matrix."""
_CONSTANT = ("NUCLEAR", "IMPORTED_GAS", "H2", "H2_RE")
"""These run at the same power all year."""


def column(tables: Tables, table: str, name: str, p: EnergyScopeParameters) -> dict[str, float]:
    """Return a column of the data, with the study's values laid over it. A bound that is none becomes infinite."""
    values = {key: row[name] for key, row in tables[table].items()} | by_name(name, getattr(p, name), tables[table])
    return {key: math.inf if value > NO_BOUND else value for key, value in values.items()}


class System:
    """The data of one system. Making this adds the variables for its capacities and flows.

    A *unit* is a resource, or a technology that is no store. What cannot run gets no variables. Nor does a flow that
    follows from others: see `flow`.

    Attributes:
        running: The units that can run.
        steady: For each unit whose flow is one number times a known profile, that profile.
        hourly: The units with a variable at each step.
        fuels: For each resource that simply follows its consumers, its layer.
        stores: Those that can be built.
    """

    def __init__(self, m: ConcreteModel, timeline: Timeline, p: EnergyScopeParameters) -> None:
        self.m, self.timeline, self.p = m, timeline, p
        tables = timeline.tables
        self.technologies, self.resources = tables["technologies"], tables["resources"]
        self.flows, self.settings = tables["flows"], tables["settings"]
        self.f_min, self.f_max = (column(tables, "technologies", name, p) for name in ("f_min", "f_max"))
        self.avail = column(tables, "resources", "avail", p)
        self._check_bounds()
        self.stores = {k: row for k, row in tables["stores"].items() if self.f_max[k] > 0}
        limit = self.f_max | self.avail
        self.running = [i for i, row in self.flows.items() if row and limit[i] > 0 and i not in tables["stores"]]
        profiles = {i: self._fixed_profile(i) for i in self.running}
        self.steady = {i: profile for i, profile in profiles.items() if profile is not None}
        fuel_layers = {i: self._fuel_layer(i) for i in self.running}
        self.fuels = {r: layer for r, layer in fuel_layers.items() if layer}
        self.hourly = [i for i in self.running if i not in self.steady and i not in self.fuels]
        self._add_variables()

    def category(self, unit: str) -> str:
        """Return a resource's category, or "" for a technology."""
        return self.resources[unit]["Category"] if unit in self.resources else ""

    def suppliers(self, layer: str) -> list[str]:
        """List the technologies of an end use: those whose entry on its layer is exactly 1."""
        return [j for j in self.running if j in self.technologies and self.flows[j].get(layer) == 1]

    def demand(self, use: str) -> np.ndarray:
        """Spread a yearly demand over the steps, by its profile or else evenly  [GW]."""
        amount = self.timeline.tables["yearly_demand"].get(use, 0.0)
        profiles = self.timeline.series["demand"]
        if use in profiles.labels:
            return amount * profiles.column(use)
        return np.full(len(self.timeline), amount / HOURS_PER_YEAR)

    def capacity(self, name: str) -> Expr:
        """Return a technology's capacity, or 0 if the data have no such technology."""
        return self.m.capacity[name] if name in self.technologies else 0

    def flow(self, unit: str, t: int, factor: float = 1.0) -> Expr:
        """Return factor × a unit's operation at a step, or 0 if it cannot run  [GW]."""
        if unit in self.steady:
            return factor * self.steady[unit].item(t) * self.m.steady[unit]
        return factor * self.m.flow[unit, t] if unit in self._is_hourly else 0

    def _check_bounds(self) -> None:
        for name, least in self.f_min.items():
            if least > self.f_max[name] or math.isinf(least):
                raise InputError(f"{name} has f_min = {least:g} and f_max = {self.f_max[name]:g}. Lower f_min.")

    def _fixed_profile(self, unit: str) -> np.ndarray | None:
        """Return the profile that a vehicle or a plant with constant output must follow. Others have none."""
        modes = [layer for layer in self.flows[unit] if layer in MOBILITY]
        if modes:
            return self.demand("MOBILITY_PASSENGER" if modes[0] in MOBILITY[:2] else "MOBILITY_FREIGHT")
        if unit in _CONSTANT or self.category(unit) == "Export_e_fuels":
            return np.ones(len(self.timeline))
        return None

    def _fuel_layer(self, resource: str) -> str:
        """Return the layer that only this resource feeds, that nothing stores and no end use asks for, if any."""
        (layer, entry), *others = self.flows[resource].items()
        if resource not in self.resources or resource in self.steady or others or entry != 1:
            return ""
        has_other_source = any(self.flows[i].get(layer, 0) > 0 for i in self.running if i != resource)
        is_used_directly = layer in (*self.timeline.tables["end_uses"], *self.settings["loss_network"])
        is_stored = any(row["layer"] == layer for row in self.stores.values())
        return "" if has_other_source or is_used_directly or is_stored else layer

    def _add_variables(self) -> None:
        m, weight = self.m, self.timeline.weight
        self._is_hourly = set(self.hourly)
        with_capacity = [j for j in self.technologies if j not in PRICED_APART]
        m.capacity = Var(with_capacity, bounds=lambda _, j: (self.f_min[j], self.f_max[j]))
        m.steady = Var(list(self.steady), within=NonNegativeReals)
        m.flow = Var(self.hourly, m.steps, within=NonNegativeReals)

        def yearly(i: str) -> Expr:
            if i in self.steady:
                return float(self.steady[i] @ weight) * m.steady[i]
            if i in self.fuels:
                drawn = {j: self.flows[j].get(self.fuels[i], 0) for j in self.running if j != i}
                return quicksum(-entry * yearly(j) for j, entry in drawn.items() if entry)
            return quicksum(w * m.flow[i, t] for t, w in enumerate(weight)) if i in self._is_hourly else 0

        @m.Expression([i for i in self.flows if i not in self.timeline.tables["stores"]])
        def energy(m: ConcreteModel, i: str) -> Expr:
            """Σ weight · operation  [GWh a year]."""
            return yearly(i)
