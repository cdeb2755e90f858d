"""Runs on a real SLURM with the bad habits of real sites, in both modes. Each run meets several at once."""

import json
import re
import shlex
import subprocess
import urllib.request

import psutil
import pytest
from support import slurm
from support.studies import COMMAND, assert_same_results, attempts, labels, repsweep, solved, toy_study, until

from repsweep import open_results, run
from repsweep.jobs import lock
from repsweep.jobs.slurm.chain import Chain
from repsweep.jobs.slurm.commands import Queue, job_name

SIZE = {"cores": 1, "memory": "1500MB", "walltime": "00:10:00", "scheduler_interface": "lo", "worker_interface": "lo"}
ALLOCATION = SIZE | {"mode": "allocation", "nodes": 2, "driver_memory": "400MB"}
# It starts at once, where the built-in solver may first have to compile its kernels.
HIGHS = {"name": "highs"}
AWAIT_START = "until [ -e start ]; do sleep 0.1; done"

pytestmark = pytest.mark.usefixtures("cluster")


def submit(folder, site, table, *options, env=None, model=None, **study):
    table = table | {"prologue": [*site.prologue, *table.get("prologue", ())]}
    path = toy_study(folder, model={"folder": str(folder)} | (model or {}), slurm=table, solver=HIGHS, **study)
    return repsweep("submit", path, "-o", folder / "run", *options, cwd=folder, env=site.environment | (env or {}))


def status(folder, site):
    return json.loads(repsweep("status", folder / "run", "--json", env=site.environment).stdout)


def logs(folder):
    return "".join(f"\n{path.name}:\n{path.read_text()}" for path in sorted((folder / "run").rglob("*.log")))


def finish(folder, seconds=240):
    until(lambda: not slurm.queue(), seconds)
    assert (folder / "run" / "report.html").exists(), logs(folder)
    return open_results(folder / "run")


def undisturbed(folder, **study):
    return run(toy_study(folder / "calm", solver=HIGHS, **study), folder / "calm" / "run", workers=1, progress=False)


def test_jobs_on_an_unfriendly_site(tmp_path):
    """The user edits the study's files. The first driver finds the run held, then fails; a later one is killed."""
    bystander = slurm.call("sbatch", "--parsable", "--hold", "-o", "/dev/null", "--wrap", "true").strip()
    habits = {"cluster": "west", "banner": f"Maintenance on {bystander} May\n{{}}\n{bystander}", "qos_minutes": 25}
    site = slurm.Site(tmp_path, **habits, invalid_time=True)
    table = SIZE | {"partition": "main", "max_jobs": 1, "directives": ["--clusters=west", "--export=NONE"]}
    table["prologue"] = ['echo "$REPSWEEP_DATA" >> data.seen', AWAIT_START]
    profile = {"SBATCH_PARTITION": "absent", "SBATCH_TIMELIMIT": "1", "SBATCH_ACCOUNT": "ours", "REPSWEEP_DATA": "/a b"}
    study = {"ensemble": {"price": [100, 200]}}
    done = submit(tmp_path, site, table, "-v", env=profile, model={"trouble": "wait"}, **study)
    for note in ("Ignoring SBATCH_PARTITION=absent", "gives the jobs SBATCH_ACCOUNT=ours", "each driver gets 0:20:00"):
        assert note in done.stderr
    (tmp_path / "toy.py").write_text("raise SystemExit")
    (tmp_path / "load.txt").unlink()

    # A file stands where the driver makes the folder for its keys.
    (tmp_path / "run/slurm/keys").touch()
    with lock.sole_driver(tmp_path / "run"):
        (tmp_path / "start").touch()
        until(lambda: len(slurm.queue()) == 3 and "Waiting until the run is no longer held" in logs(tmp_path))
    until(lambda: "Cannot use" in logs(tmp_path))
    (tmp_path / "run/slurm/keys").unlink()
    until(lambda: attempts(tmp_path))
    state = status(tmp_path, site)
    assert [job["role"] for job in state["jobs"]] == ["driver", "driver", "worker"]
    assert "slurm/keys: File exists" in state["notes"][0]
    assert set(slurm.call("squeue", "-h", "-t", "RUNNING", "-o", "%a %P %l").split()) == {
        "ours",
        "main",
        "10:00",
        "20:00",
    }

    slurm.kill(slurm.running("worker")[0])
    until(lambda: len(attempts(tmp_path)) == 2)
    slurm.kill(slurm.running("driver")[0])
    (tmp_path / "go").touch()
    until(lambda: slurm.queue() == [(bystander, "wrap", "PENDING", "")], 240)
    slurm.clear()
    assert_same_results(finish(tmp_path), undisturbed(tmp_path, **study))
    assert set((tmp_path / "data.seen").read_text().splitlines()) == {"/a b"}
    assert not (tmp_path / "run/slurm/study").exists()
    assert "INFO [driver" in (tmp_path / "run/logs/driver.log").read_text()
    assert set(re.findall(r"INFO \[(\w+)", (tmp_path / "run/logs/workers.log").read_text())) == {"worker", "solver"}


