"""The program of a worker on SLURM: Dask's own, with a worker that opens no HTTP port.

It takes the options of `dask worker`. With `--spare-mebibytes N` it sizes itself to its share of the node, less that
much memory, which is for the driver.
"""

import os
import sys

import dask
from distributed.cli.dask_worker import main

from repsweep.jobs.machine import usable_cores, usable_memory_mb
from repsweep.jobs.servers import QUIET


def dask_arguments(arguments: list[str]) -> list[str]:
    """Translate this program's command line into that of `dask worker`."""
    # Sites write such paths as $TMPDIR, and the script quotes them.
    arguments = [os.path.expandvars(word) if word.startswith("$") else word for word in arguments]
    if "--spare-mebibytes" in arguments:
        position = arguments.index("--spare-mebibytes")
        total_bytes, spare_bytes = usable_memory_mb() * 1e6, int(arguments[position + 1]) * 2**20
        limit = int(max(total_bytes - spare_bytes, total_bytes / 2))
        # Of two values for one option, Dask takes the later.
        arguments[position : position + 2] = ["--memory-limit", str(limit), "--nthreads", str(usable_cores())]
    return [*arguments, "--no-nanny", "--no-dashboard", "--worker-class", "repsweep.jobs.servers.ClosedWorker"]


if __name__ == "__main__":
    dask.config.set(QUIET)
    main(dask_arguments(sys.argv[1:]))
