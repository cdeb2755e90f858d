"""Put a table's time columns together into one wall-clock time for each row."""

from dataclasses import dataclass, field
from datetime import UTC, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from repsweep.data.calendar import DAY, HOUR
from repsweep.data.options import TimeOptions
from repsweep.data.tables.day_periods import period_lengths, period_starts
from repsweep.data.tables.headings import says_end, says_local, words_of, zone_in
from repsweep.data.tables.stamps import ZONE_HOURS, Stamps, Unreadable, read_stamps, split_interval
from repsweep.data.tables.table import Table
from repsweep.data.tables.time_columns import HOUR_WORDS, TimeColumns, is_valid_part, whole_numbers
from repsweep.errors import InputError

_LONGEST_JUMP = 20 * DAY
"""Dates read with day and month swapped jump by more than this."""


@dataclass
class WallTimes:
    """Each row's time as it is written, in the order of the table.

    Attributes:
        seconds: Since 1970, on the wall clock.
        offsets: Seconds ahead of UTC where the row says so, and otherwise NaN.
        at_24: Marks the rows written as 24:00.
        lengths: Seconds, if the rows state how long they last.
        zone: Of the rows without an offset.
        marks_end: Whether a time is the end of its step.
        date_order: "day_first" or "month_first", as the dates were read.
    """

    seconds: np.ndarray
    offsets: np.ndarray
    at_24: np.ndarray
    lengths: np.ndarray | None = None
    zone: tzinfo | None = None
    marks_end: bool = False
    date_order: str = ""
    notices: list[str] = field(default_factory=list)

    @classmethod
    def plain(cls, seconds: np.ndarray) -> "WallTimes":
        """Make times that say nothing of their zone."""
        return cls(seconds, np.full(len(seconds), np.nan), np.zeros(len(seconds), bool))

    @property
    def are_shared_dates(self) -> bool:
        """Whether these are dates that several rows share, so that the time of day must stand elsewhere."""
        return not (self.seconds % DAY).any() and len(np.unique(self.seconds)) < len(self.seconds)


def read_wall_times(table: Table, columns: TimeColumns, options: TimeOptions, in_utc: bool) -> WallTimes:
    """Read the times, and find their zone: the heading's, or else the layout's, or else the study's.

    Args:
        in_utc: Whether the file's layout has its times in UTC, apart from a column that is headed as local.
    """
    times, used = _read_dates(table, columns, options)
    needs_hours = times.are_shared_dates or not columns.dates
    beside = _by_start(table, columns.times_of_day or columns.within_day)[:1] if needs_hours else []
    if times.are_shared_dates and not beside:
        beside = columns.counts[:1]  # A single day's hours run through the whole table.
    headings = [table.header[column] for column in (*beside, *used)]

    stated_zone = _stated_zone(table, columns, headings, times, options)
    if stated_zone is None and in_utc and not any(map(says_local, headings)):
        stated_zone = UTC
    times.zone = stated_zone or times.zone or (ZoneInfo(options.timezone) if options.timezone else None)
    times.marks_end = times.lengths is None and bool(headings) and says_end(headings[0])
    if beside and columns.times_of_day:
        _add_time_of_day(table, beside[0], times)
    elif beside:
        _add_period(table, beside[0], columns, times, options)
    elif times.lengths is None and used and not times.marks_end:
        times.lengths = _lengths_to_end_column(table, columns, used[0], times)

    if times.lengths is None:
        _notice_late_midnights(table, times)
    if stated_zone is None and np.isnan(times.offsets).all():
        _take_offsets_from_other_column(table, columns, used, times, in_utc)
    return times


def _by_start(table: Table, columns: list[int]) -> list[int]:
    """Sort columns so that those which mark the end of each step come last."""
    return sorted(columns, key=lambda column: says_end(table.header[column]))


def _zone_of(table: Table, text: str, study_zone: str = "") -> tzinfo | None:
    try:
        return zone_in(text, study_zone)
    except ValueError as error:
        raise InputError(f"{table.origin}: {text!r} {error}.") from None


