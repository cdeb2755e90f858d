"""Whole runs on this machine, with real Dask workers and real solving processes."""

import logging
import os
import re
import resource
import signal
import subprocess

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from support.studies import LOOPBACK, assert_same_results, attempts, labels, repsweep, solved, start, toy_study, until

from repsweep import InputError, RepsweepError, analysis, open_results, run
from repsweep.jobs.machine import usable_cores, usable_memory_mb
from repsweep.jobs.slots import Slots


def test_resume_by_content(tmp_path):
    def go(**study):
        before = len(attempts(tmp_path))
        model = {"folder": str(tmp_path)} | study.pop("model", {})
        results = run(toy_study(tmp_path, model=model, **study), tmp_path / "run", workers=1)
        return results, len(attempts(tmp_path)) - before

    first, count = go(ensemble={"price": [100, 200]})
    # One day of 1 GW misses the peak of 4.
    assert (count, first.cost.values) == (6, pytest.approx(np.array([[100, 400, 400], [200, 800, 800]])))
    assert go(ensemble={"price": [200, 100.0]}, n_periods=[2, 1], solver={"name": "highs"})[1] == 0

    wider, count = go(ensemble={"limit": [3, 1000], "price": [100, 200]}, n_periods=[3, 2, 1])
    assert count == 4 * 4 - 6
    np.testing.assert_array_equal(wider.cost.sel(limit=1000, n_periods=[1, 2, 0]), first.cost)
    # Under the limit, a third of the year imports 1 GW.
    assert wider.cost.sel(limit=3, price=100, n_periods=3) == pytest.approx(300 + 8760 / 3)

    narrower, count = go(model={"price": 200}, n_periods=[1])
    assert (count, int(narrower.in_study.sum())) == (0, 2)
    assert_same_results(narrower, wider)

    for change, clue in (
        ({"model": {"fuel": 2}}, "fuel was 1.0 and is now 2.0"),
        ({"load": {"here": np.repeat([1.0, 1.0, 5.0], 24)}}, r"the data have changed \(series load\)"),
    ):
        with pytest.raises(InputError, match=f"{clue}.*start a new run with -o"):
            go(**change)
    (tmp_path / "toy.py").write_text((tmp_path / "toy.py").read_text().replace(">= load", ">= 2 * load"))
    with pytest.raises(InputError, match="equations or its file have changed"):
        go()
    assert_same_results(open_results(tmp_path / "run"), wider)


def test_one_worker_or_two_and_any_order_of_columns(tmp_path, caplog):
    caplog.set_level(logging.INFO, "repsweep")
    load = dict(zip("abc", np.random.default_rng(0).uniform(1, 2, (3, 240)), strict=True))
    study = {"ensemble": {"price": [100, 3000, 6000]}, "n_periods": [2, 5]}
    one = run(toy_study(tmp_path / "a", load, **study), tmp_path / "one", workers=1)
    two = run(tmp_path / "a" / "study.toml", tmp_path / "two", workers=2)
    shuffled = run(toy_study(tmp_path / "b", dict(reversed(load.items())), **study), tmp_path / "three", workers=2)
    assert_same_results(one, two)
    np.testing.assert_array_equal(one.period_source, shuffled.period_source)
    np.testing.assert_allclose(one.cost, shuffled.cost, rtol=1e-7)
    assert one.actual_periods.values.tolist() == [2, 5, 1]
    workers_log = (tmp_path / "one" / "logs" / "workers.log").read_text()
    assert (workers_log.count("Ready to solve"), "DEBUG" in workers_log) == (1, False)


def test_each_kind_of_trouble_fails_alone(tmp_path, client):
    """On a cluster of the user's."""
    troubles = ["", "hold the GIL", "hang", "crash", "eat memory", "raise"]
    study = toy_study(
        tmp_path,
        model={"folder": str(tmp_path)},
        n_periods=[],
        ensemble={"trouble": troubles},
        solver={"time_limit": 5},
    )
    results = run(study, tmp_path / "run", client=client).squeeze("timeline")
    assert labels(results.status) == ["optimal", "optimal", "time_limit", "crashed", "out_of_memory", "error"]
    assert sorted(attempt[0] for attempt in attempts(tmp_path)) == sorted(trouble or "-" for trouble in troubles)
    assert np.isnan(results.cost.values).tolist() == [False] * 2 + [True] * 4
    for message, clue in zip(
        results.message.values[2:], ["limit of 5 s", "SIGSEGV", "more memory", "toy.py, line"], strict=True
    ):
        assert clue in message
    assert "in misbehave" in (tmp_path / "run" / "logs" / "case-3-0.log").read_text()
    assert "about to do: hang" in (tmp_path / "run" / "logs" / "case-2-0.log").read_text()


