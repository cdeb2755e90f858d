"""The decisions of the pool of worker jobs, on a clock and a queue that the test controls."""

import math
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from repsweep import RepsweepError
from repsweep.jobs.pool import Demand
from repsweep.jobs.slurm.commands import Job, SlurmError
from repsweep.jobs.slurm.scripts import Scripts
from repsweep.jobs.slurm.worker_jobs import WorkerJobsPool
from repsweep.sweep.study.site import SlurmSettings


class Bench:
    """Plays SLURM, the launcher and the background thread. Commands are answered only while `answering`."""

    def __init__(self, monkeypatch):
        self.now, self.answering, self.refusal = 1000.0, True, ""
        self.listed, self.names, self.commands, self.asked_at, self.connected = {}, {}, [], [], set()
        monkeypatch.setattr(time, "monotonic", lambda: self.now)
        settings = SlurmSettings(cores=1, memory="1GB", walltime="01:00:00", driver_walltime="99:00:00", max_jobs=1)
        client = SimpleNamespace(scheduler=SimpleNamespace(address="tls://here"))
        slurm = SimpleNamespace(jobs=self.jobs, cancel=lambda _, numbers: self.set_states(numbers, "CANCELLED"))
        self.pool = WorkerJobsPool(client, Scripts(settings, Path("run"), Path()), slurm, self, self)

    def start(self, command, then=None):
        self.commands.append((command, then))

    def deliver(self):
        while self.answering and self.commands:
            command, then = self.commands.pop(0)
            try:
                answer = command()
            except SlurmError as error:
                answer = error
            if then:
                then(answer)

    def submit(self, name):
        if self.refusal:
            raise SlurmError(self.refusal)
        number = self.names[name] = str(len(self.names) + 1)
        self.listed[number] = Job(number, "worker", "PENDING", 3600, "", "Priority")
        return number

    def cancel(self, names):
        self.set_states([self.names[name] for name in names if self.listed[self.names[name]].alive], "CANCELLED")

    def jobs(self):
        self.asked_at.append(self.now)
        return list(self.listed.values())

    def set_states(self, numbers, state, seconds_left=3600):
        for number in numbers:
            self.listed[number] = self.listed[number]._replace(state=state, seconds_left=seconds_left)

    def connect(self, seconds_left=3600):
        """Start the latest job, and return its worker's name."""
        name, number = list(self.names.items())[-1]
        self.set_states([number], "RUNNING", seconds_left)
        self.connected.add(name)
        return name

    def wait(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.pool.adapt(Demand(10, 1e6, 100, set(self.connected), [], []))


@pytest.fixture
def bench(monkeypatch):
    bench = Bench(monkeypatch)
    bench.wait(60)
    return bench


def test_squeue_is_asked_at_most_twice_a_minute_while_nothing_changes(bench):
    for _ in ("waiting", "running"):
        bench.asked_at.clear()
        bench.wait(600)
        assert 15 < len(bench.asked_at) <= 20
        bench.connect()
        bench.wait(30)
    assert len(bench.names) == 1


def test_a_worker_can_solve_before_squeue_answers(bench):
    bench.answering = False
    name = bench.connect()
    bench.wait(100)
    assert 3600 - 140 < bench.pool.seconds_left(name) < 3600 - 100
    assert len(bench.commands) == 1


@pytest.mark.parametrize(("listed", "least", "most"), [(None, 3500, 3590), (600, 580, 595), (math.inf, 3e5, 4e5)])
def test_the_time_left_is_slurms_or_else_counted(bench, listed, least, most):
    """None is INVALID. A job without a limit still ends with its driver."""
    name = bench.connect(listed)
    bench.wait(10)
    assert least < bench.pool.seconds_left(name) < most


@pytest.mark.parametrize(
    ("state", "blamed"), [("FAILED", True), ("OUT_OF_MEMORY", True), ("PREEMPTED", False), ("RUNNING", False)]
)
def test_a_lost_worker_is_explained_and_replaced(bench, state, blamed):
    name = bench.connect()
    bench.wait(10)
    bench.connected.clear()
    assert bench.pool.explain_loss(name) is None
    bench.set_states(["1"], state)
    bench.wait(25)
    assert bench.pool.explain_loss(name).blames_cases == blamed
    assert [job.alive for job in bench.listed.values()] == [False, True]


def test_a_stray_worker_job_is_cancelled_and_a_successor_is_not(bench):
    bench.listed |= {n: Job(n, role, "PENDING", 60, "", "") for n, role in (("8", "worker"), ("9", "driver"))}
    bench.wait(35)
    assert [number for number, job in bench.listed.items() if job.alive] == ["1", "9"]


def test_a_site_that_refuses_every_worker_job_is_told_of_the_other_mode(bench):
    bench.refusal = "Access/permission denied"
    bench.set_states(["1"], "CANCELLED")
    with pytest.raises(RepsweepError, match=r'(?s)permission denied.*mode = "allocation"'):
        bench.wait(300)