def _stated_zone(
    table: Table, columns: TimeColumns, headings: list[str], times: WallTimes, options: TimeOptions
) -> tzinfo | None:
    """Return the zone that the headings or a column of zones state. One that varies by row sets the offsets."""
    if columns.zone is not None:
        cells = table.texts(columns.zone)
        if len(set(cells)) == 1:
            headings = [cells[0], *headings]
        elif all(cell.lower() in ZONE_HOURS for cell in cells):
            times.offsets = HOUR * np.array([ZONE_HOURS[cell.lower()] for cell in cells], float)
        else:
            headings = [" / ".join(sorted(set(cells))), *headings]
    zones = (_zone_of(table, heading, options.timezone) for heading in headings)
    return next(filter(None, zones), None)


def _read_dates(table: Table, columns: TimeColumns, options: TimeOptions) -> tuple[WallTimes, list[int]]:
    """Read the column of dates that says most, or the parts of a date. Return the column that was used, if any."""
    if not columns.dates:
        return WallTimes.plain(_from_parts(table, columns.parts)), []
    first, *others = _by_start(table, columns.dates)
    times = _read_column(table, first, options.date_order)
    has_hours = columns.times_of_day or columns.within_day
    if times.are_shared_dates and (not has_hours or any(_zone_of(table, table.header[other]) for other in others)):
        for other in others:
            fuller = _read_column(table, other, options.date_order)
            if not fuller.are_shared_dates:
                return fuller, [other]
    return times, [first]


def _read_part(table: Table, column: int, part: str) -> np.ndarray:
    values = table.numbers(column)
    is_valid = is_valid_part(values, part)
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise InputError(f"{table.place(row)}: {table.texts(column)[row]!r} is no {part}. Correct it.")
    return values.astype(int)


def _from_parts(table: Table, parts: dict[str, int]) -> np.ndarray:
    """Return the midnight of each row's year, month and day. Without a month, the day is that of the year."""
    values = {part: _read_part(table, column, part) for part, column in parts.items()}
    days = values["day"]
    months = values.get("month", np.ones_like(days))
    has_leap_day = ((months == 2) & (days == 29)).any()
    years = values.get("year", np.full_like(days, 2000 if has_leap_day else 2001))
    month_starts = (12 * (years - 1970) + months - 1).astype("M8[M]")
    dates = month_starts.astype("M8[D]") + (days - 1)
    if "month" in parts:
        overflows = dates.astype("M8[M]") != month_starts
    else:
        overflows = (dates.astype("M8[Y]") != month_starts.astype("M8[Y]")) & ("year" in parts)
    if overflows.any():
        row = int(overflows.argmax())
        raise InputError(f"{table.place(row)}: the calendar has no day {days[row]} there. Correct it.")
    return dates.astype("M8[s]").astype(int)


def _read_column(table: Table, column: int, date_order: str) -> WallTimes:
    """Read one column of dates, times or intervals."""
    if pa.types.is_timestamp(table.columns[column].type):
        return _read_timestamps(table, column)
    cells = table.texts(column)
    starts, ends = zip(*map(split_interval, cells), strict=True)
    stamps = _stamps(table, starts, cells)
    order = _date_order(table, stamps, cells, date_order)
    times = WallTimes(stamps.readings[order], stamps.offsets, stamps.at_24, date_order=order)
    _check_repeat_marks(table, stamps, times.seconds, cells)
    if all(ends):
        try:
            times.lengths = read_stamps(ends).readings[order] - times.seconds
        except (Unreadable, KeyError):
            times.lengths = np.zeros(len(cells), int)  # The starts show the lengths, too.
    return times


