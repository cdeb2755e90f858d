"""Run a study to its end: plan it, hold its folder, and drive a pool."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from repsweep.errors import InputError, RepsweepError
from repsweep.jobs.display import Display
from repsweep.jobs.driver import Driver, Watcher
from repsweep.jobs.files import progress_path, sole_driver
from repsweep.jobs.local import local_pool
from repsweep.jobs.pool import Pool
from repsweep.jobs.run_state import RunState
from repsweep.status import Status
from repsweep.store.results import open_results
from repsweep.store.writer import Store, stored_layout
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.plan import default_run, make_plan
from repsweep.sweep.study.study import Study

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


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
        workers: How many cases to solve at a time on this machine. By default as many as it allows.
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
    with held(study, folder, retry_failed) as run_state:
        drive(
            run_state,
            lambda: nullcontext(Pool(client)) if client else local_pool(folder, workers),
            Display(progress),
        )
    return open_results(folder)


@contextmanager
def held(study: Study, folder: Path, retry_failed: bool = False) -> Iterator[RunState]:
    """Check a study, become its run's only driver, and bring the store into shape."""
    plan = make_plan(study, folder)
    with sole_driver(folder):
        try:
            # Another driver may have widened the store between our reading it and its leaving.
            now = stored_layout(folder)
            if (now.sizes if now else None) != plan.stored_sizes:
                plan = make_plan(study, folder)
            progress_path(folder).unlink(missing_ok=True)
            store, graph = Store(folder, plan.layout), CaseGraph(plan)
            if store.repaired:
                plan.notices.append(f"{store.repaired} stored cases were damaged, and will be solved again.")
            if retry_failed:
                _forget_failures(graph, store)
            yield RunState(graph, store)
        except OSError as error:
            raise RepsweepError(
                f"Cannot write to {shlex.quote(str(folder))}: {error.strerror or error}. "
                "What was stored is safe. Mend that and run again to resume."
            ) from error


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
        if run_state.unfinished:
            with make_pool() as pool, display.watching(pool.dashboard) as shown:
                try:
                    Driver(run_state, pool, [shown, *watchers]).run()
                finally:
                    # Closing a cluster can take longer than a job that is being ended has left.
                    run_state.store.flush()
