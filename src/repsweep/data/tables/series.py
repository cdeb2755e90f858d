"""Turn a table with a row for each step into evenly spaced values without gaps."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np

from repsweep.data.calendar import DAY, HOUR, is_leap_day
from repsweep.data.inputs import Inputs, Series
from repsweep.data.options import TimeOptions
from repsweep.data.tables.clock import Clock, read_clock
from repsweep.data.tables.formats import TableSource, read_table
from repsweep.data.tables.steps import usual_step
from repsweep.data.tables.table import NOTES, Table, check_shape, split_unit
from repsweep.data.tables.time_columns import TIME_HEADINGS
from repsweep.errors import InputError, gathering


class Axis(NamedTuple):
    """Evenly spaced times. `start`, `step` and `offset` are in seconds, as in `Clock`, and `size` counts steps."""

    start: int
    step: int
    size: int
    dated: bool
    offset: int | None

    @property
    def end(self) -> int:
        """When the last step ends."""
        return self.start + self.step * self.size

    def moment(self, seconds: int) -> datetime:
        """Return a time on the table's own clock, without summer time changing it."""
        return datetime(1970, 1, 1) + timedelta(seconds=int(seconds) + (self.offset or 0))

    def moments(self) -> np.ndarray:
        """Return the start of every step on that clock, as datetime64 values."""
        return (self.start + (self.offset or 0) + self.step * np.arange(self.size)).astype("M8[s]")

    def describe(self, seconds: int) -> str:
        """Write a time for a message."""
        if not self.dated:
            return f"step {(seconds - self.start) // self.step + 1}"
        text = f"{self.moment(seconds):%Y-%m-%d %H:%M}"
        if self.offset is None:
            return text
        return f"{text} UTC{self.offset / HOUR:+g}" if self.offset else f"{text} UTC"


class TimedColumns(NamedTuple):
    """Columns of one table on an evenly spaced axis.

    Attributes:
        origin: The file, for messages.
        values: By label, each of shape (axis.size,). They are NaN on a 29 February that the table leaves out.
        notices: What was done to get them there.
        energies: The labels that the table gave as energy for each step.
        step_is_assumed: Whether neither the table nor the study says how long a step is.
    """

    origin: str
    axis: Axis
    values: dict[str, np.ndarray]
    notices: list[str]
    energies: Collection[str] = ()
    step_is_assumed: bool = False


class DataColumn(NamedTuple):
    """A column's position in its table, and the unit in its heading, or ""."""

    position: int
    unit: str


