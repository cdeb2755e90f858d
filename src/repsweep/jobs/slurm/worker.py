"""A worker job's program: Dask's own, with a worker that opens no HTTP port."""

import os
import sys

import dask
from distributed.cli.dask_worker import main

from repsweep.jobs.servers import QUIET

if __name__ == "__main__":
    dask.config.set(QUIET)
    # Sites write such paths as $TMPDIR, and the script quotes them.
    arguments = [os.path.expandvars(word) if word.startswith("$") else word for word in sys.argv[1:]]
    main([*arguments, "--no-nanny", "--no-dashboard", "--worker-class", "repsweep.jobs.servers.ClosedWorker"])
