"""Runs on a real SLURM, and what the cluster does to them."""

import json
import random
import re
import time

import psutil
import pytest
import tomli_w
from distributed import Client, Security
from support import slurm
from support.studies import assert_same_results, attempts, labels, repsweep, solved, toy_study, until

from repsweep import open_results, run
from repsweep.jobs.watch import look

SITE = {
    "cores": 2,
    "memory": "1500MB",
    "walltime": "00:10:00",
    "max_jobs": 2,
    "scheduler_interface": "lo",
    "worker_interface": "lo",
}

pytestmark = pytest.mark.usefixtures("cluster")


def submit(folder, site=None, model=None, *options, **study):
    path = toy_study(folder, model={"folder": str(folder)} | (model or {}), slurm=site or SITE, **study)
    done = repsweep("submit", path, "-o", folder / "run", *options, cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "run"


def finish(folder, seconds=240):
    until(lambda: not slurm.queue(), seconds)
    state = look(folder)
    assert state["state"] == "finished", [state, *(path.read_text() for path in (folder / "slurm").glob("*.log"))]
    return open_results(folder)


def test_a_run_moves_between_this_machine_and_the_cluster(tmp_path):
    """On a site that takes memory by the CPU. Meanwhile a second driver and a stranger's client are refused."""
    tmp_path /= "it's 100% $HOME"
    site = {key: value for key, value in SITE.items() if key != "memory"} | {"memory_per_cpu": "700MB"}
    run(toy_study(tmp_path, model={"folder": str(tmp_path)}), tmp_path / "run")
    study = {"ensemble": {"trouble": ["", "wait"]}}
    folder = submit(tmp_path, site, **study)
    until(lambda: any(attempt[0] == "wait" for attempt in attempts(tmp_path)) and look(folder)["running"])

    state = json.loads(repsweep("status", folder, "--json").stdout)
    assert [(job["role"], job["state"]) for job in state["jobs"]] == [
        ("driver", "RUNNING"),
        ("driver", "PENDING"),
        ("worker", "RUNNING"),
    ]
    for command in ("run", "submit"):
        second = repsweep(command, tmp_path / "study.toml", "-o", folder)
        assert (second.returncode, f"in SLURM job {state['jobs'][0]['id']}" in second.stderr) == (2, True)
    worker = psutil.Process(int(attempts(tmp_path)[-1][2])).parent()
    assert [c.laddr.ip for c in worker.net_connections() if c.status == "LISTEN"] == ["127.0.0.1"]
    address = next(word for word in worker.cmdline() if word.startswith("tls://127.0.0.1:"))
    for where, security in ((address, Security.temporary()), (address.replace("tls", "tcp"), None)):
        with pytest.raises((OSError, RuntimeError)):
            Client(where, security=security, timeout=1, set_as_default=False)
    assert [path.stat().st_mode & 0o777 for path in (folder / "slurm/keys", folder / "slurm/keys/key.pem")] == [
        0o700,
        0o600,
    ]
    assert state["dashboard"].partition("token=")[2] not in "".join(path.read_text() for path in folder.rglob("*.log"))

    assert "Stopped job" in repsweep("cancel", folder).stdout
    assert (slurm.queue(), look(folder)["state"], solved(folder)) == ([], "stopped", 3)
    (tmp_path / "go").touch()
    assert (finish(submit(tmp_path, site, **study)).status == 1).all()
    assert (folder / "report.html").exists()
    assert not (folder / "slurm/keys").exists()
    assert "nothing was submitted" in repsweep("submit", tmp_path / "study.toml", "-o", folder).stdout
    wider = toy_study(tmp_path, model={"folder": str(tmp_path)}, n_periods=[3], **study)
    assert int((run(wider, folder).status == 1).sum()) == 8


@pytest.mark.slow
def test_a_case_loses_its_job_five_times_and_then_its_driver(tmp_path):
    folder = submit(tmp_path, SITE | {"cores": 3}, {"trouble": "wait"}, n_periods=[])
    for count, blow in enumerate(["cancel", "pre-empt", "cancel", "node down", "cancel", "kill the driver"], 1):
        until(lambda count=count: len(attempts(tmp_path)) == count)
        job, _, _, node = next(job for job in slurm.queue() if job[0] == attempts(tmp_path)[-1][3])
        if blow == "cancel":
            slurm.call("scancel", job)
        elif blow == "pre-empt":
            slurm.call("sbatch", "-p", "urgent", "-w", node, "--exclusive", "-o", "/dev/null", "--wrap", "true")
        elif blow == "node down":
            slurm.call("scontrol", "update", f"nodename={node}", "state=down", "reason=test")
            slurm.call("scontrol", "update", f"nodename={node}", "state=resume")
        else:
            slurm.kill(slurm.running("driver")[0])
    until(lambda: len(attempts(tmp_path)) == 7)
    (tmp_path / "go").touch()
    assert labels(finish(folder).status) == [["optimal"]]


@pytest.mark.parametrize(
    ("change", "clue"), [({"partition": "absent"}, "nvalid partition"), ({"memory": "1TB"}, "emory")]
)
def test_slurms_refusal_is_shown(tmp_path, change, clue):
    done = repsweep("submit", toy_study(tmp_path, slurm=SITE | change), cwd=tmp_path)
    assert (done.returncode, clue in done.stderr, slurm.queue()) == (2, True, [])
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("key", "clue"),
    [
        pytest.param("worker_interface", "never connected", marks=pytest.mark.slow),
        ("scheduler_interface", "no such network"),
    ],
)
def test_a_wrong_interface_gives_a_diagnosis(tmp_path, key, clue):
    folder = submit(tmp_path, SITE | {key: "ib9"})
    until(lambda: not slurm.queue())
    said = repsweep("status", folder).stdout
    assert ("stopped" in said, clue in said, "ib9" in said) == (True, True, True), said


