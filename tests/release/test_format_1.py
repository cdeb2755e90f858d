"""A run as the first release stored it. Every later release must open, analyse and resume it."""

import json
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.studies import repsweep as command

import repsweep

FIXTURE = Path(__file__).with_name("format-1")
STUDY = FIXTURE / "study.toml"


@pytest.fixture
def run(tmp_path):
    with tarfile.open(FIXTURE / "run.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def as_stored(run):
    """Without the checksums, which only a resume reads."""
    stored = xr.open_zarr(run / "results.zarr", chunks=None).load()
    return stored.drop_vars([name for name in stored if name.endswith("checksum")])


def test_it_opens_whole(run):
    stored, results = as_stored(run), repsweep.open_results(run)
    assert (stored.format_version, len(stored.variables)) == (1, 133)
    for name, variable in stored.variables.items():
        np.testing.assert_array_equal(results[name], variable, err_msg=name)
    assert results.cost.sel(solar_cost=900, n_periods=8, storage="linked").item() == 102783.87368219014
    assert results.near_optimal_value.sel(solar_cost=300).values == pytest.approx([483.558730, 783.314412])


def test_it_is_analysed(run):
    deviation = repsweep.analysis.deviation(repsweep.open_results(run)).cost.sel({"method": "refined"})
    assert deviation.values == pytest.approx([93786.554500 / 94658.628424 - 1, 111010.281725 / 114847.809800 - 1])
    state = json.loads(command("status", run, "--json").stdout)
    assert (state["state"], state["total"], state["counts"]) == ("finished", 29, {"optimal": 29})
    assert state.keys() >= {"seconds_left", "running", "failures", "jobs", "notes", "dashboard", "host", "login"}
    assert [command(*words, run).returncode for words in (["report"], ["export"], ["export", "--periods"])] == [0, 0, 0]
    assert len(list((run / "periods").iterdir())) == 6


def test_it_resumes_and_grows_without_solving_anything_again(run):
    before = as_stored(run)
    assert "29 already done, 0 to solve" in command("plan", STUDY, "-o", run).stdout
    tables = tomllib.loads(STUDY.read_text(encoding="utf-8"))
    tables["aggregation"].append({"method": "kmeans", "n_periods": 3})
    after = repsweep.run(repsweep.Study(tables), run, workers=1)
    assert after.status.sel({"method": "kmeans"}).values.tolist() == [1, 1]
    for name, variable in before.variables.items():
        np.testing.assert_array_equal(after[name].values[tuple(map(slice, variable.shape))], variable, err_msg=name)


def test_a_lost_chunk_of_a_coordinate_is_noticed_without_checksums(run):
    (run / "results.zarr" / "solar_cost" / "0").unlink()
    for attempt in (lambda: repsweep.open_results(run), lambda: repsweep.run(STUDY, run)):
        with pytest.raises(repsweep.InputError, match="the values of 'solar_cost' are missing"):
            attempt()


def test_the_papers_figures_are_drawn_from_it(run):
    subprocess.run([sys.executable, Path(__file__).parents[2] / "examples" / "paper_figures.py", run, run], check=True)
    assert sorted(path.stem for path in run.glob("*.png")) == ["paper-cost", "paper-regions", "paper-totals"]


@pytest.mark.parametrize("words", [["summary"], ["status"], ["run", STUDY, "-o"]], ids=lambda words: words[0])
def test_a_later_format_is_refused_and_left_alone(run, words):
    for path in (run / "results.zarr" / ".zmetadata", run / "results.zarr" / ".zattrs"):
        path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 99'))
    files = {path: path.read_bytes() for path in run.glob("results.zarr/**/*") if path.is_file()}
    done = command(*words, run)
    assert (done.returncode, "format version 99" in done.stderr, "Upgrade repsweep" in done.stderr) == (2, True, True)
    assert {path: path.read_bytes() for path in run.glob("results.zarr/**/*") if path.is_file()} == files
