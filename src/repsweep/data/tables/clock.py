"""Which columns of a table tell the time, and at what moment each row begins."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from repsweep.data.options import TimeOptions
from repsweep.data.tables.stamps import DATE_LIKE, Unreadable, read_stamps
from repsweep.data.tables.table import Table, split_unit
from repsweep.errors import InputError

TIME_WORDS = (
    *("time", "timestamp", "datetime", "date", "date time", "date_time", "utc_timestamp", "utc", "snapshot", "mtu"),
    *("hour", "hours", "step", "timestep", "timesteps", "period", "t", "index", "zeit", "datum", "unnamed: 0", ""),
)
_ZONE_IN_HEADING = {
    "utc": "UTC",
    "gmt": "UTC",
    "cet": "Europe/Brussels",
    "eet": "Europe/Athens",
    "wet": "Europe/Lisbon",
}
_EXCEL_DAYS_AT_1970 = 25569


class Clock(NamedTuple):
    """When rows begin, in rising order.

    Attributes:
        columns: Those that tell the time.
        rows: The table's row for each time. One that is longer than the others comes more than once.
        seconds: Since 1970: in UTC if `offset` is known, and otherwise as written. Without dates, from 0.
        offset: How far the table's own clock is ahead of UTC at its start.
    """

    columns: list[int]
    rows: np.ndarray
    seconds: np.ndarray
    dated: bool
    offset: int | None = None


def read_clock(table: Table, labels: Collection[str], options: TimeOptions, zone: str = "") -> Clock:
    """Read the times. `labels` are headings of data, in lower case; `zone` is one that the file's kind implies.

    Raises:
        InputError: They cannot be read, or could be read in two ways.
    """
    names = [split_unit(heading, True)[0].lower() for heading in table.header]
    worded = [
        at for at, name in enumerate(names) if (name in TIME_WORDS or name.startswith("time ")) and name not in labels
    ]
    dated = [
        at
        for at in sorted({*range(min(len(names), 3)), *worded})
        if names[at] not in labels and _holds_dates(table, at)
    ]
    worded = [at for at in worded if names[at] or at == 0]
    if not dated:
        return _counted(table, worded, options)
    at, used = dated[0], sorted({*dated, *worded})
    hint = next(
        (own for word, own in _ZONE_IN_HEADING.items() if word in re.split(r"[\W_]+", table.header[at].lower())), ""
    )
    if hint != "UTC" and "st" not in table.header[at].lower():
        hint = hint and (options.timezone or hint)  # "CET" alone may or may not keep summer time.
    if not table.is_text(at):
        times = pd.DatetimeIndex(table.columns[at].to_pandas())
        if times.hasnans:
            raise InputError(f"{table.place(int(times.isna().argmax()))} has no time. Add it, or remove the row.")
        wall = times.tz_localize(None).round("s").as_unit("s").asi8
        offsets = (
            np.full(len(wall), np.nan)
            if times.tz is None
            else wall - times.tz_convert(None).round("s").as_unit("s").asi8
        )
        rows = np.arange(len(wall))
    else:
        rows, wall, offsets = _written(table, at, [other for other in worded if other not in dated], options)
    return _placed(table, used, rows, wall, offsets, hint or zone or options.timezone)


def _holds_dates(table: Table, at: int) -> bool:
    column = table.columns[at]
    if not table.is_text(at):
        return pa.types.is_timestamp(column.type)
    return any(DATE_LIKE.match(cell or "") for cell in column[:3].to_pylist())


def _counted(table: Table, columns: list[int], options: TimeOptions) -> Clock:
    """Rows without dates: in order, or with a count of steps or hours from 0 or 1."""
    count, step = len(table.lines), round(3600 * (options.step_hours or 1))
    if not columns:
        return Clock([], np.arange(count), step * np.arange(count), dated=False)
    try:
        numbers = table.numbers(columns[0])
    except InputError as error:
        raise InputError(f"{error} Times are dates such as 2021-12-31 23:00, or a count.") from None
    rows = np.argsort(numbers, kind="stable")
    ordered = numbers[rows]
    if ordered[0] > _EXCEL_DAYS_AT_1970 / 2 and 0 < np.median(np.diff(ordered, append=np.inf)) < 1:
        seconds = 60 * ((numbers - _EXCEL_DAYS_AT_1970) * 1440).round().astype(int)
        return _placed(table, columns, np.arange(count), seconds, np.full(count, np.nan), options.timezone)
    unit = 1.0 if (ordered == ordered.round()).all() else step / 3600
    steps = (ordered - ordered[0]) / unit
    wrong = ~(abs(steps - steps.round()) < 0.02) | (np.diff(steps.round(), prepend=-1) < 1) | (steps > 2 * count)
    if wrong.any() or not 0 <= ordered[0] <= 1:
        raise InputError(
            f"{table.place(rows[wrong.argmax()])}: {table.header[columns[0]]!r} is {ordered[wrong.argmax()]:g}. "
            "Give dates, or count each step once from 0 or 1. If steps are no hours, set step_hours under [data]."
        )
    return Clock(columns, rows, step * steps.round().astype(int), dated=False)


def _written(table: Table, at: int, others: list[int], options: TimeOptions) -> tuple[np.ndarray, ...]:
    """The rows, wall times and offsets of dates in text, which may be intervals or have their hour beside them."""
    cells, extra = table.texts(at), np.zeros(len(table.lines), int)
    if others and not any(":" in cell for cell in cells[:50]):
        beside = table.texts(others[0])
        if all(cell.isdecimal() for cell in beside):
            hours = np.array(beside, int)
            extra = 3600 * (hours - (hours.min() == 1 and hours.max() >= 24))
        else:
            cells = [f"{date} {time.partition(' - ')[0]}" for date, time in zip(cells, beside, strict=True)]
    starts, _, ends = zip(*(cell.partition(" - ") for cell in cells), strict=True)
    try:
        stamps = read_stamps(starts)
    except Unreadable as error:
        raise InputError(
            f"{table.place(error.row)}: {cells[error.row]!r} is no date like the others. "
            "Write it as 2021-12-31 23:00, or remove the row."
        ) from None
    readings = {order: wall + extra for order, wall in stamps.readings.items()}
    if options.date_order in readings:
        order: str = options.date_order
    elif options.date_order and len(readings) == 1 and "month_first" in readings:
        raise InputError(f"{table.origin}: its dates have the month first, but [data] says day_first. Correct that.")
    else:
        order = _likelier(table, readings, cells)
    wall, rows = readings[order], np.arange(len(cells))
    if all(ends):
        try:
            lengths = read_stamps(ends).readings.get(order, wall) - wall
        except Unreadable:
            return rows, wall, stamps.offsets
        # Some downloads change from hours to quarters within a year. A change of the clocks gives only a rare length.
        values, counts = np.unique(lengths[lengths > 0], return_counts=True)
        if len(usual := values[counts > 2 + len(rows) // 4000]) > 1 and not (usual % usual[0]).any():
            parts = np.where(np.isin(lengths, usual), lengths // usual[0], 1)
            rows = np.repeat(rows, parts)
            wall = wall[rows] + usual[0] * (np.arange(len(rows)) - np.repeat(np.cumsum(parts) - parts, parts))
    return rows, wall, stamps.offsets[rows]


def _likelier(table: Table, readings: dict[str, np.ndarray], cells: list[str]) -> str:
    """The order of day and month that leaves no jump of weeks, if only one does."""
    first, last = readings[next(iter(readings))], readings[next(reversed(readings))]
    if np.array_equal(first, last):
        return next(iter(readings))
    smooth = [order for order, wall in readings.items() if np.diff(np.sort(wall)).max(initial=0) < 20 * 86400]
    if len(smooth) != 1:
        row = int(np.argmax(first != last))
        raise InputError(
            f"{table.place(row)}: in {cells[row]!r}, day and month cannot be told apart. "
            'Set date_order = "day_first" or "month_first" under [data].'
        )
    return smooth[0]


def _placed(table: Table, used: list[int], rows: np.ndarray, wall: np.ndarray, offsets: np.ndarray, zone: str) -> Clock:
    """Bring wall times to UTC, where stamps or a zone say how, and sort them."""
    if wall[0] > wall[-1]:
        rows, wall, offsets = rows[::-1], wall[::-1], offsets[::-1]
    unsaid = np.isnan(offsets)
    if unsaid.any() and zone:
        # Of an hour that comes twice in autumn, the first is summer time.
        local = pd.DatetimeIndex(wall.astype("M8[s]"))
        placed = local.tz_localize(zone, ambiguous=~local.duplicated(), nonexistent="NaT")
        offsets = np.where(unsaid, wall - placed.tz_convert(None).as_unit("s").asi8, offsets)
        skipped = np.flatnonzero(unsaid & placed.isna())
        for row in rows[skipped].tolist():
            cells = [column[row].as_py() for at, column in enumerate(table.columns) if at not in used]
            if any(cell is not None and re.fullmatch(r"[-+]?[\d.,]*\d", str(cell)) for cell in cells):
                raise InputError(
                    f"{table.place(row)}: {local[np.argmax(rows == row)]:%Y-%m-%d %H:%M} does not exist in {zone}, "
                    "where the clocks go forward. If the file ignores summer time, set a fixed timezone under [data], "
                    "such as 'Etc/GMT-1' for UTC+1."
                )
        rows, wall, offsets = (np.delete(array, skipped) for array in (rows, wall, offsets))
    elif unsaid.any() and not unsaid.all():
        raise InputError(
            f"{table.place(rows[unsaid.argmax()])} lacks the UTC offset of other rows. Set timezone under [data]."
        )
    known = not np.isnan(offsets).any()
    seconds = wall - offsets.astype(int) if known else wall
    order = np.argsort(seconds, kind="stable")
    return Clock(used, rows[order], seconds[order], True, int(offsets[order[0]]) if known else None)
