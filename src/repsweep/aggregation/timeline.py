"""One description of time for every method, the full series included."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from repsweep.data.inputs import HOURS_PER_YEAR, Inputs, Series

Storage = Literal["cyclic", "linked"]


@dataclass(frozen=True, eq=False)
class Reduction:
    """What a method chose. It is small, so it is what is stored and sent to workers.

    The series are cut into *original* periods of `period_steps` steps, of which the last may be short.

    Attributes:
        period_steps: The length of a period, in steps of the series.
        sources: For each representative period, the original period whose values it has.
        weights: For each representative period, how many original periods it stands for.
        sequence: For each original period, the representative period that stands for it.
        storage: Whether each period closes on itself, or levels carry through the sequence.
    """

    period_steps: int
    sources: np.ndarray
    weights: np.ndarray
    sequence: np.ndarray
    storage: Storage = "cyclic"

    @classmethod
    def first(cls, n_steps: int) -> "Reduction":
        """The first steps as one period. With all steps, this is the benchmark."""
        return cls(n_steps, sources=np.zeros(1, int), weights=np.ones(1), sequence=np.zeros(1, int))

    @property
    def n_steps(self) -> int:
        """The number of steps that a model gets."""
        return self.period_steps * len(self.sources)


class Timeline:
    """The steps on which a model is written, numbered from 0, period after period.

    Attributes:
        series: The inputs' series on these steps: `series["demand"][step, region]`.
        tables: The inputs' tables.
        duration: Hours that each step lasts. Storage levels and ramps move by this.
        weight: Hours of a year that each step stands for; they add up to 8760. Yearly sums use this.
        periods: The steps of each representative period.
        sequence: The representative period for each period of the year, in calendar order.
        storage: "cyclic" or "linked".
    """

    def __init__(self, inputs: Inputs, reduction: Reduction) -> None:
        length = reduction.period_steps
        rows = (reduction.sources[:, None] * length + np.arange(length)).ravel()
        weight = np.repeat(reduction.weights, length)
        self.series = {name: Series(s.labels, s.values[rows]) for name, s in inputs.series.items()}
        self.tables = inputs.tables
        self.duration: list[float] = [inputs.step_hours] * len(rows)
        self.weight: list[float] = (weight * (HOURS_PER_YEAR / weight.sum())).tolist()
        self.periods = [range(start, start + length) for start in range(0, len(rows), length)]
        self.sequence: list[int] = reduction.sequence.tolist()
        self.storage = reduction.storage
        self._last_length = inputs.n_steps % length or length

    def __len__(self) -> int:
        return len(self.weight)

    def previous(self, step: int) -> int:
        """The step before this one. A period's first step follows its last."""
        length = len(self.periods[0])
        return step - 1 if step % length else step + length - 1

    def period_of(self, step: int) -> int:
        """The representative period that a step is in."""
        return step // len(self.periods[0])

    def steps_at(self, position: int) -> range:
        """The steps that stand for one period of the year. The last period may use only some."""
        steps = self.periods[self.sequence[position]]
        return steps[: self._last_length] if position == len(self.sequence) - 1 else steps

    def yearly(self, name: str, label: str) -> float:
        """Σ weight × value of one series: GWh a year, where the series is in GW."""
        return float(np.dot(self.weight, self.series[name].column(label)))
