"""The LP that a model writes for the full series, with a step and a name for each row and column."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from repsweep.solver.problem import Constraints, Labels


class Name(NamedTuple):
    """What the rows or columns of one kind are called: their constraint or variable, and their index without time.

    >>> str(Name("Generator-p", ("solar",))), Name("Generator-p", ("solar",)).at("noon")
    ('Generator-p[solar]', 'Generator-p[solar,noon]')
    """

    component: str
    labels: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.component}[{','.join(self.labels)}]" if self.labels else self.component

    def at(self, time: str) -> str:
        """Return the name of the row or column of this kind at one time."""
        return str(Name(self.component, (*self.labels, time)))


@dataclass(frozen=True, eq=False)
class Clock:
    """The steps of the full series.

    Attributes:
        labels: What the model calls each step.
        step_hours: The time from one step to the next.
        weights: For each step, the hours that it counts for in the cost.
        start: When the first step begins, if the steps are time stamps.
        irregularity: Why the steps cannot be merged or cut into periods. Empty if they can.
        storage_hours: The hours that a step moves a store's level by, if the model says so apart from `step_hours`.
    """

    labels: Sequence[str]
    step_hours: float
    weights: np.ndarray
    start: datetime | None = None
    irregularity: str = ""
    storage_hours: float | None = None

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True, eq=False)
class LabelledLP:
    """Minimise cost · x + constant. A kind with steps has at most one row or column in each; any other has one in all.

    Attributes:
        row_names, column_names: By kind.
        maximises: Whether the model maximises, so that the cost is the negative of its objective.
        squares: If the cost also has squares · x², a factor of at least 0 for each column.
    """

    constraints: Constraints
    cost: np.ndarray
    constant: float
    row_names: Sequence[Name]
    column_names: Sequence[Name]
    clock: Clock
    maximises: bool = False
    squares: np.ndarray | None = None

    def row_name(self, row: int) -> str:
        """Return a row's full name."""
        return full_name(self.row_names, self.constraints.rows, row, self.clock.labels)

    def column_name(self, column: int) -> str:
        """Return a column's full name."""
        return full_name(self.column_names, self.constraints.columns, column, self.clock.labels)

    def sorted(self) -> "LabelledLP":
        """Return the same LP with its kinds in the order of their names, and each kind's steps together.

        Some tools write their rows in another order in each process. Sorted, equal models have equal arrays.
        """
        lp = self.constraints
        row_names, rows, row_order = _sorted(self.row_names, lp.rows)
        column_names, columns, column_order = _sorted(self.column_names, lp.columns)
        position = np.empty(len(column_order), lp.matrix.indices.dtype)
        position[column_order] = np.arange(len(column_order))
        matrix = lp.matrix[row_order]
        matrix.indices = position[matrix.indices]
        matrix.has_sorted_indices = False
        matrix.sort_indices()
        bounds = lp.row_lower[row_order], lp.row_upper[row_order], lp.lower[column_order], lp.upper[column_order]
        constraints = Constraints(matrix, *bounds, rows, columns, np.sort(position[lp.integer]).astype(int))
        squares = None if self.squares is None else self.squares[column_order]
        cost = self.cost[column_order]
        return LabelledLP(
            constraints, cost, self.constant, row_names, column_names, self.clock, self.maximises, squares
        )


def full_name(names: Sequence[Name], labels: Labels, position: int, times: Sequence[str]) -> str:
    """Return the name of one row or column, with its time if it has a step."""
    name, step = names[labels.kind[position]], labels.step[position]
    return str(name) if step < 0 else name.at(times[step])


def _sorted(names: Sequence[Name], labels: Labels) -> tuple[list[Name], Labels, np.ndarray]:
    """Return the names in use, in order; the labels with kinds numbered likewise; and the old position of each."""
    used = sorted(np.flatnonzero(np.bincount(labels.kind)).tolist(), key=names.__getitem__)
    number = np.zeros(len(names), int)
    number[used] = np.arange(len(used))
    kind = number[labels.kind]
    order = np.argsort(kind * (labels.step.max(initial=0) + 2) + labels.step, kind="stable")
    return [names[old] for old in used], Labels(labels.step[order], kind[order]), order
