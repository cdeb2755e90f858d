"""Scale representative periods so that each column keeps the mean of the full series."""

import numpy as np

_MOST_ROUNDS = 200


def rescaled(
    values: np.ndarray, weight: np.ndarray, full: np.ndarray, bounded: bool, fixed: np.ndarray | None = None
) -> np.ndarray:
    """Multiply each column by the factor that gives it the full series' mean.

    Args:
        values: The representative periods, shape (steps, columns).
        weight: Of each step, shape (steps,).
        full: The full series, shape (all steps, columns).
        bounded: Cut off what would leave the full series' range, or pass zero, and raise the factor to make up
            for it. A column that is at its bound wherever it is not zero keeps a bias.
        fixed: Marks the steps that keep their values, such as those of the peak day. The others make up for them.

    >>> rescaled(np.array([[0.9], [0.3]]), np.ones(2), np.array([[1.0], [0.6]]), bounded=True).round(6).ravel()
    array([1. , 0.6])
    """
    share = weight / weight.sum()
    full_mean = full.mean(axis=0)
    low, high = np.minimum(full.min(axis=0), 0), np.maximum(full.max(axis=0), 0)
    free = np.ones(values.shape, bool)
    if fixed is not None:
        free[fixed] = False
    for _ in range(_MOST_ROUNDS):
        free_part = share @ (values * free)
        target = full_mean - share @ (values * ~free)
        # A column whose mean has the wrong sign, or none, has no factor that keeps its shape.
        scalable = free_part * target > 0
        values = np.where(free & scalable, values * target / np.where(scalable, free_part, 1), values)
        outside = free & ((values < low) | (values > high))
        if not bounded or not outside.any():
            break
        values = values.clip(low, high)
        free &= ~outside
    return values
