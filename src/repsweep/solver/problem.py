"""The linear programme that every solver takes, and what every solver gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from repsweep.errors import RepsweepError
from repsweep.status import Status

SolverName = Literal["auto", "builtin", "piqp", "highs", "gurobi"]
CONTINUOUS_ONLY = ("builtin", "piqp")
"""The solvers that take no integer variables."""

Threads = Callable[[], int]
"""Says how many threads a solve may use just now."""

TOLERANCE = 1e-8
"""The relative primal, dual and gap error that every solver is asked for."""


def one_thread() -> int:
    """Allow one thread. This is the default `Threads`."""
    return 1


class Labels(NamedTuple):
    """Where rows or columns lie in time. They guide the built-in solver, and cannot change the optimal cost.

    Attributes:
        step: The time step, from 0, or -1 for what belongs to no step.
        kind: A number shared by those that play the same part at different steps.
    """

    step: np.ndarray
    kind: np.ndarray

    @classmethod
    def none(cls, count: int) -> "Labels":
        """Return labels that give no row or column a step."""
        return cls(np.full(count, -1), np.zeros(count, int))

    def take(self, index: np.ndarray) -> "Labels":
        """Return the labels of some rows or columns."""
        return Labels(self.step[index], self.kind[index])

    def joined(self, other: "Labels") -> "Labels":
        """Return these labels and then the others, with no kind in common."""
        kind = other.kind + self.kind.max(initial=0) + 1
        return Labels(np.concatenate([self.step, other.step]), np.concatenate([self.kind, kind]))


@dataclass(frozen=True, eq=False)
class Constraints:
    """row_lower ≤ matrix · x ≤ row_upper and lower ≤ x ≤ upper. An absent bound is infinite.

    The costs are kept apart, as many scenarios share everything here, and its analysis.

    Attributes:
        rows, columns: Their labels.
        integer: The indices of the columns that must be whole numbers.
    """

    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rows: Labels
    columns: Labels
    integer: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    def with_slacks(self, rows: np.ndarray, entries: np.ndarray) -> "Constraints":
        """Return these constraints with a new non-negative column for each of `rows`, with that entry in it."""
        count = len(rows)
        slacks = sparse.csr_array((entries, (rows, np.arange(count))), (len(self.row_lower), count))
        return replace(
            self,
            matrix=sparse.hstack([self.matrix, slacks], format="csr"),
            lower=np.append(self.lower, np.zeros(count)),
            upper=np.append(self.upper, np.full(count, np.inf)),
            columns=self.columns.joined(self.rows.take(rows)),
        )

    def elastic(self) -> tuple["Constraints", np.ndarray]:
        """Return the problem of least violation, and its costs. It is always feasible, and has the same structure.

        Only the rows that the point nearest 0 violates get a slack column.
        """
        activity = self.matrix @ np.clip(0, self.lower, self.upper)
        rows = np.flatnonzero((activity < self.row_lower) | (activity > self.row_upper))
        largest = abs(self.matrix[rows]).max(axis=1).toarray().ravel() if rows.size else np.zeros(0)
        entries = np.where(activity < self.row_lower, 1, -1)[rows] * np.where(largest > 0, largest, 1)
        return self.with_slacks(rows, entries), np.append(np.zeros(len(self.lower)), np.ones(len(rows)))

    def __str__(self) -> str:
        n_rows, n_columns = self.matrix.shape
        integers = f" ({self.integer.size:,} integer)" if self.integer.size else ""
        return f"{n_rows:,} rows, {n_columns:,} columns{integers}, {self.matrix.nnz:,} entries"


@dataclass(frozen=True)
class Answer:
    """What a solver claims, before it is checked.

    `y` has a dual for each row, positive where the lower bound binds, so that reduced costs are c − A'y.
    With integer variables there are no duals, and `bound` is the proven lower bound on the cost.
    """

    status: Status
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    iterations: int = 0
    message: str = ""
    bound: float = -np.inf


class Backend(Protocol):
    """One solver, set up for one set of constraints."""

    def solve(self, cost: np.ndarray, deadline: float, threads: Threads) -> Answer:
        """Minimise cost · x, giving up when `time.monotonic()` passes the deadline."""


class SolverUnavailable(RepsweepError):
    """A solver is not installed, not licensed, or not made for this problem.

    Attributes:
        for_every_problem: Whether other cases would fail in the same way, so that the run should stop.
    """

    def __init__(self, message: str, for_every_problem: bool = False) -> None:
        super().__init__(message)
        self.for_every_problem = for_every_problem
