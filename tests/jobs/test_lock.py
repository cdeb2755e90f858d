"""One driver at a time, whatever the machines' names and clocks. Time passes a hundred times as fast here."""

import json
import os
import threading
import time
from contextlib import contextmanager

import psutil
import pytest
from support.studies import solved, toy_study

from repsweep import Study
from repsweep.jobs import lock
from repsweep.jobs.run import held
from repsweep.jobs.slurm.commands import Job
from repsweep.status import Status


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "_SILENT_SECONDS", 0.6)
    monkeypatch.setattr(lock, "_LIKELY_DEAD_SECONDS", 0.08)
    monkeypatch.setattr(lock.random, "uniform", lambda *_: 0)
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)


def write_lock(run, **changes):
    """That of a driver on another machine of the same name, whose process number is free here."""
    owner = {"host": lock.socket.gethostname(), "pid": 2**22 + 1, "started": time.time(), "job": ""}
    owner |= {"interruptible": True, "machine": "another", "birth": "1", "beat": "0"} | changes
    (run / "driver-other.lock").write_text(json.dumps({k: v for k, v in owner.items() if v is not None}))
    return run / "driver-other.lock"


@contextmanager
def beating(monkeypatch, path, clock_error=0.0):
    """Raise its heartbeat whenever somebody sleeps, so that no load on the machine can make it miss one."""
    sleep = time.sleep

    def beat(seconds):
        if path.exists():
            owner = json.loads(path.read_text())
            path.write_text(json.dumps(owner | {"beat": str(int(owner["beat"]) + 1)}))
            os.utime(path, (time.time() + clock_error,) * 2)
        sleep(seconds)

    with monkeypatch.context() as patch:
        patch.setattr(time, "sleep", beat)
        yield


def job_is(monkeypatch, state):
    monkeypatch.setattr(lock.commands.Queue, "job", lambda _, number: Job(number, "driver", state, None, "", ""))


@pytest.mark.parametrize("clock_error", [0, -300, -1e6, 300])
@pytest.mark.parametrize("state", ["RUNNING", "COMPLETING", "NODE_FAIL"])
def test_a_driver_that_lives_elsewhere_keeps_the_run(tmp_path, monkeypatch, clock_error, state):
    """Even if SLURM has given its node up."""
    job_is(monkeypatch, state)
    path = write_lock(tmp_path, started=time.time() + clock_error, job="7")
    with beating(monkeypatch, path, clock_error), pytest.raises(lock.RunInUse, match="in SLURM job 7"):  # noqa: SIM117
        with lock.sole_driver(tmp_path):
            pass
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("clock_error", [0, 1e6])
def test_a_silent_driver_loses_it(tmp_path, clock_error):
    path = write_lock(tmp_path)
    os.utime(path, (time.time() + clock_error,) * 2)
    with lock.sole_driver(tmp_path) as own:
        assert list(tmp_path.iterdir()) == [own.path]


@pytest.mark.parametrize(("state", "version"), [("SUSPENDED", {}), ("RUNNING", {"machine": None, "host": "far"})])
def test_slurm_vouches_for_a_driver_without_a_heartbeat(tmp_path, monkeypatch, state, version):
    """One that is suspended, or of version 0.1.0."""
    job_is(monkeypatch, state)
    write_lock(tmp_path, job="7", **version)
    with pytest.raises(lock.RunInUse), lock.sole_driver(tmp_path):
        pass


def test_a_lock_that_cannot_be_read_is_not_passed_over(tmp_path):
    (tmp_path / "driver-other.lock").mkdir()
    with pytest.raises(lock.RunInUse, match="cannot be read"), lock.sole_driver(tmp_path):
        pass


def test_setting_the_clock_does_not_free_a_run_on_this_machine(tmp_path, monkeypatch):
    with lock.sole_driver(tmp_path):
        monkeypatch.setattr(psutil.Process, "create_time", lambda _: time.time() + 3600)
        with pytest.raises(lock.RunInUse), lock.sole_driver(tmp_path):
            pass


def test_a_held_lock_has_a_heartbeat_and_needs_no_links(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "link")
    monkeypatch.delattr(os, "symlink")
    with lock.sole_driver(tmp_path):
        monkeypatch.setattr(lock, "_machine", lambda: "another")
        monkeypatch.setattr(lock, "_SILENT_SECONDS", 60)
        with pytest.raises(lock.RunInUse), lock.sole_driver(tmp_path):
            pass


def test_a_successor_waits_for_a_driver_that_is_still_completing(tmp_path, monkeypatch):
    job_is(monkeypatch, "COMPLETING")
    path = write_lock(tmp_path, job="7", machine=None, host="far")
    threading.Timer(0.2, path.unlink).start()
    lock.wait_until_free(tmp_path, 60)
    assert not path.exists()


def test_a_driver_that_was_taken_for_dead_writes_nothing_more(tmp_path):
    with held(Study.from_file(toy_study(tmp_path)), tmp_path / "run") as run_state:
        run_state.store.put("", (0, 0), {"status": Status.OPTIMAL})
        next((tmp_path / "run").glob("*.lock")).unlink()
        time.sleep(3 * lock._BEAT_SECONDS)  # Its heartbeat must not bring the file back.
        with pytest.raises(lock.LockLost):
            run_state.store.flush()
    assert solved(tmp_path / "run") == 0
