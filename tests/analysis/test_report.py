import csv
import tomllib

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.text import Text
from playwright.sync_api import expect
from support.stores import fill, planned

from repsweep import analysis
from repsweep.analysis import report
from repsweep.analysis.export import write_csv, write_netcdf
from repsweep.analysis.labels import as_results
from repsweep.analysis.report import write_report
from repsweep.analysis.report.figures import _drawn, _error_plots, _source_plots, save_figures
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


def open_report(page, path):
    page.goto(path.as_uri())
    page.wait_for_selector("#charts[aria-busy=false]", timeout=120_000)


def hover_label(page, target):
    """Point at an element of a chart, and return the lines of the label that appears."""
    target.scroll_into_view_if_needed()
    page.mouse.move(0, 0)
    page.wait_for_selector(".hovertext", state="detached")
    box = target.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2 - 1)
    page.wait_for_selector(".hovertext")
    return page.locator(".hovertext .line").all_text_contents()


def test_the_report_in_a_browser(results, tmp_path, page):
    """Errors are price / 10 / n_periods, so at worst 30, 15 and 7.5 %. Two timelines lack cases."""
    located = results.assign(
        region_longitude=("region", np.linspace(8, 16, len(NAMES))),
        region_latitude=("region", np.linspace(46, 38, len(NAMES))),
    )
    write_report(located, tmp_path / "report.html")
    open_report(page, tmp_path / "report.html")
    assert page.inner_text("#headline") == "Use 4 Ward days\n250 times faster"
    assert "within 10\xa0% of the benchmark in all 6 scenarios" in page.inner_text("#verdict")
    assert page.locator(".error-row output").first.inner_text() == "+2.5 to +7.5\xa0%"
    assert tomllib.loads(page.text_content("#study-table"))["aggregation"][0]["n_periods"] == 4
    text = page.inner_text("body")
    assert "4 of 24 cases have no result (3 pending, 1 crashed)" in text
    assert "it went <wrong>" in text

    last_dot = page.locator("#totals figure").first.locator(".trace").nth(1).locator(".point").last
    assert hover_label(page, last_dot)[1] == "4 Ward days"
    assert hover_label(page, last_dot)[2].startswith("price=3, trouble=")
    circle = page.locator("#maps .point").nth(NAMES.index("<b>x</b>"))
    assert hover_label(page, circle)[:3] == ["<b>x</b>: +7.5 %", "1.1 against 1 GW", "4 Ward days"]
    assert sorted(page.locator("#heat-maps .ytick").all_text_contents()) == sorted(NAMES)
    page.select_option("#timeline", label="2 Ward days")
    expect(page.locator("#maps figcaption small")).to_have_text("2 Ward days")

    page.fill("#tolerance", "5")
    assert page.inner_text("#headline") == "No timeline is good enough\nThe closest is 4 Ward days"
    assert 'storage = "linked"' in page.inner_text("#next")
    assert page.locator(".error-row.beyond").count() == 3
    expect(page.locator("#trade-off .annotation").first).to_have_text("within 5 %", timeout=60_000)
    page.locator("#slider").press("End")
    assert (page.input_value("#tolerance"), page.locator(".error-row.beyond").count()) == ("50", 0)
    page.locator(".legend button").first.click()
    expect(page.locator("#totals .point")).to_have_count(0, timeout=60_000)

    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360", timeout=60_000)
    assert page.locator("b, body script:not([type]):not(:last-of-type)").count() == 0
    assert min(page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")) > 0
    assert page.foreign_requests == page.errors == []


def test_the_page_and_python_give_the_same_advice(tmp_path, page, monkeypatch):
    # The answer needs no charts, and drawing them would take most of the time.
    monkeypatch.setattr("plotly.offline.get_plotlyjs", lambda: "")
    monkeypatch.setattr(report, "_plotly", report._plotly.__wrapped__)
    monkeypatch.setattr(report, "embedded_figures", lambda *_: {})
    random = np.random.default_rng(1)

    def case(p, t):
        spread = 0.4 / t["n_periods"] if t["n_periods"] else 0
        return {"cost": 1 + random.normal(0, spread / 4), "capacity": random.lognormal(0, spread, (1, 2))}

    load = dict.fromkeys("ab", np.repeat(np.arange(1.0, 11), 24))
    aggregation = {"method": ["ward", "kmeans"], "n_periods": list(range(1, 9))}
    results = fill(planned(tmp_path, load=load, ensemble={"price": [1, 2]}, aggregation=aggregation), case)
    write_report(results, tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    answers = set()
    for quantities in (["cost", "plant"], ["cost", "plant", "regional_plant"], ["cost"]):
        for name in ("plant", "regional_plant"):
            page.set_checked(f"[name={name}]", name in quantities)
        for percent in (1, 4, 12, 30):
            page.fill("#tolerance", str(percent))
            advice = analysis.recommend(results, percent / 100, quantities=quantities)
            headline = page.inner_text("#headline").splitlines()
            assert headline[0 if advice.timeline else 1] in advice.sentences[0]
            answers.add(headline[0])
    assert len(answers) > 4


def test_the_static_figures_are_saved_and_no_legend_covers_data(results, tmp_path):
    for name, figure in _drawn(_error_plots(results, None, None) | _source_plots(results, None)):
        figure.draw_without_rendering()
        (ax,) = figure.axes
        if ax.get_legend():
            legend = ax.get_legend().get_window_extent()
            assert 0 <= legend.y0 < legend.y1 <= ax.xaxis.label.get_window_extent().y0, name
            assert legend.x1 <= figure.bbox.x1, name
    save_figures(as_results(results.sel(price=3, trouble="=2+2", n_periods=[0, 2])), tmp_path, None, None)
    saved = {path.name: path.read_bytes()[:5] for path in tmp_path.glob("cost.*")}
    assert saved == {"cost.svg": b"<?xml", "cost.pdf": b"%PDF-", "cost.png": b"\x89PNG\r"}
    assert {"total_plant", "regional_plant", "solve_time", "calendar"} <= {path.stem for path in tmp_path.iterdir()}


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


def test_every_figure_names_a_reference_that_is_not_the_benchmark(results):
    reference = {"n_periods": 4}
    figures = dict(_drawn(_error_plots(results, reference, None) | _source_plots(results, reference)))
    for name in figures.keys() - {"calendar", "variance_of_result", "variance_of_deviation"}:
        assert any("4 Ward days" in text.get_text() for text in figures[name].findobj(Text)), name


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
