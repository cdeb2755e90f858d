"""The trial solves of `plan`, in real solving processes."""

import pickle
from dataclasses import replace

import psutil
import pytest
from support.in_process import run_here
from support.stores import planned
from support.studies import attempts, toy_study

import repsweep
from repsweep.jobs import trials
from repsweep.jobs.trials import Limits, run_trials
from repsweep.sweep.planning.case_graph import CaseGraph


def test_plan_says_what_it_measured_and_leaves_nothing_behind(tmp_path):
    study = toy_study(tmp_path, model={"folder": str(tmp_path)}, redispatch={})
    said = str(repsweep.plan(study, tmp_path / "run"))
    assert "CPU time: on 24 and 72 steps." in said
    bases = [line.split()[-1] for line in said.splitlines()[2:8]]
    assert bases == ["measured", "interpolated", "measured", *3 * ["extrapolated"]]
    assert "Note: The trial" not in said
    assert not (tmp_path / "run").exists()
    assert not any(psutil.pid_exists(int(attempt[2])) for attempt in attempts(tmp_path))


def test_a_run_with_solved_cases_on_every_timeline_needs_no_trial(tmp_path, monkeypatch):
    run_here(toy_study(tmp_path, ensemble={"price": [1]}), tmp_path / "run")
    monkeypatch.delattr(trials, "SolvingProcess")
    said = str(repsweep.plan(toy_study(tmp_path, ensemble={"price": [1, 2]}), tmp_path / "run"))
    assert "100 % is from this run's solved cases" in said


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("model", "limits", "note"),
    [
        ({"trouble": "crash"}, Limits(), "SIGSEGV"),
        ({"trouble": "hang"}, Limits(), "did not end in the time"),
        ({"trouble": "eat memory"}, Limits(memory_mb=600), "more than the 600 MB"),
        ({"limit": 0.0, "imports": 0.0}, Limits(), "ended as infeasible"),
    ],
    ids=["crash", "hang", "memory", "infeasible"],
)
def test_a_trial_that_goes_wrong_is_a_note(tmp_path, monkeypatch, model, limits, note):
    if model.get("trouble") == "hang":
        monkeypatch.setattr(trials, "_HANGS_AFTER", 0.005)
    found = run_trials(CaseGraph(planned(tmp_path, model=model)), limits=limits)
    assert note in found.notes[0]
    assert not found.estimates


@pytest.mark.parametrize(("use_licence", "solver"), [(False, "auto"), (True, "gurobi")])
def test_gurobi_is_started_only_if_the_user_allows_it(tmp_path, monkeypatch, use_licence, solver):
    class Started(Exception):
        pass

    def start(work, arguments):
        raise Started(pickle.loads(work).solver)

    plan = planned(tmp_path)
    graph = CaseGraph(replace(plan, run_context=plan.run_context._replace(solver="gurobi")))
    monkeypatch.setattr(trials, "SolvingProcess", start)
    with pytest.raises(Started, match=solver):
        run_trials(graph, use_licence)