def _read_timestamps(table: Table, column: int) -> WallTimes:
    index = pd.DatetimeIndex(table.columns[column].to_pandas())
    if index.hasnans:
        raise InputError(f"{table.place(int(index.isna().argmax()))} has no time. Add it, or remove the row.")
    times = WallTimes.plain(index.tz_localize(None).round("s").as_unit("s").asi8)
    if index.tz is not None:
        times.offsets = (times.seconds - index.tz_convert(None).round("s").as_unit("s").asi8).astype(float)
        times.zone = index.tz
    return times


def _stamps(table: Table, stamps: tuple[str, ...], cells: list[str]) -> Stamps:
    try:
        return read_stamps(stamps)
    except Unreadable as error:
        raise InputError(
            f"{table.place(error.row)}: {cells[error.row]!r} is no date like the others. "
            "Write it as 2021-12-31 23:00, or remove the row."
        ) from None


def _check_repeat_marks(table: Table, stamps: Stamps, seconds: np.ndarray, cells: list[str]) -> None:
    """Refuse a mark such as DST on a time that comes only once, where it must mean something else."""
    if not stamps.marked.any():
        return
    unexplained = stamps.marked & ~pd.Index(seconds).duplicated(keep=False)
    if unexplained.any():
        row = int(unexplained.argmax())
        raise InputError(
            f"{table.place(row)}: {cells[row]!r} is marked like the repeated hour of autumn, but comes only once. "
            "Remove the mark, or write the offset from UTC instead."
        )


def _date_order(table: Table, stamps: Stamps, cells: list[str], stated: str) -> str:
    """Return the order of day and month: the study's, or else the only one that leaves no jump of weeks."""
    readings = stamps.readings
    if stated in readings:
        return stated
    if stated and list(readings) == ["month_first"]:
        raise InputError(f"{table.origin}: its dates have the month first, but [data] says day_first. Correct that.")
    orders = list(readings)
    differ = readings[orders[0]] != readings[orders[-1]]
    if not differ.any():
        return orders[0]
    smooth = [order for order in orders if np.diff(np.sort(readings[order])).max(initial=0) < _LONGEST_JUMP]
    if len(smooth) != 1:
        row = int(differ.argmax())
        raise InputError(
            f"{table.place(row)}: in {cells[row]!r}, day and month cannot be told apart. "
            'Set date_order = "day_first" or "month_first" under [data].'
        )
    return smooth[0]


def _add_time_of_day(table: Table, column: int, times: WallTimes) -> None:
    """Add a column such as 13:30, or 13:30 - 13:45, to the dates."""
    cells = table.texts(column)
    starts, ends = zip(*map(split_interval, cells), strict=True)
    stamps = _stamps(table, tuple(f"1970-01-01 {start}" for start in starts), cells)
    times.seconds = times.seconds + stamps.readings["day_first"]
    times.offsets = np.where(np.isnan(stamps.offsets), times.offsets, stamps.offsets)
    times.at_24 = stamps.at_24
    _check_repeat_marks(table, stamps, times.seconds, cells)
    if all(ends):
        times.marks_end = False
        times.lengths = np.zeros(len(cells), int)  # The starts show the lengths, too.