def test_only_the_runs_own_jobs_can_be_cancelled(tmp_path):
    names = ("bystander", job_name(tmp_path, "driver"), job_name(tmp_path, "worker"))
    held = ("--parsable", "--hold", "-o", "/dev/null", "--wrap", "true")
    numbers = [slurm.call("sbatch", "-J", name, *held).strip() for name in names]
    Queue(tmp_path).cancel("worker", [*numbers, "999999"])
    assert [job[0] for job in slurm.queue()] == numbers[:2]


def test_one_allocation_loses_a_worker_a_node_and_its_driver(tmp_path):
    """On a site whose compute nodes may neither submit nor cancel."""
    site = slurm.Site(tmp_path, login_only=True, banner="Welcome to cluster 2\n{}")
    study = {"n_periods": [], "ensemble": {"price": [100, 200, 300]}}
    table = ALLOCATION | {"directives": ["--export=NONE"]}
    assert "Follow-up jobs" in submit(tmp_path, site, table, model={"trouble": "wait"}, **study).stdout
    until(lambda: len(attempts(tmp_path)) == 2)
    state = status(tmp_path, site)
    assert [(job["state"], job["node"]) for job in state["jobs"]] == [("RUNNING", "n[1-2]")] + [("PENDING", "")] * 3
    assert urllib.request.urlopen(state["dashboard"].replace("/?", "/sweep?")).status == 200
    workers = {
        w.environ()["SLURMD_NODENAME"]: w for w in (psutil.Process(int(a[2])).parent() for a in attempts(tmp_path))
    }
    assert [c.laddr.ip for c in workers["n2"].net_connections() if c.status == "LISTEN"] == ["127.0.0.1"]
    assert any(word.startswith("tls://127.0.0.1:") for word in workers["n2"].cmdline())

    workers["n2"].kill()
    until(lambda: len(attempts(tmp_path)) == 3)
    slurm.call("scontrol", "update", "nodename=n2", "state=down", "reason=test")
    try:
        until(lambda: "The node n2 has failed" in (tmp_path / "run/progress.json").read_text())
        assert slurm.running("driver") == [state["jobs"][0]["id"]]
    finally:
        slurm.call("scontrol", "update", "nodename=n2", "state=resume")
    slurm.kill(state["jobs"][0]["id"])
    until(lambda: attempts(tmp_path)[-1][3] == state["jobs"][1]["id"])
    (tmp_path / "go").touch()
    assert_same_results(finish(tmp_path), undisturbed(tmp_path, **study))
    assert (site.calls("sbatch", in_job=True), logs(tmp_path).count("This job is not needed")) == ([], 2)


