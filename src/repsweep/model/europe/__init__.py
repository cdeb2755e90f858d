"""The zonal model of Europe by Reichenberg and Hedenus: wind, solar, batteries, lines and thermal plants."""

from pathlib import Path
from typing import Any

import numpy as np

from repsweep.aggregation.timeline import Timeline
from repsweep.data.europe8 import read_europe8
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs, Series
from repsweep.model.base import Model, Output, Quantity
from repsweep.model.europe import equations
from repsweep.model.europe.parameters import EuropeParameters

_GOOD_SITE = {"wind": 0.25, "solar": 0.15}
"""The mean capacity factor above which a site takes part in the choice of periods."""


class Europe(Model):
    """Least-cost supply for a few regions under a cap on thermal output."""

    parameters = EuropeParameters
    cost_unit = "M€/yr"
    data_sets = ("europe8", "synthetic")
    quantities = (
        Quantity("wind", unit="GW", technology="wind", relevance="demand_share", threshold=0.1),
        Quantity("solar", unit="GW", technology="solar", relevance="demand_share", threshold=0.1),
        Quantity("battery", unit="GWh", technology="battery", relevance="storage_hours", threshold=1),
        Quantity("transmission", output="line_capacity", threshold=1),
    )
    demand_balances = ("balance",)
    policy_limits = ("thermal_cap",)
    operating_outputs = ("vre_share_reached",)
    price_unit = 0.001
    energy_unit = "GWh/yr"
    advice = (
        "In this model that means the wind and solar potentials cannot supply the share asked of them: "
        "raise potential_factor or lower vre_share."
    )

    def read(self, path: Path) -> Inputs:
        return read_europe8(path)

    def features(self, inputs: Inputs) -> Series:
        """For each region: demand, and the potential-weighted mean of its good wind and solar sites."""
        demand, factor, sites = (
            inputs.series["demand"],
            inputs.series["capacity_factor"],
            inputs.tables["sites"],
        )
        columns = {f"demand {r}": demand.column(r) for r in demand.labels}
        mean = {j: factor.column(j).mean() for j in sorted(sites) if sites[j]["potential"] > 0}
        for r in demand.labels:
            for technology, least in _GOOD_SITE.items():
                if own := [j for j in mean if (sites[j]["region"], sites[j]["technology"]) == (r, technology)]:
                    good = [j for j in own if mean[j] > least] or [max(own, key=mean.__getitem__)]
                    profiles, weights = (
                        [factor.column(j) for j in good],
                        [sites[j]["potential"] for j in good],
                    )
                    columns[f"{technology} {r}"] = np.average(profiles, axis=0, weights=weights)
        return Series(list(columns), np.column_stack(list(columns.values()))).scaled_to_peak()

    def build(self, m: Any, timeline: Timeline, p: EuropeParameters) -> None:
        equations.build(m, timeline, p)

    def cost(self, m: Any, timeline: Timeline, p: EuropeParameters) -> Any:
        return equations.cost(m, timeline, p)

    def outputs(self, m: Any, timeline: Timeline, p: EuropeParameters) -> dict[str, Output]:
        by_both = ("technology", "region")
        demand = {r: timeline.yearly("demand", r) for r in m.regions}
        lines = timeline.tables["lines"]
        battery = {("battery", r): size for r, size in m.battery.items()}
        discharged = {("battery", r): energy for r, energy in m.discharged_energy.items()}
        available = dict(m.available_energy.items())
        return {
            "capacity": Output(
                dict(m.renewable.items()) | battery | dict(m.thermal.items()), "GW (battery: GWh)", by_both
            ),
            "energy": Output(available | discharged | dict(m.thermal_energy.items()), "GWh/yr", by_both),
            "line_capacity": Output(m.line, "GW", ("line",)),
            "transmission_gwkm": Output(sum(lines[name]["km"] * m.line[name] for name in lines), "GW km"),
            "vre_share_reached": Output(1 - sum(m.thermal_energy.values()) / (sum(demand.values()) or 1), "1"),
            "demand": Output(demand, "GWh/yr", ("region",)),
            "demand_share": Output(
                {(k, r): energy / demand[r] for (k, r), energy in available.items() if demand[r]},
                "1",
                by_both,
            ),
            "storage_hours": Output(
                {r: HOURS_PER_YEAR / demand[r] * m.battery[r] for r in m.regions if demand[r]},
                "h",
                ("region",),
            ),
        }
