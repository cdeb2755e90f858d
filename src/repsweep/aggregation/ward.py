"""Ward's hierarchical clustering. One tree serves every number of periods."""

import numpy as np

from repsweep.aggregation.periods import Periods


class WardTree:
    """The order in which Ward linkage, on Euclidean distance, merges the periods."""

    def __init__(self, periods: Periods) -> None:
        from scipy.cluster.hierarchy import linkage
        from scipy.spatial.distance import pdist

        self._periods = periods
        # The tree's nodes are the periods, followed by one node for each merge.
        self._members = [np.array([period]) for period in range(periods.count)]
        self._merged_at = np.full(2 * periods.count - 1, np.inf)
        self._centre_of: dict[int, int] = {}
        if periods.count > 1:
            merged_pairs = linkage(pdist(periods.vectors), "ward")[:, :2].astype(int)
            for merge, (left, right) in enumerate(merged_pairs):
                self._members.append(np.concatenate([self._members[left], self._members[right]]))
                self._merged_at[[left, right]] = merge

    def representatives(self, n_periods: int) -> np.ndarray:
        """Cut the tree into `n_periods` clusters, and return the index of each period's representative.

        The tree is cut by counting merges and not by height, so that identical periods, which merge at
        the same height, still give as many clusters as were asked for.
        """
        self._periods.check_count(n_periods)
        count = self._periods.count
        merges = count - n_periods
        representative = np.empty(count, int)
        clusters = np.flatnonzero(self._merged_at[: count + merges] >= merges)
        for node in clusters.tolist():
            if node not in self._centre_of:
                self._centre_of[node] = self._periods.nearest_to_centroid(self._members[node])
            representative[self._members[node]] = self._centre_of[node]
        return representative
