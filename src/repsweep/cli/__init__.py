"""Thin commands over the Python API. Each imports what it needs when it runs, so that help comes at once."""

import gc
import os
import signal
import sys
from typing import Any

from repsweep.errors import InputError, RepsweepError


def main() -> None:
    """Exit with 0 when every case is solved, 1 when some are not, and 2 for bad input."""
    # This process only reads and waits. Idle BLAS threads would spin beside the solves.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Libraries make many objects that live for good, and searching them again and again is a fifth of start-up.
    gc.set_threshold(100_000)
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]

    from repsweep.cli.app import app

    try:
        app(prog_name="repsweep")
    except RepsweepError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()


def _interrupt(*_: Any) -> None:
    raise KeyboardInterrupt
