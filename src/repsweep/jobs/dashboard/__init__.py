"""The run's own page on the scheduler's web server. It reads the run's files, as `status` does."""

import asyncio
import json
import time
from importlib.resources import files
from pathlib import Path

from tornado import web

_TYPES = {"page.html": "text/html", "page.js": "text/javascript"}


class _File(web.RequestHandler):
    def initialize(self, name: str) -> None:
        self._name = name

    def get(self) -> None:
        self.set_header("Content-Type", f"{_TYPES[self._name]}; charset=utf-8")
        self.set_header("Content-Security-Policy", "default-src 'self'; style-src 'unsafe-inline'; img-src data:")
        self.write(files(__name__).joinpath(self._name).read_bytes())


class _Source:
    """Builds the page's data off the scheduler's thread, and at most a tenth of the time."""

    def __init__(self, run: Path) -> None:
        self._run, self._lock = run, asyncio.Lock()
        self._quantity, self._text, self._good_until = "", "", 0.0

    async def text(self, quantity: str) -> str:
        from repsweep.jobs.dashboard.state import state

        async with self._lock:
            if quantity != self._quantity or time.monotonic() > self._good_until:
                start = time.monotonic()
                self._text = await asyncio.to_thread(lambda: json.dumps(state(self._run, quantity), allow_nan=False))
                self._quantity, self._good_until = quantity, start + min(10 * (time.monotonic() - start), 30)
            return self._text


class _State(web.RequestHandler):
    def initialize(self, source: _Source) -> None:
        self._source = source

    async def get(self) -> None:
        self.set_header("Content-Type", "application/json")
        self.write(await self._source.text(self.get_argument("quantity", "cost")))


def routes(run: Path) -> list[tuple[str, type[web.RequestHandler], dict[str, object]]]:
    """Return Tornado's routes for the page, its script and its data."""
    return [
        ("/sweep", _File, {"name": "page.html"}),
        ("/sweep/page.js", _File, {"name": "page.js"}),
        ("/sweep/state", _State, {"source": _Source(run)}),
    ]
