"""Find the columns of a table that tell the time. A heading alone never makes data into time: the cells must agree."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from repsweep.data.numerals import is_number
from repsweep.data.tables.headings import words_of
from repsweep.data.tables.stamps import DATE_LIKE, is_stamp
from repsweep.data.tables.table import Table, split_unit
from repsweep.errors import InputError

_SURE_NAMES = (
    *("time", "timestamp", "datetime", "date", "date time", "date_time", "utc_timestamp", "utc", "snapshot", "mtu"),
    *("hour", "timestep", "timesteps", "zeit", "datum", "unnamed: 0"),
)
"""Headings that nobody gives to data."""
TIME_HEADINGS = (*_SURE_NAMES, "hours", "step", "period", "t", "index")
"""Headings by which a table's header row can be found."""
HOUR_WORDS = {"hour", "hours", "hr", "h", "he", "hourending", "heure", "heures", "stunde", "hora", "ora", "uur"}
_PERIOD_WORDS = {"time", "t", "step", "timestep", "period", "periods", "periodo", "interval", "sp", "isp", "quarter"}
_COUNTER_WORDS = {"index", "idx", "id", "i", "n", "no", "nr", "num", "number", "row", "count", "unnamed", "level"}
_DATE_PARTS = {
    **dict.fromkeys(("year", "yr", "yyyy", "jahr", "année", "annee", "año"), "year"),
    **dict.fromkeys(("month", "mo", "mm", "monat", "mois", "mes"), "month"),
    **dict.fromkeys(("day", "dy", "dd", "tag", "jour", "dia", "día", "doy", "day of year", "dayofyear"), "day"),
    **dict.fromkeys(("minute", "minutes", "min"), "minute"),
}
_PART_RANGES = {"year": (1000, 9999), "month": (1, 12), "day": (0, 100_000), "minute": (0, 59)}
_CALENDAR_NAMES = ("week", "weekday", "day of week", "dayofweek", "season", "quarter")
_ZONE_NAMES = ("time zone", "timezone", "tz")
_FLAG_NAMES = ("dst", "dst flag", "dstflag", "repeated hour flag")
_TIME_OF_DAY = re.compile(r"\d\d?(:\d\d| ?[ap]m\b)", re.IGNORECASE)
_COMPACT_DATE = re.compile(r"(19|20)\d{6}(\d{4})?")


@dataclass
class TimeColumns:
    """The positions of the columns that tell the time, by the part that each plays.

    Attributes:
        dates: Dates, with or without a time of day.
        times_of_day: Such as 13:30.
        parts: The columns "year", "month", "day" and "minute", if the date is put together from them.
        within_day: Numbers that start again and again, such as the hour of the day.
        counts: Numbers that run through the table, and whatever else is headed as time.
        zone: Each row's time zone.
        passed_over: Other columns that are no data.
        notices: Which columns were left out although their headings did not say so.
    """

    dates: list[int] = field(default_factory=list)
    times_of_day: list[int] = field(default_factory=list)
    parts: dict[str, int] = field(default_factory=dict)
    within_day: list[int] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    zone: int | None = None
    passed_over: list[int] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    @property
    def all(self) -> list[int]:
        """Every column that is no data."""
        zone = [] if self.zone is None else [self.zone]
        roles = self.dates, self.times_of_day, self.parts.values(), self.within_day, self.counts, zone, self.passed_over
        return sorted({column for role in roles for column in role})


