"""Networks through the projection, against PyPSA's own answers."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import networks
from support.existing import Built, network_model
from support.networks import coarser, on_steps, pypsa_cost, random_network

from repsweep import InputError

EXTRA = f"{Path(networks.__file__)}:limit_gas_in_the_first_days"
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]


def same(value):
    return pytest.approx(value, rel=1e-6)


@cache
def with_everything(seed):
    return Built(network_model(random_network(seed), transmission_losses=2, extra_functionality=EXTRA))


@cache
def without_ramps(seed):
    ensemble = {"cost_factor": {"solar": [1, 0.5], "battery": [1, 2]}, "limit": {"CO2Limit": [500]}}
    return Built(network_model(random_network(seed, without=("ramps", "delay"))), ensemble=ensemble)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("lengths", [pytest.param([1] * 48, marks=pytest.mark.slow), [3] * 16], ids=["full", "coarse"])
def test_the_series_and_coarser_steps_agree_with_pypsa(seed, lengths):
    model, options = with_everything(seed), {"extra_functionality": networks.limit_gas_in_the_first_days}
    expected = pypsa_cost(coarser(random_network(seed), lengths), transmission_losses=2, **options)
    assert model.cost(model.merged(lengths)) == same(expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_uneven_steps_agree_with_pypsa(seed):
    lengths = [5, 1, 2, 7, 1, 1, 4, 3, 6, 2, 2, 1, 9, 4]
    network = random_network(seed, without=("delay",))
    model = Built(network_model(network))
    assert model.cost(model.merged(lengths)) == same(pypsa_cost(coarser(network, lengths)))


@pytest.mark.parametrize("seed", SEEDS)
def test_all_days_with_linked_storage_are_the_benchmark(seed):
    model = without_ramps(seed)
    assert model.cost(model.all_days()) == same(model.cost())


@pytest.mark.parametrize("seed", SEEDS)
def test_linked_days_are_the_rebuilt_series_operated_alike_on_days_that_are_alike(seed):
    representative = np.array([2, 1, 2, 2])
    steps = (12 * representative[:, None] + np.arange(12)).ravel()
    network = random_network(seed, without=("ramps", "delay"))

    def take(name, series):
        return series if name == "state_of_charge_set" else series.iloc[steps]

    def operate_alike(n, snapshots):
        for name in (
            "Generator-p",
            "Link-p",
            "Store-p",
            *(f"StorageUnit-{v}" for v in ("p_store", "p_dispatch", "spill")),
        ):
            flow = n.model[name].to_linexpr().fillna(0)
            n.model.add_constraints(flow - flow.isel(snapshot=steps).assign_coords(snapshot=snapshots) == 0)

    expected = pypsa_cost(on_steps(network, network.snapshots, 2.0, take), extra_functionality=operate_alike)
    model = without_ramps(seed)
    assert model.cost(model.days(representative)) == same(expected)


@pytest.mark.slow
def test_a_cyclic_day_is_that_day_in_pypsa_with_its_weight():
    network = random_network(0, without=("set level", "ramps"))
    network.links.loc["pipe", "cyclic_delay"] = False
    network.carriers.loc["biogas", "co2_emissions"] = 0
    day = on_steps(network, network.snapshots[12:24], 2.0, lambda name, series: series.iloc[12:24])
    day.stores["e_cyclic"] = day.storage_units["cyclic_state_of_charge"] = day.links["cyclic_delay"] = True
    day.snapshot_weightings[["objective", "generators"]] *= 4
    day.links["delay"] *= 4  # PyPSA counts it in the generators' weighting.
    model = Built(network_model(network))
    assert model.cost(model.days([1] * 4, "cyclic")) == same(pypsa_cost(day))


def test_factors_limits_and_outputs_are_pypsas():
    network = random_network(0, without=("ramps", "delay"))
    network.generators.loc["solar", "overnight_cost"] *= 0.5
    network.generators_t.marginal_cost["gas"] *= 1.5
    for table in (network.stores, network.links):
        table.loc[table["carrier"] == "battery", "capital_cost"] *= 2
    network.global_constraints["constant"] = 500.0
    expected = pypsa_cost(network)
    scenario = {"cost_factor.solar": 0.5, "cost_factor.battery": 2, "marginal_cost_factor.gas": 1.5}
    cost, outputs = without_ramps(0).solve(**scenario, **{"limit.CO2Limit": 500})
    assert cost == same(expected)

    capacity, energy = (pd.Series(outputs[name].cells) for name in ("capacity", "energy"))
    built = network.lines.s_nom_opt.sum() + network.links.p_nom_opt["heat pump"]  # PyPSA gives both the bus's carrier.
    near = {"rel": 1e-4, "abs": 1e-3}
    assert capacity["wind", "a"] == pytest.approx(network.generators.p_nom_opt["wind"], **near)
    assert capacity["nuclear", "b"] == 40
    assert capacity["battery (Store)", "b"] == pytest.approx(network.stores.e_nom_opt["battery"], **near)
    assert capacity["tank", "a"] == pytest.approx(network.stores.e_nom_opt["tank"], **near)
    assert capacity["AC"].sum() == pytest.approx(built, **near)
    assert energy["gas", "c"] == pytest.approx(2 * network.generators_t.p["gas"].sum(), **near)
    solar = network.generators.p_nom_opt["solar"] * network.c.generators.periodized_cost.sel(name="solar").item()
    assert outputs["capacity_cost"].cells["solar",] == pytest.approx(solar, **near)
    assert len(outputs["design"].cells) == 12


def test_scenarios_share_a_matrix_only_if_they_leave_it_alone():
    model = without_ramps(0)
    compiled = model.on(model.all_days())
    assert len(model.inputs.builds.by_key) == 1
    assert compiled.serves(model.parameters(**{"cost_factor.solar": 0.5}))
    assert not compiled.serves(model.parameters(**{"limit.CO2Limit": 500}))


def test_a_level_at_a_given_time_is_refused_where_there_is_no_such_time():
    model = without_ramps(0)
    with pytest.raises(InputError, match=r'state_of_charge_set\[hydro,2030-01-02 22:00\].*storage = "linked"'):
        model.on(model.all_days("cyclic"))
    with pytest.raises(InputError, match=r"state_of_charge_set\[hydro.*within a merged step"):
        model.on(model.merged([5] * 9 + [3]))
