"""Tell capacities from the other variables that belong to no step.

A design is operated with its capacities fixed. A yearly total such as `burnt == Σ weight × fuel` belongs to no
step either, but it follows from the operation, and fixing it would overstate the regret.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.solver.problem import Constraints

_NEIGHBOURS = 2
"""A row that belongs to a step, such as a storage balance, acts on at most this many."""


class Roles(NamedTuple):
    """The columns that belong to no step, sorted by their part in the model.

    Attributes:
        capacities: Those to fix.
        doubtful: The capacities that could as well be operation. They limit only a sum over time, or one step.
    """

    capacities: np.ndarray
    doubtful: np.ndarray


def find_capacities(lp: Constraints, pattern: sparse.csr_array, candidates: np.ndarray) -> Roles:
    """Leave out of some columns those that equations tie to the operation.

    Args:
        lp: The constraints.
        pattern: 1 for each term that was written, also where its coefficient is 0. So a still night or a calm day
            cannot change a variable's role from one timeline to the next.
        candidates: Columns that belong to no step.
    """
    entries = pattern[:, candidates].tocoo()
    step = lp.rows.step[entries.row]
    first_step = np.full(len(candidates), np.iinfo(int).max)
    last_step = np.full(len(candidates), -1)
    np.minimum.at(first_step, entries.col[step >= 0], step[step >= 0])
    np.maximum.at(last_step, entries.col, step)

    is_free = lp.lower[candidates] < lp.upper[candidates]
    undecided = np.zeros(len(lp.lower), bool)
    undecided[candidates] = is_free & (last_step < 0) & ~_used_step_by_step(lp, pattern)[candidates]
    is_operation = ~undecided
    is_operation[candidates] = False

    yearly_rows = lp.rows.step < 0
    is_equation = lp.row_lower == lp.row_upper
    equations = pattern[yearly_rows & is_equation]
    inequalities = pattern[yearly_rows & ~is_equation]
    while (totals := _yearly_totals(equations, inequalities, is_operation, undecided)).any():
        is_operation |= totals
        undecided &= ~totals

    limits_a_sum = undecided & _columns_in(inequalities, inequalities @ is_operation > 0)
    in_one_step = is_free & (first_step == last_step) & (lp.rows.step.max(initial=0) > 0)
    is_capacity = ~is_operation[candidates]
    return Roles(candidates[is_capacity], candidates[is_capacity & (limits_a_sum[candidates] | in_one_step)])


def _used_step_by_step(lp: Constraints, pattern: sparse.csr_array) -> np.ndarray:
    """Return which columns stand in several rows that lack a step but act on one or two, as a ConstraintList's do."""
    n_steps = lp.columns.step.max(initial=-1) + 1
    if n_steps <= _NEIGHBOURS:  # A sum over all steps would look the same.
        return np.zeros(len(lp.lower), bool)
    without_step = pattern[lp.rows.step < 0]
    columns = np.flatnonzero(lp.columns.step >= 0)
    by_step = sparse.csr_array((np.ones(len(columns)), (columns, lp.columns.step[columns])), (len(lp.lower), n_steps))
    steps_in_row = np.diff((without_step @ by_step).indptr)
    is_local = (steps_in_row > 0) & (steps_in_row <= _NEIGHBOURS)
    # The level that a year starts and ends with stands in two such rows.
    return without_step.T @ is_local > 2


def _yearly_totals(
    equations: sparse.csr_array, inequalities: sparse.csr_array, is_operation: np.ndarray, undecided: np.ndarray
) -> np.ndarray:
    """Return which undecided columns an equation ties to the operation."""
    has_operation = equations @ is_operation > 0
    alone = undecided & _columns_in(equations, has_operation & (equations @ undecided == 1))
    if alone.any():
        return alone
    # Of several in one equation, such as a total cost and a fuel contract, one that limits the operation stays.
    limits_operation = _columns_in(inequalities, inequalities @ is_operation > 0)
    return undecided & _columns_in(equations, has_operation) & ~limits_operation


def _columns_in(pattern: sparse.csr_array, rows: np.ndarray) -> np.ndarray:
    """Return which columns have a term in any of the rows that a mask picks."""
    return pattern.T @ rows > 0
