"""Bring the log records of all of a run's processes into `RUN/logs`.

The driver writes both files, so workers need no shared disk. A solving process sends its lines to its Dask worker, and
the worker sends them, with its own, to the driver as Dask events.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from repsweep.jobs.files import logs_folder

DRIVER_LOG, WORKERS_LOG = "driver.log", "workers.log"

_LOGGER = logging.getLogger("repsweep")


def log_level() -> int:
    """Return the level of this process's `repsweep` logger."""
    return _LOGGER.getEffectiveLevel()


class _LineHandler(logging.Handler):
    def __init__(self, source: str, send: Callable[[str], None]) -> None:
        super().__init__()
        self._send = send
        layout = "%(asctime)s %(levelname)s [%(source)s, pid %(process)d] %(name)s: %(message)s"
        self.setFormatter(logging.Formatter(layout, defaults={"source": source}))

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._send(self.format(record))
        except OSError:
            pass  # The receiver is gone.
        except Exception:
            self.handleError(record)


@contextmanager
def forwarding(source: str, send: Callable[[str], None], level: int | None = None) -> Iterator[None]:
    """Pass each record of the `repsweep` logger to `send`, as a line of text.

    Args:
        source: Names this process in each line.
        send: Is called in the thread that logs.
        level: The logger's level meanwhile. By default it stays as it is.
    """
    handlers: list[logging.Handler] = [_LineHandler(source, send)]
    if level is None and not _LOGGER.hasHandlers() and logging.lastResort:
        # Python prints warnings only for as long as a logger has no handler at all.
        handlers.append(logging.lastResort)
    level_before = _LOGGER.level
    if level is not None:
        _LOGGER.setLevel(level)
    for handler in handlers:
        _LOGGER.addHandler(handler)
    try:
        yield
    finally:
        for handler in handlers:
            _LOGGER.removeHandler(handler)
        if level is not None:
            _LOGGER.setLevel(level_before)


class LogFile:
    """A file in `RUN/logs`. Lines wait in memory until `flush`, and a run that logs nothing gets no file."""

    def __init__(self, run: Path, name: str) -> None:
        self._path = logs_folder(run) / name
        self._lines: list[str] = []
        self._flushing = threading.Lock()

    def add(self, line: str) -> None:
        """Take a line, from any thread."""
        self._lines.append(line)

    def flush(self) -> None:
        """Append the waiting lines to the file. If it cannot be written they are dropped, and the run goes on."""
        with self._flushing, suppress(OSError):
            lines = self._lines[:]
            del self._lines[: len(lines)]
            if lines:
                self._path.parent.mkdir(exist_ok=True)
                with self._path.open("a", encoding="utf-8", errors="replace") as file:
                    file.writelines(f"{line}\n" for line in lines)
