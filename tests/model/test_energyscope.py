"""EnergyScope TD against its authors' runs, and its choice of typical days against known optima."""

import json
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support.systems import aggregator, reduce, solve

from repsweep import InputError, Timeline
from repsweep.aggregation.day_map import read_day_map
from repsweep.aggregation.kmedoids import kmedoids
from repsweep.model import variants
from repsweep.model.compiled import capacity_columns, compile_model
from repsweep.model.energyscope import EnergyScope
from repsweep.solver.solve import Solver

slow = pytest.mark.slow
read = cache(EnergyScope().read)


@pytest.fixture(scope="module")
def folders(data_folder):
    return data_folder("energyscope")


@pytest.fixture(scope="module")
def runs(published):
    return published("energyscope")


@pytest.fixture(scope="module")
def expected(runs):
    return pd.read_csv(runs / "expected.csv").set_index(["case", "quantity"]).value


@pytest.mark.parametrize(
    "case",
    [
        "CO_2035_minus60",
        *(pytest.param(f"CO_{name}", marks=slow) for name in ("2021", "2035_no_limit", "2035_net_zero")),
        *(pytest.param(f"TK_2035_{name}", marks=slow) for name in ("no_limit", "minus60", "net_zero")),
    ],
)
def test_the_authors_runs(folders, runs, expected, case):
    run = json.loads((runs / case / "scenario.json").read_text())
    scenario = {"gwp_limit": run["gwp_limit_kt_per_year"]}
    for change in run["data_overrides"]:
        scenario.setdefault(change["column"], {})[change["row"]] = float(change["value"])
    timeline = {"method": "given", "file": str(runs / case / "typical_days.csv"), "storage": "linked", "rescale": True}
    (found,) = solve(read(folders / run["data"]), [scenario], model="energyscope", **timeline)
    assert found.cost == pytest.approx(expected[case, "total_cost"], rel=1e-5)
    assert found.emissions == pytest.approx(expected[case, "total_gwp"], rel=1e-4)
    assert sum(found.cost_breakdown.values()) == pytest.approx(found.cost, rel=1e-9)
    assert sum(found.resource_emissions.values()) == pytest.approx(found.emissions, rel=1e-9, abs=1e-3)
    balance = pd.Series(found.layer_balance)
    assert (balance.groupby(level=1).sum().abs() <= 1e-6 * balance.abs().max()).all()
    free = [key for key, is_free in found.arbitrary.items() if is_free]
    assert free
    assert not any(found.capacity_cost[key] for key in free)


@pytest.mark.parametrize(
    ("data", "quantity", "file"),
    [
        *((data, "of_run_sequence", "CO_2021/typical_days.csv") for data in ("CO_2021", "CO_2035", "TK_2035")),
        *((data, "authors", f"td_selection/{data}_authors.csv") for data in ("CO_2021", "TK_2035")),
    ],
)
def test_days_are_scored_as_the_authors_score_them(folders, runs, expected, data, quantity, file):
    periods = aggregator(read(folders / data), "energyscope").periods(24.0)
    score = periods.squared_distances[read_day_map(runs / file, periods), np.arange(365)].sum()
    assert score == pytest.approx(expected[data, f"td_objective_{quantity}"], rel=1e-6)


@pytest.mark.parametrize("data", ["TK_2035", pytest.param("CO_2035", marks=slow)])
def test_kmedoids_proves_the_optimum(folders, runs, expected, data):
    periods = aggregator(read(folders / data), "energyscope").periods(24.0)
    found = kmedoids(periods.squared_distances, 12, time_limit=250)
    assert (found.objective, found.gap) == (pytest.approx(expected[data, "td_objective_optimal"], rel=1e-6), 0)
    assert set(found.representative) == set(read_day_map(runs / "td_selection" / f"{data}_optimal.csv", periods))


def test_parameters_reach_technologies_by_name_or_pattern(folders):
    def solved(**scenario):
        options = {"n_periods": 1, "storage": "cyclic", "rescale": True}
        return solve(read(folders / "CO_2035"), [{"gwp_limit": 38_000.0} | scenario], model="energyscope", **options)[0]

    def sun(case):
        return case.capacity["PV_UTILITY", "country"] + case.capacity["PV_ROOFTOP", "country"]

    base, stations = solved(), solved(charging_stations=True)
    assert sun(solved(cost_factor={"PV_*": 0.2})) > sun(base) + 1
    assert solved(f_max={"WIND_ONSHORE": 0.5}).capacity["WIND_ONSHORE", "country"] <= 0.5 + 1e-6
    assert solved(avail={"WOOD": 10.0}).resource_use["WOOD",] <= 10 + 1e-4 < base.resource_use["WOOD",]
    assert solved(discount_rate=0.0).cost < base.cost < stations.cost
    assert base.capacity["CHARGING_STATION", "country"] == pytest.approx(0, abs=1e-4)
    assert stations.capacity["CHARGING_STATION", "country"] == pytest.approx(
        stations.capacity["CAR_BEV", "country"], rel=1e-5
    )


def test_a_folder_names_all_that_it_lacks(folders, tmp_path):
    folder = shutil.copytree(folders / "TK_2035", tmp_path / "own", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    (folder / "Demand.csv").unlink()
    settings = json.loads((folder / "misc.json").read_text())
    del settings["i_rate"]
    (folder / "misc.json").write_text(json.dumps(settings))
    resources = folder / "Resources.csv"
    resources.write_bytes(resources.read_bytes().replace(b"gwp_op", b"other"))
    with pytest.raises(InputError) as caught:
        read(folder)
    assert [clue in str(caught.value) for clue in ("Demand.csv", "i_rate", "gwp_op")] == [True] * 3


def test_a_design_that_is_just_large_enough_can_be_operated_on_other_days(folders):
    inputs, options = read(folders / "CO_2035"), {"model": "energyscope", "storage": "linked", "rescale": True}
    (found,), (other,) = (solve(inputs, [{"gwp_limit": 38_000.0}], n_periods=n, **options) for n in (2, 4))
    instance, p = other.instance, EnergyScope.parameters(gwp_limit=38_000.0)
    balances, signs, _ = instance.demand_balances
    design = np.array([found.design[name,] for name in instance.capacities])
    lp = variants.fix_capacities(instance.constraints.with_slacks(balances, signs), capacity_columns(instance), design)
    cost, constant = instance.cost(p)
    lost = 10 * np.array(instance.timeline.weight)[lp.rows.step[balances]]
    assert other.cost < Solver(lp, "builtin").solve(np.append(cost, lost)).objective + constant < 2 * other.cost


@pytest.mark.slow
def test_auto_takes_the_built_in_solver_although_the_year_makes_its_border_wide(folders):
    p = EnergyScope.parameters()
    inputs = EnergyScope().prepare(read(folders / "CO_2035"), p)
    reduction = reduce(inputs, 48, "kmeans", "energyscope", storage="linked")
    assert (
        next(Solver(compile_model(EnergyScope, Timeline(inputs, reduction), p).constraints)._candidates()) == "builtin"
    )
