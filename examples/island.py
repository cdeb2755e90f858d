"""An island's power system in oemof.solph, as its author would write it for a single run. See island.toml."""

import numpy as np
import pandas as pd
from oemof import solph


def weather(hours: int) -> pd.DataFrame:
    """Return made-up series: demand in MW, and the output of each MW of wind and solar."""
    random, hour = np.random.default_rng(1), np.arange(hours)
    winter, night = np.cos(2 * np.pi * hour / 8760), np.cos(2 * np.pi * hour / 24)
    gusts = pd.Series(random.normal(size=hours)).ewm(halflife=18).mean().to_numpy()
    clouds = np.repeat(random.uniform(0.3, 1, hours // 24 + 1), 24)[:hours]
    series = {
        "demand": 10 + 1.5 * winter - 2 * night + random.normal(0, 0.3, hours),
        "wind": np.clip(0.35 + 0.1 * winter + 2 * gusts, 0, 1),
        "solar": np.clip(-night - 0.3 * winter, 0, 1) * clouds,
    }
    return pd.DataFrame(series)


def build(battery_cost: float = 20_000, diesel_price: float = 90, hours: int = 8760, step: int = 1) -> solph.Model:
    """Return the Pyomo model.

    Args:
        battery_cost: For each MWh and year.
        diesel_price: For each MWh of fuel.
        hours: The length of the series.
        step: The hours in a step.
    """
    series, years = weather(hours).groupby(np.arange(hours) // step).mean(), hours / 8760
    times = pd.date_range("2030-01-01", periods=len(series) + 1, freq=f"{step}h")
    system = solph.EnergySystem(timeindex=times, infer_last_interval=False)
    electricity, fuel = solph.Bus("electricity"), solph.Bus("fuel")

    def built_for(yearly_cost: float) -> solph.Investment:
        return solph.Investment(ep_costs=yearly_cost * years)

    for name, cost in (("wind", 130_000), ("solar", 55_000)):
        flow = solph.Flow(maximum=series[name], nominal_capacity=built_for(cost))
        system.add(solph.components.Source(name, outputs={electricity: flow}))
    system.add(
        electricity,
        fuel,
        solph.components.Sink("demand", inputs={electricity: solph.Flow(fix=series["demand"], nominal_capacity=1)}),
        solph.components.Source("tanker", outputs={fuel: solph.Flow(variable_costs=diesel_price)}),
        solph.components.Converter(
            "diesel",
            inputs={fuel: solph.Flow()},
            outputs={electricity: solph.Flow(nominal_capacity=built_for(50_000))},
            conversion_factors={electricity: 0.4},
        ),
        solph.components.GenericStorage(
            "battery",
            inputs={electricity: solph.Flow()},
            outputs={electricity: solph.Flow()},
            nominal_capacity=built_for(battery_cost),
            inflow_conversion_factor=0.9,
            loss_rate=0.001,
        ),
        solph.components.GenericStorage(
            "flywheel",
            inputs={electricity: solph.Flow(nominal_capacity=1)},
            outputs={electricity: solph.Flow(nominal_capacity=1)},
            nominal_capacity=4,
            initial_storage_level=0.5,
            loss_rate=0.02,
        ),
    )
    return solph.Model(system)
