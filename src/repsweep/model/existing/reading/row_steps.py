"""Give a step to rows that have no time in their index, such as those of a `ConstraintList`, from their columns."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repsweep.model.existing.labelled import LabelledLP, Name
from repsweep.solver.problem import Labels


class _Form(NamedTuple):
    """What the rows of one kind have in common.

    Attributes:
        sides: Whether the row has a lower bound, whether it has an upper one, and whether the two are equal.
        terms: For each column with a step, its kind, and how many steps it lies before the row.
    """

    component: str
    sides: tuple[bool, bool, bool]
    terms: tuple[tuple[int, int], ...]


def infer_row_steps(lp: LabelledLP) -> LabelledLP:
    """Return the LP with a kind and steps for rows that repeat from step to step.

    Such a row has columns of one step, or of two that follow each other. It belongs to the later.
    """
    groups: dict[tuple[_Form, int], dict[int, int]] = {}
    seen: Counter[tuple[_Form, int]] = Counter()
    for row in _rows_over_steps(lp):
        found = _step_and_form(lp, row)
        if found is not None:
            step, form = found
            groups.setdefault((form, seen[form, step]), {})[step] = row
            seen[form, step] += 1
    _adopt_first_rows(groups)

    steps, kinds = (array.copy() for array in lp.constraints.rows)
    names = list(lp.row_names)
    for (form, _), row_at in groups.items():
        if len(row_at) > 1:
            rows = list(row_at.values())
            steps[rows], kinds[rows] = list(row_at), len(names)
            first = names[lp.constraints.rows.kind[rows[0]]]
            names.append(Name(form.component, (f"like {','.join(first.labels)}",)))
    return replace(lp, constraints=replace(lp.constraints, rows=Labels(steps, kinds)), row_names=names)


def _rows_over_steps(lp: LabelledLP) -> list[int]:
    """Return the rows without a step that have a column with one."""
    constraints = lp.constraints
    rows = np.flatnonzero(constraints.rows.step < 0)
    return rows[abs(constraints.matrix[rows]) @ (constraints.columns.step >= 0) > 0].tolist()


def _step_and_form(lp: LabelledLP, row: int) -> tuple[int, _Form] | None:
    constraints, n_steps = lp.constraints, len(lp.clock)
    columns = constraints.matrix.indices[constraints.matrix.indptr[row] : constraints.matrix.indptr[row + 1]]
    columns = columns[constraints.columns.step[columns] >= 0]
    steps = constraints.columns.step[columns].tolist()
    if max(steps) - min(steps) <= 1:
        step = max(steps)
    elif set(steps) == {0, n_steps - 1}:
        step = 0
    else:
        return None
    lags = [(step - own) % n_steps for own in steps]
    terms = tuple(sorted(zip(constraints.columns.kind[columns].tolist(), lags, strict=True)))
    lower, upper = constraints.row_lower.item(row), constraints.row_upper.item(row)
    sides = lower > -np.inf, upper < np.inf, lower == upper
    return step, _Form(lp.row_names[constraints.rows.kind[row]].component, sides, terms)


def _adopt_first_rows(groups: dict[tuple[_Form, int], dict[int, int]]) -> None:
    """Join a storage balance with its first row, which has no level before it and so another form."""
    for (form, repeat), row_at in groups.items():
        if 0 not in row_at and len(row_at) > 1:
            without_past = form._replace(terms=tuple(term for term in form.terms if term[1] == 0))
            first = groups.get((without_past, repeat), {})
            if list(first) == [0]:
                row_at[0] = first.pop(0)
