"""Average a problem over runs of consecutive steps, for a quick first look at its optimum."""

import numpy as np
from scipy import sparse

from repsweep.solver.problem import Constraints, Labels


def coarsened(lp: Constraints, cost: np.ndarray, factor: int) -> tuple[Constraints, np.ndarray]:
    """Return the problem on steps that are `factor` times as long, and its costs.

    In each run of steps, the columns of one kind become one column, and the rows of one kind become their mean, in
    which a storage balance telescopes. Rows and columns of no step come first, in their old order.
    """
    columns, column_labels = _merging(lp.columns, factor)
    rows, row_labels = _merging(lp.rows, factor)
    row_means, column_means = (sparse.diags_array(1 / merged.sum(axis=1)) @ merged for merged in (rows, columns))
    matrix = (row_means @ lp.matrix @ columns.T).tocsr()
    matrix.sort_indices()
    coarse = Constraints(
        matrix,
        *(row_means @ lp.row_lower, row_means @ lp.row_upper),
        *(column_means @ lp.lower, column_means @ lp.upper),
        *(row_labels, column_labels),
    )
    return coarse, columns @ cost


def _merging(labels: Labels, factor: int) -> tuple[sparse.csr_array, Labels]:
    """Return a matrix with a 1 for each new line and each old line that goes into it, and the new lines' labels."""
    count = len(labels.step)
    coarse_step = labels.step // factor
    keys = np.where(coarse_step < 0, np.arange(count), count + coarse_step * (labels.kind.max() + 1) + labels.kind)
    _, first, new = np.unique(keys, return_index=True, return_inverse=True)
    return sparse.csr_array((np.ones(count), (new, np.arange(count)))), Labels(coarse_step[first], labels.kind[first])
