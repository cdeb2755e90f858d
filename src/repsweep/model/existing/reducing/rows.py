"""Find the pattern of one kind of row that has steps."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from repsweep.model.existing.labelled import LabelledLP
from repsweep.model.existing.reducing.alignment import lag_between
from repsweep.model.existing.reducing.pattern import (
    ColumnPattern,
    Irregular,
    Opening,
    Profile,
    Role,
    RowPattern,
    Term,
    as_profile,
)

_MOST_EMPTY_CELLS = 5_000_000


class TermKey(NamedTuple):
    """A kind of column, the steps by which it lies before the row, and whether it has steps at all."""

    column: int
    lag: int
    has_steps: bool


@dataclass
class RowTable:
    """The rows of one kind, with each of their numbers for every step of the series.

    Attributes:
        exists: For each step, whether it has such a row.
        coefficients: They are 0 where a row lacks the term.
        lower, upper: They are infinite where there is no row.
        columns: All kinds of column in the LP.
    """

    kind: int
    name: str
    exists: np.ndarray
    coefficients: dict[TermKey, np.ndarray]
    lower: np.ndarray
    upper: np.ndarray
    columns: Sequence[ColumnPattern]

    @classmethod
    def of(cls, lp: LabelledLP, kind: int, rows: slice, column_kinds: Sequence[ColumnPattern]) -> "RowTable":
        """Read some rows of a sorted LP, which are all those of one kind."""
        constraints, n_steps, name = lp.constraints, len(lp.clock), str(lp.row_names[kind])
        steps, starts = constraints.rows.step[rows], constraints.matrix.indptr[rows.start : rows.stop + 1]
        columns = constraints.matrix.indices[starts[0] : starts[-1]]
        step, column_step = np.repeat(steps, np.diff(starts)), constraints.columns.step[columns]
        lag = np.where(column_step < 0, n_steps, lag_between(step, column_step, n_steps) % n_steps)
        codes, term = np.unique(constraints.columns.kind[columns] * (n_steps + 1) + lag, return_inverse=True)
        if len(codes) * n_steps - len(columns) > _MOST_EMPTY_CELLS:
            raise Irregular(f"the constraint {name} has other variables in each step")
        table = np.zeros((len(codes), n_steps))
        table[term, step] = constraints.matrix.data[starts[0] : starts[-1]]
        keys = (divmod(code, n_steps + 1) for code in codes.tolist())
        coefficients = {
            TermKey(column, lag % n_steps, lag < n_steps): values
            for (column, lag), values in zip(keys, table, strict=True)
        }
        exists, lower, upper = np.zeros(n_steps, bool), np.full(n_steps, -np.inf), np.full(n_steps, np.inf)
        exists[steps], lower[steps], upper[steps] = True, constraints.row_lower[rows], constraints.row_upper[rows]
        return cls(kind, name, exists, coefficients, lower, upper, column_kinds)

    def known(self, key: TermKey) -> np.ndarray:
        """Return in which steps both the row and a term's column exist, so that the coefficient means something."""
        steps = self.columns[key.column].steps
        if steps is None or len(steps) == len(self.exists):
            return self.exists.copy()
        return self.exists & np.isin(np.arange(len(self.exists)) - key.lag, steps)

    @cached_property
    def depth(self) -> int:
        """The most steps that it reaches back."""
        return max((key.lag for key in self.coefficients), default=0)

    @cached_property
    def lags(self) -> dict[int, set[int]]:
        """The lags of each kind of column that has steps."""
        lags: dict[int, set[int]] = {}
        for key in self.coefficients:
            if key.has_steps:
                lags.setdefault(key.column, set()).add(key.lag)
        return lags

    @cached_property
    def wraps(self) -> bool:
        """Whether the first rows reach back to the end of the series."""
        return all(values[: key.lag].all() for key, values in self.coefficients.items())

    @property
    def has_equation(self) -> bool:
        """Whether it is an equation in any step."""
        return bool((self.lower == self.upper).any())


def check_regular(table: RowTable) -> None:
    """Raise unless a row that reaches back does so alike in every step but the first few."""
    if not table.exists[table.depth :].all():
        raise Irregular(f"the constraint {table.name} joins steps, but only in a part of the series")
    for key, values in table.coefficients.items():
        joins_steps = key.lag > 0 or len(table.lags.get(key.column, ())) > 1
        if joins_steps and not values[table.depth :].all():
            raise Irregular(f"the constraint {table.name} joins steps in a way that changes over the series")


def ramp_or_balance(table: RowTable) -> tuple[Role, int]:
    """Return whether a row that reaches back is a ramp, a balance or neither, and the state of a balance."""
    neither = Role.OTHER, -1
    if table.depth != 1 or any(table.columns[column].is_integer for column, lags in table.lags.items() if 1 in lags):
        return neither
    if not _first_row_fits(table):
        return neither

    def retention(column: int) -> Profile:
        own, before = (table.coefficients[TermKey(column, lag, True)][1:] for lag in (0, 1))
        return as_profile(-before / own) if isinstance(as_profile(own), float) else 0.0

    carried = [column for column, lags in table.lags.items() if 1 in lags]
    if any(table.lags[column] != {0, 1} for column in carried):
        return neither
    only_differences = len(carried) == len(table.lags) and all(np.all(retention(column) == 1) for column in carried)
    if only_differences and not table.has_equation:
        return Role.RAMP, -1
    if len(carried) == 1 and table.exists[0] and np.all(retention(carried[0]) > 0):
        return Role.BALANCE, carried[0]
    return neither


