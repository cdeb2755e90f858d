"""The methods that average: coarser steps, and a mean week for every few months."""

from dataclasses import replace

import numpy as np

from repsweep.aggregation.periods import whole_steps
from repsweep.aggregation.reduction import Reduction, Storage
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError

_WEEK_DAYS = 7


def resample(inputs: Inputs, step_hours: float) -> Reduction:
    """Average the series into steps of `step_hours`, all in one period. The last step may be short."""
    length = whole_steps("step_hours", step_hours, inputs.step_hours)
    if abs(24 / step_hours - round(24 / step_hours)) > 1e-9:
        raise InputError(f"step_hours = {step_hours:g} does not divide the day. Use, say, 2, 3, 4, 6, 8, 12 or 24.")
    group = np.arange(inputs.n_steps, dtype=np.int32) // length
    return replace(Reduction.first(inputs.n_steps), lengths=np.bincount(group), group=group)


def mean_weeks(inputs: Inputs, months: int, storage: Storage) -> Reduction:
    """Average every `months` months into one week, in which each day is the mean of that weekday's."""
    day_steps = whole_steps("A day", 24, inputs.step_hours)
    week_steps = _WEEK_DAYS * day_steps
    whole_days = inputs.n_steps // day_steps
    if whole_days < _WEEK_DAYS:
        raise InputError(
            f"a mean week needs {_WEEK_DAYS} days of data, and there are {whole_days}. Use another method."
        )
    days = inputs.days()
    season = days.month // months - days.month[0] // months
    # A first or last season too short to have every weekday joins its neighbour.
    if season[-1] > 0 and (season[:whole_days] == season[-1]).sum() < _WEEK_DAYS:
        season = np.minimum(season, season[-1] - 1)
    if (season == 0).sum() < _WEEK_DAYS:
        season = np.maximum(season - 1, 0)
    day, step_of_day = np.divmod(np.arange(inputs.n_steps), day_steps)
    season_steps = np.bincount(season[day])
    middle_steps = np.cumsum(season_steps) - season_steps // 2
    return Reduction(
        period_steps=week_steps,
        sources=middle_steps // week_steps,
        weights=season_steps / week_steps,
        sequence=np.arange(len(season_steps)),
        storage=storage,
        stretches=season_steps,
        group=(season[day] * week_steps + days.weekday[day] * day_steps + step_of_day).astype(np.int32),
    )
