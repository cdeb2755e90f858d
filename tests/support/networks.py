"""Seeded random networks with every feature that must be reduced rightly, and PyPSA's own answers for them."""

import numpy as np
import pandas as pd

from repsweep.model.existing.reading.network import quiet_pypsa

FEATURES = ("ramps", "delay", "set level", "monthly")


def random_network(seed, n_days=4, without=()):
    """Return three meshed buses, in steps of two hours.

    There are stores with and without a first level and losses, a reservoir that spills, a link with two outputs,
    efficiencies and costs that vary, and a limit on emissions that counts a store's last level.
    """
    import pypsa

    random, n_steps = np.random.default_rng(seed), 12 * n_days
    with quiet_pypsa():
        n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=n_steps, freq="2h"))
    n.snapshot_weightings.loc[:, :] = 2.0

    def series(low, high):
        return pd.Series(random.uniform(low, high, n_steps), n.snapshots)

    def about(value):
        return value * random.uniform(0.8, 1.2)

    built = {"p_nom_extendable": True}
    sun = np.maximum(-np.cos(np.arange(n_steps) * np.pi / 6), 0)
    n.add("Carrier", ["gas", "biogas"], co2_emissions=[0.2, 0.05])
    n.add("Bus", ["a", "b", "c"], v_nom=220, x=[5.0, 6, 7], y=[50.0, 51, 50])
    n.add("Bus", ["heat", "biogas", "battery"], carrier=["heat", "biogas", "battery"])
    for bus, other in ("ab", "bc", "ca"):
        n.add("Load", bus, bus=bus, p_set=series(40, 100))
        line = {"x": about(10), "r": about(8), "s_nom_extendable": True, "s_nom_max": 200, "capital_cost": about(30)}
        n.add("Line", bus + other, bus0=bus, bus1=other, **line)
    n.add("Load", "heat", bus="heat", p_set=series(10, 30))
    n.add("Generator", "wind", bus="a", carrier="wind", p_max_pu=series(0, 1) ** 2, capital_cost=about(1200), **built)
    annuity = {"overnight_cost": about(5e5), "discount_rate": 0.05, "lifetime": 25, "fom_cost": 100}
    n.add("Generator", "solar", bus="b", carrier="solar", p_max_pu=sun * series(0.3, 1), **annuity, **built)
    gas = {"efficiency": 0.5, "marginal_cost": series(50, 70), "capital_cost": about(600)}
    n.add("Generator", "gas", bus="c", carrier="gas", **gas, **built)
    n.add("Generator", "old", bus="b", carrier="nuclear", p_nom=40, marginal_cost=10, p_max_pu=series(0.7, 1))
    n.add("Link", "heat pump", bus0="a", bus1="heat", efficiency=series(2, 4), capital_cost=about(300), **built)
    chp = {"bus1": "a", "bus2": "heat", "efficiency": 0.35, "efficiency2": 0.4, "capital_cost": about(100)}
    n.add("Link", "chp", bus0="biogas", carrier="chp", **chp, **built)
    n.add("Store", "biogas", bus="biogas", carrier="biogas", e_nom=2000, e_initial=about(1500))
    tank = {"standing_loss": 0.02, "e_initial": 20, "e_nom_extendable": True, "capital_cost": about(5)}
    n.add("Store", "tank", bus="heat", carrier="tank", marginal_cost_storage=0.01, **tank)
    n.add("Store", "battery", bus="battery", carrier="battery", e_cyclic=True, e_nom_extendable=True, capital_cost=30)
    n.add("Link", "inverter", bus0="b", bus1="battery", carrier="battery", p_min_pu=-1, capital_cost=about(80), **built)
    hydro = {"p_nom": 20, "max_hours": 8, "p_min_pu": 0, "efficiency_dispatch": 0.9, "standing_loss": 0.005}
    inflow = series(-30, 70).clip(0)
    n.add("StorageUnit", "hydro", bus="c", carrier="hydro", inflow=inflow, state_of_charge_initial=about(80), **hydro)
    pumped = {"max_hours": 6, "efficiency_store": 0.85, "standing_loss": 0.01, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "pumped", bus="a", carrier="pumped", capital_cost=about(200), **pumped, **built)
    n.add("GlobalConstraint", "CO2Limit", sense="<=", constant=about(200 * n_days))

    if "ramps" not in without:
        n.generators.loc[["gas", "old"], ["ramp_limit_up", "ramp_limit_down"]] = 0.1
        n.generators.loc["old", "p_init"] = 10
    if "delay" not in without:
        pipe = {"p_nom": 15, "efficiency": 0.95, "delay": 12, "cyclic_delay": bool(seed % 2)}
        n.add("Link", "pipe", bus0="b", bus1="c", **pipe)
    if "set level" not in without:
        n.storage_units_t.state_of_charge_set["hydro"] = pd.Series({n.snapshots[23]: 130.0})
    return n


def limit_gas_in_the_first_days(n, snapshots):
    """An `extra_functionality` with a row over a part of the series."""
    early = snapshots[snapshots < "2030-01-03"]
    energy = n.model["Generator-p"].sel(name="gas", snapshot=early).sum() * n.snapshot_weightings.generators.iloc[0]
    n.model.add_constraints(energy <= 500, name="early gas")


def on_steps(n, snapshots, weight, take):
    """Return a network on other snapshots, whose series `take` makes of the old ones."""
    with quiet_pypsa():
        other = n.copy()
    other.set_snapshots(snapshots)
    other.snapshot_weightings.loc[:, :] = weight
    for component in n.components:
        for name, series in component.dynamic.items():
            if not series.empty:
                other.components[component.name].dynamic[name] = take(name, series).set_axis(other.snapshots)
    return other


def coarser(n, lengths):
    """Return a network whose steps are the means of some steps each, as a PyPSA user would make it."""
    group = np.repeat(np.arange(len(lengths)), lengths)

    def take(name, series):
        return series.groupby(group).last() if name == "state_of_charge_set" else series.groupby(group).mean()

    other = on_steps(n, n.snapshots[np.cumsum(lengths) - lengths], 2.0 * np.array(lengths)[:, None], take)
    # PyPSA's ramp limits are for a snapshot, whatever its length.
    for name in ("ramp_limit_up", "ramp_limit_down"):
        limits = n.generators[name].dropna()
        other.generators_t[name] = pd.DataFrame(np.outer(lengths, limits), other.snapshots, limits.index)
    return other


def pypsa_cost(n, **options):
    """Return the objective that PyPSA and HiGHS find. The network is solved in place."""
    with quiet_pypsa():
        status = n.optimize(include_objective_constant=False, log_to_console=False, io_api="direct", **options)
    assert status == ("ok", "optimal")
    return n.objective


def small_network(seed=0, n_days=4):
    """Return one bus with wind and gas, hour by hour. PyPSA builds it quickly."""
    import pypsa

    random = np.random.default_rng(seed)
    with quiet_pypsa():
        n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=24 * n_days, freq="h"))
    n.add("Bus", "town", x=8.0, y=50.0)
    n.add("Carrier", ["AC", "wind", "gas"], co2_emissions=[0, 0, 0.5])
    n.add("Load", "town", bus="town", p_set=random.uniform(5, 10, 24 * n_days))
    wind = random.uniform(0, 1, 24 * n_days) * (np.arange(24 * n_days) % 24 != 1)
    n.add("Generator", "wind", bus="town", carrier="wind", p_max_pu=wind, capital_cost=900, p_nom_extendable=True)
    n.add("Generator", "gas", bus="town", carrier="gas", marginal_cost=40, capital_cost=300, p_nom_extendable=True)
    return n
