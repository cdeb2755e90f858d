"""Write a pattern out on a timeline.

- Columns of one kind in one step become one column. In the cost and in yearly sums it counts for all the steps of
  the series that it stands for.
- A row has the timeline's values of its numbers: a chosen day's, or a mean.
- Over a merged step of n steps, flows and ramps add up, and a level keeps its retention to the power of n.
- What reaches before the start of a period is taken from its end, unless it is a level and storage is linked.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from repsweep.model.existing.labelled import Name
from repsweep.model.existing.reducing.assembly import Assembly
from repsweep.model.existing.reducing.linking import LinkedLevel
from repsweep.model.existing.reducing.pattern import Change, Pattern, Profile, Role, RowPattern, Term, on_steps
from repsweep.model.existing.reducing.steps import StepMap


def cost_profiles(pattern: Pattern, cost: np.ndarray) -> Iterator[Profile]:
    """Yield the cost of each kind of column, given that of each column of the full LP."""
    start = 0
    for column in pattern.columns:
        own = cost[start : start + (1 if column.steps is None else len(column.steps))]
        yield own.item() if column.steps is None else on_steps(own, column.steps, pattern.n_steps)
        start += len(own)


class Projection:
    """A model's LP on a timeline in which it has no obstacle.

    Attributes:
        constraints: The model's kinds of column keep their numbers. Those of linked storage follow.
        row_names, column_names: By kind.
    """

    def __init__(self, pattern: Pattern, steps: StepMap) -> None:
        self._pattern, self._steps, self._lp = pattern, steps, Assembly()
        self._all_steps = np.arange(len(steps))
        self._linked_states = pattern.balances if Change.LINKED_PERIODS in steps.changes else {}
        self._columns = [self._add_columns(kind) for kind in range(len(pattern.columns))]
        self._linked = {state: self._link(balance) for state, balance in self._linked_states.items()}
        for row in pattern.rows:
            for one_sided in self._sides(row):
                self._add_rows(pattern.row_names[row.kind], one_sided)
        for state in self._linked:
            if np.isfinite(pattern.columns[state].upper).any():
                bound = RowPattern(-1, [Term(state, 1.0)], -np.inf, pattern.columns[state].upper)
                self._add_rows(Name("upper bound", (str(pattern.column_names[state]),)), bound)
        self._add_rows_without_step()
        self.constraints = self._lp.constraints()
        self.row_names, self.column_names = self._lp.rows.names, self._lp.columns.names
        self._lp.release()

    def cost(self, full_cost: np.ndarray) -> np.ndarray:
        """Return the cost of each column, given that of each column of the full LP."""
        cost = np.zeros(len(self.constraints.lower))
        for kind, profile in enumerate(cost_profiles(self._pattern, full_cost)):
            if np.any(profile):
                columns, values = self._yearly_sum(kind, profile)
                cost[columns] = values
        return cost

    def _yearly_sum(self, kind: int, factor: Profile) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns and coefficients of  Σ factor[t] × column[t]  over the whole series."""
        if self._pattern.columns[kind].steps is None:
            return self._columns[kind], np.array([factor])
        per_step = self._steps.reduce(factor)
        columns, values = self._columns[kind], per_step * self._steps.counts
        if kind not in self._linked:
            return columns, values
        above, of_above = self._linked[kind].sum_above(per_step * self._steps.lengths)
        return np.append(columns, above), np.append(values, of_above)

    def _add_columns(self, kind: int) -> np.ndarray:
        column, name = self._pattern.columns[kind], self._pattern.column_names[kind]
        if column.steps is None:
            added = self._lp.columns.add(name, column.lower, column.upper, -1)
        else:
            upper = np.inf if kind in self._linked_states else self._steps.reduce(column.upper)
            added = self._lp.columns.add(name, self._steps.reduce(column.lower), upper, self._all_steps)
        if column.is_integer:
            self._lp.integer.append(added)
        return added

    def _retention(self, balance: RowPattern) -> np.ndarray:
        """Return for each step the share of a level that one step of the series leaves."""
        by_lag = {term.lag: term.coefficient for term in balance.terms if term.column == balance.state}
        return -self._steps.reduce(by_lag[1]) / self._steps.reduce(by_lag[0])

    def _link(self, balance: RowPattern) -> LinkedLevel:
        state, retention = balance.state, self._retention(balance)
        name = self._pattern.column_names[state]
        first_level, is_never_negative = None, state in self._pattern.never_negative
        if balance.opening is not None:
            # The opening is a term of the balance. Dividing by the coefficient of the level before makes it a level.
            first = self._steps.reduction.sequence[0] * self._steps.width
            own = next(term.coefficient for term in balance.terms if (term.column, term.lag) == (state, 0))
            divisor = -own * retention[first] ** (1 if balance.opening.decays else self._steps.lengths[first])
            constant = balance.opening.constant / divisor
            factors = {kind: value / divisor for kind, value in balance.opening.terms.items()}
            first_level = constant, {self._columns[kind].item(): factor for kind, factor in factors.items()}
            is_never_negative &= min(constant, 0, *factors.values()) == 0
            is_never_negative &= factors.keys() <= self._pattern.never_negative
        kept, least = retention**self._steps.lengths, 0.0 if is_never_negative else -np.inf
        linked = LinkedLevel(self._lp, self._steps, name, self._columns[state], kept, least)
        linked.add_carry(first_level)
        return linked

    def _sides(self, row: RowPattern) -> list[RowPattern]:
        """Split a row that limits a linked level from both sides, as each side concerns another path."""
        if row.role is Role.BALANCE or not any(term.column in self._linked for term in row.terms):
            return [row]
        sides = replace(row, upper=np.inf), replace(row, lower=-np.inf)
        return [side for side in sides if np.isfinite(side.lower).any() or np.isfinite(side.upper).any()]

    def _add_rows(self, name: Name, row: RowPattern) -> None:
        if self._add_as_constant_limit(name, row):
            return
        steps = self._steps
        adds_up = row.role in (Role.BALANCE, Role.RAMP)
        scale = steps.lengths if adds_up else 1
        decay = self._retention(row) ** (steps.lengths - 1) if row.role is Role.BALANCE else np.ones(len(steps))
        lower, upper = steps.reduce(row.lower) * scale, steps.reduce(row.upper) * scale

        opening = row.opening if steps.is_whole else None
        opening_factor = decay[0] if opening is not None and opening.decays else 1.0
        if opening is not None:
            lower[0] -= opening_factor * opening.constant
            upper[0] -= opening_factor * opening.constant
        elif steps.is_whole and not row.wraps and row.role is not Role.DELAY:
            lower[0], upper[0] = -np.inf, np.inf
        elif row.role is Role.LEVEL_BEFORE and self._linked and not row.wraps and row.opening is None:
            # The series' first step has no such row. Its period needs one only if it also stands for later days.
            first_period, *later = steps.timeline.sequence
            if first_period not in later and not steps.repeats_periods:
                lower[first_period * steps.width], upper[first_period * steps.width] = -np.inf, np.inf
        rows = self._lp.rows.add(name, lower, upper, self._all_steps)
        for kind, value in opening.terms.items() if opening is not None else ():
            self._lp.add_entries(rows[0], self._columns[kind], opening_factor * value)

        carried = {term.column for term in row.terms if term.lag} if adds_up else set()
        for term in row.terms:
            values = steps.reduce(term.coefficient)
            if not term.lag:
                self._lp.add_entries(
                    rows, self._columns[term.column], values * (1 if term.column in carried else scale)
                )
            elif row.role in (Role.DELAY, Role.OTHER):
                self._add_delayed(rows, term, values)
            else:
                self._add_step_before(rows, term, values * decay)
            if term.column in self._linked and term.column != row.state:
                self._add_spread(rows, term, values, np.where(values > 0, upper, lower))

    def _add_delayed(self, rows: np.ndarray, term: Term, values: np.ndarray) -> None:
        shift = self._steps.shift(term.lag)
        is_lost = shift.wrapped & (self._steps.is_whole and not term.wraps)
        entries = values[shift.row] * shift.share * ~is_lost
        self._lp.add_entries(rows[shift.row], self._columns[term.column][shift.column], entries)

    def _add_step_before(self, rows: np.ndarray, term: Term, values: np.ndarray) -> None:
        columns = self._columns[term.column][self._steps.previous]
        if term.column in self._linked:
            columns[:: self._steps.width] = self._linked[term.column].floor
        first = 1 if self._steps.is_whole and not term.wraps else 0
        self._lp.add_entries(rows[first:], columns[first:], values[first:])

    def _add_spread(self, rows: np.ndarray, term: Term, values: np.ndarray, bound_ahead: np.ndarray) -> None:
        """Make a limit hold for the highest path, in the steps where a higher level moves the row towards a bound."""
        linked, is_limited = self._linked[term.column], np.isfinite(bound_ahead) & (values != 0)
        if is_limited.any():
            left = linked.left
            if term.lag:
                left = np.where(self._all_steps % self._steps.width, left[self._steps.previous], 1.0)
            self._lp.add_entries(rows, linked.spread, values * left * is_limited)

    def _add_as_constant_limit(self, name: Name, row: RowPattern) -> bool:
        """Add the row in its cheaper form, if it is a constant limit from above on a lossless linked level."""
        with_steps = [term for term in row.terms if self._pattern.columns[term.column].steps is not None]
        if row.role is not Role.PLAIN or len(with_steps) != 1 or with_steps[0].column not in self._linked:
            return False
        level, linked = with_steps[0], self._linked[with_steps[0].column]
        profiles = row.lower, row.upper, *(term.coefficient for term in row.terms)
        if not linked.is_lossless or any(isinstance(profile, np.ndarray) for profile in profiles):
            return False
        factor = float(level.coefficient)
        most = float(row.upper if factor > 0 else row.lower) / factor
        if np.isfinite(most):
            others = [term for term in row.terms if term is not level]
            terms = {self._columns[term.column].item(): float(term.coefficient) / factor for term in others}
            linked.add_constant_limit(name, most, terms)
        return bool(np.isfinite(most))

    def _add_rows_without_step(self) -> None:
        timeless, steps = self._pattern.timeless, self._steps
        first_row, entries = self._lp.rows.count, timeless.matrix.tocoo()
        for name, lower, upper in zip(timeless.names, timeless.lower, timeless.upper, strict=True):
            self._lp.rows.add(name, lower, upper, -1)
        first_columns = np.array([columns[0] for columns in self._columns])
        self._lp.add_entries(first_row + entries.row, first_columns[entries.col], entries.data)

        for yearly in self._pattern.yearly:
            if yearly.closes_cycle and Change.CYCLIC_PERIODS in steps.changes:
                continue
            row = self._lp.rows.add(yearly.name, yearly.lower, yearly.upper, -1).item()
            for term in yearly.terms:
                self._lp.add_entries(row, *self._yearly_sum(term.column, term.coefficient))
            for dated in yearly.dated:
                if dated.column in self._linked:
                    self._linked[dated.column].add_dated(row, dated.steps, dated.coefficients)
                else:
                    columns = self._columns[dated.column][steps.stands_for[dated.steps]]
                    self._lp.add_entries(row, columns, dated.coefficients)
