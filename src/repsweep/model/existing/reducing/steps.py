"""How the steps of a timeline stand to those of the full series."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from repsweep.aggregation.timeline import Timeline
from repsweep.data.inputs import Inputs, Series
from repsweep.model.existing.reducing.pattern import Change, Profile, as_profile


class Shift(NamedTuple):
    """For a term some steps back: `share` of it in the timeline's step `row` falls on the step `column`.

    Attributes:
        wrapped: Whether it reached before the start of its period, and so was taken from the end.
    """

    row: np.ndarray
    column: np.ndarray
    share: np.ndarray
    wrapped: np.ndarray


class StepMap:
    """A timeline's steps, counted in steps of the full series.

    Attributes:
        lengths: For each step, how many steps of the series it lasts.
        counts: For each step, how many it stands for.
        width: The number of steps in each period.
        is_whole: Whether the timeline runs through the series once, in order, so that it has no periods.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.reduction = reduction = timeline._reduction
        self.inputs = timeline._inputs
        self.n_original, self.n_periods = self.inputs.n_steps, len(reduction.sources)
        self.lengths = np.ones(reduction.n_steps, int) if reduction.lengths is None else reduction.lengths.astype(int)
        self.width = len(self) // self.n_periods
        self.counts = np.repeat(reduction.weights, self.width) * self.lengths
        self.is_whole = reduction.period_steps == self.n_original and reduction.stretches is None
        self._offsets = (np.cumsum(self.lengths) - self.lengths) % reduction.period_steps
        # For each step of the series in each period, the timeline's step that it is part of.
        self._owner = np.repeat(np.arange(len(self)), self.lengths).reshape(self.n_periods, reduction.period_steps)

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def changes(self) -> Change:
        """What the timeline does to the full series."""
        changes = Change.MERGED_STEPS if self.lengths.max() > 1 else Change(0)
        if not self.is_whole:
            changes |= Change.LINKED_PERIODS if self.reduction.storage == "linked" else Change.CYCLIC_PERIODS
        return changes

    @property
    def is_full_series(self) -> bool:
        """Whether this is the benchmark, on which the model's own LP is solved."""
        return not self.changes

    @property
    def repeats_periods(self) -> bool:
        """Whether a period stands for a month or more as a whole, as a mean week does, and not for given dates."""
        return self.reduction.stretches is not None

    @cached_property
    def stands_for(self) -> np.ndarray:
        """For each step of the series, the timeline's step that stands for it. Not where periods repeat."""
        return self._owner[self.reduction.sequence].ravel()[: self.n_original]

    @cached_property
    def ends_a_step(self) -> np.ndarray:
        """For each step of the series, whether the timeline's step ends with it."""
        is_last = np.diff(self._owner, axis=1, append=-1) != 0
        return is_last[self.reduction.sequence].ravel()[: self.n_original]

    @property
    def sources(self) -> np.ndarray:
        """For each step, the step of the series at which it begins in the period that it was taken from."""
        starts = np.repeat(self.reduction.sources, self.width) * self.reduction.period_steps
        return np.minimum(starts + self._offsets, self.n_original - 1)

    @property
    def previous(self) -> np.ndarray:
        """For each step, the one before it. A period's first step follows its last."""
        return np.roll(np.arange(len(self)).reshape(self.n_periods, -1), 1, axis=1).ravel()

    def shift(self, lag: int) -> Shift:
        """Return where a term lands that lies `lag` steps of the series back. A merged step takes the mean."""
        row, column = self._owner.ravel(), np.roll(self._owner, lag, axis=1).ravel()
        wrapped = np.tile(np.arange(self.reduction.period_steps) < lag, self.n_periods)
        return Shift(row, column, 1 / self.lengths[row], wrapped)

    def keeps(self, mask: np.ndarray) -> bool:
        """Return whether a mask over the series is alike in all the steps that one of the timeline's stands for."""
        if mask.all():
            return True
        first_period = mask[: self.reduction.period_steps]
        is_periodic = np.array_equal(mask, np.resize(first_period, len(mask)))
        return is_periodic and bool((self._on_steps(mask)[self._owner] == first_period).all())

    def _on_steps(self, mask: np.ndarray) -> np.ndarray:
        return mask[self._offsets]

    def has_values_for(self, series: np.ndarray) -> bool:
        """Return whether a series can be reduced. A method that makes up its values has only those of the inputs."""
        if self.reduction.values is None:
            return True
        finite = as_profile(series, np.isfinite(series))
        return isinstance(finite, float) or self._like_input(finite) is not None

    def reduce(self, profile: Profile) -> np.ndarray:
        """Return a profile's value in each step, as the method would give it to a model written for repsweep."""
        if isinstance(profile, float):
            return np.full(len(self), profile)
        is_finite = np.isfinite(profile)
        if not is_finite.all():
            finite = self.reduce(as_profile(profile, is_finite))
            return np.where(self._on_steps(is_finite), finite, self._on_steps(profile))
        if self.reduction.values is not None:
            like_input = self._like_input(profile)
            assert like_input is not None
            return like_input
        alone = Inputs({"": Series([""], profile[:, None])}, step_hours=self.inputs.step_hours)
        return Timeline(alone, self.reduction).series[""].values[:, 0]

    def _like_input(self, series: np.ndarray) -> np.ndarray | None:
        """Return the timeline's values of a series that is a multiple of one of the inputs."""
        peak = int(np.argmax(abs(series)))
        sample = np.linspace(0, len(series) - 1, 16).astype(int)
        for name, full in self.inputs.series.items():
            factors = series[peak] / np.where(full.values[peak] != 0, full.values[peak], np.nan)
            tolerance = 1e-9 * abs(series[peak])
            likely = (abs(full.values[sample] * factors - series[sample, None]) <= tolerance).all(axis=0)
            for column in np.flatnonzero(likely):
                if abs(full.values[:, column] * factors[column] - series).max() <= tolerance:
                    return self.timeline.series[name].values[:, column] * factors[column]
        return None
