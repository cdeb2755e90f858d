"""What the driver needs from a Dask cluster, whoever made it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from distributed import Client, Future

from repsweep.errors import InputError, RepsweepError


class TransientError(RepsweepError):
    """The run had to stop for a reason that may well be gone at the next try, such as a file system's hiccup."""


@contextmanager
def connected(address: str | None) -> Iterator[Client | None]:
    """Connect to the scheduler at an address, if one is given, with the keys that Dask's own configuration names."""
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
        memory_mb: What the next waiting case needs.
        connected: The workers that the driver knows, by name.
        idle: Those that have had nothing to do for a while.
        out_of_time: Those of the idle ones whose job has too little time left for the next case.
    """

    slots: int
    seconds: float
    memory_mb: float
    connected: set[str]
    idle: list[str]
    out_of_time: list[str]


class Loss(NamedTuple):
    """Why a worker is gone.

    Attributes:
        blames_cases: Whether the cases that it was solving may be the cause.
    """

    blames_cases: bool
    message: str = ""


class Pool:
    """A cluster that somebody else keeps, and whose workers live for ever as far as we know.

    The driver calls these methods from its loop, so none may wait for anything slow.

    Attributes:
        longest_seconds: The most time that any worker can be counted on to offer a case.
        dashboard: The address of the run's own page, if there is one.
        login: The host through which a tunnel reaches that page, if it needs one.
        notes: What `status` should tell the user just now.
    """

    longest_seconds = math.inf
    dashboard = ""
    login = ""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.notes: list[str] = []
        self._wake_up_task: Future | None = None

    def adapt(self, demand: Demand) -> None:
        """Start and release workers to suit the work. Called about once a second."""
        # An adaptive cluster starts no worker until it sees a task, and the driver sends none without a worker.
        if demand.connected:
            self._wake_up_task = None
        elif self._wake_up_task is None:
            self._wake_up_task = self.client.submit(int, pure=False)

    def seconds_left(self, worker: str) -> float:
        """Return the time until a worker ends."""
        return math.inf

    def explain_loss(self, worker: str) -> Loss | None:
        """Return why a worker is gone, or None if it is too early to say."""
        return Loss(blames_cases=True, message="Its worker died.")
