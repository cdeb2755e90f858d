"""How long each row of a table lasts, where that may change within the table. All times are in seconds."""

import numpy as np
import pandas as pd

from repsweep.data.calendar import DAY, HOUR

_FEWEST_ROWS = 3


def usual_step(times: np.ndarray) -> int:
    """Return the commonest distance between successive times, or 0 if there is only one time."""
    distances, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return int(distances[counts.argmax()]) if distances.size else 0


def lengths_from_starts(starts: np.ndarray) -> np.ndarray:
    """Return each row's length, judged by the distances between the rows' starts.

    Rows further apart than usual are longer steps only if they go on so for a day. Otherwise rows are missing.

    >>> hours_then_halves = np.append(3600 * np.arange(24), 86400 + 1800 * np.arange(48))
    >>> lengths_from_starts(hours_then_halves)[22:26].tolist()
    [3600, 3600, 1800, 1800]
    """
    times, time_of_row = np.unique(starts, return_inverse=True)
    usual = usual_step(times)
    distances = np.diff(times)
    run = np.cumsum(np.diff(distances, prepend=0) != 0)
    run_rows = np.bincount(run)[run]
    is_step = (run_rows >= _FEWEST_ROWS) & ((distances <= usual) | (run_rows * distances >= DAY)) & (distances <= DAY)
    if not (is_step & (distances != usual)).any():
        return np.full(len(starts), usual)
    # A row before a gap, and the last row, are as long as the rows before them.
    lengths = pd.Series(np.append(np.where(is_step, distances, np.nan), np.nan))
    return lengths.ffill().bfill().to_numpy(int)[time_of_row]


def lengths_from_intervals(starts: np.ndarray, stated: np.ndarray, offsets: np.ndarray) -> np.ndarray | None:
    """Return the lengths that the rows state, or None if they do not fit their starts, as with ends at 00:59.

    Args:
        starts: In rising order.
        stated: End less start, on the wall clock.
        offsets: Of the wall clock from UTC, or NaN.
    """
    distances = np.append(np.diff(starts), stated[-1])
    # The row from 01:00 CET to 03:00 CEST lasts one hour.
    clocks_change = abs(np.diff(offsets, append=offsets[-1])) > 0
    lengths = np.where(clocks_change & (abs(stated - distances) == HOUR), distances, stated)
    fits = (lengths > 0).all() and (lengths <= distances).all() and np.mean(lengths == distances) > 0.5
    return lengths if fits and not (lengths % lengths.min()).any() else None