def test_a_case_that_keeps_killing_its_worker_is_given_up(tmp_path, doomed_client):
    study = toy_study(tmp_path, model={"nap": 1}, n_periods=[], ensemble={"trouble": ["kill its worker", ""]})
    results = run(study, tmp_path / "run", client=doomed_client)
    assert labels(results.status) == [["crashed"], ["optimal"]]
    assert "Its worker died. That happened 4 times" in results.message.values[0, 0]


def test_workers_need_no_files_and_get_the_data_once(tmp_path, client, monkeypatch, caplog):
    """Their log records come home without files too."""
    from repsweep.jobs import run as running

    study, drive, sent = toy_study(tmp_path / "study", ensemble={"price": list(range(1, 21))}), running.drive, []

    def drive_without_files(*arguments):
        (tmp_path / "study").rename(tmp_path / "gone")
        drive(*arguments)

    caplog.set_level(logging.DEBUG, "repsweep")
    monkeypatch.setattr(running, "drive", drive_without_files)
    monkeypatch.setattr(Slots, "__getstate__", lambda self: sent.append(1) or vars(self), raising=False)
    assert int((run(study, tmp_path / "run", client=client).status == 1).sum()) == 60
    assert sent == [1]
    assert not any(client.run(lambda: len(psutil.Process().children())).values())
    driver_log, workers_log = (
        (tmp_path / "run" / "logs" / f"{name}.log").read_text() for name in ("driver", "workers")
    )
    assert ("Solving 60 cases" in driver_log, "[solver" in driver_log) == (True, False)
    assert re.search(r"INFO \[worker \d, pid \d+\] repsweep.jobs.slots: Started solving process", workers_log)
    assert len(re.findall(r"DEBUG \[solver of \d, pid \d+\] repsweep.jobs.child: .* optimal", workers_log)) == 60
    assert set(client.run(lambda: logging.getLogger("repsweep").level).values()) == {logging.NOTSET}


@pytest.mark.parametrize(("module", "who"), [("driver", r"The worker \d"), ("slots", "A new solving process")])
def test_a_worker_with_other_code_is_refused_by_name(tmp_path, client, monkeypatch, module, who):
    """Either from its start, or since an upgrade that came after the driver had admitted it."""
    monkeypatch.setattr("repsweep.jobs.slots.describe_code", lambda: "9.9 (code abc)")
    if module == "slots":
        monkeypatch.setattr("repsweep.jobs.driver.same_code", lambda *_: True)
    with pytest.raises(RepsweepError, match=rf"{who}.* has repsweep .*, and the driver has 9.9 \(code abc\)"):
        run(toy_study(tmp_path), tmp_path / "run", client=client)
    assert labels(open_results(tmp_path / "run").status) == [["pending"] * 3]
    assert not (tmp_path / "run" / "logs").exists()


def test_the_command_takes_a_scheduler(tmp_path, client):
    done = repsweep("run", toy_study(tmp_path), "-o", tmp_path / "run", "--scheduler", client.scheduler.address)
    assert (done.returncode, solved(tmp_path / "run")) == (0, 3)


def test_cases_that_only_fit_alone_are_tried_again_with_room(tmp_path, monkeypatch):
    monkeypatch.setattr("repsweep.jobs.local.free_memory_mb", lambda: 1100)
    model = {"folder": str(tmp_path), "trouble": "need memory"}
    results = run(
        toy_study(tmp_path, model=model, n_periods=[], ensemble={"price": [1, 2]}), tmp_path / "run", workers=2
    )
    assert labels(results.status) == [["optimal"]] * 2
    assert len(attempts(tmp_path)) > 2
    assert results.peak_memory_mb.min() > 400


def test_failed_cases_are_tried_again_only_on_request(tmp_path):
    study = toy_study(
        tmp_path, model={"folder": str(tmp_path), "trouble": "wait"}, n_periods=[], solver={"time_limit": 0.5}
    )
    assert labels(run(study, tmp_path / "run").status) == [["time_limit"]]
    (tmp_path / "go").touch()
    assert labels(run(study, tmp_path / "run").status) == [["time_limit"]]
    results = run(study, tmp_path / "run", retry_failed=True)
    assert (labels(results.status), results.message.item(), len(attempts(tmp_path))) == ([["optimal"]], "", 2)


