"""`python -m repsweep`."""

from repsweep.cli import main

main()
