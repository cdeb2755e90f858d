"""What goes to a worker for one case, and what comes back. Light to import, as every process needs it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from repsweep.status import Status

MAIN = ""
"""The stage in which a scenario's design is optimised on a timeline."""
REDISPATCH = "redispatch"
NEAR_OPTIMAL = "near_optimal"
SELECTION = "selection"
"""The stage in which a method chooses periods."""
PROBE = "probe"
"""The stage in which `refined` tries a round's periods on one scenario."""
BOUNDS = "bounds"
"""The stage in which a probe scenario's cost on the full series is bounded."""

Variant = tuple[tuple[str, Any], ...]
"""A value for each of a model's `timeline_parameters`."""


class CaseKey(NamedTuple):
    """Names a case by where its result is stored. Its row is its scenario, unless it chooses periods."""

    stage: str
    row: int
    column: int

    @property
    def cell(self) -> tuple[int, int]:
        """Its position in the stage's arrays."""
        return self.row, self.column


class Case(NamedTuple):
    """One solve.

    Attributes:
        swept: The values of the ensemble's parameters, and of those that its timeline sets.
        given: What it needs from the results of other cases.
    """

    key: CaseKey
    swept: Mapping[str, Any]
    given: Mapping[str, Any] = {}


@dataclass
class Outcome:
    """How a case ended.

    Attributes:
        results: The stage's arrays, if it is optimal.
        solve_seconds: The solver's time on this case alone.
        setup_seconds: Its time on what later cases with the same constraints share.
        model_seconds: The time in Pyomo on this case's own costs.
        log: The last of what the solving process printed, if the case failed.
        fatal: Whether every other case would fail in the same way.
        blame: For a failure that may not be the case's own, what ran short: "memory", "walltime" or "process".
    """

    status: Status
    message: str = ""
    results: Mapping[str, Any] = field(default_factory=dict)
    solver: str = ""
    solve_seconds: float = float("nan")
    setup_seconds: float = 0.0
    model_seconds: float = 0.0
    iterations: float = float("nan")
    gap: float = float("nan")
    peak_memory_mb: float = float("nan")
    log: str = ""
    fatal: bool = False
    blame: str = ""