@pytest.mark.slow
def test_jobs_follow_the_work(tmp_path):
    """With the queue full, jobs wait and are not sent again; with one case left, the others go."""
    slurm.call("sbatch", "-J", "hog", "-w", "n2", "--exclusive", "-o", "/dev/null", "--wrap", "sleep 600")
    folder = submit(
        tmp_path, SITE | {"max_jobs": 3}, {"nap": 3}, n_periods=[], ensemble={"trouble": ["wait", *map(str, range(40))]}
    )

    def workers(states):
        return [job[0] for job in slurm.queue(states) if job[1] == "worker"]

    waiting = until(lambda: workers("PENDING") if solved(folder) >= 2 else None)
    before = solved(folder)
    until(lambda: solved(folder) >= before + 3)
    assert set(waiting) <= set(workers("PENDING"))
    slurm.call("scancel", "-n", "hog")
    until(lambda: solved(folder) == 40)
    until(lambda: len(workers("PENDING,RUNNING")) == 1)
    assert len(list((folder / "slurm").glob("worker-*.log"))) <= 3
    (tmp_path / "go").touch()
    finish(folder)


@pytest.mark.slow
def test_walltimes_of_one_minute(tmp_path):
    """Drivers and workers run out of time again and again, and one case can never fit."""
    site = SITE | {"walltime": "00:01:00", "driver_walltime": "00:02:00", "max_jobs": 1}
    folder = submit(tmp_path, site, {"nap": 15}, n_periods=[], ensemble={"trouble": [*map(str, range(12)), "hang"]})
    results = finish(folder, 900).squeeze("timeline")
    assert labels(results.status) == ["optimal"] * 12 + ["time_limit"]
    assert "Raise the walltime" in results.message.values[-1]
    assert len(list((folder / "slurm").glob("driver-*.log"))) >= 2
    # Once their length is known, cases start only where they can finish.
    assert sum(attempt[0] != "hang" for attempt in attempts(tmp_path)) == 12


@pytest.mark.slow
def test_a_pre_empted_driver_comes_back(tmp_path):
    folder = submit(tmp_path, None, {"trouble": "wait"}, n_periods=[])
    until(lambda: attempts(tmp_path))
    job, _, _, node = slurm.queue("RUNNING")[0]
    slurm.call("sbatch", "-p", "urgent", "-w", node, "--exclusive", "-o", "/dev/null", "--wrap", "true")
    until(lambda: job in [job[0] for job in slurm.queue("PENDING")])
    slurm.call("scontrol", "update", f"jobid={job}", "StartTime=now")
    (tmp_path / "go").touch()
    assert labels(finish(folder).status) == [["optimal"]]


@pytest.mark.slow
def test_trouble_on_the_cluster_fails_alone_and_can_be_retried(tmp_path):
    """No job is lost to memory, and a case that does end its job is given up."""
    troubles = ["", "hold the GIL", "hang", "crash", "eat memory", "kill its worker"]
    study = {"n_periods": [], "ensemble": {"trouble": troubles}, "solver": {"time_limit": 10}}
    results = finish(submit(tmp_path, SITE | {"cores": 1}, **study), 400).squeeze("timeline")
    assert labels(results.status) == ["optimal", "optimal", "time_limit", "crashed", "out_of_memory", "crashed"]
    assert re.search(r"job \d+ ended as FAILED", results.message.values[-1])
    assert "Exceeded job memory" not in "".join(path.read_text() for path in tmp_path.rglob("*.log"))
    finish(submit(tmp_path, SITE, None, "--retry-failed", **study | {"ensemble": {"trouble": ["crash"]}}))
    assert [attempt[0] for attempt in attempts(tmp_path)].count("crash") == 2


@pytest.mark.slow
def test_soak(tmp_path, europe8_folder):
    """On real data: two dozen blows at random, and the store equals an undisturbed run's to the last bit."""
    study = {
        "model": {"name": "europe"},
        "ensemble": {"wind_cost": [800, 1000, 1200], "solar_cost": [300, 600, 900], "battery_cost": [75, 150, 225]},
        "aggregation": [{"method": "ward", "n_periods": {"from": 1, "to": 24}}],
        "benchmark": {"solve": False},
        "slurm": SITE | {"cores": 1},
    }
    (tmp_path / "soak.toml").write_text(tomli_w.dumps(study))
    folder, rng, blows = tmp_path / "runs" / "soak", random.Random(0), []
    assert repsweep("submit", "soak.toml", cwd=tmp_path).returncode == 0
    while len(blows) < 24:
        role = rng.choice(["worker", "worker", "driver"])
        until(lambda: look(folder, ask_slurm=False)["running"] or not slurm.queue())
        time.sleep(rng.uniform(0, 1.5))
        assert look(folder)["state"] != "finished", f"the run ended after only {len(blows)} blows"
        jobs = slurm.running(role)
        # A driver in its first seconds has no successor yet.
        if jobs and any(job[1] == "driver" and job[0] not in jobs for job in slurm.queue("PENDING")):
            job = rng.choice(jobs)
            rng.choice([slurm.kill, lambda job: slurm.call("scancel", job)])(job)
            until(lambda job=job, role=role: job not in slurm.running(role))
            blows.append(role)
    print(f"{blows.count('driver')} drivers and {blows.count('worker')} workers were ended")
    assert_same_results(finish(folder, 1200), run(tmp_path / "soak.toml", tmp_path / "calm"))
