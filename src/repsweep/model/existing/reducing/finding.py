"""Find the pattern of a whole LP, and what in it stands in the way of which timelines."""

from collections.abc import Collection, Iterator, Mapping
from itertools import combinations, pairwise

import numpy as np

from repsweep.model.existing.labelled import LabelledLP, Name
from repsweep.model.existing.reducing.pattern import (
    Change,
    ColumnPattern,
    DatedTerm,
    Irregular,
    Obstacle,
    Pattern,
    Profile,
    Role,
    YearlyRow,
    on_steps,
)
from repsweep.model.existing.reducing.rows import RowTable, check_regular, other_role, ramp_or_balance, row_pattern
from repsweep.model.existing.reducing.yearly import timeless_rows, yearly_row

_FEWEST_IN_A_SUM = 3


def find_pattern(lp: LabelledLP, demand_balances: Collection[Name], first_levels: Mapping[Name, float]) -> Pattern:
    """Return the pattern of an LP that is sorted and aligned.

    Args:
        demand_balances: The kinds of row that balance supply and demand.
        first_levels: The level of some stores before the first step, where the tool says what it is.

    Raises:
        Irregular: There is none.
    """
    if lp.clock.irregularity:
        raise Irregular(lp.clock.irregularity)
    constraints = lp.constraints
    columns = [_column_pattern(lp, own) for own in _slices(constraints.columns.kind)]
    rows_of = {
        kind: own for kind, own in enumerate(_slices(constraints.rows.kind)) if constraints.rows.step[own][0] >= 0
    }
    tables = [RowTable.of(lp, kind, own, columns) for kind, own in rows_of.items()]
    roles = _roles(tables, {table.kind for table in tables if lp.row_names[table.kind] in demand_balances})
    states = {state for _, state in roles.values() if state >= 0}

    rows, without_step = [], [np.flatnonzero(constraints.rows.step < 0)]
    for table in tables:
        role, state = roles.get(table.kind, (Role.PLAIN, -1))
        is_dated = role is Role.PLAIN and not table.exists.all() and table.lags.keys() <= states
        if is_dated or (role is Role.PLAIN and table.exists.sum() == 1 < len(lp.clock)):
            without_step.append(np.arange(rows_of[table.kind].start, rows_of[table.kind].stop))
        else:
            first_level = first_levels.get(lp.column_names[state]) if state >= 0 else None
            rows.append(row_pattern(table, role, state, first_level))

    balances = {row.state: row for row in rows if row.role is Role.BALANCE}
    other_rows = np.concatenate(without_step)
    is_yearly = abs(constraints.matrix[other_rows]) @ (constraints.columns.step >= 0) > 0
    yearly = [yearly_row(lp, row, columns, balances) for row in other_rows[is_yearly].tolist()]
    yearly += [row for state in balances for row in _take_set_levels(lp, state, columns[state])]
    timeless = timeless_rows(lp, other_rows[~is_yearly])
    pattern = Pattern(len(lp.clock), lp.row_names, lp.column_names, columns, rows, yearly, timeless, [])
    pattern.obstacles = [*_column_obstacles(pattern), *_row_obstacles(pattern), *_yearly_obstacles(pattern)]
    return pattern


def _slices(kinds: np.ndarray) -> list[slice]:
    """Return where each kind lies among sorted rows or columns."""
    return [slice(*ends) for ends in pairwise([0, *np.cumsum(np.bincount(kinds)).tolist()])]


def _column_pattern(lp: LabelledLP, own: slice) -> ColumnPattern:
    constraints, n_steps = lp.constraints, len(lp.clock)
    steps, lower, upper = constraints.columns.step[own], constraints.lower[own], constraints.upper[own]
    first, last = np.searchsorted(constraints.integer, [own.start, own.stop])
    if last > first:
        is_continuous = ~np.isin(np.arange(own.start, own.stop), constraints.integer[first:last])
        if (is_continuous & ((lower != upper) | (lower != lower.round()))).any():
            raise Irregular(f"the variable {lp.column_name(own.start)} is an integer in some steps only")
    if steps[0] < 0:
        return ColumnPattern(lower.item(), upper.item(), None, bool(last > first))
    lower_profile, upper_profile = (on_steps(bound, steps, n_steps, elsewhere=0.0) for bound in (lower, upper))
    kept_steps = range(n_steps) if len(steps) == n_steps else steps.astype(np.int32)
    return ColumnPattern(lower_profile, upper_profile, kept_steps, bool(last > first))


