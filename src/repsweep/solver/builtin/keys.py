"""Find the distinct values among many integer keys, several times as fast as `np.unique` does."""

import numpy as np


def distinct(keys: np.ndarray) -> np.ndarray:
    """Return the distinct keys in rising order."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=keys[:1] - 1) != 0]


def numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct keys in rising order, and the place of each key among them. No key may be negative.

    >>> numbered(np.array([7, 3, 7]))
    (array([3, 7]), array([1, 0, 1]))
    """
    limit = int(keys.max(initial=0)) + 1
    if limit > 8 * len(keys):
        values = distinct(keys)
        return values, np.searchsorted(values, keys)
    used = np.zeros(limit, bool)
    used[keys] = True
    values, place = np.flatnonzero(used), np.empty(limit, np.int32)
    place[values] = np.arange(len(values))
    return values, place[keys].astype(int)
