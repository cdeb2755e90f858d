"""From a table with a row for each step to evenly spaced values without gaps."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from repsweep.data.inputs import Inputs, Series
from repsweep.data.options import TimeOptions
from repsweep.data.tables.clock import TIME_WORDS, Clock, read_clock
from repsweep.data.tables.formats import read_table
from repsweep.data.tables.table import NOTES, Table, check_shape, split_unit
from repsweep.errors import InputError, gathering


class Axis(NamedTuple):
    """Evenly spaced times, in seconds, as in `Clock`."""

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
        """A time on the table's own clock, without summer time changing it."""
        return datetime(1970, 1, 1) + timedelta(seconds=int(seconds) + (self.offset or 0))

    def words(self, seconds: int) -> str:
        """A time for a message."""
        if not self.dated:
            return f"step {(seconds - self.start) // self.step + 1}"
        zone = "" if self.offset is None else f" UTC{self.offset / 3600:+g}" if self.offset else " UTC"
        return f"{self.moment(seconds):%Y-%m-%d %H:%M}{zone}"


class Timed(NamedTuple):
    """Columns on one axis, by label, and what was done to get them there."""

    origin: str
    axis: Axis
    values: dict[str, np.ndarray]
    notices: list[str]


def evenly(table: Table, clock: Clock, columns: Mapping[str, int], options: TimeOptions, signed: bool = False) -> Timed:
    """The columns on a regular axis. `signed` allows negative values.

    Raises:
        InputError: With a time that comes twice, and each column's first gap or wrong value.
    """
    seconds, rows, steps = clock.seconds, clock.rows, np.diff(clock.seconds)
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    usual = round(3600 * (options.step_hours or 1))
    step = int(lengths[counts.argmax()]) if clock.dated and lengths.size else usual
    axis = Axis(int(seconds[0]), step, int(seconds[-1] - seconds[0]) // step + 1, clock.dated, clock.offset)
    longest, notices, values = int(options.fill_gaps_hours * 3600 / step + 1e-9), [], {}
    clocks = " If the clocks change there, set timezone under [data]." if clock.dated and clock.offset is None else ""
    with gathering() as attempt:
        with attempt():
            if (twice := np.flatnonzero(steps == 0)).size:
                at = twice[0] + 1
                raise InputError(f"{table.place(rows[at])}: {axis.words(seconds[at])} comes twice. Remove one.{clocks}")
        if (uneven := np.flatnonzero(steps % step)).size:
            at = uneven[0] + 1
            raise InputError(
                f"{table.place(rows[at])}: {axis.words(seconds[at])} is off the other rows' steps of "
                f"{step / 60:g} minutes. Give all steps the same length."
            )
        if (jumps := np.flatnonzero(steps > step * (longest + 1))).size:
            at, missing = jumps[0], steps[jumps[0]] // step - 1
            raise InputError(
                f"{table.place(rows[at])}: {missing:,} rows are missing from {axis.words(seconds[at] + step)}. "
                f"Add them, or set fill_gaps_hours under [data].{clocks if missing * step == 3600 else ''}"
            )
        check_shape(table.origin, axis.size, len(columns))
        place = (seconds - axis.start) // step
        for label, column in columns.items():
            with attempt():
                own = np.full(axis.size, np.nan)
                own[place] = table.numbers(column)[rows]
                gaps = np.isnan(own)
                wrong = _too_long(gaps, longest) | (False if signed else own < 0)
                if wrong[place].any():
                    at = int(wrong[place].argmax())
                    cell = table.texts(column)[rows[at]]
                    remedy = (
                        "Fill the gap, or set fill_gaps_hours under [data]"
                        if gaps[place[at]]
                        else "It cannot be negative"
                    )
                    raise InputError(
                        f"{table.place(rows[at])}: {table.header[column]!r} is {repr(cell) if cell else 'empty'} "
                        f"at {axis.words(seconds[at])}. {remedy}."
                    )
                if gaps.any():
                    own[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), own[~gaps])
                    first = axis.words(axis.start + step * int(gaps.argmax()))
                    notices.append(
                        f"{table.origin}: {gaps.sum():,} missing values of {label!r} were filled, from {first}."
                    )
                values[label] = own
    return Timed(table.origin, axis, values, notices)


def _too_long(gaps: np.ndarray, longest: int) -> np.ndarray:
    if not gaps.any() or gaps.all():
        return gaps
    run = np.cumsum(~gaps)
    return gaps & (np.bincount(run, gaps)[run] > longest)


def data_columns(table: Table, clock: Clock, labels: Collection[str] = ()) -> dict[str, tuple[int, str]]:
    """The columns that do not tell the time, by name, with their units. A heading among `labels` is all name."""
    found: dict[str, tuple[int, str]] = {}
    for at, heading in enumerate(table.header):
        if at not in clock.columns and (heading.lower() in labels or heading.lower() not in NOTES):
            name, unit = (heading, "") if heading.lower() in labels else split_unit(heading)
            if not name or name.lower() in map(str.lower, found):
                raise InputError(f"{table.origin}: column {at + 1} is named {heading!r}. Give each a name of its own.")
            found[name] = at, unit
    if not found:
        raise InputError(
            f"{table.origin} has no column but the time. Add the values, separated by commas or semicolons."
        )
    return found


def read_plain(source: Any, options: TimeOptions) -> Inputs:
    """One table as the series "data". Values keep their units, and only brackets with those leave the names."""
    table = read_table(source, "data", TIME_WORDS[:-1])
    clock = read_clock(table, (), options)
    whole = [
        heading.lower() for heading in table.header if not heading.endswith(("]", ")")) and heading.lower() not in NOTES
    ]
    columns = {name: at for name, (at, _) in data_columns(table, clock, whole).items()}
    timed = evenly(table, clock, columns, options, signed=True)
    return Inputs(
        {"data": Series(list(timed.values), np.column_stack(list(timed.values.values())))},
        step_hours=timed.axis.step / 3600,
        start=timed.axis.moment(timed.axis.start) if timed.axis.dated else None,
        notices=timed.notices,
    )
