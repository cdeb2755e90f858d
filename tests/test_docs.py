"""The manual's examples."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support.systems import LOAD_DAY, SUNNY_DAY

import repsweep

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")])
def test_every_study_is_valid(text):
    assert "scenarios" in repr(repsweep.Study({"model": {"name": "europe"}} | tomllib.loads(text)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_island_model(tmp_path):
    (tmp_path / "island.py").write_text(blocks(ROOT / "docs" / "models.md", "python")[0], encoding="utf-8")
    days = np.tile(np.column_stack([LOAD_DAY, SUNNY_DAY]), (5, 1))
    np.savetxt(tmp_path / "island.csv", days, delimiter=",", header="load,sun")
    study = {
        "model": {"name": "island.py:Island", "data": "island.csv"},
        "aggregation": {"method": "ward", "n_periods": 1, "storage": ["cyclic", "linked"]},
        "redispatch": {},
    }
    results = repsweep.run(repsweep.Study(study, tmp_path), tmp_path / "run")
    assert results.regret.values == pytest.approx(np.zeros((1, 3)), abs=1e-6)
    assert repsweep.analysis.days_needed(results, 1e-4).days_needed.tolist() == [1] * 6
