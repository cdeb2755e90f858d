"""Find the moment at which each row of a table begins."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from repsweep.data.calendar import DAY, HOUR
from repsweep.data.numerals import is_number
from repsweep.data.options import TimeOptions
from repsweep.data.tables.headings import says_end, zone_in
from repsweep.data.tables.steps import lengths_from_intervals, lengths_from_starts, usual_step
from repsweep.data.tables.table import Table, check_shape
from repsweep.data.tables.time_columns import TimeColumns, find_time_columns
from repsweep.data.tables.wall_times import WallTimes, read_wall_times
from repsweep.errors import InputError

_EXCEL_DAYS_AT_1970 = 25569


@dataclass(frozen=True)
class Clock:
    """When a table's steps begin, in rising order. The arrays have one entry for each step.

    Attributes:
        columns: The positions of the table's columns that are no data.
        rows: The table's row. One that is longer than the others is split into several steps.
        seconds: Since 1970: in UTC if `offset` is known, and otherwise as written. Without dates, from 0.
        dated: Whether the table has dates.
        offset: The seconds by which the table's own clock is ahead of UTC at its start.
        zone: The table's time zone, if it has a known one.
        step: In seconds, for a table that only counts its rows. Otherwise the times show it.
        splits: Into how many steps the row was split. None if none was.
        notices: What the user should know of how the times were read.
    """

    columns: list[int]
    rows: np.ndarray
    seconds: np.ndarray
    dated: bool
    offset: int | None = None
    zone: tzinfo | None = None
    step: int | None = None
    splits: np.ndarray | None = None
    notices: Sequence[str] = ()


def read_clock(table: Table, labels: Collection[str] | None, options: TimeOptions, in_utc: bool = False) -> Clock:
    """Read a table's times.

    Args:
        labels: The names that data are expected under, in lower case. None if any name may be data.
        in_utc: Whether the file's layout has its times in UTC, apart from a column that is headed as local.

    Raises:
        InputError: The times cannot be read, or could be read in two ways.
    """
    columns = find_time_columns(table, labels)
    if not columns.dates and not columns.parts:
        return _counted(table, columns, options)
    if columns.dates or "year" in columns.parts:
        return _placed(table, columns, read_wall_times(table, columns, options, in_utc))
    # Without a year there are no dates, and no days on which the clocks change.
    times = read_wall_times(table, columns, options, in_utc=False)
    clock = _placed(table, columns, replace(times, zone=None, offsets=np.full(len(table.lines), np.nan)))
    return replace(clock, seconds=clock.seconds - clock.seconds[0], dated=False)


def _counted(table: Table, columns: TimeColumns, options: TimeOptions) -> Clock:
    """Read rows without dates: in order, or with a count of steps or hours from 0 or 1, or a spreadsheet's days."""
    n_rows = len(table.lines)
    step = round(HOUR * (options.step_hours or 1))
    candidates = columns.counts or columns.within_day or columns.times_of_day
    if not candidates:
        return Clock(
            columns.all, np.arange(n_rows), step * np.arange(n_rows), dated=False, step=step, notices=columns.notices
        )
    try:
        # Beside the numbers of its rows, a spreadsheet may have its dates, which are far larger.
        column = max(candidates, key=lambda column: table.numbers(column).min() > _EXCEL_DAYS_AT_1970 / 2)
        numbers = table.numbers(column)
    except InputError as error:
        raise InputError(f"{error} Times are dates such as 2021-12-31 23:00, or a count.") from None
    rows = np.argsort(numbers, kind="stable")
    ordered = numbers[rows]
    if ordered[0] > _EXCEL_DAYS_AT_1970 / 2 and 0 < np.median(np.diff(ordered, append=np.inf)) < 1:
        return _placed(table, columns, _spreadsheet_times(table, column, options))
    unit = 1.0 if (ordered == ordered.round()).all() else step / HOUR
    steps = (ordered - ordered[0]) / unit
    is_between = ~(abs(steps - steps.round()) < 0.02)
    is_repeated = np.diff(steps.round(), prepend=-1) < 1
    wrong = is_between | is_repeated | (steps > 2 * n_rows)
    if wrong.any() or not 0 <= ordered[0] <= 1:
        raise InputError(
            f"{table.place(rows[wrong.argmax()])}: {table.header[column]!r} is {ordered[wrong.argmax()]:g}. "
            "Give dates, or count each step once from 0 or 1. If steps are no hours, set step_hours under [data]."
        )
    return Clock(columns.all, rows, step * steps.round().astype(int), dated=False, step=step, notices=columns.notices)


def _spreadsheet_times(table: Table, column: int, options: TimeOptions) -> WallTimes:
    """Read days since 1900, to the nearest minute."""
    heading, days = table.header[column], table.numbers(column)
    if np.isnan(days).any():
        raise InputError(f"{table.place(int(np.isnan(days).argmax()))} has no time. Add it, or remove the row.")
    times = WallTimes.plain(60 * ((days - _EXCEL_DAYS_AT_1970) * 1440).round().astype(int))
    try:
        times.zone = zone_in(heading, options.timezone) or (ZoneInfo(options.timezone) if options.timezone else None)
    except ValueError as error:
        raise InputError(f"{table.origin}: {heading!r} {error}.") from None
    times.marks_end = says_end(heading)
    return times


