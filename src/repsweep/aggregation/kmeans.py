"""k-means, seeded, with exactly as many clusters as were asked for."""

import warnings

import numpy as np

from repsweep.aggregation.periods import Periods

_STARTS = 10


def kmeans(periods: Periods, n_periods: int, seed: int) -> np.ndarray:
    """Return each period's cluster, from 0 to `n_periods` − 1, in the best of several starts from k-means++."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    # Threads would add up in a changing order, and so break ties differently from run to run.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        labels = KMeans(n_periods, n_init=_STARTS, random_state=seed).fit_predict(periods.vectors)
    # Fewer distinct periods than clusters leave some empty. Each takes a member of the largest.
    for empty in np.setdiff1d(np.arange(n_periods), labels):
        largest = np.bincount(labels).argmax()
        last_member = np.flatnonzero(labels == largest)[-1]
        labels[last_member] = empty
    return labels
