"""The sets of a data folder, and the variables that all topics share. Units are GW, GWh, MUSD and kt."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import NonNegativeReals, Var, quicksum

from repsweep.aggregation.timeline import Timeline
from repsweep.data.energyscope.folder import MOBILITY, NO_BOUND
from repsweep.data.inputs import HOURS_PER_YEAR
from repsweep.errors import InputError
from repsweep.model.energyscope.parameters import EnergyScopeParameters
from repsweep.patterns import by_name

PRICED_APART = ("GRID", "EFFICIENCY")
"""Their sizes follow from prices. As variables they would make every cost scenario a new matrix."""
_CONSTANT = ("NUCLEAR", "IMPORTED_GAS", "H2", "H2_RE")


def column(tables: Mapping[str, Any], table: str, name: str, p: Any) -> dict[str, float]:
    """One column of the data, with the study's values laid over it. A bound that is none becomes infinite."""
    values = {key: row[name] for key, row in tables[table].items()} | by_name(name, getattr(p, name), tables[table])
    return {key: math.inf if value > NO_BOUND else value for key, value in values.items()}


class System:
    """Creates the sizes and the flows. A *unit* is a resource, or a technology that is no store.

    What cannot run gets no variables. Nor does a flow that follows from others: see `flow`.

    Attributes:
        running: The units that can run.
        steady: For each unit whose flow is one number times a known profile, that profile.
        hourly: The units with a variable at each step.
        fuels: For each resource that simply follows its consumers, its layer.
        stores: Those that can be built.
    """

    def __init__(self, m: Any, timeline: Timeline, p: EnergyScopeParameters) -> None:
        self.m, self.timeline, self.p = m, timeline, p
        tables = timeline.tables
        self.technologies, self.resources = tables["technologies"], tables["resources"]
        self.flows, self.settings = tables["flows"], tables["settings"]
        self.f_min, self.f_max = (column(tables, "technologies", name, p) for name in ("f_min", "f_max"))
        self.avail = column(tables, "resources", "avail", p)
        for name in [name for name, least in self.f_min.items() if least > self.f_max[name] or math.isinf(least)]:
            raise InputError(f"{name} has f_min = {self.f_min[name]:g} and f_max = {self.f_max[name]:g}. Lower f_min.")
        self.stores = {s: row for s, row in tables["stores"].items() if self.f_max[s] > 0}
        limit = self.f_max | self.avail
        self.running = [i for i, row in self.flows.items() if row and limit[i] > 0 and i not in tables["stores"]]
        self.steady: dict[str, np.ndarray] = {}
        for i in self.running:
            if layer := next((layer for layer in self.flows[i] if layer in MOBILITY), None):
                use = "MOBILITY_PASSENGER" if layer in MOBILITY[:2] else "MOBILITY_FREIGHT"
                self.steady[i] = self.demand(use)
            elif i in _CONSTANT or self.category(i) == "Export_e_fuels":
                self.steady[i] = np.ones(len(timeline))
        self.fuels = {r: layer for r in self.running if (layer := self._fuel_layer(r))}
        self.hourly = [i for i in self.running if i not in self.steady and i not in self.fuels]
        self._add_variables()

    def category(self, unit: str) -> str:
        """A resource's category, or "" for a technology."""
        return self.resources[unit]["Category"] if unit in self.resources else ""

    def suppliers(self, layer: str) -> list[str]:
        """The technologies of an end use: those whose entry on its layer is exactly 1."""
        return [j for j in self.running if j in self.technologies and self.flows[j].get(layer) == 1]

    def demand(self, use: str) -> np.ndarray:
        """A yearly demand spread over the steps, by its profile or else evenly  [GW]."""
        amount, profiles = self.timeline.tables["yearly_demand"].get(use, 0.0), self.timeline.series["demand"]
        if use in profiles.labels:
            return amount * profiles.column(use)
        return np.full(len(self.timeline), amount / HOURS_PER_YEAR)

    def size(self, name: str) -> Any:
        """A technology's capacity, or 0 if the data have no such technology."""
        return self.m.capacity[name] if name in self.technologies else 0

    def flow(self, unit: str, t: int, factor: float = 1.0) -> Any:
        """factor × a unit's operation at a step, or 0 if it cannot run  [GW]."""
        if (profile := self.steady.get(unit)) is not None:
            return factor * profile.item(t) * self.m.steady[unit]
        return factor * self.m.flow[unit, t] if unit in self._is_hourly else 0

    def _fuel_layer(self, resource: str) -> str:
        """The layer of which this resource is the only source, if nothing stores it and no end use asks for it."""
        (layer, entry), *others = self.flows[resource].items()
        if resource not in self.resources or resource in self.steady or others or entry != 1:
            return ""
        shared = any(self.flows[i].get(layer, 0) > 0 for i in self.running if i != resource)
        held = layer in (*self.timeline.tables["end_uses"], *self.settings["loss_network"])
        return "" if shared or held or any(row["layer"] == layer for row in self.stores.values()) else layer

    def _add_variables(self) -> None:
        m, weight = self.m, self.timeline.weight
        self._is_hourly = set(self.hourly)
        sized = [j for j in self.technologies if j not in PRICED_APART]
        m.capacity = Var(sized, bounds=lambda _, j: (self.f_min[j], self.f_max[j]))
        m.steady = Var(list(self.steady), within=NonNegativeReals)
        m.flow = Var(self.hourly, m.steps, within=NonNegativeReals)

        def yearly(i: str) -> Any:
            if i in self.steady:
                return float(self.steady[i] @ weight) * m.steady[i]
            if i in self.fuels:
                drawn = {j: self.flows[j].get(self.fuels[i], 0) for j in self.running if j != i}
                return quicksum(-entry * yearly(j) for j, entry in drawn.items() if entry)
            return quicksum(w * m.flow[i, t] for t, w in enumerate(weight)) if i in self._is_hourly else 0

        @m.Expression([i for i in self.flows if i not in self.timeline.tables["stores"]])
        def energy(m: Any, i: str) -> Any:
            """Σ weight · operation  [GWh a year]."""
            return yearly(i)