def _placed(table: Table, columns: TimeColumns, times: WallTimes) -> Clock:
    """Bring wall times to UTC where their offsets or their zone are known, sort them, and even out their lengths."""
    rows = np.arange(len(times.seconds))
    if times.seconds[0] > times.seconds[-1]:
        rows = rows[::-1]
    wall, offsets = times.seconds[rows], times.offsets[rows]
    if times.zone is None and len(set(np.isnan(offsets))) > 1:
        row = rows[np.isnan(offsets).argmax()]
        raise InputError(f"{table.place(row)} lacks the UTC offset of other rows. Set timezone under [data].")
    if times.marks_end:
        wall, offsets = _starts_from_ends(wall, offsets, times.zone)
    if times.zone is not None:
        offsets = _with_zone(wall, offsets, times.zone)
        exists = ~np.isnan(offsets)
        _check_skipped_rows(table, columns, rows[~exists], wall[~exists], times.zone)
        rows, wall, offsets = rows[exists], wall[exists], offsets[exists]

    is_zoned = not np.isnan(offsets).any()
    seconds = wall - offsets.astype(int) if is_zoned else wall
    order = np.argsort(seconds, kind="stable")
    rows, seconds, offsets = rows[order], seconds[order], offsets[order]
    offset = int(offsets[0]) if is_zoned else None
    clock = Clock(columns.all, rows, seconds, True, offset, times.zone, notices=[*columns.notices, *times.notices])
    lengths = None if times.lengths is None else lengths_from_intervals(seconds, times.lengths[rows], offsets)
    return _split_long_rows(table, clock, lengths_from_starts(seconds) if lengths is None else lengths)


def _with_zone(wall: np.ndarray, offsets: np.ndarray, zone: tzinfo) -> np.ndarray:
    """Fill in the missing offsets from a zone. Those of times that the clocks skip stay NaN."""
    if not np.isnan(offsets).any():
        return offsets
    local = pd.DatetimeIndex(wall.astype("M8[s]"))
    # Of an hour that comes twice in autumn, the first is summer time.
    placed = local.tz_localize(zone, ambiguous=~local.duplicated(), nonexistent="NaT")
    from_zone = np.where(placed.isna(), np.nan, wall - placed.tz_convert(None).as_unit("s").asi8)
    return np.where(np.isnan(offsets), from_zone, offsets)


def _starts_from_ends(ends: np.ndarray, offsets: np.ndarray, zone: tzinfo | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the wall times at which steps begin, and their offsets, given those at which they end.

    The hour before the clocks go forward ends at 02:00 for some sources, and at 03:00 for others. The reading
    that leaves fewer gaps and repeats is taken.
    """
    end_offsets = offsets if zone is None else _with_zone(ends, offsets, zone)
    moments = ends - pd.Series(end_offsets).ffill().fillna(0).to_numpy(int)
    lengths = lengths_from_starts(-moments)
    if not (ends % DAY).any():
        lengths = np.full(len(ends), usual_step(ends) - DAY)  # A step that ends on a date includes that day.
    starts = ends - lengths
    if zone is None:
        return starts, offsets

    def irregularities(candidate: np.ndarray) -> int:
        order = np.argsort(starts - candidate)
        return int((np.diff((starts - candidate)[order]) != lengths[order][:-1]).sum())

    return starts, min(_with_zone(starts, offsets, zone), end_offsets, key=irregularities)


def _check_skipped_rows(table: Table, columns: TimeColumns, rows: np.ndarray, wall: np.ndarray, zone: tzinfo) -> None:
    """Refuse numbers in the hour that the clocks skip. Some sources have an empty row for it."""
    data_columns = sorted(set(range(len(table.columns))) - set(columns.all))
    for row, seconds in zip(rows.tolist(), wall.tolist(), strict=True):
        if any(is_number(str(table.columns[column][row].as_py())) for column in data_columns):
            raise InputError(
                f"{table.place(row)}: {pd.Timestamp(seconds, unit='s'):%Y-%m-%d %H:%M} does not exist in {zone}, "
                "where the clocks go forward. If the file ignores summer time, set a fixed timezone under [data], "
                "such as 'Etc/GMT-1' for UTC+1."
            )


def _split_long_rows(table: Table, clock: Clock, lengths: np.ndarray) -> Clock:
    """Split rows of several lengths into steps of one."""
    distinct = np.unique(lengths)
    if len(distinct) == 1:
        return clock
    step = int(np.gcd.reduce(distinct))
    splits = lengths // step
    check_shape(table.origin, int(splits.sum()), len(table.columns))
    within_row = np.arange(splits.sum()) - np.repeat(np.cumsum(splits) - splits, splits)
    notice = (
        f"{table.origin} has steps of {' and '.join(f'{length / 60:g}' for length in distinct)} minutes. "
        f"The longer ones were split into steps of {step / 60:g}, at the same power."
    )
    return replace(
        clock,
        rows=np.repeat(clock.rows, splits),
        seconds=np.repeat(clock.seconds, splits) + step * within_row,
        splits=np.repeat(splits, splits),
        notices=[*clock.notices, notice],
    )
