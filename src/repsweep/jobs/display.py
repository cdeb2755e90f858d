"""Progress for a person: a bar on a terminal or in a notebook, and plain lines in a log."""

import os
import shlex
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from repsweep.status import Status

if TYPE_CHECKING:
    from repsweep.sweep.planning.plan import Plan


def duration(seconds: float) -> str:
    """Seconds, to a precision that a forecast deserves.

    >>> duration(0.123), duration(42.3), duration(400), duration(9000)
    ('0.12 s', '42 s', '7 min', '2.5 h')
    """
    if seconds < 100:
        return f"{seconds:.{2 if seconds < 1 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def dashboard_lines(link: str, host: str, login: str = "") -> list[str]:
    """How to open a dashboard that listens on the loopback of `host`, which may lie behind a login node."""
    port = urlsplit(link).port
    jump = ["-J", login] if login and login != host else []
    tunnel = shlex.join(["ssh", "-N", *jump, "-L", f"{port}:127.0.0.1:{port}", host])
    return [f"Dashboard: {link}", f"  From another machine, first: {tunnel}"]


def progress_line(progress: Mapping[str, Any]) -> str:
    """One line on how a run stands."""
    counts = progress["counts"]
    total, pending = sum(counts.values()), counts.get(Status.PENDING.label, 0)
    failed = total - pending - counts.get(Status.OPTIMAL.label, 0)
    parts = [f"{total - pending:,} of {total:,} cases", *([f"{failed:,} failed"] if failed else [])]
    parts.append(f"{duration(progress['elapsed_seconds'])} gone")
    if pending and progress["seconds_left"] is not None:
        parts.append(f"about {duration(progress['seconds_left'])} left")
    elif pending:
        parts.append("estimating the time left" if progress["slots"] else "waiting for workers")
    return ", ".join(parts)


class Display:
    """Writes to standard error, so that standard output holds only results."""

    def __init__(self, shown: bool = True, private: bool = True) -> None:
        self._console = Console(
            stderr=True, quiet=not shown, markup=False, highlight=False, soft_wrap=True, emoji=False
        )
        self._private = private

    def begin(self, plan: "Plan", counts: Mapping[Status, int]) -> None:
        """Say what is about to happen."""
        for notice in plan.notices:
            self._console.print(f"Note: {notice}")
        total, pending = sum(counts.values()), counts.get(Status.PENDING, 0)
        self._console.print(f"{plan.run}: {total:,} cases, {total - pending:,} already done, {pending:,} to solve.")

    @contextmanager
    def watching(self, dashboard: str) -> Iterator[Callable[[dict[str, Any]], None]]:
        """Give the function that shows each state of the run. The bar's length is work, not cases."""
        if dashboard and self._private:
            self._console.print(*dashboard_lines(dashboard, socket.gethostname()), sep="\n")
        if (self._console.is_terminal and os.environ.get("TERM") != "dumb") or self._console.is_jupyter:
            columns = BarColumn(bar_width=20), TextColumn("{task.description}")
            with Progress(*columns, console=self._console, auto_refresh=False) as bar:
                task = bar.add_task("starting", total=1)
                yield lambda p: bar.update(task, completed=p["fraction"], description=progress_line(p), refresh=True)
            return
        due = 5.0

        def line(progress: dict[str, Any]) -> None:
            nonlocal due
            elapsed = progress["elapsed_seconds"]
            if elapsed >= due or Status.PENDING.label not in progress["counts"]:
                self._console.print(progress_line(progress))
                due = elapsed + min(max(elapsed / 5, 5), 300)

        yield line
