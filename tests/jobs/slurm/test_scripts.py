"""What `submit` asks for. These need no SLURM."""

import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.stores import planned
from support.studies import repsweep, toy_study

from repsweep import InputError
from repsweep.jobs.display import Display
from repsweep.jobs.slurm import submission
from repsweep.jobs.slurm.scripts import Scripts
from repsweep.jobs.slurm.site_settings import require_job_size
from repsweep.jobs.slurm.submission import count_allocations
from repsweep.jobs.trials import Trials
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.extrapolation import Basis, Estimate
from repsweep.sweep.study.site import SlurmSettings

SLURM = {"cores": 4, "memory": "8GB", "walltime": "01:00:00"}


def dry_run(folder, *options, env=None, **tables):
    done = repsweep("submit", toy_study(folder, **tables), "--dry-run", *options, cwd=folder, env=env)
    return done.stdout.partition("# ---- The worker's script ----\n")[::2] if done.returncode == 0 else done


def test_the_study_overrides_the_site_and_the_site_overrides_dask(tmp_path):
    (tmp_path / "dask").mkdir()
    (tmp_path / "dask" / "jobqueue.yaml").write_text(
        "jobqueue:\n  slurm:\n    queue: old\n    account: ours\n    memory: 1GB\n    walltime: '00:30:00'\n"
        "    job-script-prologue: [module load python]\n    job-directives-skip: [--nodes]\n"
    )
    (tmp_path / "site.toml").write_text(
        '[slurm]\npartition = "new"\ncores = 2\nmemory_per_cpu = "2GB"\ndirectives = ["--exclusive", "-C avx2"]'
    )
    driver, worker = dry_run(
        tmp_path,
        "--cluster",
        "site.toml",
        env={"DASK_CONFIG": str(tmp_path / "dask")},
        slurm={"cores": 8, "qos": "low"},
    )
    for line in (
        "--partition=new",
        "--account=ours",
        "--qos=low",
        "--cpus-per-task=8",
        "--mem-per-cpu=2048M",
        "--time=00:30:00",
        "--exclusive",
    ):
        assert f"#SBATCH {line}\n" in worker
    assert "--nthreads 8 --memory-limit 16384MiB" in worker
    assert ("-C avx2" in driver, "--exclusive" in driver, "module load python" in driver) == (True, False, True)
    assert ("--mem=" in driver + worker, "--nodes" in driver + worker) == (False, False)
    assert not (tmp_path / "runs").exists()


def scripts(**settings):
    return Scripts(SlurmSettings(**SLURM | settings), Path("/run"), Path("/"), environment={"REPSWEEP_DATA": "/a $b"})


def test_an_allocation_is_one_script_that_keeps_every_directive():
    (script,) = scripts(mode="allocation", nodes=4, directives=["--exclusive"]).examples().values()
    asked = {"--nodes=4", "--ntasks-per-node=1", "--cpus-per-task=4", "--mem=8192M", "--time=01:00:00", "--exclusive"}
    assert {f"#SBATCH {line}" for line in asked} | {"export REPSWEEP_DATA='/a $b'"} <= set(script.splitlines())


@pytest.mark.parametrize(
    ("core_hours", "settings", "expected"),
    [(1, {}, (4, 1)), (40, {}, (11, 5)), (4000, {}, (50, 500)), (40, {"max_jobs": 2}, (2, 5))],
)
def test_follow_up_jobs_cover_twice_the_forecast(core_hours, settings, expected):
    assert count_allocations(scripts(mode="allocation", nodes=2, **settings), 3600 * core_hours) == expected


@pytest.mark.parametrize(
    ("settings", "guess", "expected"),
    [({}, 1e4, 1e5), ({}, 2e5, 2e5), ({}, 10, 10), ({"max_jobs": 2}, 1e4, 1e4), ({"mode": "jobs"}, 1e4, 1e4)],
)
def test_trial_solves_only_ever_add_follow_up_jobs(tmp_path, monkeypatch, settings, guess, expected):
    graph = CaseGraph(planned(tmp_path, n_periods=()))
    trials = Trials(dict.fromkeys(graph.columns, Estimate(1e5, 0, 300, Basis.MEASURED)))
    monkeypatch.setattr(submission, "run_trials", lambda graph: trials)
    run_state = SimpleNamespace(graph=graph, work_left=lambda: guess)
    work = submission._work_left(run_state, scripts(**{"mode": "allocation"} | settings), Display())
    assert work == pytest.approx(expected)


def test_nodes_without_the_mode_are_refused():
    with pytest.raises(InputError, match='Add mode = "allocation"'):
        require_job_size(SlurmSettings(**SLURM, nodes=4), "study.toml")


def test_a_path_is_never_run_as_a_command(tmp_path):
    folder = tmp_path / "it's $(touch hacked) `touch hacked`; a\nb"
    driver, _ = dry_run(folder, slurm=SLURM, env={"DASK_JOBQUEUE__SLURM__PYTHON": "echo"})
    said = subprocess.run(["bash"], input=driver, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert said.endswith(f"{folder}/runs/study\n")
    assert not list(tmp_path.rglob("hacked"))


@pytest.mark.parametrize(
    ("tables", "clue"),
    [
        ({}, "[slurm] needs cores and walltime and memory"),
        ({"slurm": SLURM, "solver": {"time_limit": 7200}}, "can never fit"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, tables, clue):
    done = dry_run(tmp_path, **tables)
    assert (done.returncode, clue in done.stderr) == (2, True)
