"""Progress for a person: a bar on a terminal or in a notebook, and plain lines in a log."""

import os
import shlex
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypedDict
from urllib.parse import urlsplit

import rich.progress
from rich.console import Console

from repsweep.status import Status

if TYPE_CHECKING:
    from repsweep.sweep.planning.plan import Plan


class Progress(TypedDict):
    """How a run stands. The driver also writes this to `progress.json`, for `status` and the dashboard.

    Attributes:
        time: Now, in seconds since 1970.
        counts: Cases by the label of their status.
        running: For each busy slot: stage, row and column of its first case, the seconds so far, and its worker.
        slots: Of all workers together.
        fraction: The share of the work that is done, from 0 to 1.
        seconds_left: None until there is something to go by.
        dashboard, login, notes: As in `Pool`.
    """

    time: float
    elapsed_seconds: float
    counts: dict[str, int]
    running: list[tuple[str, int, int, float, str]]
    slots: int
    fraction: float
    seconds_left: float | None
    dashboard: str
    login: str
    notes: list[str]


Watcher = Callable[[Progress], None]

_SLOW_START_SECONDS = 10
_SLOW_START = "If this is the first run after installing, the solver is being compiled. That happens only once."


def duration(seconds: float) -> str:
    """Format seconds to the precision that a forecast deserves.

    >>> duration(0.123), duration(42.3), duration(400), duration(9000)
    ('0.12 s', '42 s', '7 min', '2.5 h')
    """
    if seconds < 1:
        return f"{seconds:.2f} s"
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def dashboard_lines(link: str, host: str, login: str = "") -> list[str]:
    """Say how to open a dashboard that listens on the loopback of `host`, which may lie behind a login node."""
    port = urlsplit(link).port
    jump = ["-J", login] if login and login != host else []
    tunnel = shlex.join(["ssh", "-N", *jump, "-L", f"{port}:127.0.0.1:{port}", host])
    return [f"Dashboard: {link}", f"  From another machine, first: {tunnel}"]


def progress_line(progress: Progress) -> str:
    """Say in one line how a run stands."""
    counts = progress["counts"]
    total = sum(counts.values())
    pending = counts.get(Status.PENDING.label, 0)
    failed = total - pending - counts.get(Status.OPTIMAL.label, 0)
    parts = [f"{total - pending:,} of {total:,} cases"]
    if failed:
        parts.append(f"{failed:,} failed")
    parts.append(f"{duration(progress['elapsed_seconds'])} gone")
    if pending and progress["seconds_left"] is not None:
        parts.append(f"about {duration(progress['seconds_left'])} left")
    elif pending:
        parts.append("estimating the time left" if progress["slots"] else "waiting for workers")
    return ", ".join(parts)


class Display:
    """Writes to standard error, so that standard output holds only results.

    Args:
        shown: Whether to write anything.
        private: Whether only the user reads it. If not, the dashboard's link is left out, as it holds the token.
    """

    def __init__(self, shown: bool = True, private: bool = True) -> None:
        self._console = Console(
            stderr=True, quiet=not shown, markup=False, highlight=False, soft_wrap=True, emoji=False
        )
        self._private = private
        self._start_is_explained = False

    def note(self, text: str) -> None:
        """Tell the user something that is no fault."""
        self._console.print(f"Note: {text}")

    def begin(self, plan: "Plan", counts: Mapping[Status, int]) -> None:
        """Say what is about to happen."""
        for notice in plan.notices:
            self.note(notice)
        total, pending = sum(counts.values()), counts.get(Status.PENDING, 0)
        self._console.print(f"{plan.run}: {total:,} cases, {total - pending:,} already done, {pending:,} to solve.")

    @contextmanager
    def watching(self, dashboard: str) -> Iterator[Watcher]:
        """Give the function that shows the progress. The bar's length is work, not cases."""
        if dashboard and self._private:
            self._console.print(*dashboard_lines(dashboard, socket.gethostname()), sep="\n")
        is_live_terminal = self._console.is_terminal and os.environ.get("TERM") != "dumb"
        if not (is_live_terminal or self._console.is_jupyter):
            yield self._line_printer()
            return
        columns = rich.progress.BarColumn(bar_width=20), rich.progress.TextColumn("{task.description}")
        with rich.progress.Progress(*columns, console=self._console, auto_refresh=False) as bar:
            task = bar.add_task("starting", total=1)

            def update_bar(progress: Progress) -> None:
                self._explain_slow_start(progress)
                bar.update(task, completed=progress["fraction"], description=progress_line(progress), refresh=True)

            yield update_bar

    def _explain_slow_start(self, progress: Progress) -> None:
        """Say once why workers that have started may not have finished any case yet."""
        nothing_ended = list(progress["counts"]) == [Status.PENDING.label]
        is_slow = nothing_ended and progress["slots"] and progress["elapsed_seconds"] >= _SLOW_START_SECONDS
        if is_slow and not self._start_is_explained:
            self._start_is_explained = True
            self.note(_SLOW_START)

    def _line_printer(self) -> Watcher:
        """Return a watcher that prints a line every 5 s at first, every 5 min in a long run, and one at the end."""
        due_seconds = 5.0

        def print_line(progress: Progress) -> None:
            nonlocal due_seconds
            self._explain_slow_start(progress)
            elapsed = progress["elapsed_seconds"]
            if elapsed >= due_seconds or Status.PENDING.label not in progress["counts"]:
                self._console.print(progress_line(progress))
                due_seconds = elapsed + min(max(elapsed / 5, 5), 300)

        return print_line
