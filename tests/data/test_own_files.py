"""A user's tables, as people save them, give what clean ones do. What could be read in two ways is refused."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.folders import assert_holds, read, save, system

from repsweep import InputError
from repsweep.data.tables import table

TABLES = system(regions=("Île", "south"))
SERIES = ("demand", "capacity_factors")


def refusal(source, **options):
    with pytest.raises(InputError) as caught:
        read(source, **options)
    return str(caught.value)


SAVED = {
    "clean": {},
    "semicolons and decimal commas": {"sep": ";", "decimal": ","},
    "quoted decimal commas": {"decimal": ","},
    "tabs": {"sep": "\t"},
    "byte-order mark": {"encoding": "utf-8-sig"},
    "UTF-16": {"encoding": "utf-16", "sep": "\t"},
    "UTF-16 without a mark": {"encoding": "utf-16-le"},
    "Windows-1252": {"encoding": "cp1252"},
    "CRLF": {"change": lambda text: text.replace("\n", "\r\n")},
    "CR": {"change": lambda text: text.replace("\n", "\r")},
    "a title": {"change": lambda text: "My system, as of 2021\n\n" + text},
    "remarks": {"change": lambda text: '# made by "me, myself\n# time, region; site\n' + text},
    "sep=": {"change": lambda text: "sep=;\n" + text, "sep": ";"},
    "empty rows": {"change": lambda text: text.replace("\n", "\n\n,,\n", 3) + ",,\n\n"},
    "empty columns": {"change": lambda text: text.replace("\n", ",,\n")},
    "stray spaces": {"change": lambda text: text.replace(",", " , ")},
    "upper case": {"change": str.upper},
    "all quoted": {"quoting": 1},
    "exponents": {"float_format": "%.8E"},
    "thousands": {"float_format": "{:,.4f}".format},
    "German thousands": {"float_format": lambda x: f"{x:,.4f}".translate({44: 46, 46: 44}), "sep": ";"},
    "day first": {"date_format": "%d.%m.%Y %H:%M"},
    "month first, AM and PM": {"date_format": "%m/%d/%Y %I:%M %p"},
    "day first with slashes": {"date_format": "%d/%m/%y %H:%M"},
    "month by name": {"date_format": "%d-%b-%Y %H:%M:%S"},
    "ISO with Z": {"date_format": "%Y-%m-%dT%H:%MZ"},
}


@pytest.mark.parametrize("how", SAVED)
def test_csv(tmp_path, how):
    assert_holds(read(save(tmp_path, TABLES, **SAVED[how])), TABLES)


LAID_OUT = {
    "newest first": lambda frame: frame[::-1],
    "columns reversed": lambda frame: frame.iloc[:, ::-1],
    "the time last": lambda frame: frame.assign(time=frame.index).set_index(frame.columns[0]),
    "a column of remarks": lambda frame: frame.assign(Remarks="checked"),
    "no dates": lambda frame: frame.set_index(frame.columns[0]),
    "hours from 0": lambda frame: frame.set_axis(pd.RangeIndex(len(frame), name="hour")),
    "hours from 1": lambda frame: frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="t")),
    "an unnamed count": lambda frame: frame.reset_index(drop=True),
    "a count beside the dates": lambda frame: frame.reset_index(),
    "date and hour apart": lambda frame: frame.set_axis(
        pd.MultiIndex.from_arrays([frame.index.date, frame.index.hour + 1], names=["date", "hour"])
    ),
    "a spreadsheet's day numbers": lambda frame: frame.set_axis(
        ((frame.index - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).round(5).rename("time")
    ),
}


@pytest.mark.parametrize("how", LAID_OUT)
def test_layouts(tmp_path, how):
    assert_holds(read(save(tmp_path, TABLES | {name: LAID_OUT[how](TABLES[name]) for name in SERIES})), TABLES)


@pytest.mark.parametrize("heading", [None, "name"])
def test_a_first_column_beside_the_names_is_passed_over(tmp_path, heading):
    tables = TABLES | {"technologies": pd.DataFrame({"cost": 7}, pd.Index(["wind"], name="technology"))}
    tables |= {name: tables[name].reset_index().rename_axis(heading) for name in tables.keys() - SERIES}
    inputs = read(save(tmp_path, tables))
    assert_holds(inputs, TABLES)
    assert inputs.tables["technologies"]["wind"]["cost"] == 7


def test_what_is_likely_a_slip_gets_a_notice():
    lines = pd.DataFrame({"from": ["Île", "south"], "to": ["south", "Île"], "km": 9})
    technologies = pd.DataFrame({"technology": ["wind", "gt", "battery"], "cost": [1.1e6, 380, 150]})
    said = " ".join(read(TABLES | {"lines": lines, "technologies": technologies}).notices)
    for clue in ("both ways between south and Île", "does not list ccgt, coal,", "'wind', 1,100,000, looks like"):
        assert clue in said
    assert list(read(TABLES).notices) == []


def test_a_wrong_efficiency_is_quoted():
    table = pd.DataFrame({"technology": ["gt"], "efficiency": [90], "lifetime": [15]})
    assert "'efficiency' is 90" in refusal(TABLES | {"technologies": table})


def test_excel_parquet_and_netcdf(tmp_path):
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        for name, frame in TABLES.items():
            frame.to_excel(book, sheet_name=name.replace("_", " ").title(), startrow=2, startcol=1)
    assert_holds(read(tmp_path / "all.xlsx"), TABLES)
    folder = save(tmp_path / "mixed", {"lines": TABLES["lines"]})
    TABLES["sites"].to_excel(folder / "Sites.xlsx")
    TABLES["capacity_factors"].to_parquet(folder / "capacity_factors.parquet")
    demand = TABLES["demand"].rename(columns=lambda name: name[:-5]).rename_axis(columns="region")
    xr.DataArray(demand, attrs={"units": "MW"}).T.to_netcdf(folder / "demand.nc")
    (folder / "~$Sites.xlsx").write_bytes(b"a lock")
    assert_holds(read(folder), TABLES)
    (folder / "demand.nc").write_bytes(b"damaged")
    assert "demand.nc cannot be read" in refusal(folder)


def test_names_that_look_the_same_are_the_same(tmp_path):
    tables = system(regions=("Île de", "south"))
    save(tmp_path, tables)
    save(tmp_path, {"sites": tables["sites"]}, lambda text: text.replace("Île de", "I\u0302le\u00a0de"))
    assert read(tmp_path).tables["sites"]["wind Île de"]["region"] == "Île de"


def test_a_comma_among_whole_numbers_may_be_thousands(tmp_path):
    demand = (TABLES["demand"] - 4500).round()
    save(tmp_path, TABLES)
    save(tmp_path, {"demand": demand}, sep=";", float_format="{:,.0f}".format)
    assert "may be thousands or decimals" in refusal(tmp_path)
    save(tmp_path, {"demand": demand / 1000}, sep=";", float_format="%.3f", decimal=",")
    assert read(tmp_path).series["demand"].values == pytest.approx(demand.sort_index(axis=1).to_numpy() / 1e6)


def test_objects_from_python():
    assert_holds(read(TABLES), TABLES)
    assert_holds(read(TABLES | {"capacity_factors": xr.Dataset(TABLES["capacity_factors"])}), TABLES)
    assert_holds(read(TABLES | {"sites": TABLES["sites"].reset_index()}), TABLES)


def test_day_and_month_that_cannot_be_told_apart(tmp_path):
    tables = system("2021-03-04", 24)
    save(tmp_path, tables, date_format="%d/%m/%Y %H:%M")
    assert "day and month cannot be told apart" in refusal(tmp_path)
    assert read(tmp_path, date_order="day_first").start.month == 3


def test_summer_time(tmp_path):
    tables = system("2021-01-01", 8760, regions=("north",), tz="Europe/Berlin")
    assert_holds(read(save(tmp_path / "offsets", tables)), tables)
    bare = save(tmp_path / "bare", tables, date_format="%Y-%m-%d %H:%M")
    assert_holds(read(bare, timezone="Europe/Berlin"), tables)
    message = refusal(bare)
    assert [clue in message for clue in ("2021-03-28 02:00", "2021-10-31 02:00", "set timezone")] == [True] * 3


def with_cell(value):
    def change(frame):
        frame = frame.astype(object)
        frame.iloc[30, 1] = value
        return frame

    return change


@pytest.mark.parametrize(
    ("name", "change", "clue"),
    [
        ("demand", with_cell(""), r"demand.csv, line 32: 'south \[MW\]' is empty at 2021-12-13 06:00. Fill"),
        *(("demand", with_cell(text), f"line 32: .* is '{text}' at 2021-12-13 06:00") for text in ("n/e", "-", "N/A")),
        ("demand", with_cell(-5), "is '-5' at 2021-12-13 06:00. It cannot be negative"),
        ("demand", with_cell("5 GW"), "line 32, column .*'5 GW' is not a number"),
        ("demand", with_cell("inf"), "line 32"),
        ("demand", lambda frame: frame.drop(frame.index[48:72]), "24 rows are missing from 2021-12-14 00:00"),
        ("demand", lambda frame: pd.concat([frame[:9], frame[8:]]), "2021-12-12 08:00 comes twice"),
        ("demand", lambda frame: frame.shift(-8 * 365 - 2, "D"), "2013-12-12.*align_years"),
        ("demand", lambda frame: frame[:-1], "covers 2021-12-12 00:00 to 2021-12-31 22:00"),
        ("demand", lambda frame: frame.rename(columns=lambda name: name[:-5]), "has no unit"),
        ("demand", lambda frame: frame.assign(**{"Total [MW]": 1}), "'Total' would count as a region"),
        ("capacity_factors", lambda frame: 100 * frame, "is 99.* at most 1. If these are per cent"),
        ("capacity_factors", lambda frame: frame.iloc[:, 1:], "no series for the site 'wind Île'"),
        ("sites", lambda frame: frame.replace("south", "suoth"), "line 4: .*Did you mean 'south'"),
        ("sites", lambda frame: frame.replace("wind", "wnd"), "Did you mean 'wind'"),
        ("sites", lambda frame: pd.concat([frame, frame[:1]]), "line 6: .* comes twice"),
        ("lines", lambda frame: frame.assign(to="Île"), "joins a region to itself"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, name, change, clue):
    assert re.search(clue, refusal(save(tmp_path, TABLES | {name: change(TABLES[name])})))


def test_all_faults_come_together(tmp_path):
    wrong = {
        "demand": with_cell("n/e")(TABLES["demand"]),
        "capacity_factors": with_cell(7)(TABLES["capacity_factors"]),
        "lines": TABLES["lines"].assign(km=-1),
        "technologies": pd.DataFrame({"cots": [1]}, pd.Index(["wind"], name="technology")),
    }
    message = refusal(save(tmp_path, TABLES | wrong))
    assert message.startswith("4 faults")
    assert all(f"{name}.csv" in message for name in wrong)


def test_gaps_and_years_are_mended_only_on_request_and_with_a_notice(tmp_path):
    demand = with_cell("")(TABLES["demand"]).shift(-8 * 365 - 2, "D")
    inputs = read(save(tmp_path, TABLES | {"demand": demand}), fill_gaps_hours=1.0, align_years=True)
    column = TABLES["demand"].iloc[:, 1] / 1000
    assert inputs.series["demand"].column("south")[29:31] == pytest.approx(
        [column.iloc[29], column.iloc[[29, 31]].mean()]
    )
    assert [any(clue in notice for notice in inputs.notices) for clue in ("were filled", "were laid on")] == [True] * 2


def test_units_come_from_the_header_or_the_study(tmp_path):
    quarters = system(freq="15min")
    as_energy = quarters["demand"].rename(columns=lambda name: name.replace("MW", "kWh")) * 250
    inputs = read(save(tmp_path, quarters | {"demand": as_energy}))
    assert_holds(inputs, quarters)
    assert inputs.step_hours == 0.25
    bare = {
        "demand": TABLES["demand"].rename(columns=lambda name: name[:-5]),
        "capacity_factors": 100 * TABLES["capacity_factors"],
    }
    assert_holds(read(save(tmp_path, TABLES | bare), demand_unit="MW", capacity_factor_unit="%"), TABLES)
    assert "but [data] says" in refusal(save(tmp_path, TABLES), demand_unit="GW")


def test_a_table_beyond_the_limits_is_refused_unread(tmp_path):
    save(tmp_path, TABLES)
    (tmp_path / "demand.csv").write_text("time,a [MW]\n" + "1,1\n" * (table.MOST_ROWS + 1))
    with (tmp_path / "capacity_factors.csv").open("r+b") as file:
        file.truncate(2 * 10**9)
    message = refusal(tmp_path)
    assert ("The limits are 2,000,000 rows" in message, "the limit of 1,000 MB" in message) == (True, True)


@pytest.mark.parametrize("layout", ["until 2025", "since 2025"])
def test_downloads_work_as_they_come(tmp_path, layout):
    """ENTSO-E's load in local quarter hours across a change of the clocks, and Renewables.ninja's output in UTC."""
    tables = system("2021-03-27", 72, regions=("DE-LU",), tz="UTC")
    save(tmp_path, {"sites": tables["sites"]})
    load = tables["demand"].iloc[:, 0].round()
    tables["demand"] = load.to_frame()
    starts = pd.date_range(load.index[0], periods=4 * 72, freq="15min").tz_convert("Europe/Berlin").tz_localize(None)
    rows = dict(zip(starts, np.repeat(load.astype(int), 4), strict=True))
    quarter = pd.Timedelta(minutes=15)
    if layout == "until 2025":
        lines = [
            '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|DE-LU","Actual Total Load [MW] - BZN|DE-LU"'
        ]
        every = pd.date_range(starts[0], starts[-1], freq="15min")
        lines += [
            f'"{t:%d.%m.%Y %H:%M} - {t + quarter:%d.%m.%Y %H:%M}","{"1" if t in rows else ""}","{rows.get(t, "")}"'
            for t in every
        ]
    else:
        lines = ['"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"']
        lines += [
            f'"{t:%d/%m/%Y %H:%M} - {t + quarter:%d/%m/%Y %H:%M}","BZN|DE-LU","{v}.00","1.00"' for t, v in rows.items()
        ]
    (tmp_path / "demand").mkdir()
    (tmp_path / "demand" / "Total Load - Day Ahead _ Actual_2021.csv").write_text("\n".join(lines))
    (tmp_path / "capacity_factors").mkdir()
    for site, factor in tables["capacity_factors"].items():
        head = (
            "# Renewables.ninja (Point API) - 52.5, 13.4 - Version: 1.3 - License: CC BY-NC 4.0\n"
            "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW\n"
            '# {"units": {"time": "UTC", "electricity": "kW"}, "params": {"lat": "52.5", "capacity": "2000"}}\n'
        )
        frame = pd.DataFrame(
            {"local_time": factor.index.tz_convert("Europe/Berlin"), "electricity": 2000 * factor, "wind_speed": 7.5}
        )
        (tmp_path / "capacity_factors" / f"{site}.csv").write_text(head + frame.to_csv(date_format="%Y-%m-%d %H:%M"))
    assert_holds(read(tmp_path), tables)
