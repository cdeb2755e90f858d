"""The Europe equations on systems whose answers are known without the code."""

import numpy as np
import pytest
from support.systems import LOAD_DAY, SUNNY_DAY, first_days, one_region, solve

from repsweep import Inputs, Series
from repsweep.data.synthetic import synthetic_year
from repsweep.model.europe import Europe
from repsweep.model.europe.technologies import Technologies


def annuity(years, rate=0.05):
    return rate / (1 - (1 + rate) ** -years)


WIND, SOLAR, BATTERY = 1000 * annuity(25) + 44, 600 * annuity(25) + 19, 150 * annuity(10)
COAL, CCGT = 1400 * annuity(35) + 80, 160 * annuity(30) + 50


def test_a_flat_load_without_a_share_burns_coal():
    (case,) = solve(one_region(np.full(24, 10), wind=np.full(24, 0.1)), [{"vre_share": 0.0}])
    assert case.cost == pytest.approx(10 * COAL + 10 * 8760 * 0.020, rel=1e-7)


def test_half_a_day_of_sun_needs_a_night_of_battery():
    (case,) = solve(one_region(np.full(24, 10), solar=np.repeat([1.0, 0.0], 12)), [{"vre_share": 1.0}])
    assert case.capacity["battery", "here"] == pytest.approx(120, rel=1e-6)
    assert case.capacity["solar", "here"] == pytest.approx(10 + 10 / 0.85, rel=1e-6)
    assert case.cost == pytest.approx(120 * BATTERY + (10 + 10 / 0.85) * SOLAR, rel=1e-7)


def test_a_line_loses_by_its_length_and_is_paid_for_once():
    inputs = Inputs(
        {"demand": Series("ab", np.tile([0, 9.0], (24, 1))), "capacity_factor": Series("w", np.full((24, 1), 0.5))},
        {
            "sites": {"w": {"technology": "wind", "region": "a", "potential": 100}},
            "lines": {"b-a": {"from": "b", "to": "a", "km": 2000}},
        },
    )
    (case,) = solve(inputs, [{"vre_share": 1.0}])
    assert case.line_capacity["b-a",] == pytest.approx(10, rel=1e-6)
    assert case.cost == pytest.approx(20 * WIND + 10 * 2000 * 0.75 * annuity(40), rel=1e-7)


def test_identical_days_need_only_one():
    year = one_region(np.tile(LOAD_DAY, 365), solar=np.tile(SUNNY_DAY, 365))
    (day,), (hourly,) = solve(year, n_periods=1), solve(year)
    assert day.cost == pytest.approx(hourly.cost, rel=1e-6)
    assert day.capacity["battery", "here"] == pytest.approx(hourly.capacity["battery", "here"], rel=1e-4)
    yearly = {"solar": SOLAR, "battery": BATTERY, "coal": COAL, "ccgt": CCGT, "gt": 380 * annuity(30) + 50}
    running = {"coal": 8 / 0.4, "ccgt": 8 + 30 / 0.7, "gt": 0.7 + 30 / 0.4}
    parts = [price * day.capacity[k, "here"] for k, price in yearly.items()]
    parts += [price / 1000 * day.energy[k, "here"] for k, price in running.items()]
    assert day.capacity["battery", "here"] > 10
    assert day.cost == pytest.approx(sum(parts), rel=1e-9)


def test_losses_do_not_count_towards_the_share():
    """With wind to spare and a battery that wastes half, thermal plants still give only a tenth."""
    inputs = one_region(np.full(24, 10), wind=np.repeat([1.0, 0.0], 12))
    (case,) = solve(inputs, [{"battery_efficiency": 0.5}])
    assert sum(case.energy[k, "here"] for k in ("gt", "ccgt", "coal")) == pytest.approx(0.1 * 87_600, rel=1e-6)
    assert case.capacity["wind", "here"] == pytest.approx(10 + 8 / 0.5, rel=1e-6)
    assert case.vre_share_reached == pytest.approx(0.9)


def test_no_sun_and_a_constant_load_give_finite_results():
    inputs = one_region(np.full(240, 5), wind=np.random.default_rng(0).random(240), solar=np.zeros(240))
    (case,) = solve(inputs, n_periods=3)
    assert np.isfinite([case.cost, *case.capacity.values()]).all()
    assert case.capacity["solar", "here"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("timeline", [{"n_periods": 1, "period_hours": 288}, {"n_periods": 12, "storage": "linked"}])
def test_a_timeline_that_loses_nothing_costs_what_the_benchmark_does(timeline):
    inputs = first_days(synthetic_year(), 12)
    (hourly,), (cyclic,) = solve(inputs), solve(inputs, n_periods=12)
    assert solve(inputs, **timeline)[0].cost == pytest.approx(hourly.cost, rel=1e-7)
    assert cyclic.cost != pytest.approx(hourly.cost, rel=1e-4)


def test_linked_storage_carries_ten_sunny_days_through_ten_dark_ones():
    inputs = one_region(np.full(480, 1.0), solar=np.repeat([1.0, 0.0], 240))
    (case,) = solve(inputs, [{"vre_share": 1.0}], n_periods=2, storage="linked")
    assert case.capacity["battery", "here"] == pytest.approx(240, rel=1e-6)
    assert case.capacity["solar", "here"] == pytest.approx(1 + 1 / 0.85, rel=1e-6)


def test_quarter_hours_give_the_cost_of_hours():
    hourly = one_region(LOAD_DAY, solar=SUNNY_DAY)
    quarters = one_region(np.repeat(LOAD_DAY, 4), solar=np.repeat(SUNNY_DAY, 4), step_hours=0.25)
    assert solve(quarters)[0].cost == pytest.approx(solve(hourly)[0].cost, rel=1e-7)


def test_every_parameter_changes_the_problem():
    inputs = first_days(synthetic_year(), 1)
    instance, default = solve(inputs)[0].instance, Europe.parameters()
    structural = {"vre_share", "potential_factor", "battery_efficiency", "self_discharge", "line_loss"}
    assert instance.structural_parameters == structural
    for name in {name for name, value in default if isinstance(value, float)} - instance.structural_parameters:
        other = Europe.parameters(**{name: 0.9 * getattr(default, name) or 1.0})
        assert not np.array_equal(instance.cost(other)[0], instance.cost(default)[0]), name


def test_no_interest_spreads_the_investment_evenly():
    assert Technologies({}, Europe.parameters(discount_rate=0.0)).yearly_cost("wind") == 1000 / 25 + 44
