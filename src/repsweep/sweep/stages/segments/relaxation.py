"""A relaxation of the full series on segments. Its optimum is a lower bound on the full series' cost.

It is made from the full series' own matrix, by steps that cannot raise the optimum, whatever the model:

1. Rows are replaced by their mean. What meets each of them meets their mean.
2. Columns that are then identical, cost included, are replaced by their mean. Nothing can tell them apart.
3. A column that only its own limits still mention is dropped, with those rows.

If only bounds, right-hand sides and the coefficients of capacities vary in time, one column and one row of each kind
are left in each segment, and this is the model on segments. A price or an efficiency that varies, a standing loss or a
ramp makes columns differ. They then stay apart, so the bound holds where the cost on segments would be none.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from repsweep.solver.problem import Constraints, Labels


class Relaxation(NamedTuple):
    """A smaller linear programme.

    Attributes:
        cost: Of each of its columns.
        column_of: For each column of the full series, the column that it went into, or -1 if it was dropped.
    """

    constraints: Constraints
    cost: np.ndarray
    column_of: np.ndarray


def relax(lp: Constraints, cost: np.ndarray, lengths: np.ndarray) -> Relaxation:
    """Merge the rows and columns of the full series within segments of some lengths. Integers become continuous."""
    segment_of = np.append(np.repeat(np.arange(len(lengths)), lengths), -1)  # The step -1 is in the segment -1.
    rows = Labels(segment_of[lp.rows.step], lp.rows.kind)
    columns = Labels(segment_of[lp.columns.step], lp.columns.kind)
    sides = np.isfinite(lp.row_lower) + 2 * np.isfinite(lp.row_upper)

    # A limit, such as level ≤ volume, follows its column. So the level at a segment's end keeps a limit of its own.
    limited = _limited_column(lp)
    is_limit = limited >= 0
    coupling = _sum_rows(lp.matrix[~is_limit], _group(rows.take(~is_limit), sides[~is_limit]))
    role = _group(columns, cost, _fingerprints(coupling))
    row_group = _group(rows, sides, np.where(is_limit, role[limited], -1))

    is_coupled = np.bincount(coupling.indices, minlength=len(cost)) > 0
    kept_columns = is_coupled | (cost != 0) | (columns.step < 0)
    kept_rows = ~is_limit | kept_columns[limited]
    row_group = pd.factorize(row_group[kept_rows])[0]
    summed = _sum_rows(lp.matrix[kept_rows], row_group)[:, kept_columns]
    column_group = _group(columns.take(kept_columns), cost[kept_columns], _fingerprints(summed))

    matrix = sparse.diags_array(1 / np.bincount(row_group)) @ summed @ _members(column_group).T
    constraints = Constraints(
        sparse.csr_array(matrix).sorted_indices(),
        row_lower=_means(lp.row_lower[kept_rows], row_group),
        row_upper=_means(lp.row_upper[kept_rows], row_group),
        lower=_means(lp.lower[kept_columns], column_group),
        upper=_means(lp.upper[kept_columns], column_group),
        rows=_merged_labels(rows.take(kept_rows), row_group),
        columns=_merged_labels(columns.take(kept_columns), column_group),
    )
    column_of = np.full(len(cost), -1)
    column_of[kept_columns] = column_group
    return Relaxation(constraints, np.bincount(column_group, cost[kept_columns]), column_of)


def _limited_column(lp: Constraints) -> np.ndarray:
    """Return, for each row of a step that has one column of a step and otherwise capacities, that column. Else -1."""
    entries = lp.matrix.tocoo()
    has_step = lp.columns.step[entries.col] >= 0
    row, column = entries.row[has_step], entries.col[has_step]
    limited = np.full(len(lp.row_lower), -1)
    limited[row] = column
    is_alone = np.bincount(row, minlength=len(limited)) == 1
    return np.where(is_alone & (lp.rows.step >= 0), limited, -1)


def _group(labels: Labels, *keys: np.ndarray) -> np.ndarray:
    """Number the groups that agree in segment, kind and some keys. What is in no segment is a group of its own."""
    alone = np.where(labels.step < 0, np.arange(len(labels.step)), -1)
    table = pd.DataFrame(dict(enumerate([labels.step, labels.kind, alone, *keys])))
    return table.groupby(list(table.columns), sort=False).ngroup().to_numpy()


def _members(group: np.ndarray) -> sparse.csr_array:
    """Return a matrix by group and member, of ones."""
    shape = group.max(initial=-1) + 1, len(group)
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape)


def _sum_rows(matrix: sparse.csr_array, group: np.ndarray) -> sparse.csr_array:
    summed = _members(group) @ matrix
    summed.eliminate_zeros()
    return summed


def _means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    return np.bincount(group, values) / np.bincount(group)


def _fingerprints(matrix: sparse.csr_array) -> np.ndarray:
    """Return a hash of 64 bits for each column, of the rows and the exact values of its entries."""
    entries = matrix.tocoo()
    of_rows = pd.util.hash_array(entries.row.astype(np.int64))
    fingerprints = np.zeros(matrix.shape[1], np.uint64)
    np.add.at(fingerprints, entries.col, pd.util.hash_array(of_rows ^ entries.data.view(np.uint64)))
    return fingerprints


def _merged_labels(labels: Labels, group: np.ndarray) -> Labels:
    """Label the groups. Where a segment has several of one kind, each is a new kind, counted from the segment's end."""
    member = np.zeros(group.max(initial=-1) + 1, int)
    member[group] = np.arange(len(group))
    step, kind = labels.take(member)
    rank = pd.Series(step).groupby([step, kind]).cumcount(ascending=False).to_numpy()
    return Labels(step, pd.factorize(kind + (kind.max(initial=0) + 1) * np.where(step < 0, 0, rank))[0])
