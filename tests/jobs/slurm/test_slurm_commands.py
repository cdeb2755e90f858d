"""Reading what SLURM prints, and deciding what it is told. These need no SLURM."""

import os
import shutil
from pathlib import Path

import pytest

from repsweep.jobs.slurm import commands, user_environment
from repsweep.jobs.slurm.allocation import should_use_allocation
from repsweep.jobs.slurm.commands import Job, Queue, SlurmError
from repsweep.jobs.watch import slurm_notes
from repsweep.sweep.study.site import SlurmSettings


def answering(monkeypatch, **outputs):
    calls = []
    monkeypatch.setattr(commands, "call", lambda *command, **_: calls.append(command) or outputs.get(command[0], ""))
    return calls


@pytest.mark.parametrize(
    ("output", "cluster"),
    [
        ("4711\n", ""),
        ("4711;west\n", "west"),
        ("Maintenance on 24 May\n4711\nYou have 3000 core hours left\n", ""),
        ("sbatch: account 17\r\nSubmitted batch job 4711 on cluster west\r\n", "west"),
        ("Core hours left:\n3000\n4711;west\n2027\n", "west"),
        ("Your job 4711 is queued, after your job 4700\n", ""),
    ],
)
def test_a_jobs_number_is_found_among_banners(monkeypatch, output, cluster):
    answering(monkeypatch, sbatch=output, squeue="4700|RUNNING|5|n1|x-worker|None\n4711|PENDING|5||x-worker|Priority")
    assert Queue(Path("run")).submit("", "worker") == ("4711", cluster)


def test_no_number_is_guessed(monkeypatch):
    answering(monkeypatch, sbatch="Closed on 24 May\n")
    with pytest.raises(SlurmError, match="did not name a job of this run"):
        Queue(Path("run")).submit("", "worker")


def test_every_command_goes_to_the_runs_cluster_and_names_user_and_run(monkeypatch):
    calls = answering(monkeypatch, sbatch="1", squeue="CLUSTER: west\n9|RUNNING|INVALID|n[1-2]|x-driver|None\n")
    queue = Queue(Path("run"), "west")
    assert queue.jobs() == [Job("9", "driver", "RUNNING", None, "n[1-2]", "")]
    queue.cancel("worker", ["5"])
    for command in calls:
        assert f"--user={os.getuid()}" in command
        assert any(word.startswith("--name=") and commands.job_name(Path("run"), "worker") in word for word in command)
    queue.submit("", "worker")
    queue.partition_seconds(None)
    assert [command[0] for command in calls if "--clusters=west" in command] == ["squeue", "scancel", "sbatch", "sinfo"]


@pytest.mark.parametrize(
    "directive", ["--clusters=west", "--clusters west", "--cluster=west", "-M west", "-Mwest -q a"]
)
def test_the_directives_choose_the_cluster(monkeypatch, directive):
    monkeypatch.setenv("SLURM_CLUSTERS", "east")
    assert (user_environment.chosen_clusters([directive]), user_environment.chosen_clusters([])) == ("west", "east")


def test_the_study_wins_over_the_users_profile(monkeypatch):
    ignored = {"SBATCH_PARTITION", "SBATCH_TIMELIMIT", "SBATCH_MEM_PER_CPU", "SBATCH_CONSTRAINT", "SBATCH_ARRAY_INX"}
    monkeypatch.setattr(os, "environ", dict.fromkeys([*ignored, "SBATCH_ACCOUNT", "SQUEUE_STATES", "SLURM_CONF"], "x"))
    script = "#SBATCH --partition=main\n#SBATCH --time=1:00:00\n#SBATCH --mem=1G\n#SBATCH -C avx2\necho --account\n"
    variables = user_environment.sbatch_variables([script])
    assert (variables.applied, variables.ignored.keys()) == ({"SBATCH_ACCOUNT": "x"}, ignored)
    assert ["SBATCH_PARTITION=x" in note for note in variables.notes()] == [True, False]
    assert commands.clean_environment() == {"SLURM_CONF": "x"}


@pytest.mark.parametrize(
    ("role", "reason", "remedy"),
    [
        ("driver", "QOSMaxWallDurationPerJobLimit", "driver_walltime"),
        ("worker", "AssocMaxWallDurationPerJobLimit", "Lower walltime"),
        ("worker", "QOSMaxCpuPerJobLimit", "Change cores"),
        ("worker", "QOSMaxJobsPerUserLimit", None),
        ("worker", "Priority", None),
    ],
)
def test_status_says_why_a_job_will_never_start(tmp_path, role, reason, remedy):
    notes = slurm_notes(tmp_path, "queued", [Job(number, role, "PENDING", 60, "", reason) for number in "12"])
    assert [remedy in note and reason in note for note in notes] == ([True] if remedy else [])


@pytest.mark.parametrize(
    ("nodes", "here", "step", "mode", "expected"),
    [
        ("", "", "", "allocation", False),
        ("n1", "n1", "", "jobs", False),
        ("n[1-2]", "n1", "", "jobs", True),
        ("n1", "", "", "jobs", True),  # The shell of salloc, on the login node.
        ("n[1-2]", "n1", "4294967290", "jobs", True),  # The same, on the first node.
        ("n[1-2]", "n2", "3", "jobs", False),  # One of several runs that the user starts with srun.
        ("n[1-2]", "n1", "0", "allocation", True),
    ],
)
def test_when_run_uses_the_nodes_of_the_users_job(monkeypatch, nodes, here, step, mode, expected):
    variables = {"SLURM_JOB_ID": "5", "SLURM_JOB_NODELIST": nodes, "SLURMD_NODENAME": here, "SLURM_STEP_ID": step}
    monkeypatch.setattr(os, "environ", {name: value for name, value in variables.items() if value})
    monkeypatch.setattr(shutil, "which", lambda name: name)
    answering(monkeypatch, squeue="5|RUNNING|5|n1|mine|None")
    assert should_use_allocation(SlurmSettings(mode=mode)) == expected
    answering(monkeypatch, squeue="5|TIMEOUT|0|n1|mine|None")
    assert not should_use_allocation(SlurmSettings(mode=mode))
