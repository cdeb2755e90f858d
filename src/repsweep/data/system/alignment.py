"""Bring series from several files onto one time axis."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from repsweep.data.calendar import DAY, HOUR, is_leap_day
from repsweep.data.options import SystemOptions
from repsweep.data.tables.series import Axis, TimedColumns
from repsweep.errors import InputError, gathering

_YEAR = 365 * DAY
_ZONES_APART = 14 * HOUR


class Aligned(NamedTuple):
    """Demand by region and capacity factors by site on one axis, and what was done to get them there."""

    axis: Axis
    demand: dict[str, np.ndarray]
    weather: dict[str, np.ndarray]
    notices: list[str]


def align(demand: list[TimedColumns], weather: list[TimedColumns], options: SystemOptions) -> Aligned:
    """Average all files to the coarsest step, join successive years, and match their times.

    Raises:
        InputError: Series cover different times, and the study does not say what to do.
    """
    files = [*demand, *weather]
    notices = [notice for file in files for notice in file.notices]
    _check_zones(files)
    dated_steps = [file.axis.step for file in files if file.axis.dated]
    if dated_steps:
        files = [_with_step(file, max(dated_steps), notices) if file.step_is_assumed else file for file in files]
    step = max(file.axis.step for file in files)
    files = [_coarsened(file, step, notices) for file in files]
    demand, weather = _joined(files[: len(demand)]), _joined(files[len(demand) :])

    target = _target(demand, weather, options)
    by_region: dict[str, np.ndarray] = {}
    by_site: dict[str, np.ndarray] = {}
    with gathering() as attempt:
        for aligned, group in ((by_region, demand), (by_site, weather)):
            for series in group:
                with attempt():
                    rows = _rows(series, target, options, notices, may_crop=group is weather)
                    aligned |= {label: column[rows] for label, column in series.values.items()}
    return Aligned(target.axis, by_region, by_site, list(dict.fromkeys(notices)))


def _check_zones(files: list[TimedColumns]) -> None:
    zoned = [file.origin for file in files if file.axis.dated and file.axis.offset is not None]
    local = [file.origin for file in files if file.axis.dated and file.axis.offset is None]
    if zoned and local:
        raise InputError(
            f"{zoned[0]} has a time zone, but the times of {local[0]} are local and name no zone. "
            "Set timezone under [data] to say which."
        )


def _with_step(file: TimedColumns, step: int, notices: list[str]) -> TimedColumns:
    """Give a file that only counts its rows the step of the files with dates."""
    if step == file.axis.step:
        return file
    notices.append(
        f"{file.origin} has no dates. Its rows were taken as steps of {step / 60:g} minutes, as in the others."
    )
    # The same energy in a shorter step is more power.
    powers = {label: file.values[label] * (file.axis.step / step) for label in file.energies}
    return file._replace(axis=file.axis._replace(step=step), values=file.values | powers)


def _coarsened(file: TimedColumns, step: int, notices: list[str]) -> TimedColumns:
    axis = file.axis
    ratio = step // axis.step
    if axis.step == step:
        return file
    if step % axis.step or axis.size % ratio:
        raise InputError(
            f"{file.origin}: its {axis.size:,} steps of {axis.step / 60:g} minutes do not add up to whole steps of "
            f"{step / 60:g}, which other files have. Give all the same step."
        )
    notices.append(f"Steps of {axis.step / 60:g} minutes were averaged to the {step / 60:g} of the coarsest file.")
    values = {label: column.reshape(-1, ratio).mean(axis=1) for label, column in file.values.items()}
    return file._replace(axis=axis._replace(step=step, size=axis.size // ratio), values=values)


def _joined(files: list[TimedColumns]) -> list[TimedColumns]:
    """Return one series for each label, joining the files that hold its successive years."""
    files_of: dict[str, list[TimedColumns]] = defaultdict(list)
    for file in sorted(files, key=lambda file: file.axis.start):
        for label in file.values:
            files_of[label].append(file)
    joined = []
    for label, parts in files_of.items():
        for before, after in pairwise(parts):
            if not after.axis.dated or after.axis.start != before.axis.end:
                raise InputError(
                    f"{before.origin} and {after.origin} both hold {label!r}, and the second does not start where "
                    "the first ends. Keep one, or add the time between them."
                )
        axis = parts[0].axis._replace(size=sum(part.axis.size for part in parts))
        columns = [part.values[label] for part in parts]
        values = columns[0] if len(columns) == 1 else np.concatenate(columns)
        joined.append(TimedColumns(parts[0].origin, axis, {label: values}, []))
    return joined


def _target(demand: list[TimedColumns], weather: list[TimedColumns], options: SystemOptions) -> TimedColumns:
    """Return the series whose axis all others are put on: the longest demand, or with `align_years` the weather."""
    longest_demand, longest_weather = (
        max(group, key=lambda series: (series.axis.dated, series.axis.size)) for group in (demand, weather)
    )
    if not longest_demand.axis.dated:
        dated = [series for series in weather if series.axis.dated]
        if dated and options.align_years:
            return longest_weather
        return dated[0] if dated and _steps_held(dated[0]) == longest_demand.axis.size else longest_demand
    if not options.align_years or not longest_weather.axis.dated:
        return longest_demand
    demand_time, weather_time = (series.axis.end - series.axis.start for series in (longest_demand, longest_weather))
    would_lose_demand = weather_time >= _YEAR and demand_time > weather_time + 7 * DAY
    would_lack_demand = demand_time < min(weather_time, _YEAR - DAY)
    return longest_demand if would_lose_demand or would_lack_demand else longest_weather


def _steps_held(series: TimedColumns) -> int:
    """Count a series' steps, without a 29 February that it leaves out."""
    (column,) = series.values.values()
    return int(np.count_nonzero(~np.isnan(column)))


