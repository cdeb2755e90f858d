"""Tell which of a model's indices is time, and make a clock of it."""

from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from numbers import Real

import numpy as np
import pandas as pd

from repsweep.errors import InputError, suggest
from repsweep.model.existing.labelled import Clock


class TimeIndex:
    """The labels of the steps, in order."""

    def __init__(self, labels: Sequence[Hashable]) -> None:
        self.labels = list(labels)
        self._step_of = {label: step for step, label in enumerate(self.labels)}

    def steps_of(self, labels: Sequence[Hashable]) -> dict[Hashable, int] | None:
        """Return the step for each of some distinct labels, or None if they are not times.

        With one label more than there are steps, they are the instants between the steps, as storage levels often
        have. Each then belongs to the step that it ends, and the first to none, which is -1.
        """
        n_foreign = sum(label not in self._step_of for label in labels)
        if n_foreign == 0:
            return {label: self._step_of[label] for label in labels}
        if n_foreign > 1 or len(labels) != len(self.labels) + 1:
            return None
        if list(labels[:-1]) != self.labels and list(labels[1:]) != self.labels:
            return None
        return {label: position - 1 for position, label in enumerate(labels)}


def choose_time(indices: Mapping[str, Sequence[Hashable]], named: str, word: str, must_tell: bool) -> str:
    """Return the name of the index that is time, or "" if there is none and none is needed.

    Args:
        indices: The labels of each set or dimension.
        named: The user's choice, if any.
        word: "set" or "dimension".
        must_tell: Whether to refuse a choice that is not certain. Otherwise it is the longest that could be time.
    """
    if named:
        if named not in indices:
            raise InputError(f"time = {named!r}: the model has no such {word}. {suggest(named, indices)}")
        return named
    fitting = {name: list(labels) for name, labels in indices.items() if len(labels) > 1 and _could_be_time(labels)}
    stamped = {name: labels for name, labels in fitting.items() if is_stamp(labels[0])}
    distinct: dict[str, list[Hashable]] = {}
    for name, labels in sorted((stamped or fitting).items(), key=lambda item: len(item[1])):
        if not any(labels in (other, [*other, labels[-1]], [labels[0], *other]) for other in distinct.values()):
            distinct[name] = labels
    if len(distinct) == 1 or not must_tell:
        return max(distinct, key=lambda name: len(distinct[name]), default="")
    choices = ", ".join(f"{name} ({len(labels):,})" for name, labels in (distinct or indices).items())
    raise InputError(
        f'cannot tell which {word} of the model is time. Name it under [model], as time = "NAME". '
        f"With their lengths, it could be: {choices or 'none, as no variable has an index'}."
    )


def is_stamp(label: Hashable) -> bool:
    """Return whether a label is a date or a time."""
    return isinstance(label, date | np.datetime64 | pd.Period)


def _could_be_time(labels: Sequence[Hashable]) -> bool:
    if all(map(is_stamp, labels)):
        return True
    if not all(isinstance(label, Real) for label in labels):
        return False
    gaps = np.diff(np.array(labels, float))
    return bool(gaps[0] > 0 and np.allclose(gaps, gaps[0]))


def make_clock(labels: Sequence[Hashable], step_hours: float | None = None) -> Clock:
    """Return the clock of some steps. They last `step_hours`, else as their time stamps say, else an hour.

    Whole days may be missing from time stamps, as 29 February often is.
    """
    start, irregularity, hours = None, "", 1.0
    texts = [str(label) for label in labels]
    if len(labels) and all(map(is_stamp, labels)):
        stamps = pd.DatetimeIndex([label.start_time if isinstance(label, pd.Period) else label for label in labels])
        texts, start = list(stamps.strftime("%Y-%m-%d %H:%M")), stamps[0].to_pydatetime().replace(tzinfo=None)
        gaps = ((stamps[1:] - stamps[:-1]) / pd.Timedelta(hours=1)).to_numpy()
        hours = float(np.sort(gaps)[(len(gaps) - 1) // 2]) if len(gaps) else 1.0
        skipped_days = (gaps - hours) / 24
        uneven = np.flatnonzero((gaps <= 0) | (abs(skipped_days - skipped_days.round()) > 1e-9))
        if uneven.size:
            irregularity = (
                f"the steps are not evenly spaced: {texts[uneven[0] + 1]} comes {gaps[uneven[0]]:g} hours after the "
                f"step before it, and most steps last {hours:g}"
            )
    elif len(labels) > 2 and all(isinstance(label, Real) for label in labels) and not _could_be_time(labels):
        irregularity = "the numbers of the steps are not evenly spaced and rising"
    hours = step_hours or (hours if hours > 0 else 1.0)
    return Clock(texts, hours, np.full(len(texts), hours), start, irregularity)
