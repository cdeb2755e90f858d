"""Dask's scheduler and worker, closed by default: one HTTP port, on loopback and behind a token."""

import secrets
from pathlib import Path
from typing import Any

from distributed import Scheduler, Worker
from tornado import httputil, web

from repsweep.jobs.dashboard import routes

QUIET = {
    # Dask samples stacks and its event loop a hundred times a second, which here would only show waiting.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # A worker's limit is for its solving processes, which the run's own plugin watches.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.http.routes": [],
    # Neither the proxy, which would reach other ports, nor the API, which can change the cluster.
    "distributed.scheduler.http.routes": [
        f"distributed.http.{name}" for name in ("scheduler.info", "scheduler.json", "statics")
    ],
}
"""Dask's configuration for the clusters that repsweep starts itself."""


class ClosedWorker(Worker):
    """A worker without the HTTP server that Dask would open on every interface."""

    def start_http_server(self, *args: object, **kwargs: object) -> None:
        """Open nothing."""


class _Refusal(web.RequestHandler):
    """Answers every request that lacks the token."""

    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish("Open the whole link, with its token, that `repsweep status` prints.")


class _Entry(web.RequestHandler):
    """Trades the token in a link for a cookie, which pages, scripts and web sockets then carry."""

    def initialize(self, cookie: str, token: str) -> None:
        self._cookie, self._token = cookie, token

    def get(self) -> None:
        self.set_cookie(self._cookie, self._token, httponly=True, samesite="Lax")
        self.redirect("/sweep")


class GuardedScheduler(Scheduler):
    """A scheduler that serves the run's page and Dask's own, to whoever has the token.

    Attributes:
        link: The dashboard's address, with the token.
    """

    def __init__(self, *args: Any, run: Path, **kwargs: Any) -> None:
        self._run = run
        self._token = secrets.token_urlsafe(24)
        # Browsers share cookies among the ports of a host, so each run's has a name of its own.
        self._cookie = f"repsweep-{secrets.token_hex(4)}"
        self._has_dask_pages = False
        kwargs.update(dashboard=False, dashboard_address="127.0.0.1:0")
        super().__init__(*args, **kwargs)
        self.link = f"http://127.0.0.1:{self.http_server.port}/?token={self._token}"

    def start_http_server(self, stock: list[object], *args: Any, **kwargs: Any) -> None:  # type: ignore[override]
        """Put the guard before every route. Nothing is served until this returns to the event loop."""
        super().start_http_server([*routes(self._run), *stock], *args, **kwargs)
        application = self.http_application
        find = application.find_handler

        def guarded(request: httputil.HTTPServerRequest, **more: object) -> httputil.HTTPMessageDelegate:
            in_link = self._is_token(request.arguments.get("token", [b""])[0])
            if in_link and request.path == "/":
                return application.get_handler_delegate(request, _Entry, {"cookie": self._cookie, "token": self._token})
            cookie = request.cookies.get(self._cookie)
            in_cookie = cookie is not None and self._is_token(cookie.value.encode())
            if not (in_link or in_cookie):
                return application.get_handler_delegate(request, _Refusal)
            if not request.path.startswith(("/sweep", "/favicon")):
                self._add_dask_pages()
            return find(request, **more)

        application.find_handler = guarded

    def _is_token(self, candidate: bytes) -> bool:
        return secrets.compare_digest(candidate, self._token.encode())

    def _add_dask_pages(self) -> None:
        """Add Dask's own pages when first asked for one: Bokeh takes a second to import."""
        if not self._has_dask_pages:
            from distributed.dashboard.scheduler import connect

            self._has_dask_pages = True
            connect(self.http_application, self.http_server, self)
