"""Say where and when an infeasible model fails."""

from collections.abc import Callable

import numpy as np

from repsweep.solver.conflict import find_conflict
from repsweep.solver.problem import Constraints

_SECONDS = 60.0
_MOST_NAMED = 3


def explain_infeasible(constraints: Constraints, row_name: Callable[[int], str], balances: np.ndarray) -> str:
    """Name some rows that cannot hold together, the demand balances first. Return "" if none are found in a minute.

    Args:
        row_name: Gives a row's name, with its place and time.
        balances: The rows that are demand balances.
    """
    conflict = find_conflict(constraints, _SECONDS)
    if conflict is None or not conflict.rows.size:
        return ""
    rows = conflict.rows[np.argsort(constraints.rows.step[conflict.rows], kind="stable")]
    is_balance = np.isin(rows, balances)
    if not is_balance.any():
        return f"These constraints cannot all hold: {_listed(rows, row_name)}."
    explanation = f"Supply cannot match demand in {_listed(rows[is_balance], row_name)}"
    if is_balance.all():
        return f"{explanation}."
    return f"{explanation}, given {_listed(rows[~is_balance], row_name)}."


def _listed(rows: np.ndarray, row_name: Callable[[int], str]) -> str:
    named = ", ".join(map(row_name, rows[:_MOST_NAMED].tolist()))
    return named if len(rows) <= _MOST_NAMED else f"{named} and {len(rows) - _MOST_NAMED:,} more"
