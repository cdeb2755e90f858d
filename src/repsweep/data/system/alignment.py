"""Bring series from several files onto one time axis."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from repsweep.data.options import SystemOptions
from repsweep.data.tables.series import Axis, Timed
from repsweep.errors import InputError, gathering

_YEAR = 365 * 86400
_ZONES_APART = 14 * 3600


def align(
    demand: list[Timed], weather: list[Timed], options: SystemOptions
) -> tuple[Axis, list[dict[str, np.ndarray]], list[str]]:
    """The common axis, demand and weather on it, and what had to be done.

    Raises:
        InputError: Series cover different times, and the study does not say what to do.
    """
    everything = [*demand, *weather]
    notices = [notice for timed in everything for notice in timed.notices]
    dated = [timed for timed in everything if timed.axis.dated]
    if len({timed.axis.offset is None for timed in dated}) > 1:
        zoned, bare = (next(t.origin for t in dated if (t.axis.offset is None) == without) for without in (False, True))
        raise InputError(f"{zoned} has a time zone, and {bare} has none. Set timezone under [data] to say which.")
    step = max(timed.axis.step for timed in dated or everything)
    if dated and options.step_hours is None:
        everything = [t if t.axis.dated else t._replace(axis=t.axis._replace(step=step)) for t in everything]
    step = max(timed.axis.step for timed in everything)
    groups = [
        _joined([_coarsened(t, step, notices) for t in own])
        for own in (everything[: len(demand)], everything[len(demand) :])
    ]
    leading = groups[1] if options.align_years and any(t.axis.dated for t in groups[1]) else groups[0]
    target = max(leading, key=lambda timed: (timed.axis.dated, timed.axis.size))
    if not target.axis.dated and dated:
        like = next(timed for own in groups for timed in own if timed.axis.dated)
        target = like if like.axis.size == target.axis.size else target
    aligned: list[dict[str, np.ndarray]] = [{}, {}]
    with gathering() as attempt:
        for values, own in zip(aligned, groups, strict=True):
            for timed in own:
                with attempt():
                    rows = _rows(timed, target, options, notices, may_crop=own is groups[1])
                    values |= {label: column[rows] for label, column in timed.values.items()}
    return target.axis, aligned, list(dict.fromkeys(notices))


def _coarsened(timed: Timed, step: int, notices: list[str]) -> Timed:
    axis, ratio = timed.axis, step // timed.axis.step
    if axis.step == step:
        return timed
    if step % axis.step or axis.size % ratio:
        raise InputError(
            f"{timed.origin}: its {axis.size:,} steps of {axis.step / 60:g} minutes do not add up to whole steps of "
            f"{step / 60:g}, which other files have. Give all the same step."
        )
    notices.append(f"Steps of {axis.step / 60:g} minutes were averaged to the {step / 60:g} of the coarsest file.")
    values = {label: column.reshape(-1, ratio).mean(axis=1) for label, column in timed.values.items()}
    return timed._replace(axis=axis._replace(step=step, size=axis.size // ratio), values=values)


def _joined(parts: list[Timed]) -> list[Timed]:
    """Join the files that hold one label's successive years."""
    by_label: dict[str, list[Timed]] = defaultdict(list)
    for timed in sorted(parts, key=lambda timed: timed.axis.start):
        for label in timed.values:
            by_label[label].append(timed)
    joined = []
    for label, own in by_label.items():
        for before, after in pairwise(own):
            if not after.axis.dated or after.axis.start != before.axis.end:
                raise InputError(
                    f"{before.origin} and {after.origin} both hold {label!r}, and the second does not start where "
                    "the first ends. Keep one, or add the time between them."
                )
        axis = own[0].axis._replace(size=sum(timed.axis.size for timed in own))
        values = own[0].values[label] if len(own) == 1 else np.concatenate([timed.values[label] for timed in own])
        joined.append(Timed(own[0].origin, axis, {label: values}, []))
    return joined


def _span(timed: Timed) -> str:
    axis = timed.axis
    return f"{axis.words(axis.start)} to {axis.words(axis.end - axis.step)}" if axis.dated else f"{axis.size:,} steps"


def _rows(
    timed: Timed, target: Timed, options: SystemOptions, notices: list[str], may_crop: bool
) -> np.ndarray | slice:
    """The step of a series that goes with each of the target's."""
    own, axis = timed.axis, target.axis
    shift, misfit = divmod(axis.start - own.start, axis.step) if own.dated and axis.dated else (0, 0)
    if own.size == axis.size and not shift and not misfit:
        return slice(None)
    if own.dated and axis.dated and not misfit:
        whole_years = axis.size * axis.step >= _YEAR
        if whole_years and own.size == axis.size and own.offset is not None and abs(shift) * axis.step <= _ZONES_APART:
            notices.append(
                f"Some files start {abs(shift) * axis.step / 3600:g} h apart, as their years begin in different time "
                "zones. The hours that one lacks were taken from its other end."
            )
            return (np.arange(axis.size) + shift) % own.size
        if (
            whole_years
            and may_crop
            and own.size >= axis.size + _YEAR // axis.step
            and 0 <= shift <= own.size - axis.size
        ):
            notices.append(f"The capacity factors were cut to the time of the demand, {_span(target)}.")
            return slice(shift, shift + axis.size)
        if options.align_years and (rows := _by_day_and_hour(own, axis)) is not None:
            notices.append(
                f"Series of {_span(timed)} were laid on {_span(target)} by day and hour. Weekdays may differ."
            )
            return rows
    other_year = own.dated and axis.dated and abs(axis.start - own.start) + abs(axis.end - own.end) > _YEAR / 2
    remedy = ", or set align_years = true under [data]" if other_year and not options.align_years else ""
    raise InputError(
        f"{timed.origin} covers {_span(timed)}, but {target.origin} covers {_span(target)}. Give both the same{remedy}."
    )


def _by_day_and_hour(own: Axis, axis: Axis) -> np.ndarray | None:
    """Each of the target's years takes the same year of a series, or else its years in turn. 29 February repeats 28."""
    local = (axis.start + (own.offset or 0) + axis.step * np.arange(axis.size)).astype("M8[s]")
    first, last = (own.moment(seconds).year for seconds in (own.start, own.end - own.step))
    month, day = local.astype("M8[M]"), local.astype("M8[D]")
    year = first + (local.astype("M8[Y]").astype(int) + 1970 - first) % (last - first + 1)
    new_month = (12 * (year - 1970) + month.astype(int) % 12).astype("M8[M]")
    new_day = np.minimum(new_month.astype("M8[D]") + (day - month), (new_month + 1).astype("M8[D]") - 1)
    rows, misfit = np.divmod((new_day + (local - day)).astype(int) - (own.offset or 0) - own.start, own.step)
    return rows if not misfit.any() and rows.min() >= 0 and rows.max() < own.size else None
