"""The name under which the batch scripts of version 0.1.0 start `driver_job`. Some may still wait in a queue."""

import sys
from pathlib import Path

from repsweep.jobs.slurm.driver_job import main

if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
