"""A Dask cluster inside this process. Solves have processes of their own, so its one worker only watches."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from distributed import Client, Security, SpecCluster

from repsweep.jobs.machine import free_memory_mb, local_slots
from repsweep.jobs.pool import Pool
from repsweep.jobs.servers import QUIET, ClosedWorker, GuardedScheduler


@contextmanager
def local_pool(run: Path, workers: int | None) -> Iterator[Pool]:
    """Start a pool on this machine, with `workers` slots or as many as it allows.

    It listens on loopback. Other users of a machine can reach that, so it also demands keys that never leave memory.
    """
    security = Security.temporary()
    closed = {"protocol": "tls://", "host": "127.0.0.1", "security": security}
    worker = {"nthreads": local_slots(workers), "memory_limit": int(free_memory_mb() * 1e6), "name": "local"}
    with (
        dask.config.set(QUIET),
        SpecCluster(
            scheduler={"cls": GuardedScheduler, "options": closed | {"port": 0, "run": run}},
            workers={"local": {"cls": ClosedWorker, "options": closed | worker}},
            security=security,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, security=security, set_as_default=False) as client,
    ):
        pool = Pool(client)
        pool.dashboard = cluster.scheduler.link
        yield pool
