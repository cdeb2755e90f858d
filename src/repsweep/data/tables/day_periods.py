"""Turn a date and the number of a period into a time, also on the days when the clocks change."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from repsweep.data.calendar import DAY, HOUR

_USUAL_LENGTHS = (HOUR, HOUR // 2, HOUR // 4, HOUR // 6, HOUR // 12)


def period_lengths(midnights: np.ndarray, index: np.ndarray) -> np.ndarray | None:
    """Return the seconds that each row's period lasts, from how many its day has. None if that does not show.

    Args:
        midnights: Each row's date, in seconds.
        index: Each row's period within its day, counted from 0.
    """
    days, day_of_row = np.unique(midnights, return_inverse=True)
    counts = np.zeros(len(days), int)
    np.maximum.at(counts, day_of_row, index + 1)
    lengths = np.full(len(days), np.nan)
    for length in _USUAL_LENGTHS:
        # A day has 23, 24 or 25 hours.
        lengths[abs(counts * length - DAY) <= HOUR] = length
    if np.isnan(lengths).all():
        is_regular = len(days) > 1 and (counts[:-1] == counts.max()).all() and 24 % counts.max() == 0
        return np.full(len(index), DAY // counts.max()) if is_regular else None
    # One day with fewer periods than the days around it has lost rows. Its periods are no longer than theirs.
    before, after = np.append(np.nan, lengths[:-1]), np.append(lengths[1:], 0)
    lengths[(lengths > before) & (lengths > after)] = np.nan
    return pd.Series(lengths).ffill().bfill().to_numpy(int)[day_of_row]


def period_starts(
    midnights: np.ndarray, index: np.ndarray, lengths: np.ndarray, zone: tzinfo | None, within: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each period's start on the wall clock, and its offset from UTC where the number fixes that, else NaN.

    When the clocks change, some sources count on, to 23 or 25 hours. Others number the hours as the clock does,
    so that one is skipped or comes twice. A day's own numbers show which it is.

    Args:
        within: Seconds to add to each period's start, where further columns divide the periods.
    """
    wall = midnights + index * lengths + within
    offsets = np.full(len(wall), np.nan)
    if zone is None:
        return wall, offsets
    days = np.unique(midnights)
    morning_offsets, evening_offsets = _offsets_at(days, zone), _offsets_at(days + DAY, zone)
    for day in np.flatnonzero(morning_offsets != evening_offsets):
        rows = np.flatnonzero(midnights == days[day])
        day_length = DAY + morning_offsets[day] - evening_offsets[day]
        reach = ((index[rows] + 1) * lengths[rows]).max()
        if len(set(wall[rows])) < len(rows):
            continue
        if day_length < DAY:
            local = pd.DatetimeIndex(wall[rows].astype("M8[s]"))
            has_skipped_hour = local.tz_localize(zone, nonexistent="NaT").hasnans
            counts_on = reach <= day_length and has_skipped_hour
        elif reach > DAY and _has_25th_hour_inside(index[rows], lengths[rows]):
            position = int(index[rows].argmax())
            wall[rows[position]] = min(wall[rows[position - 1]], wall[rows[position + 1]])
            counts_on = False
        else:
            counts_on = reach > DAY or day == len(days) - 1
        if counts_on:
            offsets[rows] = morning_offsets[day]
    return wall, offsets


def _offsets_at(midnights: np.ndarray, zone: tzinfo) -> np.ndarray:
    """Return the seconds by which each midnight is ahead of the moment, in UTC, at which its day begins."""
    local = pd.DatetimeIndex(midnights.astype("M8[s]"))
    placed = local.tz_localize(zone, ambiguous=np.ones(len(local), bool), nonexistent="shift_forward")
    return midnights - placed.tz_convert(None).as_unit("s").asi8


def _has_25th_hour_inside(index: np.ndarray, lengths: np.ndarray) -> bool:
    """Return whether a day's hours run 1, 2, 25, 3, …, where 25 only names the repeated hour."""
    position = int(index.argmax())
    others_in_order = (abs(np.diff(np.delete(index, position))) == 1).all()
    return bool(lengths[0] == HOUR and 0 < position < len(index) - 1 and others_in_order)
