"""The methods that average: coarser steps, and a mean week for every few months."""

import numpy as np

from repsweep.aggregation.periods import whole_steps
from repsweep.aggregation.reduction import Reduction, Storage
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError

_WEEK = 7


def resample(inputs: Inputs, step_hours: float) -> Reduction:
    """The whole series in one period, each step the mean of consecutive ones. The last may be short."""
    length = whole_steps("step_hours", step_hours, inputs.step_hours)
    if abs(24 / step_hours - round(24 / step_hours)) > 1e-9:
        raise InputError(f"step_hours = {step_hours:g} does not divide the day. Use, say, 2, 3, 4, 6, 8, 12 or 24.")
    group = np.arange(inputs.n_steps, dtype=np.int32) // length
    one = np.zeros(1, int)
    return Reduction(inputs.n_steps, one, np.ones(1), one, lengths=np.bincount(group), group=group)


def mean_weeks(inputs: Inputs, months: int, storage: Storage) -> Reduction:
    """For every `months` months, a week in which each day is the mean of that weekday's."""
    per_day = whole_steps("A day", 24, inputs.step_hours)
    days, whole_days = inputs.days(), inputs.n_steps // per_day
    if whole_days < _WEEK:
        raise InputError(f"a mean week needs {_WEEK} days of data, and there are {whole_days}. Use another method.")
    part = days.month // months - days.month[0] // months
    # A first or last part too short to have every weekday joins its neighbour.
    if part[-1] > 0 and (part[:whole_days] == part[-1]).sum() < _WEEK:
        part = np.minimum(part, part[-1] - 1)
    if (part == 0).sum() < _WEEK:
        part = np.maximum(part - 1, 0)
    day, within = np.divmod(np.arange(inputs.n_steps), per_day)
    stretches, length = np.bincount(part[day]), _WEEK * per_day
    return Reduction(
        period_steps=length,
        sources=(np.cumsum(stretches) - stretches // 2) // length,
        weights=stretches / length,
        sequence=np.arange(len(stretches)),
        storage=storage,
        stretches=stretches,
        group=(part[day] * length + days.weekday[day] * per_day + within).astype(np.int32),
    )