def find_time_columns(table: Table, labels: Collection[str] | None) -> TimeColumns:
    """Sort out the columns that are no data.

    Args:
        labels: The names that data are expected under, in lower case. None if any name may be data.
    """
    found = TimeColumns()
    parts: dict[str, int] = {}
    undecided = []
    for column, heading in enumerate(table.header):
        name = split_unit(heading, any_unit=True)[0].lower()
        spaced_name = " ".join(words_of(name))
        is_sure = name in _SURE_NAMES or (column == 0 and not name)
        if labels and (name in labels or heading.lower() in labels):
            continue
        if _holds_dates(table, column, is_sure):
            found.dates.append(column)
        elif any(_TIME_OF_DAY.match(cell) for cell in table.first_texts(column)):
            found.times_of_day.append(column)
        elif spaced_name in _ZONE_NAMES:
            found.zone = column
        elif spaced_name in _FLAG_NAMES and (labels is not None or _numbers(table, column) is None):
            found.passed_over.append(column)
        elif spaced_name in _DATE_PARTS and _holds_part(table, column, _DATE_PARTS[spaced_name]):
            parts.setdefault(_DATE_PARTS[spaced_name], column)
        elif _sort_by_numbers(table, column, name, is_sure, found):
            continue
        elif labels and name in TIME_HEADINGS and not split_unit(heading)[1]:
            found.passed_over.append(column)
            found.notices.append(
                f"{table.origin}: the column {heading!r} is no time, region or site, and was not read."
            )
        else:
            undecided.append(column)

    _find_unnamed_counts(table, undecided, labels, found, has_days=bool(found.dates) or "day" in parts)
    if found.dates:
        found.parts = {part: column for part, column in parts.items() if part == "minute" and found.within_day}
    elif "day" in parts and (found.within_day or found.times_of_day or _is_daily(table, parts)):
        found.parts = parts
    if labels is not None:
        # A model of one's own may read the month as a series. A system has no region of that name.
        calendar = [column for column in undecided if " ".join(words_of(table.header[column])) in _CALENDAR_NAMES]
        found.passed_over += [*parts.values(), *calendar]
    return found


def _holds_dates(table: Table, column: int, is_sure: bool) -> bool:
    if pa.types.is_timestamp(table.columns[column].type):
        return True
    cells = table.first_texts(column)
    if is_sure and all(_COMPACT_DATE.fullmatch(cell) and is_stamp(cell) for cell in cells):
        return True
    # 1.234.567 and 1 234.56 begin as dates do.
    return any(DATE_LIKE.match(cell) and not is_number(cell) for cell in cells)


def _numbers(table: Table, column: int) -> np.ndarray | None:
    """Return a column's numbers, or None if it holds something else."""
    try:
        return table.numbers(column)
    except InputError:
        return None


def is_valid_part(values: np.ndarray, part: str) -> np.ndarray:
    """Mark the values that can be a "year", "month", "day" or "minute"."""
    low, high = _PART_RANGES[part]
    return (values == values.round()) & (low <= values) & (values <= high)


def _holds_part(table: Table, column: int, part: str) -> bool:
    """Return whether nearly all cells fit. A few that do not are faults, and no reason to read the column as data."""
    values = _numbers(table, column)
    return values is not None and is_valid_part(values, part).mean() >= 0.9


def _is_daily(table: Table, parts: dict[str, int]) -> bool:
    """Return whether year, month and day are all there, and give each row another date."""
    if not {"year", "month", "day"} <= parts.keys():
        return False
    dates = np.column_stack([table.numbers(column) for column in parts.values()])
    return len(np.unique(dates, axis=0)) == len(dates)


def _sort_by_numbers(table: Table, column: int, name: str, is_sure: bool, found: TimeColumns) -> bool:
    """Add a column whose heading may mean time to `found`, if its cells agree. Return whether they did."""
    words = set(words_of(name))
    is_time_like = bool(words & (HOUR_WORDS | _PERIOD_WORDS))
    is_counter_like = name == "#" or (bool(words) and all(word in _COUNTER_WORDS or word.isdigit() for word in words))
    unit = split_unit(table.header[column])[1]
    if not is_sure and (unit not in ("", "-") or not (is_time_like or is_counter_like)):
        return False
    values = _numbers(table, column)
    if values is None:
        values = whole_numbers(table, column)
    if values is None:
        # Labels such as t0001 are no data. Numbers with a faulty cell among them may be, and are refused later.
        is_labels = not any(map(is_number, table.texts(column)))
        is_time = is_sure or (is_labels and (name in TIME_HEADINGS or name.startswith("time ")))
        found.counts += [column] if is_time else []
        return is_time
    values = values[~np.isnan(values)]
    if not values.size:
        found.counts += [column] if is_sure else []
        return is_sure
    # A temperature or a depth may well stay the same from one row to the next. A count does not.
    may_repeat = name not in ("t", "h")
    if _runs_through(values):
        found.counts.append(column)
    elif (is_sure or is_time_like) and _starts_again(values, may_repeat):
        found.within_day.append(column)
    elif is_sure:
        (found.within_day if name == "hour" and values.max() <= 25 else found.counts).append(column)
    elif name == "period" and _holds_part(table, column, "year"):
        found.passed_over.append(column)  # The investment period of a model with several.
    elif name in ("period", "step", "hours") and np.ptp(values) == 0:
        found.passed_over.append(column)
    else:
        return False
    return True


