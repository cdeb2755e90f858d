"""The result of an aggregation method: which periods it chose, and their weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

Storage = Literal["cyclic", "linked"]
Rescale = Literal["", "bounded", "unbounded"]


@dataclass(frozen=True, eq=False)
class Reduction:
    """A recipe for a timeline. It is small, so it is what is stored and sent to workers.

    The series are cut into *original* periods of `period_steps` steps, of which the last may be short.

    Attributes:
        period_steps: The length of a period, in steps of the series.
        sources: For each representative period, the original period whose values it has, or is nearest to.
        weights: For each representative period, how many original periods it stands for.
        sequence: For each part of the year, in order, the representative period that stands for it.
        storage: Whether each period closes on itself, or levels carry through the sequence.
        stretches: The steps of the series in each part of the year, if those are not the original periods.
            A representative then repeats until its part is filled.
        lengths: The steps of the series that each of the model's steps lasts, if not one.
        group: For each step of the series, the model's step whose mean it goes into, or -1.
        values: For each series, values of shape (model's steps, labels), if they are neither a period's nor a mean.
        rescale: Whether each column is scaled back to its mean, and whether it must stay within its range.
        unscaled: Marks the representative periods that rescaling leaves as they are: the extreme ones.
    """

    period_steps: int
    sources: np.ndarray
    weights: np.ndarray
    sequence: np.ndarray
    storage: Storage = "cyclic"
    stretches: np.ndarray | None = None
    lengths: np.ndarray | None = None
    group: np.ndarray | None = None
    values: Mapping[str, np.ndarray] | None = None
    rescale: Rescale = ""
    unscaled: np.ndarray | None = None

    @classmethod
    def first(cls, n_steps: int) -> "Reduction":
        """Keep the first `n_steps` steps, as one period. With all steps, this is the benchmark."""
        return cls(n_steps, sources=np.zeros(1, int), weights=np.ones(1), sequence=np.zeros(1, int))

    @property
    def n_steps(self) -> int:
        """The number of steps that a model gets."""
        return self.period_steps * len(self.sources) if self.lengths is None else len(self.lengths)

    @property
    def period_map(self) -> np.ndarray:
        """For each original period, the representative that stands for its middle."""
        if self.stretches is None:
            return self.sequence
        ends = np.cumsum(self.stretches)
        middles = np.arange(0, ends[-1], self.period_steps) + self.period_steps // 2
        return self.sequence[np.searchsorted(ends[:-1], middles, side="right")]
