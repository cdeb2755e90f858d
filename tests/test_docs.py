"""The manual's examples."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from textwrap import indent

import numpy as np
import pandas as pd
import pytest

import repsweep

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")])
def test_every_study_is_valid(text):
    assert "scenarios" in repr(repsweep.Study({"model": {"name": "europe"}} | tomllib.loads(text), ROOT))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def follow(commands, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["sh", "-ec", commands], cwd=folder, env=environment, capture_output=True, text=True)
    assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stdout + done.stderr
    return done.stdout


@pytest.mark.lengthy
def test_the_tutorial_on_own_data(tmp_path):
    said = follow("".join(blocks(ROOT / "docs" / "own-data.md", "sh")), tmp_path)
    assert "Days to stay under 5 %" in said
    before, after = (repsweep.open_results(tmp_path / "runs" / name) for name in ("my-data", "hydrogen"))
    assert "hydrogen" in set(after.technology.values) - set(before.technology.values)
    assert (after.cost.values <= before.cost.values * (1 + 1e-6)).all()


@pytest.mark.lengthy
def test_the_tutorial_on_an_own_model(tmp_path):
    page, path = ROOT / "docs" / "own-model.md", tmp_path / "my_model.py"
    (start, finish), (constraint, attribute) = blocks(page, "sh"), blocks(page, "python")
    follow(start, tmp_path)
    code = path.read_text(encoding="utf-8").replace("    def cost", indent(constraint, 8 * " ") + "    def cost")
    path.write_text(code.replace("    demand_balances", f"    {attribute}    demand_balances"), encoding="utf-8")
    follow(finish, tmp_path)
    results = repsweep.open_results(tmp_path / "runs" / "my-model")
    assert results.policy.values.tolist() == ["diesel_cap"]
    regret = results.regret.sel(n_periods=12)
    assert ((regret >= 0).all(), regret.max() > 0) == (True, True)


def test_the_examples_of_methods(tmp_path, monkeypatch):
    alone, own = blocks(ROOT / "docs" / "methods.md", "python")
    monkeypatch.chdir(tmp_path)
    hours = pd.date_range("2021", periods=50 * 24, freq="h")
    pd.DataFrame({"load": np.arange(len(hours))}, hours).to_csv("series.csv")
    exec(alone, names := {})
    assert names["days"].weights.sum() == len(names["days"].day_map) == 50
    Path("spaced.py").write_text(own, encoding="utf-8")
    assert repsweep.aggregate("series.csv", 5, "spaced.py:Spaced").periods["source"].tolist() == [1, 11, 21, 31, 41]


def test_the_example_of_a_stage_is_the_one_that_is_tested():
    (shown,) = blocks(ROOT / "docs" / "contributing.md", "python")
    assert (ROOT / "tests" / "support" / "growth_stage.py").read_text(encoding="utf-8").endswith(shown)


@pytest.mark.slow
def test_the_tutorial_on_a_pypsa_network(tmp_path, monkeypatch):
    page = ROOT / "docs" / "pypsa.md"
    said = follow("".join(blocks(page, "sh")), tmp_path)
    assert "Days to stay under 10 %" in said
    assert blocks(page, "toml")[0] == (tmp_path / "pypsa.toml").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec("".join(blocks(page, "python")), names := {})
    assert names["n"].model.termination_condition == "optimal"
