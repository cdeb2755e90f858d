"""Day maps: CSV files that give each period its representative. `given` reads them; `export --periods` writes them."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from repsweep.aggregation.periods import Periods
from repsweep.data.calendar import DAY, HOUR, step_starts
from repsweep.data.inputs import Inputs
from repsweep.data.tables.stamps import DATE_LIKE, Unreadable, read_stamps
from repsweep.data.text import Sheet, read_sheet
from repsweep.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_PERIOD_HEADINGS = ("day", "period")
_DATE_HEADINGS = ("date", "time", "timestep", "timesteps", "datesteps", "datetime", "timestamp", "snapshot")
_REPRESENTATIVE_HEADINGS = (
    "medoid_day",
    "medoid_period",
    "representative",
    "representative_day",
    "representative_period",
)


class _Columns(NamedTuple):
    """The positions of a day map's two columns."""

    period: int
    representative: int


def read_day_map(path: Path, periods: Periods, inputs: Inputs | None = None) -> np.ndarray:
    """Return the index of each period's representative, counted from 0.

    The file names periods by numbers that count from 1, or by the dates on which they begin in `inputs`.
    """
    sheet = read_sheet(path, {*_PERIOD_HEADINGS, *_DATE_HEADINGS, *_REPRESENTATIVE_HEADINGS})
    headings = [heading.lower().replace(" ", "_") for heading in sheet.header]
    columns = _find_columns(sheet, headings)
    numbers = _period_numbers(sheet, columns.period, periods, inputs)
    sources = _period_numbers(sheet, columns.representative, periods, inputs)

    representative = np.full(periods.count, -1)
    for (line, row), number, source in zip(sheet.rows, numbers, sources, strict=True):
        if number == periods.count + 1 and periods.has_rest:
            continue
        for value in (number, source):
            if not value.is_integer() or not 1 <= value <= periods.count:
                raise InputError(
                    f"{path}, line {line}: {value:g} is none of the data's periods of {periods.hours:g} hours. "
                    f"Count them from 1 to {periods.count}."
                )
        if representative[int(number) - 1] >= 0:
            raise InputError(f"{path}, line {line}: {row[columns.period]} has a row already. Remove one of the two.")
        representative[int(number) - 1] = source - 1
    missing = np.flatnonzero(representative < 0)
    if missing.size:
        raise InputError(f"{path} has no row for {missing[0] + 1}. Give one for each of 1 to {periods.count}.")
    if "weight" in headings:
        _check_weights(sheet, headings.index("weight"), sources, representative, periods)
    return representative


def _holds_dates(sheet: Sheet, column: int) -> bool:
    return any(DATE_LIKE.match(row[column]) for _, row in sheet.rows[:1])


def _find_columns(sheet: Sheet, headings: list[str]) -> _Columns:
    """Find the two columns by their headings. A column of dates may have any heading, if there is no doubt."""
    dated = [column for column in range(len(headings)) if _holds_dates(sheet, column)]
    period = [column for column, heading in enumerate(headings) if heading in _PERIOD_HEADINGS]
    representative = [column for column, heading in enumerate(headings) if heading in _REPRESENTATIVE_HEADINGS]
    dated_by_heading = [column for column in dated if headings[column] in _DATE_HEADINGS]
    period = period or dated_by_heading
    representative = representative or [column for column in dated if column not in period + dated_by_heading]
    if len(period) != 1 or len(representative) != 1:
        raise InputError(
            f"{sheet.path} needs one column 'day', and one 'medoid_day' or 'representative' with the day of the year "
            "that stands for it, as numbers or as dates. Add or rename them. A cluster's number names no day."
        )
    return _Columns(period[0], representative[0])


def _period_numbers(sheet: Sheet, column: int, periods: Periods, inputs: Inputs | None) -> list[float]:
    """Read a column of numbers or dates as the numbers of periods, counted from 1."""
    if not _holds_dates(sheet, column):
        return [sheet.number(line, sheet.header[column], row[column]) for line, row in sheet.rows]
    if inputs is None or inputs.start is None:
        raise InputError(f"{sheet.path} names days by date, and the series have no dates. Count the days from 1.")
    cells = tuple(row[column] for _, row in sheet.rows)
    try:
        readings = read_stamps(cells).readings.values()
    except Unreadable as error:
        line = sheet.rows[error.row][0]
        raise InputError(f"{sheet.path}, line {line}: {cells[error.row]!r} is no date. Write 2021-12-31.") from None

    starts = step_starts(inputs.start, inputs.step_hours, inputs.n_steps, inputs.skips_leap_days)[:: periods.length]
    # Summer time, or series in UTC, move a day's start off midnight. It is still the day that holds its noon.
    slack = DAY // 2 if periods.hours >= 24 else HOUR if periods.hours > 2 else 0
    matches = {tuple(_periods_at(seconds, starts.astype(int), slack)) for seconds in readings}
    complete = [numbers for numbers in matches if all(numbers)]
    if len(complete) > 1:
        raise InputError(f"{sheet.path}: day and month cannot be told apart. Write dates as 2021-12-31.")
    if not complete:
        row = max(numbers.index(0) for numbers in matches)
        first, last = (str(time).replace("T", " ") for time in starts[[0, -1]].astype("M8[m]"))
        raise InputError(
            f"{sheet.path}, line {sheet.rows[row][0]}: no period of {periods.hours:g} hours begins at {cells[row]}. "
            f"The data's begin from {first} to {last}. Use those dates, or count the periods from 1."
        )
    return [float(number) for number in complete[0]]


def _periods_at(seconds: np.ndarray, starts: np.ndarray, slack: int) -> list[int]:
    """Return the number of the period that begins within `slack` seconds of each time, or 0 if none does."""
    index = np.searchsorted(starts, seconds - slack).clip(max=len(starts) - 1)
    return np.where(abs(starts[index] - seconds) <= slack, index + 1, 0).tolist()


def _check_weights(
    sheet: Sheet, column: int, sources: list[float], representative: np.ndarray, periods: Periods
) -> None:
    """Refuse weights that the rows do not bear out, as only the rows are used."""
    # Steps left over at the end add less than one period to one weight.
    allowance = 1 if periods.has_rest else 1e-6
    for (line, row), source in zip(sheet.rows, sources, strict=True):
        count = np.count_nonzero(representative == source - 1)
        if not 0 <= sheet.number(line, "weight", row[column]) - count < allowance:
            raise InputError(
                f"{sheet.path}, line {line}: the weight is {row[column]}, but {count} rows name that representative. "
                "Weights follow from the rows, so change those, or remove the column."
            )


def day_map(sources: np.ndarray, weights: np.ndarray, sequence: np.ndarray, period_hours: float) -> "pd.DataFrame":
    """Build a table that gives each period its representative's number, place in the year, and weight.

    The arrays are those of a `Reduction`, and count from 0. The table counts from 1.
    """
    import pandas as pd

    word = "day" if period_hours == 24 else "period"
    columns = {f"typical_{word}": sequence + 1, f"medoid_{word}": sources[sequence] + 1, "weight": weights[sequence]}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(sequence) + 1, name=word))