@pytest.mark.parametrize("how", ["Ctrl-C", "cancel"])
def test_an_interrupt_keeps_what_was_solved_and_a_second_driver_is_refused(tmp_path, how):
    study = toy_study(tmp_path, model={"folder": str(tmp_path)}, n_periods=[], ensemble={"trouble": ["", "wait"]})
    with start(
        "run",
        study,
        "-o",
        tmp_path / "run",
        "--workers",
        1,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as driver:
        until(lambda: len(attempts(tmp_path)) == 2)
        with pytest.raises(InputError, match=f"in use by process {driver.pid} on"):
            run(study, tmp_path / "run")
        if how == "cancel":
            assert f"Stopped process {driver.pid}" in repsweep("cancel", tmp_path / "run").stdout
        else:
            driver.send_signal(signal.SIGINT)
        said = driver.communicate(timeout=60)[0]
    assert (driver.returncode, "Traceback" in said, "to resume" in said) == (130, False, True)
    assert labels(open_results(tmp_path / "run").status) == [["optimal"], ["pending"]]
    until(
        lambda: (
            not psutil.pid_exists(int(attempts(tmp_path)[-1][2]))
            or psutil.Process(int(attempts(tmp_path)[-1][2])).status() == "zombie"
        )
    )


def test_a_driver_killed_again_and_again_ends_like_an_undisturbed_one(tmp_path):
    study, folder = toy_study(tmp_path, model={"nap": 0.1}, ensemble={"price": list(range(1, 41))}), tmp_path / "run"
    for delay in (0, 0.45, 0.95):
        before = solved(folder)
        with start("run", study, "-o", folder, "--workers", 1) as driver:
            until(lambda before=before: solved(folder) > before)
            with pytest.raises(subprocess.TimeoutExpired):
                driver.wait(delay)
            driver.kill()
    chunk = next((folder / "results.zarr" / "capacity").glob("0.0*"))
    chunk.write_bytes(chunk.read_bytes()[:20])
    assert "is damaged" in repsweep("summary", folder).stderr
    assert_same_results(run(study, folder, workers=4), run(study, tmp_path / "calm", workers=4))


def test_a_full_disk_stops_the_run_and_marks_nothing_wrongly(tmp_path):
    """A limit on the size of files fails the writes of values, and lets those of the status through."""
    load = dict(zip(map(str, range(40)), np.random.default_rng(0).uniform(1, 2, (40, 24)), strict=True))
    study = toy_study(
        tmp_path, load, {"folder": str(tmp_path), "trouble": "wait"}, [], ensemble={"price": list(range(1000, 1060))}
    )
    with start("run", study, "-o", tmp_path / "run", "--workers", 1) as driver:
        until(lambda: attempts(tmp_path))
        resource.prlimit(driver.pid, resource.RLIMIT_FSIZE, (3000, 3000))
        (tmp_path / "go").touch()
        said = driver.communicate(timeout=120)[0]
    assert (driver.returncode, "Traceback" in said, "Cannot write to" in said) == (1, False, True)
    partial = open_results(tmp_path / "run")
    assert (partial.capacity.notnull().all(["technology", "region"]) == (partial.status == 1)).all()
    assert_same_results(run(study, tmp_path / "run"), run(study, tmp_path / "calm"))


@pytest.mark.slow
def test_ten_thousand_cases(tmp_path):
    """With no imports allowed and the plant at its limit, presolve alone solves each case."""
    prices = np.arange(1.0, 5001)
    study = toy_study(
        tmp_path,
        {"here": [2.0, 2.0]},
        {"imports": 0, "limit": 2},
        [],
        ensemble={"price": prices.tolist()},
        aggregation=[{"method": "ward", "n_periods": 1, "period_hours": 1}],
    )
    results = run(study, tmp_path / "run")
    np.testing.assert_allclose(results.cost, np.outer(2 * prices, [1, 1]))
    assert sum(len(files) + len(folders) for _, folders, files in os.walk(tmp_path / "run")) < 2000


def test_regret_and_the_near_optimal_band(tmp_path):
    """The load is 1 GW for two thirds of the year and 4 GW for the rest. A GW of imports costs 2920 in that third."""
    tables = {
        "redispatch": {"voll": 10},
        "near_optimal": {"slack": 0.1},
        "ensemble": {"price": [100], "imports": [1, 0.5], "limit": [9, 2]},
    }
    tables["near_optimal"]["scenarios"] = [{"imports": 1}]
    results = run(toy_study(tmp_path, **tables), tmp_path / "run")
    one_day = results.sel(n_periods=1, imports=1, limit=9)
    assert float(one_day.unserved_energy) == pytest.approx(2 * 2920, rel=1e-6)
    assert float(one_day.unserved_hours) == pytest.approx(2920)
    assert float(one_day.redispatch_cost) == pytest.approx(100 + 2920 + 10 * 2 * 2920, rel=1e-6)
    assert float(one_day.regret) == pytest.approx(float(one_day.redispatch_cost) / 400 - 1, rel=1e-6)
    assert results.regret.sel(limit=9, n_periods=[2, 0]).values == pytest.approx(np.zeros((2, 2)), abs=1e-5)
    assert results.regret.min() >= 0
    # At a limit of 2 no design serves the peak, so there is none to operate or to stay near.
    assert labels(results.redispatch_status.sel(limit=2, imports=1)) == ["optimal", "skipped", "optimal"]
    assert labels(results.near_optimal_status.sel(limit=2)) == [["skipped"] * 2, ["pending"] * 2]

    flat = analysis.near_optimal(results).sel(imports=1, limit=9)
    assert flat.plant_band.values == pytest.approx([-40 / 2820 / 4, 0.1], rel=1e-4)
    assert flat.plant_outside.values.tolist() == [1, 0, 0]
    with pytest.raises(InputError, match="voll was 10 and is now 20"):
        run(toy_study(tmp_path, **tables | {"redispatch": {"voll": 20}}), tmp_path / "run")


def test_a_regional_band_and_the_report_of_every_stage(tmp_path):
    """The optimum costs 600 and nothing can be imported, so a slack of 60 buys 0.6 GW more, in either region."""
    load = {"a": np.repeat([1.0, 1.0, 4.0], 24), "=b": np.full(72, 2.0)}
    study = toy_study(tmp_path, load, {"imports": 0}, near_optimal={"slack": 0.1, "regional": True}, redispatch={})
    assert repsweep("run", study, "-o", tmp_path / "run").returncode == 0
    flat = analysis.near_optimal(open_results(tmp_path / "run")).squeeze("scenario")
    assert flat.regional_plant_band.values == pytest.approx(np.array([[0, 0], [0.15, 0.3]]), abs=1e-5)
    assert flat.regional_plant_outside.sel(n_periods=1).values.tolist() == [1, 0]
    page = (tmp_path / "run" / "report.html").read_text()
    assert "With 2 Ward days, the errors in plant capacity and plant capacity by region lie inside it" in page
    assert "Operated on the full series, the designs of 2 Ward days serve all demand" in page


def test_gurobi_keeps_to_its_tokens(tmp_path):
    """Each solving process has one environment."""
    solver = {"name": "gurobi", "max_tokens": 2}
    study = toy_study(
        tmp_path, model={"folder": str(tmp_path), "nap": 0.2}, ensemble={"price": [1, 2, 3, 4]}, solver=solver
    )
    results = run(study, tmp_path / "run", workers=4)
    assert set(results.solver.values.ravel()) == {"gurobi"}
    assert len({attempt[2] for attempt in attempts(tmp_path)}) == 2


def test_a_missing_licence_stops_the_run_and_fails_no_case(tmp_path, monkeypatch):
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "none.lic"))
    with pytest.raises(RepsweepError, match="Gurobi has no licence"):
        run(toy_study(tmp_path, solver={"name": "gurobi"}), tmp_path / "run")
    assert labels(open_results(tmp_path / "run").status) == [["pending"] * 3]


