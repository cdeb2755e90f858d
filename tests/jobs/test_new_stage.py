"""A stage that the package does not know, defined in one file and registered in one line."""

import pytest
from support.growth_stage import Growth
from support.in_process import run_here
from support.studies import labels, toy_study

import repsweep
from repsweep.analysis import summary
from repsweep.analysis.report import write_report
from repsweep.jobs.watch import look
from repsweep.sweep.stages import STAGES


@pytest.fixture(autouse=True)
def registered():
    STAGES.append(Growth)
    yield
    STAGES.remove(Growth)


def test_it_runs_from_the_study_file_to_the_store_and_resumes(tmp_path, client):
    tables = {"model": {"imports": 0}, "growth": {"share": 0.25}, "n_periods": [2]}
    study = toy_study(tmp_path, ensemble={"price": [100, 200], "limit": [9, 4.5, 3]}, **tables)
    results = repsweep.run(study, tmp_path / "run", client=client)
    # A quarter more than the peak of 4 GW takes one more GW of plant.
    assert results.growth_cost.sel(limit=9).values.ravel() == pytest.approx([100, 100, 200, 200])
    assert labels(results.growth_status.sel(price=100, n_periods=2)) == ["optimal", "infeasible", "skipped"]
    assert look(tmp_path / "run")["counts"] == {"optimal": 12, "infeasible": 8, "skipped": 4}
    assert len(summary(results))
    write_report(results, tmp_path / "report.html")

    results = run_here(toy_study(tmp_path, ensemble={"price": [300], "limit": [9]}, **tables), tmp_path / "run")
    assert results.growth_cost.sel(limit=9, n_periods=2).values == pytest.approx([100, 200, 300])
    with pytest.raises(repsweep.InputError, match=r"growth_share was 0\.25 and is now 0\.1"):
        run_here(toy_study(tmp_path, **tables | {"growth": {}}), tmp_path / "run")


def test_its_table_is_checked_like_any_other(tmp_path):
    with pytest.raises(repsweep.InputError, match=r"\[growth\]: unknown key 'shar'\. Did you mean 'share'"):
        repsweep.Study.from_file(toy_study(tmp_path, growth={"shar": 1}))
