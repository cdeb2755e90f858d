"""Run a study to its end: plan it, lock its folder, and solve its cases on a pool of workers."""

import errno
import logging
import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from repsweep.errors import InputError
from repsweep.jobs.display import Display, Watcher
from repsweep.jobs.driver import Driver
from repsweep.jobs.files import progress_path
from repsweep.jobs.local import local_pool
from repsweep.jobs.lock import sole_driver
from repsweep.jobs.log_files import DRIVER_LOG, LogFile, forwarding
from repsweep.jobs.pool import Pool, TransientError
from repsweep.jobs.run_state import RunState
from repsweep.jobs.slurm.allocation import should_use_allocation, users_allocation_pool
from repsweep.status import Status
from repsweep.store.layout import Layout
from repsweep.store.results import open_results
from repsweep.store.writer import Store, stored_layout
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.plan import default_run, make_plan
from repsweep.sweep.study.study import Study, spec_of

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

logger = logging.getLogger(__name__)

_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


def run(
    study: "Study | str | Path",
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    client: "Client | None" = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> "xr.Dataset":
    """Solve the cases of a study that its run does not hold yet.

    Args:
        study: A study, or the path of its file.
        out: The run's folder. By default `runs/<the study's name>`.
        workers: How many cases to solve at a time on this machine. By default as many as it allows or, inside a
            SLURM job of several nodes, as many as they all allow.
        client: A Dask client, to solve on its cluster instead. Its workers need repsweep, but no files.
        retry_failed: Try failed cases again.
        progress: Show progress on standard error.

    Returns:
        The results, as from `open_results`. A case that failed has a status and no numbers.

    Raises:
        InputError: The study, its data or its model has faults, or the run holds results of others.
        RepsweepError: The run had to stop. What was solved is stored.
    """
    if workers is not None and (client is not None or workers < 1):
        raise InputError("Give a number of workers of at least 1, or a Dask cluster, but not both.")
    study = study if isinstance(study, Study) else Study.from_file(study)
    folder = default_run(study) if out is None else Path(out).expanduser()

    def make_pool() -> AbstractContextManager[Pool]:
        if client is not None:
            return nullcontext(Pool(client))
        settings = spec_of(study).settings.slurm
        if workers is None and should_use_allocation(settings):
            return users_allocation_pool(folder, settings)
        return local_pool(folder, workers)

    with held(study, folder, retry_failed) as run_state:
        drive(run_state, make_pool, Display(progress))
    return open_results(folder)


class _GuardedStore(Store):
    """A store that calls some functions before each write. Any of them can stop the run by raising."""

    def __init__(self, run: Path, layout: Layout, before_write: Sequence[Callable[[], None]]) -> None:
        self._before_write = before_write
        super().__init__(run, layout)

    def flush(self) -> None:
        for call in self._before_write:
            call()
        super().flush()


@contextmanager
def held(
    study: Study, folder: Path, retry_failed: bool = False, checks: Sequence[Callable[[], None]] = ()
) -> Iterator[RunState]:
    """Check a study, become its run's only driver, and bring the store into shape.

    Args:
        study, folder, retry_failed: As for `run`.
        checks: Are called before each write to the store, and raise if results must no longer be stored.

    Raises:
        InputError: As for `run`, or another driver holds the run.
        TransientError: In place of any OSError meanwhile.
    """
    log = LogFile(folder, DRIVER_LOG)
    with forwarding("driver", log.add):
        plan = make_plan(study, folder)
        with sole_driver(folder) as lock:
            try:
                # Another driver may have widened the store between our reading it and its leaving.
                now = stored_layout(folder)
                if (now.sizes if now else None) != plan.stored_sizes:
                    plan = make_plan(study, folder)
                progress_path(folder).unlink(missing_ok=True)
                store, graph = _GuardedStore(folder, plan.layout, [lock.check, log.flush, *checks]), CaseGraph(plan)
                if store.repaired:
                    plan.notices.append(f"{store.repaired} stored cases were damaged, and will be solved again.")
                if retry_failed:
                    _forget_failures(graph, store)
                yield RunState(graph, store)
            except OSError as error:
                raise TransientError(explain_os_error(error, folder)) from error
            finally:
                log.flush()


def explain_os_error(error: OSError, folder: Path) -> str:
    """Say what stopped a run. The error may be about its folder, but also about any other file, a socket or a limit."""
    path = Path(os.fsdecode(error.filename)).absolute() if isinstance(error.filename, str | bytes | Path) else None
    is_in_run = path is not None and path.is_relative_to(folder.absolute())
    if error.errno in _CANNOT_WRITE and (path is None or is_in_run):
        cause = f"Cannot write to {shlex.quote(str(folder))}: {error.strerror}"
    elif path is not None:
        cause = f"Cannot use {shlex.quote(str(path))}: {error.strerror}"
    else:
        cause = f"The run was stopped by {type(error).__name__}: {error}"
    return f"{cause}. What was stored is safe. Mend that if it lasts, and run again to resume."


def _forget_failures(graph: CaseGraph, store: Store) -> None:
    for name, stage in graph.plan.layout.stages.items():
        failed = graph.wanted(name) & (store.get(stage.key("status")) > Status.OPTIMAL)
        for row, column in np.argwhere(failed).tolist():
            store.put(name, (row, column), {stage.key("status"): Status.PENDING, stage.key("message"): ""})
    store.flush()


def drive(
    run_state: RunState,
    make_pool: Callable[[], AbstractContextManager[Pool]],
    display: Display,
    *watchers: Watcher,
) -> None:
    """Solve what is pending. With nothing pending, no cluster is started."""
    display.begin(run_state.graph.plan, run_state.counts)
    with run_state.writing():
        if not run_state.unfinished:
            return
        logger.info("Solving %d cases", run_state.counts[Status.PENDING])
        with make_pool() as pool, display.watching(pool.dashboard) as show_progress:
            try:
                Driver(run_state, pool, [show_progress, *watchers]).run()
            finally:
                # Closing a cluster can take longer than a job that is being ended has left.
                run_state.store.flush()
        logger.info("No case is pending")
