"""The program of a driver's job.

A successor waits in the queue, held back by SLURM until this job is over. So however this job ends (walltime,
pre-emption, a dead node, kill -9), another takes over. In the mode "jobs" each driver queues its successor first thing;
in the mode "allocation" `submit` has queued them all. Only a driver that finishes the run, or that finds that no driver
can go on, cancels them.

The heavy imports wait until they are needed, so that a job with nothing to do ends at once.
"""

import logging
import os
import signal
import sys
import time
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

from repsweep.errors import RepsweepError
from repsweep.jobs import files, lock
from repsweep.jobs.code_version import describe_code, same_code
from repsweep.jobs.slurm import commands
from repsweep.jobs.slurm.chain import Chain
from repsweep.jobs.slurm.commands import DRIVER, WORKER, Queue, SlurmError
from repsweep.jobs.slurm.order import Order

if TYPE_CHECKING:
    from repsweep.jobs.display import Progress
    from repsweep.jobs.pool import Pool
    from repsweep.jobs.run_state import RunState

_LOCK_WAIT_SECONDS = 600
"""How long to wait for the last driver, whose job may take minutes to complete."""
_PROVEN_SECONDS = 600
"""A driver that has had workers for this long is sound, even if their cases take longer."""
_PAUSE_SECONDS = 5
"""Times the failures in a row: the pause before the next try, so that a hiccup does not use up all of them."""
_FILE_ATTEMPTS = 6


def main(run: Path) -> int:
    """Drive the run for as long as this job lasts, and return the job's exit code."""
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        return _DriverJob(run).work()
    except KeyboardInterrupt:
        print("This driver's job is ending. Its successor takes over.", file=sys.stderr)
        return 0


def _interrupt(_signal: int, _frame: FrameType | None) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


