"""A stage that the package does not know, defined in one file and registered in one line."""

import pytest
import typer
from support.growth_stage import Growth
from support.in_process import run_here
from support.studies import labels, toy_study

import repsweep
from repsweep.analysis import summary
from repsweep.analysis.report import write_report
from repsweep.cli.inspect import status
from repsweep.jobs.watch import look
from repsweep.store.layout import StageLayout, Variable
from repsweep.sweep.stages import STAGES
from repsweep.sweep.stages.base import Stage, StagePlan, grid
from repsweep.sweep.stages.operation import operate, stored_design


@pytest.fixture(autouse=True)
def registered():
    STAGES.append(Growth)
    yield
    STAGES.remove(Growth)


def test_it_runs_from_the_study_file_to_the_store_and_resumes(tmp_path, client, capsys):
    tables = {"model": {"imports": 0}, "growth": {"share": 0.25}, "n_periods": [2]}
    study = toy_study(tmp_path, ensemble={"price": [100, 200], "limit": [9, 4.5, 3]}, **tables)
    results = repsweep.run(study, tmp_path / "run", client=client)
    # A quarter more than the peak of 4 GW takes one more GW of plant.
    assert results.growth_cost.sel(limit=9).values.ravel() == pytest.approx([100, 100, 200, 200])
    assert labels(results.growth_status.sel(price=100, n_periods=2)) == ["optimal", "infeasible", "skipped"]
    assert look(tmp_path / "run")["counts"] == {"optimal": 12, "infeasible": 8, "skipped": 4}
    with pytest.raises(typer.Exit):
        status(tmp_path / "run")
    head, _, *rows = capsys.readouterr().out.partition("4 skipped.\n")[2].splitlines()[:4]
    assert [line.split() for line in (head, *rows)] == [
        ["Stage", "Cases", "optimal", "infeasible", "skipped"],
        ["main", "12", "8", "4", "0"],
        ["growth", "12", "4", "4", "4"],
    ]
    assert len(summary(results))
    write_report(results, tmp_path / "report.html")

    results = run_here(toy_study(tmp_path, ensemble={"price": [300], "limit": [9]}, **tables), tmp_path / "run")
    assert results.growth_cost.sel(limit=9, n_periods=2).values == pytest.approx([100, 200, 300])
    with pytest.raises(repsweep.InputError, match=r"growth_share was 0\.25 and is now 0\.1"):
        run_here(toy_study(tmp_path, **tables | {"growth": {}}), tmp_path / "run")


def test_its_table_is_checked_like_any_other(tmp_path):
    with pytest.raises(repsweep.InputError, match=r"\[growth\]: unknown key 'shar'\. Did you mean 'share'"):
        repsweep.Study.from_file(toy_study(tmp_path, growth={"shar": 1}))


class Outage(Stage):
    """Operates each design with half its capacity."""

    name = "outage"
    on_full_series = True

    def plan(self):
        layout = StageLayout(self.name, "timeline", {self.result: Variable()})
        return StagePlan(layout, grid(self.context.scenarios, list(self.context.timelines)))

    def dependencies(self, key):
        return [key._replace(stage="")]

    def inputs(self, key, results):
        design = stored_design(self.context, results, key.row, key.column)
        return design._replace(capacities={name: size / 2 for name, size in design.capacities.items()})

    @staticmethod
    def solve(workspace, design):
        return {"outage_peak": operate(workspace, design, 1000).lost_power.max()}


def test_a_stage_that_operates_designs_is_held_to_the_full_series_and_to_names_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr("repsweep.sweep.planning.plan.STAGES", [*STAGES, Outage])
    monkeypatch.setattr(Outage, "result", "outage_peak", raising=False)
    study = toy_study(tmp_path, model={"imports": 0}, redispatch={})
    assert run_here(study, tmp_path / "run").outage_peak.values.ravel() == pytest.approx([3.5, 2, 2])
    monkeypatch.setattr(Outage, "on_full_series", False)
    assert "Give its stage `on_full_series = True`" in run_here(study, tmp_path / "reduced").outage_message.values[0, 0]
    monkeypatch.setattr(Outage, "result", "regret")
    with pytest.raises(repsweep.InputError, match="the stages 'redispatch' and 'outage' both store 'regret'"):
        run_here(study, tmp_path / "clash")
