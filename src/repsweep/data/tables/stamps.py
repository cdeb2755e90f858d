"""From a column of dates and times, as they are written, to seconds."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

DATE_LIKE = re.compile(r"\d{1,4}[-./ ]\w{1,9}[-./ ]\d{2,4}\b|\d{4}-\d\d-\d\dT|\d{8}[T :]\d")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_STAMP = re.compile(
    r"(?:(\d{4})(\d\d)(\d\d)(?:[t :]?(\d\d)(\d\d))?|(\d{1,4})([-./ ])(\d{1,2}|[a-z]{3})[a-z]*\7(\d{1,4}))"
    r"(?:[t,]?\s*(\d{1,2})(?::(\d\d)(?::(\d\d(?:\.\d+)?))?)?\s*([ap]m)?)?"
    r"\s*(?:\(?([a-z]{1,4})\)?)?\s*(?:([+-])(\d\d?):?(\d\d)?)?",
    re.ASCII,
)


class Unreadable(ValueError):
    """A cell that is no time. `row` is its position."""

    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row


class Stamps(NamedTuple):
    """Times as the clock on the wall showed them.

    Attributes:
        readings: Seconds since 1970, for each order of day and month under which all are dates.
        offsets: Seconds ahead of UTC where a stamp says so, and otherwise NaN.
    """

    readings: dict[str, np.ndarray]
    offsets: np.ndarray


@lru_cache(maxsize=4)
def read_stamps(cells: tuple[str, ...]) -> Stamps:
    """Read a column. Files that share their times, as one for each site do, are read once.

    Raises:
        Unreadable: With the first cell that is no date.
    """
    fields, offsets = np.empty((len(cells), 5)), np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if not (match := _STAMP.fullmatch(cell.lower())) or (match[14] and match[14] not in _ZONES):
            raise Unreadable(row)
        year, month, day, hour, minute, a, mark, b, c, h, m, s, half, zone, sign, zone_h, zone_m = match.groups()
        if not year:
            if (named := not b.isdigit()) and b not in _MONTHS:
                raise Unreadable(row)
            b = _MONTHS.index(b) + 1 if named else b
            year, month, day = (
                (a, b, c) if len(a) == 4 else (int(c) + (0 if len(c) > 2 else 1900 if int(c) > 69 else 2000), b, a)
            )
        hours = int(hour or h or 0)
        if hours > (12 if half else 24) or int(minute or m or 0) > 59:
            raise Unreadable(row)
        hours = hours % 12 + 12 * (half == "pm") if half else hours
        swappable = bool(a) and len(a) < 4 and not named and mark != "."
        fields[row] = year, month, day, 3600 * hours + 60 * int(minute or m or 0) + round(float(s or 0)), swappable
        if sign:
            offsets[row] = int(f"{sign}1") * (3600 * int(zone_h) + 60 * int(zone_m or 0))
        elif zone:
            offsets[row] = 3600 * _ZONES[zone]
    years, months, days, seconds, swap = fields.T.astype(int)
    orders = {"day_first": (months, days)}
    if swap.any():
        orders["month_first"] = np.where(swap, days, months), np.where(swap, months, days)
    readings, first_wrong = {}, 0
    for order, (months, days) in orders.items():
        start = (12 * (years - 1970) + months - 1).astype("M8[M]")
        dates = start.astype("M8[D]") + (days - 1)
        if (wrong := (months < 1) | (months > 12) | (dates.astype("M8[M]") != start) | (years < 1)).any():
            first_wrong = max(first_wrong, int(wrong.argmax()))
        else:
            readings[order] = dates.astype("M8[s]").astype(int) + seconds
    if not readings:
        raise Unreadable(first_wrong)
    return Stamps(readings, offsets)
