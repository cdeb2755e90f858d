"""What the driver needs from a Dask cluster, whoever made it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from distributed import Client, Future

from repsweep.errors import InputError


@contextmanager
def connected(address: str | None) -> Iterator[Client | None]:
    """A client of the scheduler at an address, with the keys that Dask's own configuration names."""
    if address is None:
        yield None
        return
    try:
        client = Client(address, set_as_default=False, timeout="10s")
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Check the address, and any TLS keys."
        ) from None
    with client:
        yield client


class Demand(NamedTuple):
    """The work that is left, for a pool that can grow and shrink.

    Attributes:
        slots: How many could be kept busy now.
        seconds: The work, on one core.
        memory_mb: What a case that is waiting needs.
        connected: The workers that the driver knows, by name.
        idle: Those that have had nothing to do for a while.
        starved: Those of them that have too little time left for the next case.
    """

    slots: int
    seconds: float
    memory_mb: float
    connected: set[str]
    idle: list[str]
    starved: list[str]


class Pool:
    """A cluster that somebody else keeps, and whose workers live for ever as far as we know.

    Attributes:
        longest_seconds: The most time that any worker can be counted on to offer a case.
        dashboard: The address of the run's own page, if there is one.
    """

    longest_seconds = math.inf
    dashboard = ""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._request: Future | None = None

    def tend(self, demand: Demand) -> None:
        """Start and release workers. Called about once a second."""
        # An adaptive cluster starts no worker until it sees a task, and the driver sends none without a worker.
        self._request = None if demand.connected else self._request or self.client.submit(int, pure=False)

    def seconds_left(self, worker: str) -> float:
        """Until a worker ends."""
        return math.inf

    def explain_loss(self, worker: str) -> tuple[bool, str] | None:
        """Whether its cases may be why a worker is gone, and what is known. None if it is too early to say."""
        return True, "Its worker died."

    def report(self) -> dict[str, Any]:
        """What `status` should know."""
        return {"dashboard": self.dashboard}
