"""Each way to write the time gives every value its own hour. Every row has another value, so any shift shows."""

import numpy as np
import pandas as pd
import pytest
from support.folders import read

import repsweep
from repsweep import InputError

SITES = pd.DataFrame({"site": ["sun"], "technology": "solar", "region": "north", "potential [GW]": 500})
SPRING, AUTUMN, SUMMER = "2021-03-27", "2021-10-30", "2021-07-13"
HOUR = pd.Timedelta(hours=1)


def local_days(first, zone="Europe/Berlin", days=3, freq="h"):
    last = pd.Timestamp(first) + pd.Timedelta(days=days)
    return pd.date_range(first, last, freq=freq, tz=zone, inclusive="left")


def gigawatts(times):
    return 5.0 + np.random.default_rng(0).permutation(len(times))


def load(tmp_path, times, columns, weather_times=None, **options):
    """Read demand that has these time columns, beside weather whose times are beyond doubt."""
    pd.DataFrame({**columns, "north [GW]": gigawatts(times)}).to_csv(tmp_path / "demand.csv", index=False)
    weather = pd.DataFrame({"sun": 0.5}, times if weather_times is None else weather_times)
    return read({"demand": tmp_path / "demand.csv", "capacity_factors": weather, "sites": SITES}, **options)


def assert_unshifted(inputs, times):
    assert inputs.series["demand"].labels == ("north",)
    np.testing.assert_array_equal(inputs.series["demand"].column("north"), gigawatts(times))
    assert inputs.start == times[0].tz_localize(None)


def wall(times, form="%Y-%m-%d %H:%M"):
    return times.strftime(form)


def number_in_day(times):
    return pd.Series(1, times).groupby(times.date).cumsum().to_numpy()


def hour_ending(times):
    return [f"{time:%m/%d/%Y} {time.hour + 1:02}:00" for time in times]


@pytest.mark.parametrize(
    ("heading", "zone", "in_study"),
    [
        ("Time (CET)", "Europe/Berlin", "UTC"),
        ("Time (CET)", "Etc/GMT-1", "Etc/GMT-1"),
        ("cet_cest_timestamp", "Europe/Berlin", "Etc/GMT-1"),
        ("Time (GMT/BST)", "Europe/London", "UTC"),
        ("time (UTC+1)", "Etc/GMT-1", "Asia/Tokyo"),
        ("UTC-05:00 time", "Etc/GMT+5", ""),
        ("Date [+05:30]", "Asia/Kolkata", "UTC"),
        ("time in America/Chicago", "America/Chicago", "UTC"),
        ("datetime_beginning_ept", "America/New_York", ""),
        ("Time (EST)", "Etc/GMT+5", "UTC"),
        ("Time (CST)", "Asia/Shanghai", "Asia/Shanghai"),
        ("TimestampUTC", "UTC", "Europe/Berlin"),
        ("local_time", "Asia/Tokyo", "Asia/Tokyo"),
    ],
)
def test_the_zone_in_a_heading_is_believed(tmp_path, heading, zone, in_study):
    times = local_days(SUMMER, zone)
    assert_unshifted(load(tmp_path, times, {heading: wall(times)}, timezone=in_study), times)


def test_a_zone_that_stays_unclear_is_refused(tmp_path):
    times = local_days(SUMMER, "Asia/Tokyo")
    with pytest.raises(InputError, match=r"demand.csv are local and name no zone. Set timezone"):
        load(tmp_path, times, {"local_time": wall(times)})
    with pytest.raises(InputError, match="does not fit the timezone 'UTC'"):
        load(tmp_path, times, {"Time (CST)": wall(times)}, timezone="UTC")


def test_files_that_start_two_hours_apart_are_refused(tmp_path):
    times = local_days(SUMMER)
    with pytest.raises(InputError, match=r"00:00 UTC to .* 00:00 UTC\+2 to"):
        load(tmp_path, times, {"Time (CET)": wall(times)}, times.tz_localize(None), timezone="UTC")


def marked(times):
    repeated = times.tz_localize(None).duplicated()
    return [f"{stamp} DST" if again else stamp for stamp, again in zip(hour_ending(times), repeated, strict=True)]


