"""Find the pattern of the rows that belong to no step: yearly and monthly sums, and levels at given times."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from repsweep.model.existing.labelled import LabelledLP, Name
from repsweep.model.existing.reducing.pattern import (
    ColumnPattern,
    DatedTerm,
    RowPattern,
    Term,
    TimelessRows,
    YearlyRow,
    on_steps,
)


def timeless_rows(lp: LabelledLP, rows: np.ndarray) -> TimelessRows:
    """Return some rows that have no column with a step."""
    constraints = lp.constraints
    part = constraints.matrix[rows]
    shape = len(rows), len(lp.column_names)
    by_kind = sparse.csr_array((part.data, constraints.columns.kind[part.indices], part.indptr), shape)
    names = [_name(lp, row) for row in rows.tolist()]
    return TimelessRows(names, by_kind, constraints.row_lower[rows], constraints.row_upper[rows])


def yearly_row(
    lp: LabelledLP, row: int, columns: Sequence[ColumnPattern], balances: Mapping[int, RowPattern]
) -> YearlyRow:
    """Return one row of a sorted LP, with its columns grouped by kind."""
    constraints, n_steps = lp.constraints, len(lp.clock)
    entries = slice(*constraints.matrix.indptr[row : row + 2])
    indices, values = constraints.matrix.indices[entries], constraints.matrix.data[entries]
    kinds, starts = np.unique(constraints.columns.kind[indices], return_index=True)
    found = YearlyRow(_name(lp, row), constraints.row_lower.item(row), constraints.row_upper.item(row))
    by_kind = (np.split(array, starts[1:]) for array in (constraints.columns.step[indices], values))
    for kind, steps, coefficients in zip(kinds.tolist(), *by_kind, strict=True):
        all_steps = columns[kind].steps
        if all_steps is None:
            found.terms.append(Term(kind, coefficients.item()))
        elif len(steps) == len(all_steps):
            found.terms.append(Term(kind, on_steps(coefficients, steps, n_steps)))
        else:
            found.dated.append(DatedTerm(kind, steps, coefficients.copy()))
    found.closes_cycle = _closes_cycle(found, balances, n_steps)
    return found


def _name(lp: LabelledLP, row: int) -> Name:
    name, step = lp.row_names[lp.constraints.rows.kind[row]], lp.constraints.rows.step[row]
    return name if step < 0 else Name(name.component, (*name.labels, lp.clock.labels[step]))


def _closes_cycle(row: YearlyRow, balances: Mapping[int, RowPattern], n_steps: int) -> bool:
    """Return whether a row is  factor × (last level − first level)  against a bound of 0."""
    if len(row.dated) != 1 or row.dated[0].steps.tolist() != [n_steps - 1]:
        return False
    balance = balances.get(row.dated[0].column)
    if balance is None or balance.opening is None:
        return False
    lag = 1 if balance.opening.decays else 0
    coefficient = next(term.coefficient for term in balance.terms if (term.column, term.lag) == (balance.state, lag))
    per_opening = row.dated[0].coefficients.item() / (np.ravel(coefficient)[0] * (1 if lag else -1))
    expected = {column: -per_opening * value for column, value in balance.opening.terms.items()}
    if {term.column for term in row.terms} != expected.keys():
        return False
    # With losses that vary, the first step's is only known to be near the second's.
    tolerance = 1e-2 if isinstance(coefficient, np.ndarray) else 1e-9
    pairs = [(term.coefficient, expected[term.column]) for term in row.terms]
    pairs += [(bound, per_opening * balance.opening.constant) for bound in (row.lower, row.upper) if np.isfinite(bound)]
    return all(np.isclose(actual, wanted, tolerance, 0).all() for actual, wanted in pairs)