def _roles(tables: list[RowTable], demand_balances: Collection[int]) -> dict[int, tuple[Role, int]]:
    """Return the role and the state of each kind of row that reaches back."""
    reaching = [table for table in tables if table.depth]
    for table in reaching:
        check_regular(table)
    roles = {table.kind: ramp_or_balance(table) for table in reaching}
    claimed = [state for _, state in roles.values() if state >= 0]
    states = {state for state in claimed if claimed.count(state) == 1}
    for table in reaching:
        role, state = roles[table.kind]
        if role is Role.OTHER:
            roles[table.kind] = other_role(table, states, table.kind in demand_balances), -1
        elif (state not in states) if role is Role.BALANCE else (states & table.lags.keys()):
            roles[table.kind] = Role.OTHER, -1
    return roles


def _odd_step(profile: Profile) -> int | None:
    """Return the one step in which a profile differs from all others, if there is such a step."""
    if isinstance(profile, float) or len(profile) < 4:
        return None
    odd = np.flatnonzero(profile != np.sort(profile[:3])[1])
    return odd.item() if len(odd) == 1 else None


def _take_set_levels(lp: LabelledLP, state: int, column: ColumnPattern) -> Iterator[YearlyRow]:
    """Turn a tighter bound on a level in one step into a row. It is tied to its date, and is no time series."""
    for side, sign in (("lower", 1), ("upper", -1)):
        bound = getattr(column, side)
        step = _odd_step(bound)
        if step is None:
            continue
        name = Name(f"the {side} bound of {lp.column_names[state].at(lp.clock.labels[step])}")
        if sign * bound[step] < sign * bound[step - 1]:
            raise Irregular(f"{name} is looser than in all other steps")
        setattr(column, side, bound.item(step - 1))
        lower, upper = (bound.item(step), np.inf) if side == "lower" else (-np.inf, bound.item(step))
        yield YearlyRow(name, lower, upper, dated=[DatedTerm(state, np.array([step]), np.ones(1))])


def _column_obstacles(pattern: Pattern) -> Iterator[Obstacle]:
    for name, column in zip(pattern.column_names, pattern.columns, strict=True):
        if column.is_integer and column.steps is not None:
            yield Obstacle(f"the variable {name} is an integer in each step, and has no mean", Change.MERGED_STEPS)


def _row_obstacles(pattern: Pattern) -> Iterator[Obstacle]:
    states = pattern.balances.keys()
    for row in pattern.rows:
        subject = f"the constraint {pattern.row_names[row.kind]}"
        if row.role is Role.OTHER:
            reason = (
                f"{subject} joins steps, but is neither a ramp limit nor a storage balance with a row in every step"
            )
            yield Obstacle(reason, Change.MERGED_STEPS | Change.LINKED_PERIODS)
            continue

        levels = [str(pattern.column_names[term.column]) for term in row.terms if term.column in states - {row.state}]
        if levels and (row.has_equation or row.role is Role.BALANCE or len(levels) > 1):
            reason = f"{subject} ties {levels[0]}, which is carried from step to step, to other variables"
            yield Obstacle(reason, Change.LINKED_PERIODS)
        profiles = [row.lower, row.upper, *(term.coefficient for term in row.terms)]
        if levels and any(_odd_step(profile) is not None for profile in profiles):
            yield Obstacle(f"{subject} limits the level {levels[0]} differently in just one step", Change.ANY)

        # Such as the peak of each month: a month without a period of its own would have none.
        used_in = {
            term.column: term.coefficient != 0
            for term in row.terms
            if pattern.columns[term.column].steps is None and isinstance(term.coefficient, np.ndarray)
        }
        rare = [column for column, used in used_in.items() if _is_seasonal(used)]
        for first, second in combinations(rare, 2):
            if not (used_in[first] & used_in[second]).any():
                names = f"{pattern.column_names[first]} in some steps and {pattern.column_names[second]} in others"
                yield Obstacle(f"{subject} has {names}", Change.PERIODS)
                break


def _is_seasonal(used: np.ndarray) -> bool:
    """Return whether a column is left out of a row for more than a twelfth of the series at a stretch."""
    gaps = np.diff(np.flatnonzero(np.concatenate([[True], used, [True]]))) - 1
    return bool(gaps.max() > len(used) / 12)


def _yearly_obstacles(pattern: Pattern) -> Iterator[Obstacle]:
    states = pattern.balances.keys()
    for row in pattern.yearly:
        for term in row.dated:
            column = pattern.column_names[term.column]
            if term.column not in states and len(term.steps) < _FEWEST_IN_A_SUM:
                yield Obstacle(f"the constraint {row.name} picks single steps of {column}", Change.ANY)
            elif term.column in states and not row.closes_cycle:
                yield Obstacle(f"{row.name} depends on the level {column} at a given time", Change.CYCLIC_PERIODS)