def other_role(table: RowTable, states: Collection[int], is_demand_balance: bool) -> Role:
    """Return the role of a row that reaches back, but is no ramp and no balance."""
    earlier = {column: lags for column, lags in table.lags.items() if lags != {0}}
    only_levels_before = all(column in states and lags == {1} for column, lags in earlier.items())
    if only_levels_before and not table.has_equation and _first_row_fits(table):
        return Role.LEVEL_BEFORE
    # A column at two steps of one demand balance is a store that has no balance of its own.
    is_sent_on = all(column not in states and len(lags) == 1 for column, lags in earlier.items())
    if is_demand_balance and table.exists.all() and is_sent_on:
        return Role.DELAY
    return Role.OTHER


def _first_row_fits(table: RowTable) -> bool:
    """Return whether the first row, if there is one, differs from the others only in what comes before it."""
    if not table.exists[0] or table.wraps:
        return True
    for key, values in table.coefficients.items():
        if key.lag and values[0]:
            return False
        known = table.known(key)
        if key.has_steps and not key.lag and known[0] and known[1:].any():
            later = as_profile(values[1:], known[1:])
            if isinstance(later, float) and not np.isclose(values[0], later, 1e-9, 0):
                return False
    same_sides = all(np.isinf(bound[0]) == np.isinf(bound[1]) for bound in (table.lower, table.upper))
    first_width, second_width = table.upper[:2] - table.lower[:2]
    return same_sides and bool(np.isclose(first_width, second_width, 1e-9, 0))


def row_pattern(table: RowTable, role: Role, state: int = -1, first_level: float | None = None) -> RowPattern:
    """Return the pattern of some rows. What is special about the first of them goes into the opening, or is dropped.

    Args:
        state: The level, if they are a balance.
        first_level: That level before the first step, if the tool says what it is.
    """
    opening = None
    has_opening = not table.wraps and table.exists[0] and role in (Role.BALANCE, Role.RAMP, Role.LEVEL_BEFORE)
    if has_opening:
        table, opening = _split_opening(table, state, first_level)
    has_special_start = not table.wraps and not has_opening and role is not Role.DELAY
    is_ordinary = np.arange(len(table.exists)) >= (table.depth if has_special_start else 0)

    terms = []
    for key, values in table.coefficients.items():
        known = table.known(key) & is_ordinary
        wraps = bool(values[: key.lag].all())
        known[: key.lag] &= wraps
        if not values[known].any():
            continue
        if np.count_nonzero(values) == 1 and known.sum() > 3:
            raise Irregular(f"the constraint {table.name} has a variable in one step that it has in no other")
        terms.append(Term(key.column, as_profile(values, known), key.lag, wraps))
    lower, upper = (as_profile(bound, is_ordinary) for bound in (table.lower, table.upper))
    return RowPattern(table.kind, terms, lower, upper, role, state, opening)


def _split_opening(table: RowTable, state: int, first_level: float | None) -> tuple[RowTable, Opening]:
    """Write the first row as an ordinary one, plus what stands in for the step before it.

    A first level and the first step's inflow are one number in the LP. Unless the level is known, or is a column of
    its own, the inflow is taken to be that of the second step. Their sum is exact either way.
    """
    coefficients, lower, upper = dict(table.coefficients), table.lower.copy(), table.upper.copy()
    timeless = {key: values for key, values in coefficients.items() if not key.has_steps}
    has_own_column = any(not values[1:].any() for values in timeless.values())

    def ordinary_first(values: np.ndarray) -> float:
        varies = isinstance(as_profile(values[1:]), np.ndarray)
        return values.item(0 if varies and (has_own_column or first_level is not None) else 1)

    terms = {}
    for key, values in timeless.items():
        ordinary = ordinary_first(values)
        if ordinary != values[0]:
            terms[key.column] = values.item(0) - ordinary
            coefficients[key] = np.append(ordinary, values[1:])
    bound = lower if np.isfinite(lower[0]) else upper
    if first_level is not None:
        constant = -coefficients[TermKey(state, 0, True)].item(0) * first_level
    else:
        constant = ordinary_first(bound) - bound.item(0) if np.isfinite(bound[0]) else 0.0
    for side in (lower, upper):
        side[0] += constant
        # Rounding must not make a series of a constant.
        if abs(constant) > 0 and np.isclose(side[0], side[1], 0, 1e-12 * abs(constant)):
            side[0] = side[1]
    ordinary_rows = replace(table, coefficients=coefficients, lower=lower, upper=upper)
    return ordinary_rows, Opening(constant, terms, decays=first_level is None)
