import shutil

import numpy as np
import pytest

from repsweep import InputError, Inputs, Series
from repsweep.data.europe8 import read_europe8
from repsweep.data.synthetic import synthetic_year
from repsweep.data.text import read_sheet


def test_europe8_has_the_published_totals(europe8):
    demand, factor = europe8.series["demand"], europe8.series["capacity_factor"]
    expected = [509.56, 686.30, 1064.45, 454.19, 606.11, 242.02, 415.42, 426.57]
    assert demand.values.sum(axis=0) / 1000 == pytest.approx(expected, abs=0.005)
    assert [sum(label.startswith(k) for label in factor.labels) for k in ("wind", "solar")] == [27, 17]
    assert (len(europe8.tables["lines"]), factor.values.max()) == (15, 1)
    most = sum(site["potential"] * factor.column(j).sum() for j, site in europe8.tables["sites"].items())
    assert most / 1000 == pytest.approx(3868, abs=0.5)


def test_all_faults_of_a_folder_come_together(europe8_folder, tmp_path):
    for path in europe8_folder.iterdir():
        shutil.copyfile(path, tmp_path / path.name)

    def edit(name, change):
        path = next(tmp_path.glob(f"*_{name}.csv"))
        path.write_text("\n".join(change(path.read_text().splitlines())))

    edit("NOR", lambda lines: lines[:-24])
    edit("FRA", lambda lines: [*lines[:5], "2050-01-01 04:00:00,n/e,1", *lines[6:]])
    edit("GER", lambda lines: [lines[0], *lines[:0:-1]])
    (tmp_path / "GISdata_wind2016_europe8.mat").write_bytes(b"not MATLAB")
    (tmp_path / "distances_Europe8.mat").unlink()
    with pytest.raises(InputError) as caught:
        read_europe8(tmp_path)
    clues = ["NOR.csv has 8736 rows", "FRA.csv, line 6", "GER.csv, line 3", "no readable MATLAB", "No such file"]
    assert [clue in fault for clue, fault in zip(clues, caught.value.faults, strict=True)] == [True] * 5


@pytest.mark.parametrize(
    "content",
    [
        "name,cost\nÎle,1.5\nNA,20\n".encode(),
        "\ufeffName;Cost;\r\nÎle;1,5;\r\n;;\r\nNA;20;\r\n".encode(),
        "name,cost\nÎle,1.5\nNA,20\n".encode("cp1252"),
        "My costs\n\n# a remark\nname\tcost\n Île \t1.50\nNA\t2e1\n```".encode("utf-16"),
        'name, cost\r"Île", "1,5"\r"NA", +20\r'.encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    sheet = read_sheet(tmp_path / "a.csv", {"name", "cost"})
    assert [(name, sheet.number(line, "cost", cost)) for line, (name, cost) in sheet.rows] == [("Île", 1.5), ("NA", 20)]


@pytest.mark.parametrize(
    ("content", "clue"),
    [
        (b"name;cost\na;1.200", "thousands or decimals"),
        (b'name,cost\na,"1,200"', "thousands or decimals"),
        (b"name,cost\na,1,5", "more cells than the header"),
        (b"name,cost\na,5 %", "is not a number"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, content, clue):
    (tmp_path / "a.csv").write_bytes(content)

    def first_cost():
        sheet = read_sheet(tmp_path / "a.csv", {"name", "cost"})
        return sheet.number(2, "cost", sheet.rows[0][1][1])

    with pytest.raises(InputError, match=clue):
        first_cost()


def test_a_gap_in_a_series_is_named():
    with pytest.raises(InputError, match="'south' has no number at step 1"):
        Inputs({"load": Series(["north", "south"], [[1, 1], [1, np.nan]])})


def test_checksums_see_values_and_not_the_order_of_columns():
    def checksums(labels, values):
        return Inputs({"load": Series(labels, values)}).checksums()

    assert checksums("ab", [[1, 2]]) == checksums("ba", [[2, 1]]) != checksums("ab", [[1, 2.0001]])


def test_the_synthetic_year_has_weather():
    year = synthetic_year()
    assert year.checksums() == synthetic_year().checksums() != synthetic_year(seed=1).checksums()
    assert year.synthetic
    factor = year.series["capacity_factor"]
    wind = {region: factor.column(f"wind_{region}_2") for region in year.series["demand"].labels}
    winter, summer, sun = slice(0, 59 * 24), slice(151 * 24, 243 * 24), factor.column("solar_east_1")
    assert sun[summer].mean() > 2.5 * sun[winter].mean()
    assert wind["north"][winter].mean() > 1.2 * wind["north"][summer].mean()
    assert sun[::24].max() == 0
    assert 0.2 < np.corrcoef(wind["west"], wind["south"])[0, 1] < 0.9
    # Fronts reach the east about a day after the west.
    assert 12 <= np.argmax([np.corrcoef(np.roll(wind["west"], lag), wind["east"])[0, 1] for lag in range(48)]) <= 36
    everywhere = np.mean(list(wind.values()), axis=0)
    assert np.convolve(everywhere, np.ones(72) / 72, "valid").min() < 0.2 * everywhere.mean()
