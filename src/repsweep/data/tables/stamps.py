"""Read dates and times, as people write them, into seconds."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

DATE_LIKE = re.compile(
    r"\d{1,4}[-./ ]\w{1,9}[-./ ]\d{2,4}\b|\d{4}-\d\d-\d\dT|\d{8}[T :]\d|[A-Za-z]{3,9}\.? \d\d?, \d{4}"
)
"""Matches the beginning of a cell that is meant as a date."""
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"mez": 1, "mesz": 2, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
"""The offset from UTC of each abbreviation that may follow a time."""
_REPEAT_MARKS = ("dst", "*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"""
    (?: (\d{4})(\d\d)(\d\d) (?:[t :]?(\d\d)(\d\d))?                  # 20211231 2300
      | (\d{1,4}) ([-./ ]) (\d{1,2}|[a-z]{3})[a-z]* \7 (\d{1,4})     # 2021-12-31, 31.12.21 or 31 December 2021
    )
    (?: [t,]?\s* (\d{1,2}) (?::(\d\d) (?::(\d\d(?:\.\d+)?))? )? \s* ([ap]m)? )?
    \s* (?: \(? ([a-z]{1,4}|\*) \)? )?                               # CET, or the mark of a repeated hour
    \s* (?: ([+-]) (\d\d?) :? (\d\d)? )?                             # +01:00
    """,
    re.ASCII | re.VERBOSE,
)
_MONTH_NAME_FIRST = re.compile(r"([a-z]{3,9})\.? (\d\d?), (?=\d{4})")
_TIGHT_INTERVAL = re.compile(r"(\d\d?:\d\d)[-\N{EN DASH}](\d\d?:\d\d)")


class Unreadable(ValueError):
    """A cell that is no time. `row` is its position."""

    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row


class Stamps(NamedTuple):
    """Times as the clock on the wall showed them. The arrays have one entry for each cell.

    Attributes:
        readings: Seconds since 1970, for each order of day and month under which all cells are dates.
        offsets: Seconds ahead of UTC where a cell says so, and otherwise NaN.
        at_24: Marks the times written as 24:00.
        marked: Marks the times that carry the sign of autumn's repeated hour, such as DST.
    """

    readings: dict[str, np.ndarray]
    offsets: np.ndarray
    at_24: np.ndarray
    marked: np.ndarray


def split_interval(cell: str) -> tuple[str, str]:
    """Split a cell such as "00:00 - 00:15" into start and end. A single time has the end ""."""
    tight = len(cell) < 12 and _TIGHT_INTERVAL.fullmatch(cell)
    if tight:
        return tight[1], tight[2]
    start, _, end = cell.replace("\N{EN DASH}", "-").partition(" - ")
    return start, end


def is_stamp(cell: str) -> bool:
    """Return whether a cell is a date."""
    try:
        read_stamps.__wrapped__((cell,))
    except Unreadable:
        return False
    return True


@lru_cache(maxsize=4)
def read_stamps(cells: tuple[str, ...]) -> Stamps:
    """Read a column. Files that share their times, as one for each site do, are read once.

    Raises:
        Unreadable: With the first cell that is no date.
    """
    fields = np.empty((len(cells), 7))
    for row, cell in enumerate(cells):
        try:
            fields[row] = _fields(cell.lower())
        except ValueError:
            raise Unreadable(row) from None
    years, months, days, seconds, swappable, marked = fields[:, :6].T.astype(int)
    orders = {"day_first": (months, days)}
    if swappable.any():
        orders["month_first"] = np.where(swappable, days, months), np.where(swappable, months, days)
    readings, first_wrong = {}, 0
    for order, (months, days) in orders.items():
        month_starts = (12 * (years - 1970) + months - 1).astype("M8[M]")
        dates = month_starts.astype("M8[D]") + (days - 1)
        wrong = (months < 1) | (months > 12) | (dates.astype("M8[M]") != month_starts) | (years < 1)
        if wrong.any():
            first_wrong = max(first_wrong, int(wrong.argmax()))
        else:
            readings[order] = dates.astype("M8[s]").astype(int) + seconds
    if not readings:
        raise Unreadable(first_wrong)
    return Stamps(readings, fields[:, 6], seconds == 24 * 3600, marked > 0)


def _fields(cell: str) -> tuple[int, int, int, int, bool, bool, float]:
    """Read one cell in lower case, with the day before the month unless the year comes first.

    Returns:
        Year, month, day and seconds since midnight; whether day and month might be the other way round; whether
        it is marked as a repeated hour; and the seconds ahead of UTC, or NaN.

    Raises:
        ValueError: It is no date.
    """
    match = _STAMP.fullmatch(cell) or _STAMP.fullmatch(_MONTH_NAME_FIRST.sub(r"\2 \1 ", cell))
    if not match:
        raise ValueError(cell)
    year, month, day, compact_hour, compact_minute, first, separator, middle, last = match.groups()[:9]
    hour, minute, second, half_of_day, zone, sign, offset_hours, offset_minutes = match.groups()[9:]

    swappable = False
    if not year:
        month = middle if middle.isdigit() else _MONTHS.index(middle) + 1
        if len(first) == 4:
            year, day = first, last
        else:
            century = 0 if len(last) > 2 else 1900 if int(last) > 69 else 2000
            year, day = century + int(last), first
            swappable = middle.isdigit() and separator != "."

    hours, minutes = int(compact_hour or hour or 0), int(compact_minute or minute or 0)
    if hours > (12 if half_of_day else 24) or minutes > 59:
        raise ValueError(cell)
    if half_of_day:
        hours = hours % 12 + 12 * (half_of_day == "pm")
    seconds = 3600 * hours + 60 * minutes + round(float(second or 0))

    marked = zone in _REPEAT_MARKS
    if zone and not marked and zone not in ZONE_HOURS:
        raise ValueError(cell)
    if sign:
        offset = float(f"{sign}1") * (3600 * int(offset_hours) + 60 * int(offset_minutes or 0))
    else:
        offset = 3600 * ZONE_HOURS.get(zone, np.nan)
    return int(year), int(month), int(day), seconds, swappable, marked, offset
