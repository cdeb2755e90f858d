"""An LP on the full series, written as one step that repeats, with numbers that may vary from step to step.

This is what a modeller has in mind: `power[t] ≤ availability[t] × capacity`. It is small, and can be written
out again for any timeline. Rows and columns are known by their kinds in the `LabelledLP` that it was found in.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, Flag, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.model.existing.labelled import Name

Profile = float | np.ndarray
"""A number that is the same in all steps, or one for each step of the full series."""


class Change(Flag):
    """What a timeline does to the full series."""

    MERGED_STEPS = auto()
    CYCLIC_PERIODS = auto()
    LINKED_PERIODS = auto()
    PERIODS = CYCLIC_PERIODS | LINKED_PERIODS
    ANY = MERGED_STEPS | PERIODS


class Obstacle(NamedTuple):
    """A part of the model that some changes of timeline would get wrong. The reason names it."""

    reason: str
    to: Change


class Role(Enum):
    """How a row reaches back in time."""

    PLAIN = "It has columns of its own step only."
    BALANCE = "level[t] = retention × level[t−1] + flows[t]. The level is a *state*."
    RAMP = "An inequality on x[t] − x[t−1]."
    LEVEL_BEFORE = "An inequality with a state's level at the start of the step."
    DELAY = "A demand balance, in which something arrives that was sent some steps before."
    OTHER = "Any other way. It can be wrapped around a period, and no more."


class Term(NamedTuple):
    """coefficient[t] × column[t − lag], or coefficient[t] × column for a column without a step.

    Attributes:
        column: The column's kind.
        wraps: Whether the first steps of the series reach back to its last. If not, they lack this term.
    """

    column: int
    coefficient: Profile
    lag: int = 0
    wraps: bool = True


class Opening(NamedTuple):
    """What the first row of a kind has in place of its terms from the step before, such as a first level.

    Attributes:
        terms: The coefficient of each column without a step, by its kind.
        decays: Whether it suffers the first step's losses, as a level before it would. In PyPSA it does not.
    """

    constant: float
    terms: Mapping[int, float]
    decays: bool = True


@dataclass
class RowPattern:
    """lower[t] ≤ Σ terms ≤ upper[t]. Both bounds are infinite in the steps that have no such row.

    Attributes:
        state: For a balance, the kind of its level.
        opening: For a row with terms that do not wrap. Without it, the first step of the series has no row.
    """

    kind: int
    terms: list[Term]
    lower: Profile
    upper: Profile
    role: Role = Role.PLAIN
    state: int = -1
    opening: Opening | None = None

    @property
    def wraps(self) -> bool:
        """Whether the series closes on itself in this row."""
        return all(term.wraps for term in self.terms)

    @property
    def has_equation(self) -> bool:
        """Whether it is an equation in any step."""
        return bool(np.any(np.equal(self.lower, self.upper)))


@dataclass
class ColumnPattern:
    """A kind of column, and its bounds. Both are 0 in the steps that have no such column.

    Attributes:
        steps: Those in which the full LP has it, or None if it belongs to no step.
    """

    lower: Profile
    upper: Profile
    steps: np.ndarray | range | None
    is_integer: bool


class DatedTerm(NamedTuple):
    """Σ coefficients × column[steps], over a part of the series."""

    column: int
    steps: np.ndarray
    coefficients: np.ndarray


@dataclass
class YearlyRow:
    """A row that belongs to no step, but has columns that do.

    Attributes:
        terms: Columns without a step, and sums of a column over the whole series.
        dated: Sums over a part of it, such as a month, and levels at given times.
        closes_cycle: Whether it only says that a store ends where it began, or no lower.
    """

    name: Name
    lower: float
    upper: float
    terms: list[Term] = field(default_factory=list)
    dated: list[DatedTerm] = field(default_factory=list)
    closes_cycle: bool = False


class TimelessRows(NamedTuple):
    """The rows that have no step, and no column that has one. Column k of the matrix is the column of kind k."""

    names: Sequence[Name]
    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray


@dataclass
class Pattern:
    """The constraints of a whole model."""

    n_steps: int
    row_names: Sequence[Name]
    column_names: Sequence[Name]
    columns: list[ColumnPattern]
    rows: list[RowPattern]
    yearly: list[YearlyRow]
    timeless: TimelessRows
    obstacles: list[Obstacle]

    @property
    def balances(self) -> dict[int, RowPattern]:
        """The balance of each state, by the state's kind."""
        return {row.state: row for row in self.rows if row.role is Role.BALANCE}

    @cached_property
    def never_negative(self) -> frozenset[int]:
        """The kinds of column that a bound or a row such as `level ≥ 0.1 × capacity` keeps at 0 or above."""
        found = {kind for kind, column in enumerate(self.columns) if np.all(column.lower >= 0)}
        matrix = self.timeless.matrix
        alone = np.flatnonzero(np.diff(matrix.indptr) == 1)
        entries = matrix.indptr[alone]
        is_floor = np.where(matrix.data[entries] > 0, self.timeless.lower[alone], -self.timeless.upper[alone]) >= 0
        found.update(matrix.indices[entries[is_floor]].tolist())
        for row in self.rows:
            for sign, least in ((1, row.lower), (-1, -row.upper)):
                rest = [term for term in row.terms if term.column not in found or np.any(sign * term.coefficient > 0)]
                if (
                    row.role is Role.PLAIN
                    and len(rest) == 1
                    and np.all((least >= 0) & (sign * rest[0].coefficient > 0))
                ):
                    found.add(rest[0].column)
        return frozenset(found)

    def series(self) -> Iterator[tuple[Name, np.ndarray]]:
        """Yield all that varies in time, each with the name of the row or column that it is a number of."""
        for row in self.rows:
            name = self.row_names[row.kind]
            yield from ((name, bound) for bound in (row.lower, row.upper) if isinstance(bound, np.ndarray))
            yield from self._coefficients(name, row.terms)
        for name, column in zip(self.column_names, self.columns, strict=True):
            yield from ((name, bound) for bound in (column.lower, column.upper) if isinstance(bound, np.ndarray))
        for yearly in self.yearly:
            yield from self._coefficients(yearly.name, yearly.terms)

    def share_series(self, shared: Callable[[np.ndarray], np.ndarray]) -> None:
        """Replace each series by an equal one that is held already, so that it takes memory only once."""

        def share(profile: Profile) -> Profile:
            return shared(profile) if isinstance(profile, np.ndarray) else profile

        bounded: list[RowPattern | ColumnPattern] = [*self.rows, *self.columns]
        for part in bounded:
            part.lower, part.upper = share(part.lower), share(part.upper)
        sums: list[RowPattern | YearlyRow] = [*self.rows, *self.yearly]
        for row in sums:
            row.terms = [term._replace(coefficient=share(term.coefficient)) for term in row.terms]

    def _coefficients(self, row: Name, terms: Sequence[Term]) -> Iterator[tuple[Name, np.ndarray]]:
        for term in terms:
            if isinstance(term.coefficient, np.ndarray):
                labels = dict.fromkeys((*row.labels, *self.column_names[term.column].labels))
                yield Name(row.component, tuple(labels)), term.coefficient


class Irregular(Exception):
    """The LP has no pattern, so only the full series can be solved. The message names the part that is to blame."""


def as_profile(values: np.ndarray, known: np.ndarray | None = None) -> Profile:
    """Return values by step as one number if they are all alike. A step that is not known takes the next one's.

    >>> as_profile(np.array([0.0, 2.0, 2.0]), np.array([False, True, True]))
    2.0
    """
    if known is not None and not known.all():
        steps = np.flatnonzero(known)
        values = values[steps[np.searchsorted(steps, np.arange(len(values))).clip(max=len(steps) - 1)]]
    least, most = values.min(), values.max()
    if least == most or (np.isfinite([least, most]).all() and most - least <= 1e-12 * abs(most)):
        return float(values[0])
    return values.copy()


def on_steps(values: np.ndarray, steps: np.ndarray | range, n_steps: int, elsewhere: float | None = None) -> Profile:
    """Return the profile that has some values in some steps, and `elsewhere` or a neighbour's in the others."""
    if len(steps) == n_steps:
        return as_profile(values)
    full, known = np.full(n_steps, elsewhere or 0.0), np.zeros(n_steps, bool)
    full[steps], known[steps] = values, True
    return as_profile(full, known if elsewhere is None else None)
