import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from support.studies import COMMAND, labels, repsweep, toy_study

from repsweep import Study, open_results

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return folder, repsweep("demo", cwd=folder, env={"REPSWEEP_DATA": ""})


def test_the_demo_ends_with_the_table_and_the_report(demo):
    folder, done = demo
    assert done.returncode == 0
    for text in ("regional transmission", "Days to stay under 10 %", "The data are synthetic", "runs/demo/report.html"):
        assert text in done.stdout
    assert " segments: the fastest timeline that keeps" in done.stdout
    assert "\x1b" not in done.stderr
    assert "Warning" not in done.stderr
    assert "Wind capacity by region" in (folder / "runs/demo/report.html").read_text()
    assert set(open_results(folder / "runs/demo").solver.values.ravel()) == {"builtin"}


def test_reading_commands(demo):
    folder, _ = demo
    state = json.loads(repsweep("status", "runs/demo", "--json", cwd=folder).stdout)
    assert (state["state"], state["counts"]) == ("finished", {"optimal": 104})
    said = repsweep(
        "summary", "runs/demo", "--tolerance", "5%", "--quantile", 0.5, "--reference", "n_periods=50", cwd=folder
    ).stdout
    assert "under 5 % in 50 % of scenarios" in said
    assert "The reference is ward, 24 h periods, n_periods=50" in said
    assert "synthetic" in repsweep("export", "runs/demo", cwd=folder).stdout
    assert (folder / "runs/demo/results.csv").read_text().splitlines()[1].startswith("synthetic,")


def test_exported_periods_are_those_of_the_run(demo):
    folder, own = demo[0], open_results(demo[0] / "runs/demo").sel(n_periods=50)
    arguments = "export", "runs/demo", "--periods", "-o", "days.csv"
    assert "can hold one timeline" in repsweep(*arguments, cwd=folder).stderr
    assert repsweep(*arguments, "--timeline", "n_periods=50", cwd=folder).returncode == 0
    days = pd.read_csv(folder / "days.csv")
    assert (days.medoid_day - 1).tolist() == own.period_source.values[own.period_map.values].tolist()
    assert days.groupby("typical_day").weight.first().tolist() == own.period_weight.values[:50].tolist()


@pytest.mark.parametrize("name", ["reading_a_run.ipynb", "your_own_question.ipynb"])
def test_the_notebooks_run_on_the_demo(demo, name, monkeypatch):
    monkeypatch.setenv("REPSWEEP_RUN", str(demo[0] / "runs/demo"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = NotebookClient(nbformat.read(EXAMPLES / name, as_version=4), timeout=120).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if output.get("name") == "stderr"]


def test_init_writes_a_study_that_plans_and_overwrites_nothing(tmp_path):
    assert repsweep("init", "europe", cwd=tmp_path).returncode == 0
    path = tmp_path / "europe.toml"
    text = path.read_text().replace('data = "europe8"', 'data = "synthetic"').replace("\n# ", "\n")
    path.write_text("#" + text)
    assert (repsweep("init", "europe", cwd=tmp_path).returncode, path.read_text()) == (2, "#" + text)
    said = repsweep("plan", path, "--no-measure", cwd=tmp_path).stdout
    assert "56 cases, 0 already done, 56 to solve" in said
    assert [p.name for p in tmp_path.iterdir()] == ["europe.toml"]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_are_valid(path):
    assert "scenarios" in repr(Study.from_file(path))


@pytest.mark.parametrize(
    "timelines",
    [
        pytest.param('[benchmark]\nsolve = false\n[[aggregation]]\nmethod = "ward"\nn_periods = 50', id="50 days"),
        pytest.param("", id="hourly", marks=pytest.mark.slow),
    ],
)
def test_too_little_land_is_a_plain_infeasible(tmp_path, europe8_folder, timelines):
    (tmp_path / "s.toml").write_text(f'[model]\nname = "europe"\npotential_factor = 1\n{timelines}')
    done = repsweep("run", "s.toml", cwd=tmp_path)
    results = open_results(tmp_path / "runs" / "s")
    assert (done.returncode, labels(results.status), results.solver.item()) == (1, [["infeasible"]], "builtin")
    assert "raise potential_factor or lower vre_share" in done.stdout
    assert results.iterations.item() < 240  # Twice those of a feasible year.


def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    subprocess.run(
        [*COMMAND, "run", toy_study(tmp_path)],
        cwd=tmp_path,
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        env=environment,
        check=True,
    )
    os.close(theirs)
    shown = os.read(ours, 100_000).decode()
    os.close(ours)
    assert "━" in shown
    assert "3 of 3 cases" in shown


@pytest.mark.parametrize(
    ("arguments", "clue"),
    [
        (["run", "absent.toml"], "absent.toml: No such file"),
        (["run", "bad.toml"], "line 1"),
        (["status", "."], "holds no run"),
        (["summary", ".", "--threshold", "wind"], "NAME=NUMBER"),
        (["export", ".", "-o", "a.xls"], ".csv or in .nc"),
        (["init", "europa"], "Did you mean 'europe'?"),
        (["data", "fetch", "europe"], "Did you mean 'europe8'?"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, arguments, clue):
    (tmp_path / "bad.toml").write_text("name = europe\n")
    done = repsweep(*arguments, cwd=tmp_path)
    assert (done.returncode, clue in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "runs").exists()


def test_help_imports_no_heavy_library():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    assert "submit" in done.stdout
    assert not {"numpy", "pydantic", "pyomo"} & {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
