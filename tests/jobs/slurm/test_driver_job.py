"""When a chain of drivers goes on, and when it ends. SLURM's commands are played by the test."""

import errno
import runpy
import signal
import sys
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
from support.studies import toy_study

from repsweep import InputError, RepsweepError, Study
from repsweep.jobs import files
from repsweep.jobs.run import explain_os_error, held
from repsweep.jobs.slurm import commands, driver_job
from repsweep.jobs.slurm.chain import Chain
from repsweep.jobs.watch import slurm_notes
from repsweep.sweep.study.study import spec_of


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """A run with an order as version 0.1.0 wrote it, and a queue in which each driver finds its successor."""
    run, called = tmp_path / "run", []
    study = Study.from_file(toy_study(tmp_path, n_periods=[]))
    files.slurm_folder(run).mkdir(parents=True)
    order = {"tables": spec_of(study).tables, "folder": str(tmp_path), "name": "study", "cwd": "/", "login": "login"}
    files.write_json(files.order_path(run), order | {"slurm": {"cores": 1, "memory": "1GB", "walltime": "01:00:00"}})

    def call(name, *_, **__):
        called.append(name)
        return {"sbatch": "2", "squeue": "2|PENDING|5||x-driver|Dependency" * ("sbatch" in called)}.get(name, "")

    monkeypatch.setattr(commands, "call", call)
    monkeypatch.setattr(driver_job, "_PAUSE_SECONDS", 0)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(driver_job.logging.getLogger("repsweep"), "setLevel", lambda _: None)
    return SimpleNamespace(run=run, called=called, study=study)


def drive_with(monkeypatch, drive):
    monkeypatch.setattr(driver_job._DriverJob, "_drive", drive)


def test_a_job_of_version_0_1_0_still_finds_its_program(slurm, monkeypatch):
    from repsweep.jobs.local import local_pool

    monkeypatch.setattr(driver_job._DriverJob, "_make_pool", lambda _: local_pool(slurm.run, 1))
    monkeypatch.setattr(sys, "argv", ["succession", str(slurm.run)])
    # `run_module` would warn, as collecting the doctests has imported it.
    program = find_spec("repsweep.jobs.slurm.succession").origin
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(program, run_name="__main__")
    assert ((slurm.run / "report.html").exists(), Chain.read(slurm.run).finished) == (True, True)
    assert [name for name in slurm.called if name != "squeue"] == ["sbatch", "scancel"]


def test_a_passing_error_is_named_and_the_chain_goes_on_but_not_for_ever(slurm, monkeypatch):
    def drive(_):
        raise OSError(errno.EMFILE, "Too many open files")

    drive_with(monkeypatch, drive)
    assert [driver_job.main(slurm.run) for _ in range(10)] == [1] * 10
    assert "scancel" not in slurm.called
    assert "Too many open files" in slurm_notes(slurm.run, "queued", [])[0]
    driver_job.main(slurm.run)
    (note,) = slurm_notes(slurm.run, "stopped", [])
    assert ("10 drivers in a row" in note, "Too many open files" in note, slurm.called[-1]) == (True, True, "scancel")


def test_only_a_fault_that_every_driver_would_meet_is_final(slurm):
    def raised(error):
        with pytest.raises(RepsweepError) as caught, held(slurm.study, slurm.run), spec_of(slurm.study).source.blamed():
            raise error
        return caught.value

    assert driver_job.is_final(raised(InputError("the data have changed")))
    assert driver_job.is_final(raised(ValueError("a slip in the model")))
    assert not driver_job.is_final(raised(OSError(errno.ESTALE, "Stale file handle", "load.txt")))
    assert not driver_job.is_final(raised(commands.SlurmError("Socket timed out")))


@pytest.mark.parametrize(
    ("error", "start"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "Cannot write to /run: No space"),
        (OSError(errno.ENOSPC, "No space left on device", "/tmp/x"), "Cannot use /tmp/x: No space"),
        (OSError(errno.EIO, "Input/output error", "/run/x"), "Cannot use /run/x: Input/output"),
        (ConnectionResetError(errno.ECONNRESET, "Connection reset"), "The run was stopped by ConnectionResetError"),
    ],
)
def test_an_error_of_the_system_is_given_its_true_cause(error, start):
    assert explain_os_error(error, files.Path("/run")).startswith(start)


def test_drivers_whose_workers_never_start_are_few(slurm, monkeypatch):
    slots = iter([0, 0, 1, 0, 0, 0])

    def drive(job):
        job._start -= 3000
        job._keep_record(SimpleNamespace(ended=0), {"slots": next(slots)})
        raise KeyboardInterrupt

    drive_with(monkeypatch, drive)
    for _ in range(6):
        driver_job.main(slurm.run)
    assert "3 of at most 3 drivers" in slurm_notes(slurm.run, "running", [])[0]
    assert "scancel" not in slurm.called
    driver_job.main(slurm.run)
    assert 'had started. Set mode = "allocation"' in slurm_notes(slurm.run, "stopped", [])[0]
    assert slurm.called[-1] == "scancel"


def test_a_driver_with_other_code_is_refused_by_name(slurm):
    files.write_json(files.order_path(slurm.run), files.read_json(files.order_path(slurm.run)) | {"code": "9 (code a)"})
    assert driver_job.main(slurm.run) == 1
    assert "submitted with repsweep 9 (code a), but job" in Chain.read(slurm.run).error
    assert not (slurm.run / "results.zarr").exists()
