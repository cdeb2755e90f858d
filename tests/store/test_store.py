"""The store, written directly with made-up numbers."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr
from support.stores import fill, planned

from repsweep import InputError, open_results
from repsweep.jobs.watch import look
from repsweep.store.index import with_flat_index
from repsweep.store.writer import Store

ENSEMBLE = {"price": [1, 2, 3], "fuel": [10, 20]}


@pytest.fixture
def plan(tmp_path):
    made = planned(tmp_path, ensemble=ENSEMBLE)
    fill(made, lambda p, t: {"cost": p["price"] * p["fuel"] + t["n_periods"], "capacity": [[p["price"]]]})
    return made


@pytest.mark.lengthy
def test_plain_xarray_opens_it_without_a_warning_or_repsweep(plan):
    program = (
        "import sys, xarray; r = xarray.open_zarr(sys.argv[1]).load()\n"
        "assert 'repsweep' not in sys.modules\n"
        "print(r.status.dtype, r.status.flag_meanings.split()[:3],"
        "      r.method.values.tolist(), r.n_periods.values, r.cost.units)"
    )
    said = subprocess.check_output([sys.executable, "-W", "error", "-c", program, plan.run / "results.zarr"], text=True)
    assert said == "int8 ['pending', 'optimal', 'infeasible'] ['ward', 'ward', 'benchmark'] [1 2 0] €\n"


def test_selection_by_parameters_and_options(plan):
    results = open_results(plan.run)
    assert float(results.cost.sel(price=2, fuel=20, period_hours=24, n_periods=2)) == 42
    assert results.cost.sel(price=[3, 1], fuel=10, n_periods=1).values.tolist() == [31, 11]
    assert results.cost.sel(price=slice(2, 3), n_periods=1).sel(fuel=20).values.tolist() == [41, 61]
    assert results.cost.sel({"method": "benchmark"}).dims == ("scenario",)
    assert results.cost.sel(method="ward", n_periods=1).dims == ("scenario",)
    assert float(results.sel(price=2.2, fuel=11, method="nearest").price) == 2
    with pytest.raises(KeyError, match=r"No scenario has price = 7 here. There are: \[1.0, 2.0, 3.0\]"):
        results.sel(price=7)


def test_the_method_is_selected_like_any_other_option(plan):
    results = open_results(plan.run)
    derived = [results.cost, np.sqrt(results.cost), results.cost.where(results.price > 0), results.mean("scenario")]
    for data in (results, results.sel(price=2, fuel=10), *derived):
        assert data.sel(method="benchmark").n_periods.item() == 0
        assert data.sel(method=["ward"]).n_periods.values.tolist() == [1, 2]
    assert results.cost.sel(method="benchmark", price=2, fuel=20, drop=True).item() == 40
    assert results.cost.sel({"price": 2, "fuel": 20}, method="benchmark").item() == 40
    with pytest.raises(KeyError, match="No timeline has method = wart"):
        results.cost.sel(method="wart")
    with pytest.raises((KeyError, ValueError), match="method"):
        results.cost.isel(timeline=0).sel(method="benchmark")
    assert results.cost.sel(price=2, fuel=20).groupby("method").mean().sel(method="ward").item() == 41.5
    with pytest.raises(KeyError, match="method"):
        results.cost.groupby("n_periods").mean().sel(method="ward")


def test_other_datasets_keep_xarrays_own_selection():
    other = xr.DataArray([1, 2], {"x": [10, 20]}, "x")
    assert other.sel(x=19, method="ffill").item() == 1
    assert other.sel(method="a").size == 2


def test_many_labels_are_found_in_one_pass():
    """A pass for each label would make 2.5 billion comparisons, and outlast the test's time limit."""
    prices = np.arange(50_000.0)
    data = with_flat_index(xr.Dataset(coords={"price": ("scenario", prices)}), "scenario", ["price"])
    np.testing.assert_array_equal(data.sel(price=prices[::-1]).scenario, prices[::-1])
    np.testing.assert_array_equal(data.sel(price=prices + 0.4, method="nearest").scenario, prices)


def test_the_status_needs_no_results(plan):
    for name in ("cost", "capacity", "design", "period_map", "input_error"):
        for chunk in (plan.run / "results.zarr" / name).glob("0.*"):
            chunk.write_bytes(b"not to be read")
    assert look(plan.run)["counts"] == {"optimal": 18}


