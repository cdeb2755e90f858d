"""What goes to a worker for one case, and what comes back. Light to import, as every process needs it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from repsweep.status import Status

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

ParameterValue = bool | int | float | str | None
"""What a study can sweep. None leaves a table's entry unset."""

Variant = tuple[tuple[str, ParameterValue], ...]
"""A value for each of a model's `timeline_parameters`, such as one weather year."""

Column = tuple[str, int]
"""A column of the store: a stage's name, and a position along its second dimension. Its cases share a timeline."""


class CaseKey(NamedTuple):
    """Names a case by where its result is stored. In most stages the row is a scenario and the column a timeline."""

    stage: str
    row: int
    column: int

    @property
    def cell(self) -> tuple[int, int]:
        """Its position in the stage's arrays."""
        return self.row, self.column

    def __str__(self) -> str:
        return f"{self.stage} case ({self.row}, {self.column})".lstrip()


class Case(NamedTuple):
    """One case, on its way to a solving process.

    Attributes:
        swept: The values of the ensemble's parameters, and of those that its timeline sets.
        task: Its stage's class and its inputs, pickled, so that Dask can carry them without importing the stages.
    """

    key: CaseKey
    swept: Mapping[str, ParameterValue]
    task: bytes


@dataclass
class Outcome:
    """How a case ended.

    Attributes:
        results: The stage's arrays, if it is optimal.
        solve_seconds: The solver's time on this case alone.
        setup_seconds: Its time on what later cases with the same constraints share.
        model_seconds: The time outside the solver, on this case's own costs and outputs.
        log: The last of what the solving process printed, if the case failed.
        fatal: Whether every other case would fail in the same way.
        blame: For a failure that may not be the case's own, what ran short: "memory", "walltime" or "process".
    """

    status: Status
    message: str = ""
    results: Mapping[str, "ArrayLike"] = field(default_factory=dict)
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