def read_columns(
    table: Table,
    clock: Clock,
    columns: Mapping[str, int],
    options: TimeOptions,
    signed: bool = False,
    energies: Collection[str] = (),
) -> TimedColumns:
    """Put some columns on an evenly spaced axis, filling gaps as far as the options allow.

    Args:
        columns: The position of each label's column.
        signed: Whether values may be negative.
        energies: The labels whose values are energy for each row, which the steps of a split row share.

    Raises:
        InputError: With a time that comes twice, and each column's first gap or wrong value.
    """
    step = clock.step or usual_step(clock.seconds) or round(HOUR * (options.step_hours or 1))
    start, last = int(clock.seconds[0]), int(clock.seconds[-1])
    axis = Axis(start, step, (last - start) // step + 1, clock.dated, clock.offset)
    longest_gap = int(options.fill_gaps_hours * HOUR / step + 1e-9)
    before_leap_days = _rows_before_missing_leap_days(clock, axis, longest_gap)
    notices, values = list(clock.notices), {}
    with gathering() as attempt:
        with attempt():
            _check_repeats(table, clock, axis)
        _check_distances(table, clock, axis, longest_gap, before_leap_days)
        check_shape(table.origin, axis.size, len(columns))
        positions = (clock.seconds - start) // step
        left_out = np.zeros(axis.size, bool)
        for before in before_leap_days:
            left_out[positions[before] + 1 : positions[before + 1]] = True
        for label, column in columns.items():
            with attempt():
                numbers = table.numbers(column)[clock.rows]
                if label in energies and clock.splits is not None:
                    numbers = numbers / clock.splits
                spaced = np.full(axis.size, np.nan)
                spaced[positions] = numbers
                gaps = np.isnan(spaced) & ~left_out
                wrong = _in_long_gap(gaps, longest_gap) if signed else _in_long_gap(gaps, longest_gap) | (spaced < 0)
                if wrong[positions].any():
                    raise _wrong_cell(table, clock, axis, column, int(wrong[positions].argmax()))
                if gaps.any():
                    known = np.flatnonzero(~np.isnan(spaced))
                    spaced[gaps] = np.interp(np.flatnonzero(gaps), known, spaced[known])
                    first = axis.describe(start + step * int(gaps.argmax()))
                    notices.append(
                        f"{table.origin}: {gaps.sum():,} missing values of {label!r} were filled, from {first}."
                    )
                values[label] = spaced
    step_is_assumed = clock.step is not None and options.step_hours is None
    return TimedColumns(table.origin, axis, values, notices, energies, step_is_assumed)


def _rows_before_missing_leap_days(clock: Clock, axis: Axis, longest_gap: int) -> np.ndarray:
    """Return the clock's entries after which exactly 29 February is missing, unless the study asks to fill that."""
    if not clock.dated or DAY % axis.step or longest_gap * axis.step >= DAY:
        return np.zeros(0, int)
    before = np.flatnonzero(np.diff(clock.seconds) == DAY + axis.step)
    gap_starts = clock.seconds[before] + axis.step + (axis.offset or 0)
    # The axis keeps the offset of its first row, which may be in summer time.
    near_midnight = (gap_starts + HOUR) % DAY <= 2 * HOUR
    return before[near_midnight & is_leap_day((gap_starts + DAY // 2).astype("M8[s]"))]


def _clock_change_hint(clock: Clock) -> str:
    return " If the clocks change there, set timezone under [data]." if clock.dated and clock.offset is None else ""


def _check_repeats(table: Table, clock: Clock, axis: Axis) -> None:
    repeats = np.flatnonzero(np.diff(clock.seconds) == 0) + 1
    if repeats.size:
        place, time = table.place(clock.rows[repeats[0]]), axis.describe(clock.seconds[repeats[0]])
        raise InputError(f"{place}: {time} comes twice. Remove one.{_clock_change_hint(clock)}")


def _check_distances(table: Table, clock: Clock, axis: Axis, longest_gap: int, before_leap_days: np.ndarray) -> None:
    """Refuse rows between the steps, and more missing rows than `longest_gap`."""
    distances = np.diff(clock.seconds)
    distances[before_leap_days] = axis.step
    uneven = np.flatnonzero(distances % axis.step) + 1
    if uneven.size:
        raise InputError(
            f"{table.place(clock.rows[uneven[0]])}: {axis.describe(clock.seconds[uneven[0]])} is off the other rows' "
            f"steps of {axis.step / 60:g} minutes. Correct it, or remove the row."
        )
    jumps = np.flatnonzero(distances > axis.step * (longest_gap + 1))
    if jumps.size:
        before = jumps[0]
        missing = distances[before] // axis.step - 1
        hint = _clock_change_hint(clock) if missing * axis.step == HOUR else ""
        raise InputError(
            f"{table.place(clock.rows[before])}: {missing:,} rows are missing from "
            f"{axis.describe(clock.seconds[before] + axis.step)}. Add them, or set fill_gaps_hours under [data].{hint}"
        )


def _in_long_gap(gaps: np.ndarray, longest_gap: int) -> np.ndarray:
    """Mark the steps that belong to a gap of more than `longest_gap` steps."""
    if not gaps.any() or gaps.all():
        return gaps
    run = np.cumsum(~gaps)
    return gaps & (np.bincount(run, gaps)[run] > longest_gap)


def _wrong_cell(table: Table, clock: Clock, axis: Axis, column: int, entry: int) -> InputError:
    row = clock.rows[entry]
    cell = table.texts(column)[row]
    is_gap = np.isnan(table.numbers(column)[row])
    remedy = "Fill the gap, or set fill_gaps_hours under [data]" if is_gap else "It cannot be negative"
    return InputError(
        f"{table.place(row)}: {table.header[column]!r} is {repr(cell) if cell else 'empty'} "
        f"at {axis.describe(clock.seconds[entry])}. {remedy}."
    )


def data_columns(table: Table, clock: Clock, labels: Collection[str] = ()) -> dict[str, DataColumn]:
    """Return the columns that hold data, by name. A heading among `labels`, which are in lower case, is all name."""
    columns: dict[str, DataColumn] = {}
    taken = set()
    for position, heading in enumerate(table.header):
        is_label = heading.lower() in labels
        if position in clock.columns or (heading.lower() in NOTES and not is_label):
            continue
        name, unit = (heading, "") if is_label else split_unit(heading, names=labels)
        if not name or name.lower() in taken:
            raise InputError(
                f"{table.origin}: column {position + 1} is named {heading!r}. Give each a name of its own."
            )
        taken.add(name.lower())
        columns[name] = DataColumn(position, unit)
    if not columns:
        raise InputError(
            f"{table.origin} has no column but the time. Add the values, separated by commas or semicolons."
        )
    return columns


def as_inputs(axis: Axis, series: Mapping[str, Mapping[str, np.ndarray]], notices: list[str]) -> Inputs:
    """Build inputs from columns on one axis, by series and label. If any lacks 29 February, all lose it."""
    matrices = {name: np.column_stack(list(columns.values())) for name, columns in series.items()}
    skips_leap_days = any(np.isnan(matrix).any() for matrix in matrices.values())
    first_step = 0
    if skips_leap_days:
        kept = ~is_leap_day(axis.moments())
        first_step = int(kept.argmax())
        matrices = {name: _without_leap_days(matrix, kept, DAY // axis.step) for name, matrix in matrices.items()}
        notices = [*notices, "29 February is missing from the data, so all series go without it. No day was made up."]
    return Inputs(
        {name: Series(list(series[name]), matrix) for name, matrix in matrices.items()},
        step_hours=axis.step / HOUR,
        start=axis.moment(axis.start + first_step * axis.step) if axis.dated else None,
        notices=notices,
        skips_leap_days=skips_leap_days,
    )


def _without_leap_days(matrix: np.ndarray, kept: np.ndarray, day_steps: int) -> np.ndarray:
    """Keep the marked rows. A series whose 29 February lies in another zone closes up its own gap, hour for hour."""
    for shift in (day_steps, -day_steps):
        is_spare = np.roll(~kept, shift)[:, None]
        matrix = np.where(np.isnan(matrix) & is_spare, np.roll(matrix, shift, axis=0), matrix)
    return matrix[kept]


def read_plain(source: TableSource, options: TimeOptions) -> Inputs:
    """Read one table as the series "data". Values keep their units. Only one in closing brackets leaves the name."""
    return read_plain_with_zone(source, options)[0]


def read_plain_with_zone(source: TableSource, options: TimeOptions) -> tuple[Inputs, timezone | None, tzinfo | None]:
    """Do as `read_plain`. Return also the fixed offset of the inputs' `start`, and the table's zone, where known."""
    table = read_table(source, "data", TIME_HEADINGS, is_series=True)
    clock = read_clock(table, None, options)
    lowered = [heading.lower() for heading in table.header]
    whole_names = [heading for heading in lowered if not heading.endswith(("]", ")")) and heading not in NOTES]
    columns = data_columns(table, clock, whole_names)
    positions = {name: column.position for name, column in columns.items()}
    units = {name: split_unit(table.header[position])[1] for name, position in positions.items()}
    energies = [name for name, unit in units.items() if unit.lower().endswith("wh")]
    timed = read_columns(table, clock, positions, options, signed=True, energies=energies)
    offset = None if clock.offset is None else timezone(timedelta(seconds=clock.offset))
    return as_inputs(timed.axis, {"data": timed.values}, timed.notices), offset, clock.zone
