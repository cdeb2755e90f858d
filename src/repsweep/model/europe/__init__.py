"""The zonal model of Europe by Reichenberg and Hedenus: wind, solar, batteries, lines and thermal plants."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from repsweep.aggregation.timeline import Timeline
from repsweep.data.europe8 import is_europe8, read_europe8
from repsweep.data.inputs import HOURS_PER_YEAR, Inputs, Series
from repsweep.data.options import SystemOptions
from repsweep.errors import InputError
from repsweep.model.base import Model, Output, Quantity
from repsweep.model.europe import equations
from repsweep.model.europe.parameters import EuropeParameters
from repsweep.model.europe.technologies import BUILT_IN, Technologies

_GOOD_SITE = {"wind": 0.25, "solar": 0.15}
"""The mean capacity factor above which a site takes part in the choice of periods."""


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

    def read(self, path: Any) -> Inputs:
        if isinstance(path, Path) and is_europe8(path):
            return read_europe8(path)
        from repsweep.data.system.folder import read_system

        return read_system(path, self.options or SystemOptions(), BUILT_IN)

    def defaults(self, inputs: Inputs) -> dict[str, float]:
        """A user's own potentials count as they are given, and their table of technologies sets the costs."""
        if "technologies" not in inputs.tables:
            return {}
        given = {
            f"{k}_{word}": value for k, row in inputs.tables["technologies"].items() for word, value in row.items()
        }
        own = {name: value for name, value in given.items() if name.partition("_")[0] in BUILT_IN}
        return {"potential_factor": 1.0} | {k: v for k, v in own.items() if k in self.parameters.model_fields}

    def quantities_of(self, inputs: Inputs) -> list[Quantity]:
        """Each renewable technology that has a site, each kind of store, and the lines."""
        technologies = Technologies(inputs.tables, self.parameters())
        renewable: dict[str, Any] = {"unit": "GW", "relevance": "demand_share", "threshold": 0.1}
        stored: dict[str, Any] = {"unit": "GWh", "relevance": "storage_hours", "threshold": 1}
        sited = {site["technology"] for site in inputs.tables["sites"].values()}
        found = [Quantity(k, technology=k, **renewable) for k in technologies.of_kind("renewable") if k in sited]
        found += [Quantity(k, technology=k, **stored) for k in technologies.of_kind("storage")]
        return [*found, Quantity("transmission", output="line_capacity", threshold=1)]

    def prepare(self, inputs: Inputs, p: EuropeParameters) -> Inputs:
        """One weather year, if the study names one."""
        if not p.weather_year:
            return inputs
        if inputs.start is None:
            raise InputError(f"weather_year = {p.weather_year} needs series with dates. Remove it, or add the dates.")
        end, step = inputs.start + timedelta(hours=inputs.hours), timedelta(hours=inputs.step_hours)
        whole = [
            y
            for y in range(inputs.start.year, end.year + 1)
            if min(end, datetime(y + 1, 1, 1)) - max(inputs.start, datetime(y, 1, 1)) >= timedelta(days=364)
        ]
        if p.weather_year not in whole:
            have = f"Use one of {whole[0]} to {whole[-1]}" if whole else "Remove it"
            raise InputError(f"weather_year = {p.weather_year}: the series do not cover that year. {have}.")
        first, last = (
            max(-((inputs.start - datetime(y, 1, 1)) // step), 0) for y in (p.weather_year, p.weather_year + 1)
        )
        return replace(inputs.at(np.arange(first, min(last, inputs.n_steps))), start=inputs.start + first * step)

    def net_load(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
        """Sites count by their potentials, and each technology alike."""
        factor, sites, weather = inputs.series["capacity_factor"], inputs.tables["sites"], []
        for technology in sorted({site["technology"] for site in sites.values() if site["potential"] > 0}):
            own = [j for j in sorted(sites) if sites[j]["technology"] == technology]
            weather.append(
                np.average([factor.column(j) for j in own], axis=0, weights=[sites[j]["potential"] for j in own])
            )
        return inputs.series["demand"].values.sum(axis=1), sum(weather, np.zeros(inputs.n_steps)) / max(len(weather), 1)

    def features(self, inputs: Inputs, p: EuropeParameters) -> Series:
        """For each region: demand, and for each technology the potential-weighted mean of its good sites."""
        demand, factor, sites = (
            inputs.series["demand"],
            inputs.series["capacity_factor"],
            inputs.tables["sites"],
        )
        columns = {f"demand {r}": demand.column(r) for r in demand.labels}
        mean = {j: factor.column(j).mean() for j in sorted(sites) if sites[j]["potential"] > 0}
        for r in demand.labels:
            for technology in sorted({site["technology"] for site in sites.values()}):
                if own := [j for j in mean if (sites[j]["region"], sites[j]["technology"]) == (r, technology)]:
                    good = [j for j in own if mean[j] > _GOOD_SITE.get(technology, 0)] or [
                        max(own, key=mean.__getitem__)
                    ]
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
                {(s, r): HOURS_PER_YEAR / demand[r] * size for (s, r), size in m.volume.items() if demand[r]},
                "h",
                by_both,
            ),
        }
