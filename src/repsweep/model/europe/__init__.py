"""The zonal model of Europe by Reichenberg and Hedenus: wind, solar, batteries, lines and thermal plants."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pyomo.core import ConcreteModel

from repsweep.aggregation.timeline import Timeline
from repsweep.data.europe8 import is_europe8, read_europe8
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs, Series
from repsweep.data.options import SystemOptions
from repsweep.model.base import Model, Output, Quantity
from repsweep.model.europe import equations, series
from repsweep.model.europe.parameters import EuropeParameters
from repsweep.model.europe.technologies import BUILT_IN, Technologies
from repsweep.model.expressions import Expr

if TYPE_CHECKING:
    from repsweep.data.tables.formats import TableSource


class Europe(Model):
    """Least-cost supply for a few regions under a cap on thermal output."""

    parameters = EuropeParameters
    timeline_parameters = ("weather_year",)
    data_options = SystemOptions
    cost_unit = "M€/yr"
    data_sets = ("europe8", "synthetic")
    demand_balances = ("balance",)
    policy_limits = ("thermal_cap",)
    operating_outputs = ("vre_share_reached",)
    price_unit = 0.001
    energy_unit = "GWh/yr"
    advice = (
        "In this model that means the wind and solar potentials cannot supply the share asked of them: "
        "raise potential_factor or lower vre_share."
    )

    def read(self, path: "Path | Mapping[str, TableSource]") -> Inputs:
        if isinstance(path, Path) and is_europe8(path):
            return read_europe8(path)
        from repsweep.data.system.folder import read_system

        return read_system(path, self.options or SystemOptions(), BUILT_IN)

    def defaults(self, inputs: Inputs) -> dict[str, float]:
        """Take the built-in technologies' costs from a user's table, whose potentials count as they are given."""
        if "technologies" not in inputs.tables:
            return {}
        from_table = {
            f"{name}_{column}": value
            for name, row in inputs.tables["technologies"].items()
            for column, value in row.items()
            if name in BUILT_IN and f"{name}_{column}" in self.parameters.model_fields
        }
        return {"potential_factor": 1.0} | from_table

    def quantities_of(self, inputs: Inputs) -> list[Quantity]:
        """List each renewable technology that has a site, each kind of store, and the lines."""
        technologies = Technologies(inputs.tables, self.parameters())
        with_site = {site["technology"] for site in inputs.tables["sites"].values()}
        renewable = partial(Quantity, unit="GW", relevance="demand_share", threshold=0.1)
        storage = partial(Quantity, unit="GWh", relevance="storage_hours", threshold=1)
        return [
            *(renewable(name, technology=name) for name in technologies.of_kind("renewable") if name in with_site),
            *(storage(name, technology=name) for name in technologies.of_kind("storage")),
            Quantity("transmission", output="line_capacity", threshold=1),
        ]

    def prepare(self, inputs: Inputs, p: EuropeParameters) -> Inputs:
        """Cut out one weather year, if the study names one."""
        return series.weather_year(inputs, p.weather_year) if p.weather_year else inputs

    def net_load(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
        return inputs.series["demand"].values.sum(axis=1), series.mean_weather(inputs)

    def features(self, inputs: Inputs, p: EuropeParameters) -> Series:
        return series.features(inputs)

    def build(self, m: ConcreteModel, timeline: Timeline, p: EuropeParameters) -> None:
        equations.build(m, timeline, p)

    def cost(self, m: ConcreteModel, timeline: Timeline, p: EuropeParameters) -> Expr:
        return equations.cost(m, timeline, p)

    def outputs(self, m: ConcreteModel, timeline: Timeline, p: EuropeParameters) -> dict[str, Output]:
        by_both = ("technology", "region")
        demand = {r: timeline.yearly("demand", r) for r in m.regions}
        lines = timeline.tables["lines"]
        available = dict(m.available_energy.items())
        return {
            "capacity": Output(
                dict(m.renewable.items()) | dict(m.volume.items()) | dict(m.thermal.items()),
                "GW (stores: GWh)",
                by_both,
            ),
            # Stores have none: while power is curtailed, any amount can pass through them at no cost.
            "energy": Output(available | dict(m.thermal_energy.items()), "GWh/yr", by_both),
            "line_capacity": Output(m.line, "GW", ("line",)),
            "transmission_gwkm": Output(sum(lines[name]["km"] * m.line[name] for name in m.lines), "GW km"),
            "vre_share_reached": Output(1 - sum(m.thermal_energy.values()) / (sum(demand.values()) or 1), "1"),
            "demand": Output(demand, "GWh/yr", ("region",)),
            "demand_share": Output(
                {(k, r): energy / demand[r] for (k, r), energy in available.items() if demand[r]},
                "1",
                by_both,
            ),
            "storage_hours": Output(
                {(s, r): HOURS_PER_YEAR / demand[r] * volume for (s, r), volume in m.volume.items() if demand[r]},
                "h",
                by_both,
            ),
        }
