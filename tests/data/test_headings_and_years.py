"""Units and headers as public sources write them, and files that cover different times."""

import numpy as np
import pandas as pd
import pytest
from support.folders import assert_holds, read, save, system

import repsweep
from repsweep import InputError
from repsweep.model.europe import Europe

ONE_REGION = system(steps=96, freq="15min", regions=("north",))
TWO_REGIONS = system(steps=48)


def refusal(source, **options):
    with pytest.raises(InputError) as caught:
        read(source, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    "heading",
    ["Total [MWh] Original resolutions", "Load in MWh per step", "load_MWh_actual", "MWh", "Load (MWh/15min)"],
)
def test_a_unit_is_believed_wherever_it_stands(heading):
    tables = ONE_REGION | {"demand": (ONE_REGION["demand"] / 4).set_axis([heading], axis=1)}
    assert_holds(read(tables), ONE_REGION)
    assert "is in MWh, but [data] says demand_unit = 'MW'" in refusal(tables, demand_unit="MW")


def test_a_region_is_found_on_either_side_of_the_unit():
    demand = TWO_REGIONS["demand"].set_axis(["Load [MW] north", "south (MW) actual"], axis=1)
    assert_holds(read(TWO_REGIONS | {"demand": demand}), TWO_REGIONS)


@pytest.mark.parametrize("heading", ["Load (1000 MW)", "Load in thousand MW total", "Load GWh/a"])
def test_a_unit_with_more_to_it_is_not_taken_for_the_plain_one(heading):
    assert "has no unit" in refusal(ONE_REGION | {"demand": ONE_REGION["demand"].set_axis([heading], axis=1)})


def test_energy_without_dates_is_spread_over_the_steps_of_the_weather():
    demand = (ONE_REGION["demand"] / 4).set_axis(["north [MWh]"], axis=1).reset_index(drop=True)
    inputs = read(ONE_REGION | {"demand": demand})
    assert_holds(inputs, ONE_REGION)
    assert "taken as steps of 15 minutes" in inputs.notices[0]


@pytest.mark.parametrize("heading", ["fixed_om [%]", "cost [€/W]", "fuel_cost (€/GJ)", "lifetime [cycles]"])
def test_a_technology_in_other_units_is_refused(heading):
    technologies = pd.DataFrame({"technology": ["gt"], heading: 3})
    assert "Give it" in refusal(TWO_REGIONS | {"technologies": technologies})


def test_miles_are_refused():
    lines = TWO_REGIONS["lines"].rename(columns={"km": "km [miles]"})
    assert "in kilometres" in refusal(TWO_REGIONS | {"lines": lines})


def with_header(folder, header):
    save(folder, TWO_REGIONS)
    (folder / "demand.csv").write_text(f"{header}\n{TWO_REGIONS['demand'].to_csv(header=False)}")
    return folder


@pytest.mark.parametrize(
    "header",
    [
        "region,north,south\nunit,MW,MW\ntime,,",
        "unit,MW,MW\nregion,north,south\ntime,,",
        "region,north,south\nquantity,load [MW],load [MW]",
        "region,north,south\nquantity,load,load\nunit,MW,MW\ntime,,",
        "quantity,load,load\nregion,north [MW],south [MW]\ntime,,",
    ],
)
def test_a_header_of_several_rows(tmp_path, header):
    assert_holds(read(with_header(tmp_path, header)), TWO_REGIONS)


def test_a_second_row_of_names_is_refused(tmp_path):
    assert "header has several rows" in refusal(with_header(tmp_path, "region,north,south\nuse,heat [MW],light [MW]"))


def test_a_zone_in_the_row_of_units_is_believed(tmp_path):
    with_header(tmp_path, "time,north,south\nUTC+1,MW,MW")
    assert_holds(read(tmp_path, timezone="Etc/GMT-1"), TWO_REGIONS)
    assert "UTC+1" in refusal(tmp_path, timezone="UTC")


def test_a_quoted_tab_in_the_title_of_a_long_file(tmp_path):
    tables = system(steps=8760, regions=("north",))
    assert_holds(read(save(tmp_path, tables, lambda text: '"Made-up load","north\t"\n' + text)), tables)


def test_a_file_for_each_year(tmp_path):
    tables = system("2019-12-29", 144, regions=("north",), tz="UTC")
    save(tmp_path, {"sites": tables["sites"]})
    head = '# Renewables.ninja\n# {"params": {"capacity": "2"}}\n'
    for year in ("2019", "2020"):
        save(tmp_path / "demand", {f"{year} north": tables["demand"].loc[year].set_axis(["load [MW]"], axis=1)})
        for site, factor in tables["capacity_factors"].loc[year].items():
            frame = pd.DataFrame({"local_time": factor.index + pd.Timedelta(hours=1), "electricity": 2 * factor})
            files = {f"{site}_{year}": frame}
            save(tmp_path / "capacity_factors", files, lambda text: head + text, date_format="%Y-%m-%d %H:%M")
    assert_holds(read(tmp_path), tables)