def whole_numbers(table: Table, column: int) -> np.ndarray | None:
    """Read the numbers of hours or periods, without the marks of a repeated hour as in 2*, 2B or "2 DST"."""
    matches = [re.fullmatch(r"(?:h|he)? ?(\d{1,6}) ?(?:\*|[abx]|dst)?", cell.lower()) for cell in table.texts(column)]
    return np.array([int(match[1]) for match in matches if match]) if all(matches) else None


def _runs_through(values: np.ndarray) -> bool:
    """Return whether nearly all values are evenly spaced, as those of a count with a few faults are."""
    steps = np.diff(np.sort(values))
    if not steps.size:
        return values[0] in (0, 1)
    usual = np.median(steps)
    is_even = usual > 0 and np.mean(abs(steps - usual) <= 0.02 * usual) >= 0.9
    is_in_order = abs(np.sign(np.diff(values)).mean()) >= 0.9
    return bool(is_even and (is_in_order or (usual == 1 and values.min() in (0, 1))))


def _starts_again(values: np.ndarray, may_repeat: bool) -> bool:
    """Return whether numbers count up from 0 or 1 again and again, or do so read from the bottom."""
    if values.min() < 0:
        return False
    for ordered in (values, values[::-1]):
        steps = np.diff(ordered).round(2)
        rises, restarts = steps[steps > 0], ordered[1:][steps < 0]
        if not rises.size or (np.mean(steps == 0) > 0.1 and not (may_repeat and np.median(rises) == 1)):
            continue
        usual = np.median(rises)
        restarts_low = not restarts.size or np.mean(restarts == values.min()) >= 0.6
        if values.min() <= usual and np.mean(rises == usual) >= 0.9 and restarts_low:
            return True
    return False


def _find_unnamed_counts(
    table: Table, columns: list[int], labels: Collection[str] | None, found: TimeColumns, has_days: bool
) -> None:
    """Add the columns that count rows, or the periods of each day, under a heading that does not say so."""
    days = found.dates[:1] if has_days else []
    dates_repeat = has_days and (not days or len(set(table.first_texts(days[0]))) < 3)
    n_data_columns = len(table.header) - len(found.all)
    for column in columns:
        heading = table.header[column]
        is_data = split_unit(heading)[1] not in ("", "-") or {"load", "demand"} & set(words_of(heading))
        if is_data or n_data_columns == 1 or not all(cell.isdecimal() for cell in table.first_texts(column)):
            continue
        values = _numbers(table, column)
        if values is None:
            continue
        counts_rows = len(values) > 2 and values.min() in (0, 1) and (np.diff(np.sort(values)) == 1).all()
        lacks_hours = dates_repeat and not found.within_day and not found.times_of_day
        if counts_rows and (labels is not None or column == columns[0]):
            found.counts.append(column)
            found.notices.append(f"{table.origin}: the column {heading!r} counts the rows, and was not read as data.")
        elif lacks_hours and values.max() >= 23 and _starts_again(values, may_repeat=False):
            found.within_day.append(column)
            found.notices.append(f"{table.origin}: the column {heading!r} was read as the period of the day.")
        else:
            continue
        n_data_columns -= 1
