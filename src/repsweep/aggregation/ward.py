"""Ward's hierarchical clustering. One tree serves every number of periods."""

import numpy as np

from repsweep.aggregation.periods import Periods


class WardTree:
    """The order in which Ward linkage, on Euclidean distance, merges the periods."""

    def __init__(self, periods: Periods) -> None:
        from scipy.cluster.hierarchy import linkage
        from scipy.spatial.distance import pdist

        self._periods = periods
        self._members = [np.array([period]) for period in range(periods.count)]
        self._merged_at = np.full(2 * periods.count - 1, np.inf)
        self._central: dict[int, int] = {}
        if periods.count > 1:
            for merge, (a, b) in enumerate(linkage(pdist(periods.vectors), "ward")[:, :2].astype(int)):
                self._members.append(np.concatenate([self._members[a], self._members[b]]))
                self._merged_at[[a, b]] = merge

    def representatives(self, n_periods: int) -> np.ndarray:
        """For each period, the period that stands for it among `n_periods` clusters.

        The tree is cut by counting merges and not by height, so that identical periods, which merge at
        the same height, still give as many clusters as were asked for.
        """
        self._periods.check_count(n_periods)
        count = self._periods.count
        merges = count - n_periods
        representative = np.empty(count, int)
        for node in np.flatnonzero(self._merged_at[: count + merges] >= merges).tolist():
            if node not in self._central:
                self._central[node] = self._periods.nearest_to_centroid(self._members[node])
            representative[self._members[node]] = self._central[node]
        return representative
