"""Carry a store's level through the year from one representative period to the next.

The parts of the year that share a period differ only in the level that they start from. So the period's own columns
are the path of the lowest of them, which starts from a free `floor`. Each part starts `above` that floor:

    floor[part] + above[part] = end[part before] + left × above[part before]

where `left` is the share of a level that the losses leave. Limits from below hold for all parts if they hold for the
lowest. Limits from above must hold for the highest, which lies `spread × left` higher, with above ≤ spread.
"""

from functools import cached_property

import numpy as np

from repsweep.model.existing.labelled import Name
from repsweep.model.existing.reducing.assembly import Assembly
from repsweep.model.existing.reducing.steps import StepMap


class LinkedLevel:
    """The columns and rows that link one state's periods.

    Args:
        level: The state's column in each step.
        retention: For each step, the share of the level before it that is left at its end.
        least: 0 if no level can be negative, the first included, and else −∞. The solver is slow on free columns.

    Attributes:
        floor: A column for each period.
        left: For each step, the share of its period's starting level that is left at its end.
    """

    def __init__(
        self, lp: Assembly, steps: StepMap, name: Name, level: np.ndarray, retention: np.ndarray, least: float
    ) -> None:
        self._lp, self._steps, self._name, self._level = lp, steps, name, level
        self._least = least
        self.left = np.cumprod(retention.reshape(steps.n_periods, -1), axis=1).ravel()
        self._sequence = sequence = steps.reduction.sequence
        self._repeats = np.array(steps.timeline.repeats)
        # Where a period repeats, its starts lie between the first and the last. The last gets an `above` too.
        self._repeated = np.flatnonzero(self._repeats > 1)
        self._period_at = np.append(sequence, sequence[self._repeated])
        self._last_step = np.array([steps.timeline.steps_at(part)[-1] for part in range(len(sequence))])
        self.floor = self._columns("floor", steps.n_periods, least)
        self._above = self._columns("above", len(self._period_at), 0.0)

        # With this one row between them, the year's rows stay off the steps, which the solver needs.
        self._end = self._columns("end", steps.n_periods, least)
        rows = self._rows("end", steps.n_periods, 0.0, 0.0)
        lp.add_entries(rows, self._end, 1.0)
        lp.add_entries(rows, level[steps.width - 1 :: steps.width], -1.0)

    @property
    def is_lossless(self) -> bool:
        """Whether the paths of all parts that share a period run parallel."""
        return bool((self.left == 1).all())

    def _columns(self, role: str, count: int, lower: float) -> np.ndarray:
        return self._lp.columns.add(Name(role, (str(self._name),)), lower, np.inf, np.full(count, -1))

    def _rows(self, role: str, count: int, lower: float, upper: float) -> np.ndarray:
        return self._lp.rows.add(Name(role, (str(self._name),)), lower, upper, np.full(count, -1))

    def add_carry(self, first_level: tuple[float, dict[int, float]] | None) -> None:
        """Start each part of the year where the one before it ended.

        Args:
            first_level: The year's start: a constant, and a factor for each of some columns. None is its own end.
        """
        n_parts, constants = len(self._sequence), np.zeros(len(self._period_at))
        constants[0] = 0.0 if first_level is None else first_level[0]
        rows = self._lp.rows.add(Name("carry", (str(self._name),)), constants, constants, -1)
        self._lp.add_entries(rows, self.floor[self._period_at], 1.0)
        self._lp.add_entries(rows, self._above, 1.0)
        parts = np.arange(0 if first_level is None else 1, n_parts)
        before = (parts - 1) % n_parts
        self._add_level_after(rows[parts], before, self._repeats[before], -1.0)
        self._add_level_after(rows[n_parts:], self._repeated, self._repeats[self._repeated] - 1, -1.0)
        if first_level is not None:
            self._lp.add_entries(rows[0], np.array(list(first_level[1]), int), -np.array(list(first_level[1].values())))

    def _add_level_after(self, rows: np.ndarray, parts: np.ndarray, runs: np.ndarray, factor: float) -> None:
        """Add the level after a period has run n times.

        It is  leftⁿ × (floor + above) + (1 + left + … + leftⁿ⁻¹) × (end − left × floor).
        """
        period, last = self._sequence[parts], self._last_step[parts]
        left, is_cut_short = self.left[last], (last + 1) % self._steps.width > 0
        terms = np.where((left == 1) | (runs == 1), runs, (1 - left**runs) / np.where(left == 1, 1, 1 - left))
        self._lp.add_entries(rows, np.where(is_cut_short, self._level[last], self._end[period]), factor * terms)
        self._lp.add_entries(rows, self._above[parts], factor * left**runs)
        self._lp.add_entries(rows, self.floor[period], factor * (left**runs - terms * left))

    def add_dated(self, row: int, original_steps: np.ndarray, coefficients: np.ndarray) -> None:
        """Add to a row the true level at some steps of the full series."""
        if original_steps.tolist() == [self._steps.n_original - 1]:
            last = np.array([len(self._sequence) - 1])
            self._add_level_after(np.array([row]), last, self._repeats[last], coefficients.item())
            return
        step, part = self._steps.stands_for[original_steps], original_steps // self._steps.reduction.period_steps
        self._lp.add_entries(row, self._level[step], coefficients)
        self._lp.add_entries(row, self._above[part], coefficients * self.left[step])

    def sum_above(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns `above`, and what each adds to  Σ factors × level  over the steps of its part."""
        so_far = np.cumsum((factors * self.left).reshape(self._steps.n_periods, -1), axis=1).ravel()
        return self._above[: len(self._sequence)], so_far[self._last_step]

    @cached_property
    def spread(self) -> np.ndarray:
        """For each step, the column for the most that a part starts above its period's floor."""
        spread = self._columns("spread", self._steps.n_periods, 0.0)
        rows = self._rows("spread", len(self._period_at), -np.inf, 0.0)
        self._lp.add_entries(rows, self._above, 1.0)
        self._lp.add_entries(rows, spread[self._period_at], -1.0)
        return np.repeat(spread, self._steps.width)

    @cached_property
    def _ceiling(self) -> np.ndarray:
        ceiling = self._columns("ceiling", self._steps.n_periods, self._least)
        rows = self._lp.rows.add(Name("ceiling", (str(self._name),)), -np.inf, 0.0, np.arange(len(self._steps)))
        self._lp.add_entries(rows, self._level, 1.0)
        self._lp.add_entries(rows, np.repeat(ceiling, self._steps.width), -1.0)
        return ceiling

    def add_constant_limit(self, name: Name, most: float, terms: dict[int, float]) -> None:
        """Add  level + Σ terms ≤ most  for a lossless store. Only the top of each path counts, which solves faster."""
        rows = self._lp.rows.add(name, -np.inf, most, np.full(len(self._period_at), -1))
        self._lp.add_entries(rows, self._ceiling[self._period_at], 1.0)
        self._lp.add_entries(rows, self._above, 1.0)
        for column, factor in terms.items():
            self._lp.add_entries(rows, column, factor)