def dates(times):
    return wall(times, "%Y-%m-%d")


def parts(times):
    return {"Year": times.year, "Month": times.month, "Day": times.day}


HOURLY = {
    "hour ending": lambda t: {"Hour Ending": hour_ending(t)},
    "hour ending, the repeat marked": lambda t: {"Hour Ending": marked(t)},
    "24:00 under a plain heading": lambda t: {"time": hour_ending(t)},
    "ends as the clock shows them": lambda t: {"IntervalEnd": wall(t + HOUR)},
    "the end before the start": lambda t: {"End date": wall(t + HOUR), "Start date": wall(t)},
    "date and time of day": lambda t: {"Date": dates(t), "Heures": wall(t, "%H:%M")},
    "date and AM or PM": lambda t: {"date": dates(t), "time": wall(t, "%I %p")},
    "a temperature": lambda t: {"time": wall(t), "T": gigawatts(t) % 7},
    "the hours of each row": lambda t: {"time": wall(t), "hours": 1},
    "time of day and date": lambda t: {"Uhrzeit": wall(t, "%H:%M"), "Tag": wall(t, "%d.%m.%Y")},
    "date and an interval": lambda t: {"Date": dates(t), "Span": [f"{x.hour}:00-{x.hour + 1}:00" for x in t]},
    "a last hour that ends at 00:00": lambda t: {"Date": dates(t), "bis": [f"{(x.hour + 1) % 24}:00" for x in t]},
    "hours counted on": lambda t: {"Date": dates(t), "Hour": number_in_day(t)},
    "hours counted on from 0": lambda t: {"Date": dates(t), "Period": number_in_day(t) - 1},
    "hours of the clock": lambda t: {"Date": dates(t), "hour": t.hour},
    "hours of the clock from 1": lambda t: {"Date": dates(t), "HE": t.hour + 1},
    "hours under any heading": lambda t: {"Fecha": dates(t), "Tramo": number_in_day(t)},
    "a compact date": lambda t: {"Date": wall(t, "%Y%m%d"), "Hour": number_in_day(t)},
    "year, month, day, period": lambda t: {**parts(t), "Period": number_in_day(t)},
    "year, month, day, hour, minute": lambda t: {**parts(t), "Hour": t.hour, "Minute": t.minute},
    "year, day of the year, hour": lambda t: {"YEAR": t.year, "DOY": t.dayofyear, "HR": t.hour},
    "a count before date and hour": lambda t: {"index": range(len(t)), "Date": dates(t), "Hour": t.hour},
    "the calendar beside the time": lambda t: {"time": wall(t), **parts(t), "weekday": t.weekday, "hour": t.hour},
    "a count named No": lambda t: {"No": range(1, len(t) + 1), "time": wall(t)},
    "a count under any heading": lambda t: {"time": wall(t), "Zeile": range(len(t))},
}


@pytest.mark.parametrize("first", [SPRING, AUTUMN])
@pytest.mark.parametrize("layout", HOURLY)
def test_hours_across_a_change_of_the_clocks(tmp_path, layout, first):
    times = local_days(first)
    assert_unshifted(load(tmp_path, times, HOURLY[layout](times), timezone="Europe/Berlin"), times)


FINER = {
    "settlement periods": lambda t: {"Settlement Date": dates(t), "Settlement Period": number_in_day(t)},
    "hour and minute": lambda t: {"date": dates(t), "hour": t.hour, "minute": t.minute},
    "hour and interval": lambda t: {
        "Delivery Date": dates(t),
        "Delivery Hour": t.hour + 1,
        "Delivery Interval": t.minute * 60 // (t[1] - t[0]).seconds + 1,
    },
    "interval ending": lambda t: {"Interval ending": wall(t + (t[1] - t[0]))},
}


@pytest.mark.parametrize("first", [SPRING, AUTUMN])
@pytest.mark.parametrize("freq", ["30min", "15min"])
@pytest.mark.parametrize("layout", FINER)
def test_finer_steps_across_a_change_of_the_clocks(tmp_path, layout, freq, first):
    times = local_days(first, "Europe/London", freq=freq)
    assert_unshifted(load(tmp_path, times, FINER[layout](times), timezone="Europe/London"), times)


