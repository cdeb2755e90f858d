import base64
import csv
import re

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support.stores import fill, planned

from repsweep import analysis
from repsweep.analysis.export import write_csv, write_netcdf
from repsweep.analysis.report import write_report
from repsweep.status import Status

NAMES = ["NO", "NA", "001", "Île-de-France", "=1+1", "<b>x</b>", "a/b", "$x^$"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A run with awkward names, in which one case failed and one is pending."""

    def case(p, t):
        if (p["price"], t["n_periods"]) in ((1, 1), (1, 2)):
            return Status.CRASHED if t["n_periods"] == 1 and p["trouble"] == "=2+2" else None
        factor = 1 + p["price"] / 10 / (t["n_periods"] or np.inf)
        return {"cost": 100 * factor, "capacity": np.full((1, len(NAMES)), factor)}

    load = dict.fromkeys(NAMES, np.repeat([1.0, 2, 3, 4], 24))
    ensemble = {"price": [1, 2, 3], "trouble": ["=2+2", "<script>$\\x$"]}
    return fill(planned(tmp_path_factory.mktemp("run"), load=load, n_periods=[1, 2, 4], ensemble=ensemble), case)


def test_the_report_in_a_browser(results, tmp_path, page):
    write_report(results, tmp_path / "report.html", figures=tmp_path / "figures")
    page.goto((tmp_path / "report.html").as_uri())
    text = page.inner_text("body")
    assert "With 4 days (ward, 24 h periods, n_periods=4), cost is at most 7.5 % away from the benchmark." in text
    assert "4 of 24 cases have no result (3 pending, 1 crashed)" in text
    assert "it went <wrong>" in text
    assert page.locator("script, b").count() == 0
    widths = dict(page.eval_on_selector_all("img", "images => images.map(i => [i.alt, i.naturalWidth])"))
    assert {"cost", "total plant", "regional plant", "solve time", "sources cost", "calendar"} <= widths.keys()
    assert min(widths.values()) > 0
    assert page.foreign_requests == page.errors == []
    saved = {path.name: path.read_bytes()[:5] for path in (tmp_path / "figures").glob("cost.*")}
    assert saved == {"cost.svg": b"<?xml", "cost.pdf": b"%PDF-", "cost.png": b"\x89PNG\r"}


def test_the_figure_shows_the_ratios(results):
    ax = Figure().subplots()
    assert analysis.plot_deviation(results, "cost", ax) is ax
    assert ax.lines[1].get_xydata().tolist() == [
        [1, pytest.approx(1.25)],
        [2, pytest.approx(1.125)],
        [4, pytest.approx(1.05)],
    ]


@pytest.mark.parametrize("n_periods", [[], [1, 2]])
def test_a_run_with_nothing_solved_still_has_a_report(tmp_path, n_periods):
    write_report(fill(planned(tmp_path, n_periods=n_periods), lambda p, t: None), tmp_path / "report.html")
    assert "No reduced timeline can be compared with the benchmark yet." in (tmp_path / "report.html").read_text()


def test_every_figure_names_a_reference_that_is_not_the_benchmark(results, tmp_path):
    write_report(results, tmp_path / "report.html", reference={"n_periods": 4})
    images = dict(
        re.findall(r'alt="(.*?)" src="data:image/svg\+xml;base64,(.*?)"', (tmp_path / "report.html").read_text())
    )
    for name in images.keys() - {"calendar", "variance of result", "variance of deviation"}:
        assert "n_periods=4" in base64.b64decode(images[name]).decode(), name


def test_csv_keeps_names_as_text_and_failed_cases_as_a_status(results, tmp_path):
    write_csv(results, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {row["region"] for row in rows} == {"", "'=1+1", *NAMES} - {"=1+1"}
    assert not [cell for row in rows for cell in row.values() if cell.startswith("=")]
    costs = [row for row in rows if row["variable"] == "cost"]
    assert len(costs) == 24
    assert [(row["status"], row["value"]) for row in costs[:3]] == [
        ("crashed", ""),
        ("pending", ""),
        ("optimal", "102.49999999999999"),
    ]


def test_netcdf_holds_everything(results, tmp_path):
    write_netcdf(results, tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as back:
        assert back.region.values.tolist() == NAMES
        assert set(back.variables) == set(results.variables)
        np.testing.assert_array_equal(back.capacity, results.capacity)
