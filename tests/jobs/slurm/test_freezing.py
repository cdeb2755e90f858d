"""A submitted study is solved as it was, or not at all. These need no SLURM."""

import os
import shutil
import sys
from pathlib import Path

import pytest
import tomli_w
from support.networks import FEATURES, random_network
from support.studies import TOY, solved, toy_study

from repsweep import RepsweepError, Study
from repsweep.jobs import files
from repsweep.jobs.run import held
from repsweep.jobs.slurm import freezing
from repsweep.jobs.slurm.order import Order
from repsweep.jobs.slurm.study_files import recording_files
from repsweep.status import Status
from repsweep.sweep.planning.plan import make_plan
from repsweep.sweep.study.study import spec_of

READS_ITS_OWN = """
from pathlib import Path
HERE = Path(__file__).parent
FACTOR = float((HERE / ".." / ".common" / "factor.dat").read_text())
NATIVE = "grid.nc"

class Reader(Toy):
    def build(self, m, timeline, p):
        (HERE / f"weather/{p.limit:.0f}.csv").read_text()
        Path(f"%s/{p.limit:.0f}.csv").read_text()
        super().build(m, timeline, p)
"""
EXTRA = """
import pypsa
from helper_of_extra import FOLDER

def number():
    with open(f"{FOLDER}/load.csv") as file:
        return float(file.read())

def add(n, snapshots):
    n.model.add_constraints(n.model["Generator-p_nom"].sum() >= number(), name="least")

def build():
    n = pypsa.Network("../" + "b" + ".nc")
    n.loads_t.p_set += number()
    return n
"""
METHOD = """
import repsweep

class First(repsweep.Method):
    def choose(self, periods):
        return [0] * len(periods)
"""


def write(path, text="1"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def freeze(path, run):
    with recording_files() as recording, held(study := Study.from_file(path), run):
        files.slurm_folder(run).mkdir(exist_ok=True)
        order = Order(spec_of(study).tables, str(spec_of(study).folder), "study", "/", {}, "login")
        recording.forget(path)
        return freezing.freeze(order, run, recording)


def test_every_file_is_frozen_or_watched(tmp_path):
    """By relative and absolute paths, named in the study or only in the model's code, and read now or later."""
    home, far, fixed, run = (tmp_path / name for name in ("home/project", "far", "fixed", "run"))
    write(home / "toy.py", TOY.read_text() + READS_ITS_OWN % fixed)
    for path in (home / "grid.nc", home / "diary.txt", home / "../.common/factor.dat", fixed / "notes.csv"):
        write(path)
    for folder in (home / "weather", fixed):
        write(folder / "5.csv"), write(folder / "6.csv")
    write(home / "method.py", METHOD)
    write(home / "scenarios.csv", "name,price\ncheap,10\n")
    write(far / "days.csv", "day,medoid_day\n1,1\n2,1\n3,3\n")
    aggregation = [{"method": "given", "file": str(far / "days.csv")}, {"method": "method.py:First", "n_periods": 1}]
    model = {"name": "toy.py:Reader", "data": str(far / "data")}
    path = toy_study(home, model=model, aggregation=aggregation, ensemble={"table": "scenarios.csv", "limit": [5, 6]})
    (far / "data").mkdir()
    (home / "load.txt").rename(far / "data" / "load.txt")

    order, notes = freeze(path, run)
    assert order.is_frozen, notes
    assert set(map(Path, order.watched)) == {fixed / "5.csv", fixed / "6.csv", home / "grid.nc"}
    assert str(fixed / "5.csv") in notes[0]
    copies = {path.name for path in (run / "slurm/study").rglob("*")}
    assert ({"6.csv", "grid.nc"} <= copies, "diary.txt" in copies) == (True, False)
    watched = freezing.WatchedFiles(order.watched)
    os.utime(fixed / "5.csv", (0, 0))
    write(fixed / "notes.csv", "22")
    watched.check()

    # Planning refuses a model, data or periods that differ from those of the store.
    (home / "grid.nc").rename(tmp_path / "grid.nc")
    shutil.rmtree(home.parent), shutil.rmtree(far)
    plan = make_plan(freezing.submitted_study(order, run), run)
    assert (plan.layout.sizes, plan.layout.attrs["data"]) == (plan.stored_sizes, str(far / "data"))
    with pytest.raises(RepsweepError, match=r"grid\.nc changed after the study was submitted"):
        watched.check()

    output = write(next(run.rglob("toy.py")).with_name("output.csv"))
    freezing.remove_copies(run)
    assert [path for path in (run / "slurm/study").rglob("*") if path.is_file()] == [output]


def test_what_cannot_be_frozen_is_watched_and_nothing_is_stored_after_a_change(tmp_path, monkeypatch):
    monkeypatch.setattr(freezing, "_MOST_BYTES", 10)
    run = tmp_path / "run"
    order, notes = freeze(toy_study(tmp_path), run)
    assert (order.is_frozen, "could not be frozen" in notes[0], (run / "slurm/study").exists()) == (False, True, False)
    assert set(map(Path, order.watched)) == {tmp_path / "toy.py", tmp_path / "load.txt"}
    with held(freezing.submitted_study(order, run), run, checks=[freezing.WatchedFiles(order.watched).check]) as state:
        state.store.put("", (0, 0), {"status": Status.OPTIMAL})
        write(tmp_path / "load.txt", (tmp_path / "load.txt").read_text().replace("4", "5"))
        with pytest.raises(RepsweepError, match=r"load\.txt changed"):
            state.store.flush()
    assert solved(run) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        {"name": "pypsa", "data": ["a.nc", "../b.nc"], "extra_functionality": "extra.py:add"},
        {"name": "extra.py:build"},
    ],
    ids=["networks", "function"],
)
def test_models_that_read_their_own_files_are_frozen(tmp_path, monkeypatch, model):
    home, run = tmp_path / "home" / "project", tmp_path / "run"
    write(home / "extra.py", EXTRA)
    write(home / "helper_of_extra.py", "FOLDER = 'tables'")
    write(home / "tables" / "load.csv", "50")
    for seed, path in enumerate((home / "a.nc", home.parent / "b.nc")):
        random_network(seed, n_days=2, without=FEATURES).export_to_netcdf(path)
    path = write(home / "study.toml", tomli_w.dumps({"model": model}))
    monkeypatch.delitem(sys.modules, "helper_of_extra", raising=False)

    order, notes = freeze(path, run)
    assert (order.is_frozen, order.watched) == (True, {}), notes
    shutil.rmtree(home.parent)
    del sys.modules["helper_of_extra"]
    plan = make_plan(freezing.submitted_study(order, run), run)
    assert plan.layout.sizes == plan.stored_sizes