def test_a_broken_installation_stops_the_run_and_fails_no_case(tmp_path, monkeypatch):
    monkeypatch.setattr("repsweep.jobs.solving_process._PROGRAM", "import a_library_that_is_missing")
    with pytest.raises(RepsweepError, match=r"(?s)could not start.*No module named 'a_library_that_is_missing'"):
        run(toy_study(tmp_path), tmp_path / "run")
    assert labels(open_results(tmp_path / "run").status) == [["pending"] * 3]


def test_an_adaptive_cluster_that_starts_with_no_worker(tmp_path):
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster:
        cluster.adapt(minimum=0, maximum=1)
        with Client(cluster, set_as_default=False) as client:
            assert (run(toy_study(tmp_path), tmp_path / "run", client=client).status == 1).all()


def test_a_slurm_allocation_limits_the_machine(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1000")
    assert (usable_cores(), usable_memory_mb()) == (1, pytest.approx(1048.576))


def test_a_solve_gets_the_cores_of_idle_slots(tmp_path, monkeypatch):
    allowed, lend = [], Slots._lend_cores

    def watched(self):
        lend(self)
        allowed.append(os.pread(self._threads_file.fileno(), 1, 0)[0])

    monkeypatch.setattr(Slots, "_lend_cores", watched)
    monkeypatch.setattr("repsweep.jobs.slots.usable_cores", lambda: 2)
    run(toy_study(tmp_path, n_periods=(), ensemble={"nap": [0.5, 3.0]}), tmp_path / "run", workers=2)
    assert (1 in allowed, allowed[-1]) == (True, 2)