def test_run_uses_every_node_of_the_users_own_job(tmp_path):
    table = {"scheduler_interface": "lo", "worker_interface": "lo"}
    model = {"folder": str(tmp_path), "trouble": "wait"}
    path = toy_study(tmp_path, model=model, n_periods=[], ensemble={"price": [1, 2]}, slurm=table, solver=HIGHS)
    job = ["salloc", "--nodes=2", "--ntasks=2", "--mem-per-cpu=1500M", *COMMAND, "run", path, "-o", tmp_path / "run"]
    with subprocess.Popen(job, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as driver:
        try:
            until(lambda: len(attempts(tmp_path)) == 2 or driver.poll() is not None)
            nodes = {psutil.Process(int(attempt[2])).environ()["SLURMD_NODENAME"] for attempt in attempts(tmp_path)}
        finally:
            (tmp_path / "go").touch()
            said = driver.communicate(timeout=120)[0]
    assert (nodes, driver.returncode, solved(tmp_path / "run"), "Traceback" in said) == ({"n1", "n2"}, 0, 2, False), (
        said
    )


@pytest.mark.slow
def test_a_batch_script_of_the_users_that_is_ended_leaves_its_cases_pending(tmp_path):
    model = {"folder": str(tmp_path), "trouble": "wait"}
    path = toy_study(tmp_path, model=model, n_periods=[], ensemble={"price": [1, 2, 3, 4]}, slurm=SIZE)
    command = shlex.join([*COMMAND, "run", str(path), "-o", str(tmp_path / "run")])
    size = ["--nodes=2", "--ntasks-per-node=2", "--mem=4G", f"--output={tmp_path}/job.log"]
    job = slurm.call("sbatch", "--parsable", *size, "--wrap", command).strip()
    until(lambda: len(attempts(tmp_path)) == 4)
    slurm.call("scancel", job)
    until(lambda: not slurm.queue())
    assert labels(open_results(tmp_path / "run").status) == [["pending"]] * 4
    (tmp_path / "go").touch()
    slurm.call("sbatch", *size, "--wrap", command)
    assert labels(finish(tmp_path).status) == [["optimal"]] * 4


@pytest.mark.slow
def test_a_run_outlasts_its_allocations(tmp_path):
    """Jobs of one minute, of which the first two are too few. One case can never fit."""
    site = slurm.Site(tmp_path, login_only=True)
    table = ALLOCATION | {"walltime": "00:01:00", "max_jobs": 2}
    study = {"n_periods": [], "model": {"nap": 15}, "ensemble": {"trouble": [*map(str, range(14)), "hang"]}}
    submit(tmp_path, site, table, **study)
    until(lambda: not slurm.queue(), 400)
    state = status(tmp_path, site)
    assert (state["state"], "No follow-up job is left" in state["notes"][-1]) == ("stopped", True)
    submit(tmp_path, site, table | {"max_jobs": 8}, **study)
    assert labels(finish(tmp_path, 900).squeeze("timeline").status) == ["optimal"] * 14 + ["time_limit"]


@pytest.mark.slow
@pytest.mark.parametrize("table", [SIZE, ALLOCATION], ids=["jobs", "allocation"])
def test_cancel_on_another_cluster(tmp_path, table):
    site = slurm.Site(tmp_path, cluster="west")
    submit(tmp_path, site, table | {"directives": ["--clusters=west"]}, model={"trouble": "wait"})
    until(lambda: attempts(tmp_path))
    assert "Stopped job" in repsweep("cancel", tmp_path / "run", env=site.environment).stdout
    assert (slurm.queue(), status(tmp_path, site)["state"]) == ([], "stopped")


@pytest.mark.slow
def test_a_slow_squeue_costs_no_solving_time(tmp_path):
    """While one call takes 100 s, a worker connects and solves everything."""
    site = slurm.Site(tmp_path)
    submit(tmp_path, site, SIZE | {"max_jobs": 1}, model={"trouble": "wait"}, ensemble={"price": list(range(1, 21))})
    until(lambda: slurm.running("worker"))
    site.change(squeue_seconds=100)
    asked = len(site.calls("squeue", in_job=True))
    until(lambda: len(site.calls("squeue", in_job=True)) > asked)
    (tmp_path / "go").touch()
    until(lambda: solved(tmp_path / "run") == 60, 90)


@pytest.mark.slow
def test_drivers_do_not_wait_for_ever_for_workers_that_never_start(tmp_path):
    site = slurm.Site(tmp_path, full_queue=True)
    submit(tmp_path, site, SIZE | {"walltime": "00:01:00", "driver_walltime": "00:01:00"})
    until(lambda: Chain.read(tmp_path / "run").idle, 200)
    assert "of at most 3 drivers in a row had no worker" in status(tmp_path, site)["notes"][0]
    until(lambda: not slurm.queue(), 600)
    assert "3 drivers in a row ended before any of their worker jobs" in status(tmp_path, site)["notes"][0]


@pytest.mark.slow
def test_a_walltime_that_can_never_start_is_refused(tmp_path):
    done = submit(tmp_path, slurm.Site(tmp_path, qos_minutes=5), SIZE)
    assert (done.returncode, "QOSMaxWallDurationPerJobLimit. Lower walltime" in done.stderr) == (2, True)
    assert slurm.queue() == []


@pytest.mark.slow
def test_a_wrong_interface_in_an_allocation_gives_a_diagnosis(tmp_path):
    site = slurm.Site(tmp_path)
    submit(tmp_path, site, ALLOCATION | {"worker_interface": "ib9"})
    until(lambda: not slurm.queue(), 240)
    (note,) = status(tmp_path, site)["notes"]
    assert ("never connected" in note, "ib9" in note) == (True, True), note
