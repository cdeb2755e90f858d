"""How long each case will take, and how much memory: from its size at first, then from what was measured."""

from collections.abc import Mapping

import numpy as np

from repsweep.status import Status
from repsweep.sweep.case import MAIN, SELECTION, CaseKey, Outcome
from repsweep.sweep.planning.case_graph import CaseGraph, Column

# Fitted to the built-in solver on the Europe model, on one 2.5 GHz core with AVX2.
_SOLVE_SECONDS_PER_ENTRY = 9e-7
_BUILD_SECONDS_PER_ENTRY = 5.5e-6
_GROWTH = 0.26
"""Iterations grow with about this power of the number of steps."""
_SECONDS_PER_CASE = 0.012
_LEAST_SECONDS = 1e-4
_MB_PER_ENTRY = 6e-4
_MB_PER_PROCESS = 250
_SLOWER = {"piqp": 15.0, "highs": 30.0, "gurobi": 5.0}
_WITH_FIXED_SIZES = 0.25
_SECONDS_TO_SELECT = 5.0
_ROOM = 1.15
"""A case may need this many times the memory of the largest one like it so far."""


class Forecast:
    """Estimates for each column of an graph.

    The size of a case gives a first guess. Measurements correct it by their ratio to it, which is
    interpolated between the sizes that have been measured. Stored cases may come from another machine,
    so this run's own cases correct the result in turn.
    """

    RECALLED = ("status", "solve_seconds", "peak_memory_mb")

    def __init__(self, graph: CaseGraph) -> None:
        self._position = {column: i for i, column in enumerate(graph.columns)}
        self._stage = np.array([stage for stage, _ in graph.columns])
        steps = np.array([reduction.n_steps for reduction in graph.columns.values()], float)
        entries = steps * graph.plan.trial.entries_per_step
        slower = np.full(len(steps), _SLOWER.get(graph.plan.work.solver, 1.0))
        slower *= np.where([graph.has_fixed_sizes(column) for column in graph.columns], _WITH_FIXED_SIZES, 1)
        self._size = np.log(steps)
        self._builds_per_case = graph.builds_per_case
        self._solve = _SECONDS_PER_CASE + slower * _SOLVE_SECONDS_PER_ENTRY * entries * (steps / 24) ** _GROWTH
        self._build = _SECONDS_PER_CASE + _BUILD_SECONDS_PER_ENTRY * entries
        self._solve[self._stage == SELECTION] = _SECONDS_TO_SELECT
        self._build[self._stage == SELECTION] = _SECONDS_PER_CASE
        self._memory = _MB_PER_PROCESS + _MB_PER_ENTRY * entries
        self._seconds, self._count, self._stored_seconds, self._stored_count, self._peak = np.zeros((5, len(steps)))
        self._recalled = self._solve
        self.refresh()

    @property
    def measured(self) -> bool:
        """Whether any estimate rests on a measurement."""
        return any(self._is_measured)

    def is_measured(self, column: Column) -> bool:
        """Whether a column's own estimate does."""
        return self._is_measured[self._position[column]]

    def observe(self, key: CaseKey, outcome: Outcome) -> None:
        """Learn from a solved case. It counts after the next `refresh`, or at once if it is a first long one."""
        if outcome.status == Status.OPTIMAL:
            at = self._position[key.stage, key.column]
            self._seconds[at] += outcome.solve_seconds + outcome.model_seconds
            self._count[at] += 1
            self._peak[at] = np.fmax(self._peak[at], outcome.peak_memory_mb)
            if self._count[at] == 1 and self._seconds[at] > 1:
                self.refresh()

    def recall(self, stage: str, stored: Mapping[str, np.ndarray]) -> None:
        """Learn from a stage's stored cases. `stored` has its `RECALLED` arrays."""
        status, seconds, peak = (stored[name] for name in self.RECALLED)
        solved = (status == Status.OPTIMAL) & np.isfinite(seconds)
        for (name, column), at in self._position.items():
            if name == stage and column < solved.shape[1] and (rows := solved[:, column]).any():
                self._stored_seconds[at] += seconds[rows, column].sum()
                self._stored_count[at] += rows.sum()
                self._peak[at] = np.fmax.reduce(peak[rows, column], initial=0)
        recalled = self._corrected(self._solve, self._stored_seconds, self._stored_count)
        self._recalled = np.maximum(recalled, _LEAST_SECONDS)
        self.refresh()

    def _corrected(self, guess: np.ndarray, total: np.ndarray, count: np.ndarray) -> np.ndarray:
        """The means where there are any, and elsewhere the guess times their ratio to it."""
        mean, ratio = total / np.maximum(count, 1), np.ones(len(guess))
        for stage in np.unique(self._stage):
            own = self._stage == stage
            if not (known := np.flatnonzero(own & (count > 0))).size:
                known = np.flatnonzero((self._stage == MAIN) & (count > 0))
            if known.size:
                known = known[np.argsort(self._size[known])]
                ratio[own] = np.interp(self._size[own], self._size[known], mean[known] / guess[known])
        return np.where(count > 0, mean, ratio * guess)

    def refresh(self) -> None:
        """Bring the estimates up to date."""
        solve = self._corrected(self._recalled, self._seconds, self._count)
        self._is_measured = (self._count + self._stored_count > 0).tolist()
        memory = np.maximum(self._corrected(self._memory, self._peak, self._peak > 0), self._memory)
        self._case_seconds = (solve + self._builds_per_case * self._build).tolist()
        self._case_mb = np.where(self._peak > 0, _ROOM * self._peak, memory).tolist()

    def seconds(self, column: Column) -> float:
        """One case, on one core."""
        return self._case_seconds[self._position[column]]

    def build_seconds(self, column: Column) -> float:
        """Compiling the model, which each process that joins the column must do."""
        return self._build.item(self._position[column])

    def memory_mb(self, column: Column) -> float:
        """The peak of the process that solves one case."""
        return self._case_mb[self._position[column]]
