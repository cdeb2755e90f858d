"""The store on a disk that loses files, fails now and then, loses power, or has no hard links."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.stores import fill, planned

from repsweep import InputError, analysis, open_results
from repsweep.status import Status
from repsweep.store import disk, reader, repair, writer
from repsweep.store.writer import Store, stored_layout

ENSEMBLE = {"price": [1, 2, 3], "fuel": [10, 20]}


def solve(parameters, timeline):
    return {"cost": parameters["price"] * parameters["fuel"], "capacity": [[1.0 + timeline["n_periods"]]]}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    plan = planned(tmp_path_factory.mktemp("original"), ensemble=ENSEMBLE)
    fill(plan, solve)
    return plan.run


@pytest.fixture
def run(original, tmp_path, monkeypatch):
    for module in (reader, repair):
        monkeypatch.setattr(module, "RETRY_PAUSES", (0, 0, 0))
    return shutil.copytree(original, tmp_path / "run")


def resume(run):
    return Store(run, stored_layout(run))


def files(run):
    return {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}


def fail_reading(monkeypatch, chunk, error, times):
    """Make the first few readings of a file fail."""
    read_bytes, left = Path.read_bytes, [error] * times

    def flaky(path):
        if path == chunk and left:
            raise left.pop()
        return read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", flaky)
    return left


@pytest.mark.parametrize("name", ["price/0", "n_periods/0", "method/0", "region/0", "period_weight/0.0"])
def test_a_lost_chunk_of_a_fixed_array_is_refused(run, name):
    (run / "results.zarr" / name).unlink()
    before = files(run)
    for attempt in (open_results, resume):
        with pytest.raises(InputError, match="is damaged"):
            attempt(run)
    assert files(run) == before


def test_labels_that_are_readable_but_wrong_are_refused(run):
    shutil.copyfile(run / "results.zarr/fuel/0", run / "results.zarr/price/0")
    with pytest.raises(InputError, match="'price' does not hold the values that were written"):
        open_results(run)


def test_a_lost_coordinate_is_noticed_without_the_consolidated_metadata(run):
    shutil.rmtree(run / "results.zarr/price")
    (run / "results.zarr/.zmetadata").write_text("{")
    with pytest.raises(InputError, match="the coordinate 'price' is missing"):
        resume(run)


def test_a_lost_mask_is_made_anew_from_the_study(run, original):
    (run / "results.zarr/in_study/0.0").unlink()
    Store(run, planned(run.parent, ensemble=ENSEMBLE).layout)
    xr.testing.assert_equal(open_results(run), open_results(original))


def test_damaged_results_are_never_shown_and_their_files_are_kept(run):
    (run / "results.zarr/capacity/0.0.0.0").unlink()
    results = open_results(run)
    assert (results.status == Status.PENDING).all()
    assert results.cost.isnull().all()
    assert "18 stored cases are damaged" in analysis.deviation(results).attrs["notes"]
    costs = (run / "results.zarr/cost/0.0").read_bytes()
    assert resume(run).repaired == 18
    assert [path.read_bytes() for path in run.glob("damaged/*/cost/0.0")] == [costs]


@pytest.mark.parametrize("name", ["cost/0.0", "status/0.0", "price/0", ".zmetadata"])
@pytest.mark.parametrize("error", [OSError(errno.EIO, "I/O error"), FileNotFoundError()], ids=["failed", "absent"])
def test_a_passing_read_error_changes_nothing(run, monkeypatch, name, error):
    before = files(run)
    left = fail_reading(monkeypatch, run / "results.zarr" / name, error, times=2)
    assert resume(run).repaired == 0
    assert not left
    assert files(run) == before


@pytest.mark.parametrize("name", ["cost/0.0", "price/0"])
def test_a_lasting_read_error_stops_the_run_and_changes_nothing(run, monkeypatch, name):
    before = files(run)
    with monkeypatch.context() as patch:
        fail_reading(patch, run / "results.zarr" / name, OSError(errno.ESTALE, "Stale file handle"), times=99)
        for attempt in (open_results, resume):
            with pytest.raises(InputError, match=r"cannot be read at present .*Stale file handle"):
                attempt(run)
    assert files(run) == before


def test_a_store_that_was_overlooked_is_not_replaced(run, monkeypatch):
    layout, whole = stored_layout(run), open_results(run)
    monkeypatch.setattr(writer, "stored_layout", lambda run: None)
    with pytest.raises(OSError, match=r"not empty|exists"):
        Store(run, layout)
    xr.testing.assert_equal(open_results(run), whole)


@pytest.mark.parametrize("n_files", range(9))
def test_a_revision_that_is_cut_off_leaves_its_first_changes(run, monkeypatch, n_files):
    """It writes nine files: the checksums of two arrays and their copy, three chunks, and the checksums again."""
    store, replace_file, allowed = resume(run), disk.replace_file, iter(range(n_files))

    def until_the_crash(path, content, **options):
        if next(allowed, None) is None:
            raise OSError("power cut")
        replace_file(path, content, **options)

    with monkeypatch.context() as patch:
        for module in (disk, writer):
            patch.setattr(module, "replace_file", until_the_crash)
        with pytest.raises(OSError, match="power cut"):
            store.revise([("actual_periods", 0, 7), ("modelled_hours", 0, 7), ("actual_periods", 1, 7)])
    results = open_results(run)
    changed = [results.actual_periods[0] == 7, results.modelled_hours[0] == 7, results.actual_periods[1] == 7]
    assert changed == [n_files > 3, n_files > 4, n_files > 5]
    assert stored_layout(run).fixed["actual_periods"].values[0] == results.actual_periods[0]


def test_a_finished_revision_no_longer_accepts_the_old_values(run):
    chunk = run / "results.zarr/actual_periods/0"
    old = chunk.read_bytes()
    resume(run).revise([("actual_periods", 0, 7)])
    assert open_results(run).actual_periods[0] == 7
    chunk.write_bytes(old)
    with pytest.raises(InputError, match="'actual_periods' does not hold"):
        open_results(run)


def test_results_are_synced_before_their_status_is_written(run, monkeypatch):
    store, synced, fsync, rename = resume(run), set(), os.fsync, Path.replace
    synced_before_status = []

    def noting_sync(descriptor):
        fsync(descriptor)
        synced.add(os.fstat(descriptor).st_ino)

    def noting_rename(path, target):
        if target.parent.name == "status":
            synced_before_status.extend(synced)
        return rename(path, target)

    monkeypatch.setattr(os, "fsync", noting_sync)
    monkeypatch.setattr(Path, "replace", noting_rename)
    store.put("", (0, 0), {"cost": 5.0, "capacity": np.ones((1, 1)), "status": Status.OPTIMAL})
    store.flush()
    for name in ("cost", "cost/0.0", "capacity", "capacity/0.0.0.0", "checksum", "checksum/0.0", "status/0.0"):
        assert (run / "results.zarr" / name).stat().st_ino in synced_before_status, name


def test_a_new_store_is_synced_whole_and_needs_no_hard_links(tmp_path, monkeypatch):
    synced = set()

    def refuse(*arguments, **options):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    plan = planned(tmp_path, ensemble=ENSEMBLE)
    Store(plan.run, plan.layout)
    assert {path.stat().st_ino for path in (plan.run, *plan.run.rglob("*"))} <= synced
    fill(plan, solve)
    assert fill(planned(tmp_path, ensemble=ENSEMBLE, n_periods=[1, 2, 3]), solve).cost.notnull().all()