def test_everyday_xarray_works_on_it(plan):
    results = open_results(plan.run)
    cost = results.cost
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert float((cost - cost.sel({"method": "benchmark"})).max()) == 2
        assert (cost.sel(price=[1, 2]) + cost.sel(price=[2, 3])).price.values.tolist() == [2, 2]
        assert cost.where(results.method == "ward", drop=True).shape == (6, 2)
        assert cost.groupby("price").mean().shape == (3, 3)
        assert cost.sortby("n_periods").n_periods.values.tolist() == [0, 1, 2]
        assert cost.to_dataframe().reset_index()[["price", "n_periods", "cost"]].iloc[1].tolist() == [1, 2, 12]
        assert xr.concat([cost.sel(price=1), cost.sel(price=3)], "scenario").sel(price=3).shape == (2, 3)
        assert cost.sel(n_periods=1).drop_indexes(["scenario", "price", "fuel"]).set_index(
            scenario=["price", "fuel"]
        ).unstack().shape == (3, 2)
        assert cost.sel(price=1, fuel=10).swap_dims(timeline="n_periods").dims == ("n_periods",)
        assert results.assign(twice=2 * cost).twice.sel(price=1, fuel=10, n_periods=1) == 22
        assert cost.sel(n_periods=1).to_series()[2.0, 10.0] == 21
        assert cost.isel(timeline=[0, 1]).idxmax("timeline").values.tolist() == [1] * 6
        assert cost.copy(deep=True).identical(cost)


@pytest.mark.parametrize("array", ["cost", "capacity", "status", "message", "checksum"])
@pytest.mark.parametrize("damage", ["truncated", "empty", "deleted"])
def test_a_damaged_chunk_never_leaves_a_case_wrongly_done(plan, array, damage):
    whole = open_results(plan.run)
    chunk = next((plan.run / "results.zarr" / array).glob("0.0*"))
    if damage == "deleted":
        chunk.unlink()
    else:
        chunk.write_bytes(chunk.read_bytes()[: 10 * (damage == "truncated")])
    (chunk.parent / "0.0.abc.partial").write_bytes(b"x")
    Store(plan.run, plan.layout)
    after = open_results(plan.run)
    done = after.status == 1
    assert bool(done.all()) == (array == "message")
    xr.testing.assert_equal(after[["cost", "capacity"]], whole[["cost", "capacity"]].where(done))
    assert not list(plan.run.rglob("*.partial"))


@pytest.mark.parametrize("name", [".zmetadata", "cost/.zarray", ".zattrs", "price/0", "period_map/0.0"])
def test_a_damaged_description_is_mended_or_refused_with_nothing_lost(plan, tmp_path, name):
    whole = open_results(plan.run)
    (plan.run / "results.zarr" / name).write_bytes(b"{")
    if name in (".zattrs", "price/0", "period_map/0.0"):
        with pytest.raises(InputError, match="description of its cases is damaged"):
            planned(tmp_path, ensemble=ENSEMBLE)
        assert (plan.run / "results.zarr" / "cost" / "0.0").exists()
    else:
        Store(plan.run, planned(tmp_path, ensemble=ENSEMBLE).layout)
        xr.testing.assert_equal(open_results(plan.run), whole)


def test_values_without_a_status_are_no_result(plan):
    store = Store(plan.run, plan.layout)
    store._arrays["status"][0, 0] = 0
    assert np.isnan(open_results(plan.run).cost[0, 0])
    Store(plan.run, plan.layout)
    assert np.isnan(xr.open_zarr(plan.run / "results.zarr").cost[0, 0])


@pytest.mark.parametrize("moment", ["while writing the new", "between the renames"])
def test_growth_that_is_cut_off_loses_nothing(plan, tmp_path, moment):
    whole, path = open_results(plan.run), plan.run / "results.zarr"
    path.with_suffix(".new").mkdir()
    if moment == "between the renames":
        path.rename(path.with_suffix(".old"))
    xr.testing.assert_equal(open_results(plan.run), whole)
    Store(plan.run, planned(tmp_path, ensemble=ENSEMBLE, n_periods=[1, 2, 3]).layout)
    np.testing.assert_array_equal(open_results(plan.run).cost[:, :3], whole.cost)
    assert [p.name for p in plan.run.iterdir()] == ["results.zarr"]
