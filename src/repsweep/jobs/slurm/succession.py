"""The driver job's program.

Its first act is to queue its successor, which SLURM holds back until this job is over. So however this job
ends (walltime, pre-emption, a dead node, kill -9), another takes over. Only a driver that finishes the run,
or that finds it cannot go on, calls the succession off.
"""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from repsweep.errors import RepsweepError
from repsweep.jobs import files
from repsweep.jobs.slurm import commands
from repsweep.jobs.slurm.scripts import Scripts
from repsweep.sweep.study.site import SlurmSettings

_MOST_BARREN = 10
"""Drivers in a row that died early and stored nothing."""
_SHORT_LIFE_SECONDS = 600


def main(run: Path) -> int:
    """Drive the run for as long as this job lasts, and return its exit code."""
    order = files.read_json(files.order_path(run))
    scripts = Scripts(SlurmSettings(**order["slurm"]), run, Path(order["cwd"]))
    # Workers would inherit these, and two kinds of memory request at once are fatal.
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SRUN_", *commands.OVERRIDING))]:
        if name not in ("SLURM_CONF", "SLURM_CONF_SERVER"):
            del os.environ[name]
    signal.signal(signal.SIGTERM, _interrupt)
    chain = files.read_json(files.chain_path(run))
    try:
        if (barren := chain.get("barren", 0)) >= _MOST_BARREN:
            raise RepsweepError(
                f"{barren} drivers in a row died without storing a result. "
                f"Read their logs in {files.slurm_folder(run)}: they may need more driver_memory."
            )
        files.write_json(files.chain_path(run), {"barren": barren + 1})
        _queue_successor(scripts)
        code = _drive(scripts, order)
    except KeyboardInterrupt:
        print("This driver's job is ending. Its successor takes over.", file=sys.stderr)
        return 0
    except RepsweepError as error:
        print(f"Error: {error}", file=sys.stderr)
        with suppress(OSError):
            files.write_json(files.chain_path(run), {"error": str(error)})
        code = 1
    commands.cancel(job.id for job in commands.jobs(run) if job.alive and job.id != commands.own_job())
    return code


def _interrupt(*_: Any) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def _queue_successor(scripts: Scripts) -> None:
    try:
        others = [job for job in commands.jobs(scripts.run) if job.alive and job.id != commands.own_job()]
        if not any(job.role == "driver" for job in others):
            commands.submit(scripts.driver(), files.slurm_folder(scripts.run))
    except commands.SlurmError as error:
        print(f"No successor could be queued, so submit again if this job ends early: {error}", file=sys.stderr)


def _drive(scripts: Scripts, order: dict[str, Any]) -> int:
    from repsweep.analysis.report import REPORT_NAME, write_report
    from repsweep.jobs.display import Display
    from repsweep.jobs.run import drive, held
    from repsweep.jobs.slurm.pool import Handover, slurm_pool
    from repsweep.store.results import open_results
    from repsweep.sweep.study.study import Study

    run, start, proven = scripts.run, time.monotonic(), False

    def note_life(_progress: dict[str, Any]) -> None:
        nonlocal proven
        if not proven and (run_state.ended or time.monotonic() - start > _SHORT_LIFE_SECONDS):
            proven = True
            files.write_json(files.chain_path(run), {})

    with held(Study(order["tables"], order["folder"], order["name"]), run) as run_state:
        try:
            # Others may read this job's log, so the dashboard's token stays out of it.
            drive(run_state, lambda: slurm_pool(scripts, order["login"]), Display(private=False), note_life)
        except Handover:
            raise KeyboardInterrupt from None
        with suppress(commands.SlurmError):
            commands.cancel(job.id for job in commands.jobs(run) if job.role == "worker" and job.alive)
        write_report(open_results(run), run / REPORT_NAME)
    return int(any(status.failed for status in +run_state.counts))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