def _span(series: TimedColumns) -> str:
    axis = series.axis
    if not axis.dated:
        return f"{axis.size:,} steps"
    return f"{axis.describe(axis.start)} to {axis.describe(axis.end - axis.step)}"


def _rows(
    series: TimedColumns, target: TimedColumns, options: SystemOptions, notices: list[str], may_crop: bool
) -> np.ndarray | slice:
    """Return the step of a series that goes with each step of the target."""
    source, axis = series.axis, target.axis
    both_dated = source.dated and axis.dated
    shift, misfit = divmod(axis.start - source.start, axis.step) if both_dated else (0, 0)
    if source.size == axis.size and not shift and not misfit:
        return slice(None)
    if axis.dated and not source.dated and source.size == _steps_held(target):
        return (np.cumsum(~is_leap_day(axis.moments())) - 1).clip(0, source.size - 1)

    if both_dated and not misfit:
        is_whole_year = axis.size * axis.step >= _YEAR
        is_zone_apart = source.offset is not None and abs(shift) * axis.step <= _ZONES_APART
        if is_whole_year and is_zone_apart and source.size == axis.size:
            notices.append(_wrapping_notice(source, axis))
            return (np.arange(axis.size) + shift) % source.size
        # Demand that is only a few steps short has more likely lost rows.
        is_longer = (source.size - axis.size) * axis.step >= DAY
        if may_crop and is_longer and 0 <= shift <= source.size - axis.size:
            notices.append(f"The capacity factors were cut to the time of the demand, {_span(target)}.")
            return slice(shift, shift + axis.size)
        rows = _by_day_and_hour(source, axis) if options.align_years else None
        if rows is not None:
            notices.append(_laying_notice(series, target, rows))
            return rows

    is_other_year = both_dated and abs(axis.start - source.start) + abs(axis.end - source.end) > _YEAR / 2
    remedy = ", or set align_years = true under [data]" if is_other_year and not options.align_years else ""
    raise InputError(
        f"{series.origin} covers {_span(series)}, but {target.origin} covers {_span(target)}. "
        f"Give both the same{remedy}."
    )


def _wrapping_notice(source: Axis, target: Axis) -> str:
    apart = f"Some files start {abs(target.start - source.start) / HOUR:g} h apart"
    wrapped = "The hours that one lacks were taken from its other end."
    if source.moment(source.start) == target.moment(target.start):
        return f"{apart}, as their years begin in different time zones. {wrapped}"
    return f"{apart}. {wrapped} If a file stamps the end of each step, head its time column 'hour ending'."


def _laying_notice(series: TimedColumns, target: TimedColumns, rows: np.ndarray) -> str:
    notice = f"Series of {_span(series)} were laid on {_span(target)} by day and hour. Weekdays may differ."
    unused = np.setdiff1d(np.arange(series.axis.size), rows)
    if unused.size:
        first = series.axis.describe(series.axis.start + series.axis.step * unused[0])
        notice += f" {unused.size * series.axis.step / HOUR:,g} of their hours were left out, from {first}."
    return notice


def _by_day_and_hour(source: Axis, target: Axis) -> np.ndarray | None:
    """Return the source's step with the day and hour of each of the target's, or None if it lacks some.

    Each of the target's years takes the same year of the source, or else its years in turn. 29 February repeats 28.
    """
    offset = source.offset or 0
    times = target._replace(offset=offset).moments()
    months, days = times.astype("M8[M]"), times.astype("M8[D]")
    first_year, last_year = (source.moment(seconds).year for seconds in (source.start, source.end - source.step))
    years = first_year + (times.astype("M8[Y]").astype(int) + 1970 - first_year) % (last_year - first_year + 1)
    rows = np.full(target.size, -1)
    # A source that runs from July to June has each day in only one of its calendar years.
    for year_shift in (0, 1, -1):
        new_months = (12 * (years + year_shift - 1970) + months.astype(int) % 12).astype("M8[M]")
        last_days = (new_months + 1).astype("M8[D]") - 1
        new_days = np.minimum(new_months.astype("M8[D]") + (days - months), last_days)
        steps, misfit = np.divmod((new_days + (times - days)).astype(int) - offset - source.start, source.step)
        usable = (rows < 0) & (misfit == 0) & (steps >= 0) & (steps < source.size)
        rows[usable] = steps[usable]
    return rows if rows.min() >= 0 else None