class _DriverJob:
    def __init__(self, run: Path) -> None:
        self._run, self._start = run, time.monotonic()
        self._order, self._chain = _check_in(run)
        self._scripts = self._order.scripts(run)
        self._queue = _on_own_cluster(self._order.queue(run))
        self._first_worker_at: float | None = None
        self._counted_as_idle = self._proven = False
        logging.getLogger("repsweep").setLevel(self._order.log_level)

    def work(self) -> int:
        if self._chain.finished or self._chain.error:
            print(f"This job is not needed. {self._chain.error or 'The run is finished.'}", file=sys.stderr)
            exit_code = 0
        else:
            try:
                self._refuse_other_code()
                if not self._scripts.is_allocation:
                    self._queue_successor()
                exit_code = self._drive()
            except Exception as error:
                if not is_final(error):
                    self._leave_to_successor(error)
                    return 1
                print(f"Error: {error}", file=sys.stderr)
                self._record(Chain(error=str(error)))
                exit_code = 1
            else:
                self._record(Chain(finished=True))
        # Where compute nodes may not cancel jobs, those that start read the record, and end.
        with suppress(SlurmError):
            self._queue.cancel_jobs(self._other_jobs())
        return exit_code

    def _refuse_other_code(self) -> None:
        if self._order.code and not same_code(self._order.code, describe_code()):
            raise RepsweepError(
                f"The run was submitted with repsweep {self._order.code}, but job {commands.own_job()} has "
                f"{describe_code()}. Submit the study again to go on with that one: what was solved is stored."
            )

    def _other_jobs(self) -> list[commands.Job]:
        return [job for job in self._queue.jobs() if job.alive and job.id != commands.own_job()]

    def _queue_successor(self) -> None:
        try:
            is_queued = any(job.role == DRIVER for job in self._other_jobs())
        except SlurmError:
            is_queued = False  # One too many does no harm.
        try:
            if not is_queued:
                self._queue.submit(self._scripts.driver(), DRIVER)
        except SlurmError as error:
            print(f"No successor could be queued, so submit again if this job ends early: {error}", file=sys.stderr)

    def _drive(self) -> int:
        """Solve what is pending, write the report, and return 1 if any case failed."""
        from repsweep.analysis.report import REPORT_NAME, write_report
        from repsweep.jobs.display import Display
        from repsweep.jobs.run import drive, held
        from repsweep.jobs.slurm import freezing
        from repsweep.jobs.slurm.pool import Handover
        from repsweep.store.results import open_results

        run, watched = self._run, freezing.WatchedFiles(self._order.watched)
        watched.check()
        lock.wait_until_free(run, _LOCK_WAIT_SECONDS)
        with held(freezing.submitted_study(self._order, run), run, checks=[watched.check]) as run_state:
            try:
                # Others may read this job's log, so the dashboard's token stays out of it.
                display = Display(private=False)
                drive(run_state, self._make_pool, display, lambda progress: self._keep_record(run_state, progress))
            except Handover:
                raise KeyboardInterrupt from None
            if not self._scripts.is_allocation:
                with suppress(SlurmError):
                    self._queue.cancel(WORKER, [job.id for job in self._other_jobs() if job.role == WORKER])
            write_report(open_results(run), run / REPORT_NAME)
            freezing.remove_copies(run)
        return int(any(status.failed for status, count in run_state.counts.items() if count))

    def _make_pool(self) -> AbstractContextManager["Pool"]:
        if self._scripts.is_allocation:
            from repsweep.jobs.slurm.allocation import allocation_pool

            return allocation_pool(self._scripts, self._queue, self._order.login, is_submitted=True)
        from repsweep.jobs.slurm.worker_jobs import worker_jobs_pool

        return worker_jobs_pool(self._scripts, self._queue, self._order.login)

    def _keep_record(self, run_state: "RunState", progress: "Progress") -> None:
        """Note in the chain's record when this driver turns out to be of use, or to be waiting in vain."""
        now = time.monotonic()
        if self._first_worker_at is None and progress["slots"]:
            self._first_worker_at = now
            self._record(replace(self._chain, idle=0))
        if self._first_worker_at is None:
            if not self._counted_as_idle and now - self._start > self._scripts.driver_seconds / 2:
                self._counted_as_idle = True
                self._record(replace(self._chain, idle=self._chain.idle + 1))
        elif not self._proven and (run_state.ended or now - self._first_worker_at > _PROVEN_SECONDS):
            run_state.store.flush()  # A result that cannot be stored is no progress.
            self._proven = True
            self._record(Chain())

    def _leave_to_successor(self, error: Exception) -> None:
        is_worded = isinstance(error, RepsweepError)
        self._record(replace(self._chain, last_failure=str(error) if is_worded else f"{type(error).__name__}: {error}"))
        if not is_worded:
            sys.excepthook(type(error), error, error.__traceback__)
        print(f"Error: {self._chain.last_failure}\nThis driver's successor tries again.", file=sys.stderr)
        time.sleep(_PAUSE_SECONDS * max(self._chain.barren - 1, 0))

    def _record(self, chain: Chain) -> None:
        self._chain = chain
        with suppress(OSError):
            chain.write(self._run)


def _check_in(run: Path) -> tuple[Order, Chain]:
    """Read the order, and count this driver as barren until it shows otherwise.

    No successor is queued before the count is on disk, as the chain could then go on for ever. So this tries hard.
    """
    attempt = 0
    while True:
        try:
            order, chain = Order.read(run), Chain.read(run)
            chain.error = chain.error or chain.reason_to_give_up(run)
            chain.barren += 1
            chain.write(run)
            return order, chain
        except OSError as error:
            attempt += 1
            if attempt == _FILE_ATTEMPTS:
                sys.exit(f"Error: cannot use {files.slurm_folder(run)}: {error}. Mend that, and submit again.")
            time.sleep(_PAUSE_SECONDS * attempt)


def _on_own_cluster(queue: Queue) -> Queue:
    """Narrow a choice of clusters to the one that took this job, as workers must reach it and successors follow it."""
    is_choice = "," in queue.clusters or queue.clusters == "all"
    return replace(queue, clusters=os.environ.get("SLURM_CLUSTER_NAME", queue.clusters)) if is_choice else queue


def is_final(error: BaseException) -> bool:
    """Return whether every further driver would meet the same error.

    That holds for those that repsweep raises on purpose, unless the system caused them: an input that could not be
    read just now was read at `submit`.
    """
    from repsweep.jobs.pool import TransientError

    if not isinstance(error, RepsweepError):
        return False
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, OSError | TransientError | SlurmError | lock.LockLost | lock.RunInUse):
            return False
        cause = cause.__cause__ or cause.__context__
    return True


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
