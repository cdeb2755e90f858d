"""Scale representative periods so that each column keeps the mean of the full series."""

import numpy as np

_ROUNDS = 200


def rescaled(values: np.ndarray, weight: np.ndarray, full: np.ndarray, bounded: bool) -> np.ndarray:
    """Multiply each column by one factor.

    Args:
        values: By step and column.
        weight: Of each step.
        full: The full series.
        bounded: Cut off what would leave the full series' range, or pass zero, and raise the factor to make up
            for it. A column that is at its bound wherever it is not zero keeps a bias.

    >>> rescaled(np.array([[0.9], [0.3]]), np.ones(2), np.array([[1.0], [0.6]]), bounded=True).round(6).ravel()
    array([1. , 0.6])
    """
    share, wanted = weight / weight.sum(), full.mean(axis=0)
    low, high = np.minimum(full.min(axis=0), 0), np.maximum(full.max(axis=0), 0)
    free = np.ones(values.shape, bool)
    for _ in range(_ROUNDS):
        movable, held = share @ (values * free), share @ (values * ~free)
        # A column whose mean has the wrong sign, or none, has no factor that keeps its shape.
        possible = movable * (wanted - held) > 0
        values = np.where(free & possible, values * (wanted - held) / np.where(possible, movable, 1), values)
        if not bounded or not (outside := (values < low) | (values > high)).any():
            break
        values, free = values.clip(low, high), free & ~outside
    return values