@pytest.mark.parametrize(
    "layout",
    [
        lambda t: {"Time Stamp": wall(t), "Time Zone": wall(t, "%Z")},
        lambda t: {"local_time": wall(t), "time": wall(t.tz_convert("UTC"))},
        lambda t: {"time": wall(t), "UTC time": wall(t.tz_convert("UTC"))},
        lambda t: {"Date": dates(t), "Hour (CET/CEST)": number_in_day(t)},
    ],
)
def test_another_column_may_give_the_zone(tmp_path, layout):
    times = local_days(AUTUMN)
    assert_unshifted(load(tmp_path, times, layout(times)), times)


def test_hour_25_may_only_name_the_repeated_hour(tmp_path):
    times = local_days(AUTUMN)
    hours = np.where(times.tz_localize(None).duplicated(), 25, times.hour + 1)
    assert_unshifted(load(tmp_path, times, {"Date": dates(times), "Hour": hours}, timezone="Europe/Berlin"), times)


def test_a_day_of_25_hours_needs_its_zone(tmp_path):
    times = local_days(AUTUMN)
    with pytest.raises(InputError, match=r"comes twice.*set timezone"):
        load(tmp_path, times, HOURLY["hours counted on"](times))


def test_a_year_of_hour_endings_needs_no_notice(tmp_path):
    times = local_days("2021-01-01", "Etc/GMT+6", 365)
    inputs = load(tmp_path, times, {"Hour Ending": hour_ending(times)}, timezone="Etc/GMT+6")
    assert_unshifted(inputs, times)
    assert inputs.notices == []


def test_a_mark_on_an_hour_that_comes_once_is_refused(tmp_path):
    times = local_days(SUMMER)
    with pytest.raises(InputError, match="comes only once"):
        load(tmp_path, times, {"time": wall(times) + " DST"}, timezone="Etc/GMT-1")


def steps_that_change(first, hourly_first=True, zone="Europe/Berlin"):
    """Two days of hours and two of quarters: their starts, their ends, and all the quarters that they cover."""
    quarters = local_days(first, zone, 4, "15min")
    is_hourly = (quarters.date < quarters.date[0] + pd.Timedelta(days=2)) == hourly_first
    starts = quarters[~is_hourly | (quarters.minute == 0)]
    return starts, starts[1:].append(quarters[-1:] + HOUR / 4), quarters


@pytest.mark.parametrize(("first", "hourly_first"), [(SPRING, True), (SPRING, False), (AUTUMN, True), (AUTUMN, False)])
@pytest.mark.parametrize("unit", ["GW", "GWh"])
@pytest.mark.parametrize(
    "layout",
    [
        lambda starts, ends: {"MTU (CET/CEST)": wall(starts) + " - " + wall(ends)},
        lambda starts, ends: {"MTU": wall(starts, "%d/%m/%Y %H:%M (%Z)") + " - " + wall(ends, "%d/%m/%Y %H:%M (%Z)")},
        lambda starts, ends: {"time": wall(starts)},
        lambda starts, ends: {"period ending": wall(ends)},
        lambda starts, ends: {"date": dates(starts), "period": number_in_day(starts)},
    ],
    ids=["intervals", "intervals with zones", "starts", "ends", "periods"],
)
def test_steps_may_change_their_length(layout, unit, first, hourly_first):
    starts, ends, quarters = steps_that_change(first, hourly_first)
    power = gigawatts(starts)
    values = power * ((ends - starts) / HOUR if unit == "GWh" else 1)
    demand = pd.DataFrame({**layout(starts, ends), f"north [{unit}]": values})
    tables = {"demand": demand, "capacity_factors": pd.DataFrame({"sun": 0.5}, quarters), "sites": SITES}
    inputs = read(tables, timezone="Europe/Berlin")
    np.testing.assert_allclose(
        inputs.series["demand"].column("north"), pd.Series(power, starts).reindex(quarters).ffill()
    )
    (notice,) = inputs.notices
    assert "steps of 15 and 60 minutes" in notice