def years(first, count, freq="12h", tz=None):
    """One region over whole years."""
    steps = len(pd.date_range(first, pd.Timestamp(first) + pd.DateOffset(years=count), freq=freq)) - 1
    return system(first, steps, freq, ("north",), tz)


def without_leap_day(frame):
    return frame[(frame.index.month != 2) | (frame.index.day != 29)]


def test_aligning_years_loses_no_demand():
    tables = years("2018", 2)
    weather = tables["capacity_factors"].loc["2019"]
    inputs = read(tables | {"capacity_factors": weather}, align_years=True)
    assert_holds(inputs, tables | {"capacity_factors": pd.concat([weather, weather])})


def test_aligning_years_says_what_it_leaves_out():
    inputs = read(years("2019", 1) | {"demand": years("2020", 1)["demand"]}, align_years=True)
    assert "24 of their hours were left out, from 2020-02-29 00:00" in inputs.notices[0]


def test_years_from_july_are_aligned_by_day():
    tables, weather = years("2017-07-01", 1), years("2012-07-01", 1)["capacity_factors"]
    assert_holds(read(tables | {"capacity_factors": weather}, align_years=True), tables)


@pytest.mark.parametrize(("weather_year", "align_years"), [("2021", False), ("2021", True), ("2019", True)])
def test_a_year_of_weather_is_cut_to_two_weeks_of_demand(weather_year, align_years):
    tables = years("2021", 1)
    weeks = tables | {name: tables[name].loc["2021-06-07":"2021-06-20"] for name in ("demand", "capacity_factors")}
    weather = years(weather_year, 1)["capacity_factors"]
    inputs = read(weeks | {"capacity_factors": weather}, align_years=align_years)
    assert_holds(inputs, weeks)
    assert "2021-06-07 00:00 to 2021-06-20 12:00" in inputs.notices[0]


@pytest.mark.parametrize("weather", ["lacks it too", "has it", "has no dates"])
def test_a_leap_day_that_is_left_out_stays_out(weather):
    full = years("2020", 1)
    tables = full | {name: without_leap_day(full[name]) for name in ("demand", "capacity_factors")}
    factors = (full if weather == "has it" else tables)["capacity_factors"]
    inputs = read(tables | {"capacity_factors": factors.reset_index(drop=weather == "has no dates")})
    assert_holds(inputs, tables)
    assert "29 February is missing" in inputs.notices[-1]
    assert np.bincount(inputs.days().month)[:3].tolist() == [31, 28, 31]


def test_leap_days_in_two_zones_keep_each_hour_of_the_day():
    tables = years("2020", 1, "h", "Etc/GMT-9")
    utc = tables["capacity_factors"].tz_convert("UTC")
    weather = utc.assign(**dict.fromkeys(utc, utc.index.hour / 24))
    inputs = read(
        tables | {"demand": without_leap_day(tables["demand"]), "capacity_factors": without_leap_day(weather)}
    )
    np.testing.assert_allclose(24 * inputs.series["capacity_factor"].values[:, 0], (np.arange(8760) - 9) % 24)


def test_dates_after_a_missing_leap_day_stay_right():
    full = years("2020", 2)
    tables = full | {name: without_leap_day(full[name]) for name in ("demand", "capacity_factors")}
    year = Europe().prepare(read(tables), Europe.parameters(weather_year=2021))
    np.testing.assert_allclose(1000 * year.series["demand"].values, full["demand"].loc["2021"])
    result = repsweep.aggregate(tables["demand"], 5)
    assert result.periods.start.tolist() == tables["demand"].index[2 * (result.periods.source - 1)].tolist()


def test_weather_years_from_july_to_june():
    tables = years("2018", 3)
    inputs = read(tables, year_start_month=7)
    for year in (2018, 2019):
        prepared = Europe().prepare(inputs, Europe.parameters(weather_year=year))
        expected = tables["demand"].loc[f"{year}-07" : f"{year + 1}-06"]
        np.testing.assert_allclose(1000 * prepared.series["demand"].values, expected)
        assert prepared.start == expected.index[0]
    with pytest.raises(InputError, match="Use one of 2018 to 2019"):
        Europe().prepare(inputs, Europe.parameters(weather_year=2020))
    assert inputs.checksums() != read(tables).checksums() == read(tables, year_start_month=1).checksums()
