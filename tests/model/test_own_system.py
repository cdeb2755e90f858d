"""The Europe equations on a user's folder."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.folders import read, save, system
from support.systems import LOAD_DAY, SUNNY_DAY, one_region, reduce, solve

from repsweep import InputError, Study, Timeline
from repsweep.model.europe import Europe
from repsweep.sweep.planning.plan import make_plan

EXPECTED = pd.read_csv(Path(__file__).parents[1] / "reference" / "europe8" / "expected.csv")


def test_europe8_as_a_folder_gives_the_reference_costs(europe8, tmp_path):
    demand, factor = (pd.DataFrame(s.values, columns=s.labels).rename_axis("hour") for s in europe8.series.values())
    tables = {
        "demand": (1000 * demand).add_suffix(" [MW]"),
        "capacity_factors": factor,
        "sites": pd.DataFrame(europe8.tables["sites"]).T.rename_axis("site"),
        "lines": pd.DataFrame(europe8.tables["lines"]).T.rename_axis("line"),
    }
    inputs = read(save(tmp_path, tables), potential_unit="GW")
    for n in (5, 25):
        rows = EXPECTED[(EXPECTED.period_hours == 24) & (EXPECTED.n_periods == n)][:3]
        scenarios = rows[["wind_cost", "solar_cost", "battery_cost"]].astype(float).to_dict("records")
        assert len(rows)
        assert [case.cost for case in solve(inputs, scenarios, n_periods=n)] == pytest.approx(list(rows.cost), rel=1e-6)


def test_technologies_of_ones_own():
    tables = system(steps=24, regions=("here",))
    tables["demand"][:], tables["capacity_factors"][:] = 10_000, 0
    tables["sites"] = tables["sites"].replace("wind", "tidal")
    tables["capacity_factors"]["wind here"] = np.repeat([1.0, 0.0], 12)
    tables["technologies"] = pd.DataFrame(
        [
            ("tidal", "renewable", 100, 1, None, "yes"),
            ("flywheel", "storage", 7, 1, 0.5, "yes"),
            ("battery", None, None, None, None, "no"),
        ],
        columns=["technology", "kind", "cost", "lifetime", "efficiency", "enabled"],
    )
    scenario = {"vre_share": 1.0, "discount_rate": 0.0}
    base, dear = solve(read(tables), [scenario, scenario | {"cost": {"fly*": 8.0}}])
    assert (base.cost, dear.cost) == pytest.approx((30 * 100 + 120 * 7, 30 * 100 + 120 * 8), rel=1e-7)
    assert ("battery", "here") not in base.capacity


@pytest.mark.parametrize(
    ("heading", "value", "scenario"),
    [
        ("self_discharge", 0.02, {}),
        ("Self-discharge [%/day]", 100 * (1 - 0.98**24), {}),
        ("self_discharge", 0.5, {"self_discharge": {"bat*": 0.02}}),
    ],
)
def test_a_store_that_leaks_must_be_larger(heading, value, scenario):
    tables = system(steps=24, regions=("here",))
    tables["demand"][:], tables["capacity_factors"][:] = 1000, 0
    tables["capacity_factors"]["solar here"] = np.repeat([1.0, 0.0], 12)
    tables["technologies"] = pd.DataFrame({"technology": ["battery"], heading: value})
    (case,) = solve(read(tables), [{"vre_share": 1.0, **scenario}])
    # The GWh of each dark hour has leaked for that many hours since dusk.
    assert case.capacity["battery", "here"] == pytest.approx(sum(0.98**-hour for hour in range(1, 13)), rel=1e-6)


@pytest.mark.parametrize(("name", "value", "clue"), [("gt", 0.01, "no self_discharge for"), ("battery", 2, "is 2")])
def test_a_self_discharge_that_cannot_be_is_refused(name, value, clue):
    with pytest.raises(InputError, match=clue):
        read(system(steps=24) | {"technologies": pd.DataFrame({"technology": [name], "self_discharge": value})})


def test_a_technology_without_a_site_is_no_quantity_and_its_sweep_gets_a_notice(tmp_path):
    tables = system(steps=48)
    tables["sites"] = tables["sites"].query("technology == 'solar'")
    study = {
        "model": {"name": "europe", "data": tables},
        "ensemble": {"wind_cost": [800, 1200], "solar_cost": [300, 900]},
        "aggregation": [{"method": "ward", "n_periods": 1}],
    }
    plan = make_plan(Study(study), tmp_path)
    assert [quantity.name for quantity in plan.info.quantities] == ["solar", "battery", "transmission"]
    assert any(notice.startswith("Sweeping wind_cost changed") for notice in plan.notices)
    assert {k for k, _ in plan.info.outputs["energy"].cells} == {"wind", "solar", "gt", "ccgt", "coal"}


def test_each_weather_year_is_cut_out_whole():
    tables = system("2019-01-01", 8760 + 8784, regions=("here",))
    inputs = read(tables)
    for year in (2019, 2020):
        own = Europe().prepare(inputs, Europe.parameters(weather_year=year))
        np.testing.assert_allclose(1000 * own.series["demand"].values, tables["demand"].loc[str(year)])
    with pytest.raises(InputError, match="Use one of 2019 to 2020"):
        Europe().prepare(inputs, Europe.parameters(weather_year=2021))


@pytest.mark.parametrize("days", [20, 365, 366, 730])
def test_any_length_is_scaled_to_a_year(days):
    def repeated(count):
        return one_region(np.tile(LOAD_DAY, count), solar=np.tile(SUNNY_DAY, count))

    (day,) = solve(repeated(1))
    assert solve(repeated(days), n_periods=2)[0].cost == pytest.approx(day.cost, rel=1e-7)
    assert solve(repeated(days), method="resample", step_hours=1.0)[0].cost == pytest.approx(day.cost, rel=1e-7)


@pytest.mark.parametrize(("hours", "period_hours"), [(8760, 168.0), (8784, 120.0)])
def test_hours_left_over_keep_their_weight_and_the_benchmark_sees_their_peak(hours, period_hours):
    inputs = one_region(np.append(np.full(hours - 1, 10.0), 25), wind=np.zeros(hours))
    reduction = reduce(inputs, 3, period_hours=period_hours)
    assert reduction.weights.sum() * period_hours == pytest.approx(hours)
    assert sum(Timeline(inputs, reduction).weight) == pytest.approx(8760)
    (hourly,) = solve(inputs, [{"vre_share": 0.0, "battery_cost": 1e6}])
    assert sum(hourly.capacity.values()) == pytest.approx(25, rel=1e-5)