def _add_period(table: Table, column: int, columns: TimeColumns, times: WallTimes, options: TimeOptions) -> None:
    """Add the number of an hour or of a period to the dates."""
    heading = table.header[column]
    numbers = whole_numbers(table, column)
    if numbers is None:
        numbers = table.numbers(column)
    if np.isnan(numbers).any():
        raise InputError(f"{table.place(int(np.isnan(numbers).argmax()))} has no {heading!r}. Add it.")
    is_hour = bool(HOUR_WORDS & set(words_of(heading)))
    is_consecutive = np.diff(np.unique(numbers)).min(initial=2) == 1
    minutes = 60 * _read_part(table, columns.parts["minute"], "minute") if "minute" in columns.parts else 0
    is_short_day = is_hour and numbers.min() > 0 and numbers.max() < 24 and not times.marks_end
    if not is_consecutive or is_short_day or (times.marks_end and (numbers.min() == 0 or np.any(minutes))):
        # These are readings of the clock, such as 0, 6, 12 and 18.
        if numbers.max() > 24:
            raise InputError(f"{table.origin}: {heading!r} is no hour of the day, and no count. Give times as 13:30.")
        times.seconds = times.seconds + (HOUR * numbers).round().astype(int) + minutes
        times.at_24 = numbers == 24
        return

    index = numbers.astype(int) - (numbers.min() > 0)
    lengths = np.full(len(index), HOUR) if is_hour and index.max() < 25 else period_lengths(times.seconds, index)
    if lengths is None and options.step_hours:
        lengths = np.full(len(index), round(HOUR * options.step_hours))
    if lengths is None:
        raise InputError(
            f"{table.origin}: {heading!r} goes up to {numbers.max():g}, which does not show how long a period is. "
            "Set step_hours under [data]."
        )
    within = minutes + _within_period(table, columns, column, times.seconds + index * lengths, lengths)
    seconds, offsets = period_starts(times.seconds, index, lengths, times.zone, within)
    times.seconds = seconds
    times.offsets = np.where(np.isnan(offsets), times.offsets, offsets)
    times.marks_end = False


def _within_period(
    table: Table, columns: TimeColumns, used: int, starts: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Return the seconds that a second count adds, such as the quarters 1 to 4 of each hour."""
    others = [column for column in columns.within_day if column != used]
    if not others or "minute" in columns.parts or len(np.unique(starts)) > 0.6 * len(starts):
        return np.zeros(len(starts), int)
    index = table.numbers(others[0]).astype(int)
    index -= index.min()
    if index.max() >= 23:
        # It counts through the whole day, so it says where in the hour a row is only by its remainder.
        per_period = round(len(starts) / len(np.unique(starts)))
        return index % per_period * lengths // per_period
    return index * lengths // (index.max() + 1)


def _lengths_to_end_column(table: Table, columns: TimeColumns, start: int, times: WallTimes) -> np.ndarray | None:
    """Return the time from each start to the end that another column gives, if there is one."""
    ends = [column for column in columns.dates if column != start and says_end(table.header[column])]
    if not ends:
        return None
    try:
        return _read_column(table, ends[0], times.date_order).seconds - times.seconds
    except InputError:
        return None


def _notice_late_midnights(table: Table, times: WallTimes) -> None:
    """Take days that close with midnight, as 24:00 or as a last row of 00:00, to stamp the end of each step."""
    seconds = times.seconds
    midnights = seconds % DAY == 0
    if midnights.all() or not midnights.any():
        return
    direction = 1 if np.median(np.diff(seconds)) > 0 else -1
    ordered = seconds[::direction]
    follows_own_day = np.append(False, (ordered[1:] < ordered[:-1]) & (ordered[1:] // DAY == ordered[:-1] // DAY))
    closes_day = np.append(ordered[1:] // DAY > ordered[:-1] // DAY, True)
    if (follows_own_day & closes_day)[::direction][midnights].all():
        times.seconds = seconds + DAY * midnights
    elif not times.at_24[midnights].all() or midnights[seconds.argmin()]:
        return
    if not times.marks_end:
        times.marks_end = True
        times.notices.append(f"{table.origin}: each day closes with midnight, so times were read as the ends of steps.")


def _take_offsets_from_other_column(
    table: Table, columns: TimeColumns, used: list[int], times: WallTimes, in_utc: bool
) -> None:
    """Set the offsets of local times from a column that gives the same times in UTC, if there is one."""
    for column in columns.dates:
        heading = table.header[column]
        if column in used or says_end(heading) != times.marks_end:
            continue
        zone = _zone_of(table, heading) or (UTC if in_utc and not says_local(heading) else None)
        if not isinstance(zone, timezone):
            continue
        other = _read_column(table, column, times.date_order)
        offsets = times.seconds - other.seconds + zone.utcoffset(None).total_seconds()
        if len(np.unique(offsets)) <= 2 and abs(offsets).max() <= 14 * HOUR:
            times.offsets = offsets
            return
