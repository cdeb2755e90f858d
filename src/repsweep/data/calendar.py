"""The dates of evenly spaced steps, in a calendar with or without 29 February."""

from datetime import datetime

import numpy as np

HOUR, DAY = 3600, 86400
"""In seconds."""


def is_leap_day(times: np.ndarray) -> np.ndarray:
    """Return which of some datetime64 values fall on 29 February."""
    months = times.astype("M8[M]")
    return (months.astype(int) % 12 == 1) & ((times.astype("M8[D]") - months).astype(int) == 28)


def step_starts(start: datetime, step_hours: float, count: int, skips_leap_days: bool = False) -> np.ndarray:
    """Return when each of `count` steps begins, as datetime64 values on the clock of `start`.

    >>> step_starts(datetime(2020, 2, 28), 24, 2, skips_leap_days=True).astype("M8[D]").astype(str).tolist()
    ['2020-02-28', '2020-03-01']
    """
    step = round(step_hours * HOUR)
    spare = count // 365 + DAY // step + 2 if skips_leap_days else 0
    times = np.datetime64(start.replace(tzinfo=None), "s") + step * np.arange(count + spare)
    return times[~is_leap_day(times)][:count] if skips_leap_days else times
