"""Show the package's log records. Each module logs to its own logger below "repsweep", which is quiet by default."""

import logging
import sys

_LEVELS = (logging.WARNING, logging.INFO, logging.DEBUG)
_HANDLER_NAME = "repsweep console"


def configure_logging(verbosity: int, pattern: str = "%(asctime)s %(name)s: %(message)s") -> None:
    """Print log records on standard error: with 1 each phase of the work, and with 2 each iteration too."""
    logger = logging.getLogger("repsweep")
    logger.setLevel(_LEVELS[min(verbosity, len(_LEVELS) - 1)])
    logger.handlers = [handler for handler in logger.handlers if handler.name != _HANDLER_NAME]
    # Some modelling libraries give the root logger a handler, which would print everything twice.
    logger.propagate = False
    handler = logging.StreamHandler(sys.stderr)
    handler.name = _HANDLER_NAME
    handler.setFormatter(logging.Formatter(pattern, datefmt="%H:%M:%S"))
    logger.addHandler(handler)