def test_missing_rows_are_not_taken_for_longer_steps(tmp_path):
    times = local_days(SUMMER, freq="15min").delete([41, 43, 45, 47, 49])
    with pytest.raises(InputError, match="1 rows are missing from 2021-07-13 10:15"):
        load(tmp_path, times, {"time": times})


@pytest.mark.parametrize("name", ["T", "t", "index", "hours", "period", "step", "time of use", "No", "h", "day"])
@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("levels", [(15, 15, -5), (0, 7, 0)])
def test_data_are_never_taken_for_time(name, dated, levels):
    frame = pd.DataFrame({"load": 10.0, name: np.repeat(levels, 24)}, local_days(SUMMER) if dated else None)
    series = repsweep.aggregate(frame, 2).series
    assert (list(series), set(series[name])) == (["load", name], set(levels))


def test_a_faulty_cell_makes_no_data_into_time_and_no_time_into_data():
    times = local_days(SUMMER)
    with pytest.raises(InputError, match=r"'\(9.4\)' is not a number"):
        repsweep.aggregate(pd.DataFrame({"load": 10.0, "T": ["(9.4)", *["3.5"] * 71]}, times), 1)
    frame = pd.DataFrame({**parts(times), "Hour": times.hour, "load": 10.0})
    frame.loc[30, "Year"] = 202
    with pytest.raises(InputError, match="row 31: '202' is no year"):
        repsweep.aggregate(frame, 1)


def test_numbers_with_thousands_are_not_taken_for_dates(tmp_path):
    (tmp_path / "a.csv").write_text("hour;a;b\n" + "".join(f"{hour};1.234.567;2,5\n" for hour in range(24)))
    assert repsweep.aggregate(tmp_path / "a.csv", 1).series.mean().to_dict() == {"a": 1234567, "b": 2.5}


@pytest.mark.parametrize("name", ["id", "Nr.", "Unnamed: 0.1", "row number", "#", "Zeile"])
def test_a_count_of_rows_is_never_data(name):
    frame = pd.DataFrame({name: np.arange(1, 73), "load": 10.0}, local_days(SUMMER))
    assert list(repsweep.aggregate(frame, 1).series) == ["load"]


def test_month_day_and_hour_without_a_year():
    times = local_days("2021-02-27", None, freq="30min")
    frame = pd.DataFrame({"Month": times.month, "Day": times.day, "Period": number_in_day(times), "load": 10.0})
    result = repsweep.aggregate(frame, 1)
    assert (list(result.series), result.weights.tolist(), set(result.durations)) == (["load"], [3], {0.5})


def test_aggregate_takes_the_options_of_the_data(tmp_path, caplog):
    times, path = local_days(SPRING, days=4)[:72], tmp_path / "series.csv"
    pd.DataFrame({"time": wall(times), "load": 10}).to_csv(path, index=False)
    with pytest.raises(InputError, match="set timezone in the call"):
        repsweep.aggregate(path, 1)
    gap = pd.DataFrame({"load": np.where(np.arange(72) == 30, np.nan, 10)})
    with pytest.raises(InputError, match="set fill_gaps_hours in the call"):
        repsweep.aggregate(gap, 1)
    for result in (
        repsweep.aggregate(path, 1, timezone="Europe/Berlin"),
        repsweep.aggregate(gap, 1, fill_gaps_hours=1),
    ):
        assert (result.series.load.tolist(), result.weights.tolist()) == ([10] * 24, [3])
    assert "were filled" in caplog.text
    assert repsweep.aggregate(gap.fillna(1), 1, step_hours=2).weights.tolist() == [6]
    assert set(repsweep.aggregate(gap.fillna(1), method="resample", step_hours=2).durations) == {2}


@pytest.mark.parametrize("as_text", [False, True])
def test_the_start_of_a_period_labels_its_first_row(as_text):
    times = pd.date_range("2021-03-26", periods=120, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"load": np.repeat([10.0, 20], [96, 24])}, times.astype(str) if as_text else times)
    assert repsweep.aggregate(frame, 2).periods.start[2] == pd.Timestamp("2021-03-30 01:00+02:00")
