"""Whole runs with timelines that workers choose, that a user's method chooses, and that have their own benchmark."""

from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
import tsam
from support.folders import system
from support.in_process import run_here
from support.studies import toy_study

import repsweep
from repsweep import InputError, Study, analysis
from repsweep.analysis.export import write_csv
from repsweep.analysis.report import write_report
from repsweep.sweep.planning.plan import make_plan

LOAD = {"here": np.repeat([1.0, 2, 3, 10, 11, 12, 30], 24)}
METHOD = """
import numpy as np
import repsweep

class Blocks(repsweep.Method):
    shift: int = 0

    def choose(self, periods):
        width = -(-len(periods) // self.n_periods)
        return np.minimum(np.arange(len(periods)) // width * width + self.shift, len(periods) - 1)
"""


def test_kmedoids_runs_on_workers_once_and_a_method_plugs_in(tmp_path, client, monkeypatch):
    def run(*aggregation):
        return repsweep.run(toy_study(tmp_path, LOAD, aggregation=list(aggregation)), tmp_path / "run", client=client)

    monkeypatch.setattr("repsweep.aggregation.kmedoids._lagrangian_bound", None)  # Not in this process.
    (tmp_path / "blocks.py").write_text(METHOD)
    medoids = {"method": "kmedoids", "n_periods": [1, 3]}
    first = run(medoids)
    three = first.sel({"method": "kmedoids", "n_periods": 3})
    assert (three.period_source.values[:3].tolist(), three.period_weight.values[:3].tolist()) == ([1, 4, 6], [3, 3, 1])
    assert first.selection_gap.values.tolist() == [[0, 0]]
    assert first.capacity.values.ravel() == pytest.approx([10, 30, 30], rel=1e-5)

    own = {"method": "blocks.py:Blocks", "n_periods": 2, "shift": [0, 1]}
    second = run(medoids | {"extremes": ["none", "peak_demand"]}, own)
    np.testing.assert_array_equal(second.selection_solve_seconds, first.selection_solve_seconds)
    assert second.sel({"method": "kmedoids", "n_periods": 1}).actual_periods.values.tolist() == [1, 2]
    assert second.sel({"method": own["method"]}).capacity.values.ravel() == pytest.approx([11, 12], rel=1e-5)
    assert (second.status == 1).all()

    (tmp_path / "blocks.py").write_text(METHOD.replace("+ self.shift", "+ 2"))
    with pytest.raises(InputError, match="now chooses other periods"):
        run(own)


@pytest.mark.parametrize("options", [{}, {"representation": "mean", "extremes": "peak_demand", "rescale": True}])
def test_a_library_that_clusters_otherwise_leaves_stored_timelines_as_they_are(tmp_path, monkeypatch, options):
    def run(folder, *prices):
        aggregation = [{"method": "kmeans", "n_periods": 2, **options}]
        load = {"here": np.append(LOAD["here"], [2.0] * 5)}
        study = toy_study(tmp_path, load, aggregation=aggregation, ensemble={"price": list(prices)})
        return run_here(study, tmp_path / folder)

    expected, _ = run("whole", 1, 2), run("widened", 1)
    monkeypatch.setattr("repsweep.aggregation.methods.kmeans", lambda *_: np.arange(7) % 2)
    assert not run("new", 1).period_map.equals(expected.period_map)
    widened = run("widened", 1, 2)
    for name in ("period_source", "period_weight", "period_map", "cost"):
        np.testing.assert_array_equal(widened[name], expected[name])


def test_a_timeline_stored_with_a_rescaled_peak_day_stays_so_with_a_notice(tmp_path, monkeypatch):
    load = {"here": np.repeat([10.0, 10, 10, 20, 10, 4, 4], 24)}
    aggregation = [{"method": "ward", "n_periods": 1, "extremes": "peak_demand", "rescale": True}]
    study = Study.from_file(toy_study(tmp_path, load, aggregation=aggregation))
    with monkeypatch.context() as patch:
        patch.setattr("repsweep.aggregation.base.Clustering._unscaled", lambda *_: None)
        run_here(study, tmp_path / "old")
    run_here(study, tmp_path / "new")
    for folder, peak in (("old", 17), ("new", 20)):
        plan = make_plan(study, tmp_path / folder)
        timeline = plan.timelines[0]
        (series,) = repsweep.Timeline(timeline.aggregator.inputs, timeline.reduction).series.values()
        assert series.values.max() == pytest.approx(peak)
        assert any("changed the extreme periods" in notice for notice in plan.notices) == (folder == "old")


def test_tsams_nested_options_name_one_timeline_in_any_order(tmp_path):
    def run(**arguments):
        aggregation = [{"method": "tsam", "n_periods": 2, "cluster": {"representation": arguments}}]
        return run_here(toy_study(tmp_path, LOAD, aggregation=aggregation), tmp_path / "run")

    assert run(type="distribution", scope="global").sizes["timeline"] == 2
    assert run(scope="global", type="distribution").sizes["timeline"] == 2
    assert run(type="distribution", scope="local").sizes["timeline"] == 3


def test_a_tsam_that_gives_other_values_is_refused_by_its_version(tmp_path, monkeypatch):
    study = toy_study(tmp_path, LOAD, aggregation=[{"method": "tsam", "n_periods": 2}])
    run_here(study, tmp_path / "run")
    run_here(study, tmp_path / "run")
    monkeypatch.setattr(tsam, "aggregate", lambda frame, *a, real=tsam.aggregate, **k: real(1.05 * frame, *a, **k))
    with pytest.raises(InputError, match=f"other periods than tsam {version('tsam')} did"):
        run_here(study, tmp_path / "run")


def test_integer_sizes_go_to_highs(tmp_path):
    path = toy_study(tmp_path, {"here": np.repeat([1.2, 3.4], 24)}, redispatch={})
    code = (tmp_path / "toy.py").read_text().replace("NonNegativeReals, Var", "Integers, NonNegativeReals, Var")
    (tmp_path / "toy.py").write_text(code.replace("bounds=(0, p.limit)", "bounds=(0, p.limit), within=Integers"))
    results = run_here(path, tmp_path / "run")
    assert (results.capacity.values.ravel().tolist(), set(results.solver.values.ravel())) == ([2, 4, 4], {"highs"})
    assert (results.regret.values[0] > 1e-6).tolist() == [True, False, False]


def test_weather_years_and_odd_names_from_pandas_to_the_report(tmp_path, client):
    names = ("NO", "NA", "None", "001", "Île-de-France", "=1+1", "<b>x</b>", "a/b")
    tables = system("2019-01-01", 731, "D", regions=names)
    tables["capacity_factors"].loc["2020"] *= 0.5
    study = {
        "model": {"name": "europe", "data": tables},
        "ensemble": {"weather_year": [2019, 2020]},
        "aggregation": {"method": ["ward", "kmeans"], "period_hours": 8760, "n_periods": 1},
    }
    results = repsweep.run(Study(study), tmp_path, client=client)
    assert sorted(results.region.values) == sorted(names)
    good, bad = results.cost.sel({"method": "benchmark"}).values.ravel()
    assert bad > 1.3 * good
    assert abs(analysis.deviation(results).cost).max() < 0.002
    assert analysis.rank_methods(results)["rank"].max() > 1
    write_report(results, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "k-means" in page
    assert "<b>x</b>" not in page
    write_csv(results, tmp_path / "all.csv")
    written = set(pd.read_csv(tmp_path / "all.csv", dtype=str, keep_default_na=False).region)
    assert written - {""} == set(names) - {"=1+1"} | {"'=1+1"}
