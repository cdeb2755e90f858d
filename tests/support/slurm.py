"""A real SLURM of two nodes on this machine's loopback, with everything in one folder. It needs root."""

import json
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"])
NODES = ("n1", "n2")


def why_not():
    """What stands in the way of starting one, or ""."""
    if missing := [name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name, path=PATH)]:
        return f"needs SLURM: {', '.join(missing)} not found"
    if os.geteuid():
        return "starting SLURM needs root"
    # The daemons listen on whatever the host name stands for.
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        return "SLURM would listen beyond loopback, as the host name does not resolve to it"
    return ""


def _settings(folder, ports):
    host = socket.gethostname().partition(".")[0]
    address = socket.gethostbyname(socket.gethostname())
    general = {
        "ClusterName": "tests",
        "SlurmUser": "root",
        "SlurmctldHost": f"{host}({address})",
        "SlurmctldPort": ports[0],
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "AuthInfo": f"socket={folder}/munge.socket",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "%n",
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "%n.pid",
        "MailProg": shutil.which("true"),
        # Containers have no control groups to spare, so memory is policed by sampling.
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "JobAcctGatherType": "jobacct_gather/linux",
        "JobAcctGatherParams": "OverMemoryKill",
        "JobAcctGatherFrequency": "task=2",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU_Memory",
        "SlurmdParameters": "config_overrides",
        "DefMemPerCPU": 100,
        "EnforcePartLimits": "ALL",
        "PreemptType": "preempt/partition_prio",
        "PreemptMode": "REQUEUE",
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0,bf_interval=1",
        "KillWait": 5,
        "ReturnToService": 1,  # A node that a test takes down stays down until the test resumes it.
        "MinJobAge": 7200,
    }
    lines = [f"{key}={value}" for key, value in general.items()]
    for node, port in zip(NODES, ports[1:], strict=True):
        lines.append(f"NodeName={node} NodeHostname={host} NodeAddr={address} Port={port} CPUs=3 RealMemory=6000")
    lines += [
        "PartitionName=main Nodes=ALL Default=YES MaxTime=120",
        "PartitionName=urgent Nodes=ALL PriorityTier=9 PreemptMode=OFF",
    ]
    return "\n".join(lines) + "\n"


def call(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True, timeout=60).stdout


def queue(states="PENDING,RUNNING,COMPLETING"):
    """Number, role, state and node of each job."""
    rows = (line.split("|") for line in call("squeue", "-h", "-t", states, "-S", "i", "-o", "%A|%j|%T|%N").splitlines())
    return [(number, name.rpartition("-")[2], state, node) for number, name, state, node in rows]


def running(role):
    return [number for number, its_role, _, _ in queue("RUNNING") if its_role == role]


def clear():
    """Cancel every job, those that drivers submit meanwhile too."""
    for _ in range(100):
        if not (jobs := queue()):
            return
        subprocess.run(["scancel", "-Q", *(job[0] for job in reversed(jobs))], check=False)
        time.sleep(0.3)


def kill(job):
    """kill -9 the program of a job, as a failing node or an impatient administrator would."""
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            environment = process.environ()
            in_job = any(
                parent.name() == "slurmstepd" and f"[{job}.batch]" in " ".join(parent.cmdline())
                for parent in process.parents()[:1]
            )
            if in_job and environment.get("SLURM_CONF") == os.environ["SLURM_CONF"]:
                process.kill()


class Site:
    """Wrappers around the real commands, which note each call and have some bad habits.

    Habits:
        banner: What `sbatch` prints, with {} for its answer.
        squeue_seconds: How long `squeue` takes on a compute node.
        invalid_time: `squeue` gives INVALID as the time left.
        login_only: Compute nodes may neither submit nor cancel.
        qos_minutes: Longer jobs are taken, and wait for ever.
        full_queue: Worker jobs wait for ever.
        cluster: The jobs can be seen and cancelled only with this as `--clusters`.

    Attributes:
        environment, prologue: Put the wrappers in the way of a command, and of a job.
    """

    def __init__(self, folder, **habits):
        self._folder = folder / "site"
        self._folder.mkdir(parents=True)
        self.change(**habits)
        for name in ("sbatch", "squeue", "scancel", "sinfo"):
            wrapper = [sys.executable, "-IS", Path(__file__).with_name("site_wrapper.py"), self._folder]
            command = shlex.join([*map(str, wrapper), shutil.which(name)])
            (self._folder / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
            (self._folder / name).chmod(0o755)
        self.environment = {"PATH": f"{self._folder}{os.pathsep}{os.environ['PATH']}"}
        self.prologue = [f"export ON_COMPUTE_NODE=1 PATH={shlex.quote(str(self._folder))}:$PATH"]
        # A choice of kernels changes the last bit of results, and `--export=NONE` would lose it.
        if kernels := os.environ.get("OPENBLAS_CORETYPE"):
            self.prologue.append(f"export OPENBLAS_CORETYPE={shlex.quote(kernels)}")

    def change(self, **habits):
        """Replace all its habits."""
        (self._folder / "habits.new").write_text(json.dumps(habits))
        (self._folder / "habits.new").replace(self._folder / "habits.json")

    def calls(self, name, in_job):
        """The time and the command line of each call of a command so far."""
        calls = map(json.loads, (self._folder / "calls.jsonl").read_text().splitlines())
        return [(c["time"], c["command"]) for c in calls if c["command"][0] == name and c["in_job"] == in_job]


@contextmanager
def cluster():
    """Start it, point SLURM_CONF at it, and stop it afterwards."""
    with ExitStack() as stack:
        # A short path, as it holds sockets.
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm", dir="/tmp", ignore_cleanup_errors=True))
        )
        folder.chmod(0o755)
        with ExitStack() as probes:
            ports = [probes.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(3)]
        (folder / "slurm.conf").write_text(_settings(folder, ports))
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        before = os.environ.get("SLURM_CONF")
        stack.callback(lambda: os.environ.update(SLURM_CONF=before) if before else os.environ.pop("SLURM_CONF"))
        os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
        log = stack.enter_context((folder / "daemons.log").open("w"))

        def daemon(name, *arguments):
            process = stack.enter_context(
                subprocess.Popen([shutil.which(name, path=PATH), *arguments], stdout=log, stderr=log)
            )
            stack.callback(process.terminate)

        def wait(condition):
            deadline = time.monotonic() + 60
            while not condition():
                assert time.monotonic() < deadline, (folder / "daemons.log").read_text()
                time.sleep(0.1)

        munge = (
            f"--{key}={folder}/munge.{key.partition('-')[0]}" for key in ("socket", "key-file", "pid-file", "seed-file")
        )
        daemon("munged", "--foreground", "--force", *munge)
        wait((folder / "munge.socket").exists)
        daemon("slurmctld", "-D")
        for node in NODES:
            (folder / node).mkdir()
            daemon("slurmd", "-D", "-N", node)
        wait(
            lambda: (
                subprocess.run(["sinfo", "-hN", "-p", "main", "-o", "%t"], capture_output=True).stdout.split()
                == [b"idle"] * 2
            )
        )
        stack.callback(clear)
        yield
