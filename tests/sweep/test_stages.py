"""What the stages do when things go wrong or the study is wide, in the test's own process."""

import threading
from functools import partial

import numpy as np
import pytest
from support.in_process import run_here
from support.stores import planned
from support.studies import labels, toy_study, until

from repsweep import analysis
from repsweep.analysis.report import write_report
from repsweep.jobs.run_state import RunState
from repsweep.store.writer import Store
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.stages.refined.bounds import BoundByPeriods
from repsweep.sweep.stages.workspace import Workspace

YEARS = """
import repsweep
from support.toy import Toy, ToyParameters

class YearParameters(ToyParameters):
    year: int = 1

class Years(Toy):
    parameters = YearParameters
    timeline_parameters = ("year",)

    def prepare(self, inputs, p):
        load = inputs.series["load"]
        return repsweep.Inputs({"load": repsweep.Series(load.labels, p.year * load.values)})
"""


def test_every_weather_year_has_a_near_optimal_band_of_its_own(tmp_path):
    (tmp_path / "years.py").write_text(YEARS)
    model = {"name": "years.py:Years", "imports": 0}
    study = toy_study(tmp_path, model=model, ensemble={"year": [1, 2]}, near_optimal={"slack": 0.1})
    results = run_here(study, tmp_path / "run")
    # The plant must meet the peak of 4 GW times the year, and a tenth more of it costs a tenth more.
    assert results.near_optimal_value.values.ravel() == pytest.approx([4, 4.4, 8, 8.8])
    flat = analysis.near_optimal(results).squeeze("scenario")
    for year in (1, 2):
        assert flat.plant_outside.sel(year=year).values.tolist() == [1, 0, 0]
        assert flat.plant_band.sel(year=year, n_periods=1).values == pytest.approx([0, 0.1], abs=1e-6)
    alone = analysis.near_optimal(results.sel(year=2))
    assert alone.plant_band.values == pytest.approx(np.array([[0, 0.1]]), abs=1e-6)


@pytest.mark.parametrize("title", ["The relaxation", "With its design on the full series"])
def test_a_bound_that_runs_out_of_time_is_a_failed_case(tmp_path, monkeypatch, title):
    solve, bound = Workspace.solve, BoundByPeriods.solve

    def with_no_time_left(workspace, problem):
        if problem.title == title:
            monkeypatch.setattr(workspace, "seconds_left", lambda: 0.0)
        return solve(workspace, problem)

    def hurried(workspace, inputs):
        monkeypatch.setattr(workspace, "solve", partial(with_no_time_left, workspace))
        return bound(workspace, inputs)

    monkeypatch.setattr(BoundByPeriods, "solve", staticmethod(hurried))
    load = {"here": np.random.default_rng(0).uniform(1, 4, 24 * 6)}
    study = toy_study(tmp_path, load, {"price": 2000}, aggregation={"method": "refined", "n_periods": 2})
    results = run_here(study, tmp_path / "run")
    assert labels(results.bounds_status) == [["time_limit"]]
    assert results.bounds_message.item() == f"{title}: The solve reached its time limit."
    assert np.isnan([results.cost_lower_bound.item(), results.cost_upper_bound.item()]).all()
    write_report(results, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("not solved: time limit" in page, "none found" in page) == (True, False)


def test_any_error_of_the_writing_thread_reaches_the_driver(tmp_path, monkeypatch):
    plan = planned(tmp_path)
    plan.run.mkdir()
    state = RunState(CaseGraph(plan), Store(plan.run, plan.layout))
    flush = state.store.flush

    def fail_in_the_background():
        if threading.current_thread() is not threading.main_thread():
            raise ValueError("a codec's own error")
        flush()

    monkeypatch.setattr(state.store, "flush", fail_in_the_background)
    with state.writing():
        assert str(until(lambda: state.write_error, 30)) == "a codec's own error"


def test_a_model_without_capacities_is_solved(tmp_path):
    study = toy_study(tmp_path)
    text = (tmp_path / "toy.py").read_text()
    fixed = text.replace("m.size = Var(load.labels, bounds=(0, p.limit))", "m.size = dict.fromkeys(load.labels, 0)")
    (tmp_path / "toy.py").write_text(fixed)
    assert run_here(study, tmp_path / "run").cost.sel(n_periods=0).item() == pytest.approx(8760 * 2)
