"""Put a storage balance back together that a model has written in two rows.

oemof.solph writes `losses[t] = share × level[t−1]`, and then takes `losses[t]` off the level. Such a variable is only
a name for an expression. Putting the expression in its place changes no result, and leaves an ordinary balance.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from repsweep.model.existing.labelled import LabelledLP
from repsweep.solver.problem import Constraints


def without_named_losses(lp: LabelledLP) -> LabelledLP:
    """Return a sorted LP without the variables that only name a share of an earlier level."""
    constraints, n_steps = lp.constraints, len(lp.clock)
    is_name = np.bincount(constraints.matrix.indices, minlength=len(lp.cost)) == 2
    is_name &= (lp.cost == 0) & (constraints.columns.step >= 0)
    is_name &= np.isneginf(constraints.lower) & np.isposinf(constraints.upper)
    is_name[constraints.integer] = False
    if not is_name.any() or lp.squares is not None:
        return lp
    by_column = constraints.matrix.tocsc()
    n_terms = np.diff(constraints.matrix.indptr)
    is_equation = constraints.row_lower == constraints.row_upper

    found = []
    for kind in np.flatnonzero(np.bincount(constraints.columns.kind, is_name) == n_steps).tolist():
        columns = np.flatnonzero(constraints.columns.kind == kind)
        entries = by_column.indptr[columns, None] + np.arange(2)
        shorter_first = np.argsort(n_terms[by_column.indices[entries]], axis=1, kind="stable")
        entries = np.take_along_axis(entries, shorter_first, axis=1)
        definitions, balances = by_column.indices[entries].T
        if is_equation[definitions].all() and _names_earlier_level(constraints, columns, definitions, balances):
            factors = by_column.data[entries[:, 1]] / by_column.data[entries[:, 0]]
            found.append((columns, definitions, balances, factors))
    if not found:
        return lp

    columns, definitions, balances, factors = (np.concatenate(parts) for parts in zip(*found, strict=True))
    if len(np.unique(definitions)) < len(definitions) or np.isin(definitions, balances).any():
        return lp
    n_rows = len(n_terms)
    taken_off = sparse.csr_array((factors, (balances, definitions)), (n_rows, n_rows))
    shift = taken_off @ np.where(is_equation, constraints.row_lower, 0)
    rows, kept = np.setdiff1d(np.arange(n_rows), definitions), np.setdiff1d(np.arange(len(lp.cost)), columns)
    smaller = Constraints(
        (constraints.matrix - taken_off @ constraints.matrix)[rows][:, kept],
        (constraints.row_lower - shift)[rows],
        (constraints.row_upper - shift)[rows],
        constraints.lower[kept],
        constraints.upper[kept],
        constraints.rows.take(rows),
        constraints.columns.take(kept),
        np.searchsorted(kept, constraints.integer),
    )
    return replace(lp, constraints=smaller, cost=lp.cost[kept]).sorted()


def _names_earlier_level(lp: Constraints, columns: np.ndarray, definitions: np.ndarray, balances: np.ndarray) -> bool:
    """Return whether, halfway through the series, a definition has a column that its balance has in two steps."""
    middle = len(columns) // 2
    defined, balanced = (lp.matrix[[rows[middle]]].indices for rows in (definitions, balances))
    others = defined[(defined != columns[middle]) & (lp.columns.step[defined] >= 0)]
    return len(others) == 1 and np.count_nonzero(lp.columns.kind[balanced] == lp.columns.kind[others[0]]) == 2
