"""Number the steps of rows and levels in one way, whichever way the model does.

A row belongs to the step of its latest column, and a level to the step that it ends. So the balance
`level[t+1] = level[t] + flow[t]` becomes `level[t] = level[t−1] + flow[t]`. Only labels change.
"""

from dataclasses import replace

import numpy as np

from repsweep.model.existing.labelled import LabelledLP
from repsweep.solver.problem import Constraints, Labels

Lags = dict[int, set[int]]
"""For each kind of column in a kind of row, the steps by which it lies before the row."""


def lag_between(row_step: np.ndarray, column_step: np.ndarray, n_steps: int) -> np.ndarray:
    """Return by how many steps columns lie before their rows, the shorter way round the series."""
    lag = (row_step - column_step) % n_steps
    return np.where(lag > n_steps // 2, lag - n_steps, lag)


def aligned(lp: LabelledLP) -> LabelledLP:
    """Return a sorted LP with its steps numbered as above."""
    constraints, n_steps = lp.constraints, len(lp.clock)
    lags = _lags_by_row_kind(constraints, n_steps)
    is_complete = np.bincount(constraints.rows.kind) == n_steps
    early_levels = {_level_at_start(own) for kind, own in lags.items() if is_complete[kind]} - {None}
    if early_levels:
        shift = np.isin(constraints.columns.kind, list(early_levels))  # type: ignore[arg-type]
        constraints = replace(constraints, columns=_earlier(constraints.columns, shift, n_steps))
        lags = _lags_by_row_kind(constraints, n_steps)

    row_shift = np.zeros(len(lp.row_names), int)
    for kind, own in lags.items():
        least = min(min(column_lags) for column_lags in own.values())
        if least < 0 or early_levels & own.keys():
            row_shift[kind] = least
    if not early_levels and not row_shift.any():
        return lp
    rows = _earlier(constraints.rows, row_shift[constraints.rows.kind], n_steps)
    return replace(lp, constraints=replace(constraints, rows=rows)).sorted()


def _earlier(labels: Labels, shift: np.ndarray, n_steps: int) -> Labels:
    return Labels(np.where(labels.step < 0, -1, (labels.step - shift) % n_steps), labels.kind)


def _lags_by_row_kind(lp: Constraints, n_steps: int) -> dict[int, Lags]:
    """Return the lags in each kind of row that has a column of another step."""
    count = np.diff(lp.matrix.indptr)
    row_step, column_step = np.repeat(lp.rows.step, count), lp.columns.step[lp.matrix.indices]
    row_kind = np.repeat(lp.rows.kind, count)
    has_steps = (row_step >= 0) & (column_step >= 0)
    reaches_out = np.bincount(row_kind[has_steps & (row_step != column_step)], minlength=lp.rows.kind.max() + 1) > 0
    entries = np.flatnonzero(has_steps & reaches_out[row_kind])
    lag = lag_between(row_step[entries], column_step[entries], n_steps)
    shape = len(reaches_out), lp.columns.kind.max() + 1, 2 * n_steps
    keys = np.ravel_multi_index((row_kind[entries], lp.columns.kind[lp.matrix.indices[entries]], lag + n_steps), shape)
    found: dict[int, Lags] = {}
    for row, column, offset in np.column_stack(np.unravel_index(np.unique(keys), shape)).tolist():
        found.setdefault(row, {}).setdefault(column, set()).add(offset - n_steps)
    return found


def _level_at_start(lags: Lags) -> int | None:
    """Return the level of a balance in which all flows have the step of the earlier level, if the row is one."""
    levels = [column for column, own in lags.items() if len(own) > 1]
    if len(levels) != 1 or len(lags) == 1:
        return None
    earlier = max(lags[levels[0]])
    flows_are_early = all(own == {earlier} for column, own in lags.items() if column != levels[0])
    return levels[0] if flows_are_early and lags[levels[0]] == {earlier - 1, earlier} else None
