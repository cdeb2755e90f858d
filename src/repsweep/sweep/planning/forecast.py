"""How long each case will take, and how much memory: from trial solves or its size, then from solved cases."""

from collections.abc import Mapping

import numpy as np

from repsweep.status import Status
from repsweep.sweep.case import CaseKey, Column, Outcome
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.extrapolation import MB_PER_ENTRY, Basis, Estimate, is_linked

# A first guess where there are no trial solves, as at the start of a run. It puts the work in order, and the first
# solved cases correct it. The times are roughly those of the Europe model. An entry is one of the matrix.
_SOLVE_SECONDS_PER_ENTRY = 9e-7
_GROWTH = 0.26
"""Iterations grow with about this power of the number of steps."""
_SECONDS_PER_CASE = 0.012
_LEAST_SECONDS = 1e-4
_MB_PER_PROCESS = 250
_TIMES_SLOWER = {"piqp": 15.0, "highs": 30.0, "gurobi": 5.0}
_SHARE_WITH_FIXED_CAPACITIES = 0.25
_SECONDS_WITHOUT_MODEL = 5.0
_MEMORY_MARGIN = 1.15
"""A case may need this many times the memory of the largest one like it so far."""


class Forecast:
    """Estimates for each column of a case graph. Every array in it has an entry for each column.

    Trial solves give a first guess, or else the size of a case does. Solved cases correct it by their ratio
    to it, which is interpolated between the sizes that have been solved. Stored cases may come from another
    machine, so this run's own cases correct the result in turn.

    Args:
        graph: The cases.
        from_trials: What trial solves say of some columns.
    """

    RECALLED = ("status", "solve_seconds", "peak_memory_mb")
    """The arrays of a stage that `recall` needs."""

    def __init__(self, graph: CaseGraph, from_trials: Mapping[Column, Estimate] = {}) -> None:
        self._index = {column: index for index, column in enumerate(graph.columns)}
        stages = [graph.stage_of[column] for column in graph.columns]
        self._stage_name = np.array([stage.name for stage in stages])
        self._is_main = np.array([stage.is_main for stage in stages], bool)
        self._is_linked = np.array([is_linked(reduction) for reduction in graph.columns.values()], bool)
        self._from_trials = from_trials
        self._builds_per_case = graph.builds_per_case

        steps = np.array([reduction.n_steps for reduction in graph.columns.values()], float)
        entries = steps * graph.plan.info.entries_per_step
        is_fixed = [graph.stage_of[column].fixes_capacities(column[1]) for column in graph.columns]
        pace = _TIMES_SLOWER.get(graph.plan.run_context.solver, 1.0) * np.where(
            is_fixed, _SHARE_WITH_FIXED_CAPACITIES, 1
        )
        solve = _SECONDS_PER_CASE + pace * _SOLVE_SECONDS_PER_ENTRY * entries * (steps / 24) ** _GROWTH
        needs_model = np.array([stage.needs_model for stage in stages], bool)
        self._log_steps = np.log(steps)
        self._guessed_seconds = np.where(needs_model, solve, _SECONDS_WITHOUT_MODEL)
        self._build_seconds = (
            _SECONDS_PER_CASE + needs_model * graph.plan.run_context.source.build_seconds_per_entry * entries
        )
        self._guessed_mb = _MB_PER_PROCESS + MB_PER_ENTRY * entries
        for column, estimate in from_trials.items():
            index = self._index[column]
            self._guessed_seconds[index] = _SECONDS_PER_CASE + estimate.seconds
            self._build_seconds[index] = estimate.build_seconds
            self._guessed_mb[index] = estimate.memory_mb
        if from_trials:  # A case that needs no model is not among the large ones.
            self._guessed_mb[~needs_model] = min(estimate.memory_mb for estimate in from_trials.values())

        self._seconds, self._count = np.zeros((2, len(steps)))
        self._stored_seconds, self._stored_count = np.zeros((2, len(steps)))
        self._peak_mb = np.zeros(len(steps))
        self._recalled_seconds = self._guessed_seconds
        self.refresh()

    @property
    def measured(self) -> bool:
        """Whether any estimate rests on a measurement."""
        return any(self._is_measured)

    def is_measured(self, column: Column) -> bool:
        """Return whether a column's estimate rests on one of its own cases."""
        return self._is_measured[self._index[column]]

    def basis(self, column: Column) -> Basis:
        """Return what a column's estimate rests on."""
        if self.is_measured(column):
            return Basis.SOLVED
        return self._from_trials[column].basis if column in self._from_trials else Basis.GUESSED

    def observe(self, key: CaseKey, outcome: Outcome) -> None:
        """Learn from a solved case. It counts after the next `refresh`, or at once if it is a first long one."""
        if outcome.status != Status.OPTIMAL:
            return
        index = self._index[key.stage, key.column]
        self._seconds[index] += outcome.solve_seconds + outcome.model_seconds
        self._count[index] += 1
        self._peak_mb[index] = np.fmax(self._peak_mb[index], outcome.peak_memory_mb)
        if self._count[index] == 1 and self._seconds[index] > 1:
            self.refresh()

    def recall(self, stage: str, stored: Mapping[str, np.ndarray]) -> None:
        """Learn from a stage's stored cases. `stored` has its `RECALLED` arrays."""
        status, seconds, peak_mb = (stored[name] for name in self.RECALLED)
        is_solved = (status == Status.OPTIMAL) & np.isfinite(seconds)
        for (name, column), index in self._index.items():
            if name == stage and column < is_solved.shape[1]:
                rows = is_solved[:, column]
                self._stored_seconds[index] += seconds[rows, column].sum()
                self._stored_count[index] += rows.sum()
                self._peak_mb[index] = np.fmax.reduce(peak_mb[rows, column], initial=0)
        recalled = self._corrected_seconds(self._guessed_seconds, self._stored_seconds, self._stored_count)
        self._recalled_seconds = np.maximum(recalled, _LEAST_SECONDS)
        self.refresh()

    def _corrected_seconds(self, guess: np.ndarray, total: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Correct times by cases of their own kind if there are any, as linked storage can take many times longer."""
        corrected = self._corrected(guess, total, count)
        for is_alike in (self._is_linked, ~self._is_linked):
            if not is_alike.all() and count[is_alike & self._is_main].any():
                corrected[is_alike] = self._corrected(guess, total, count * is_alike)[is_alike]
        return corrected

    def _corrected(self, guess: np.ndarray, total: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Return the measured mean where there is one, and elsewhere the guess times the means' ratio to it."""
        mean = total / np.maximum(count, 1)
        ratio = np.ones(len(guess))
        for name in np.unique(self._stage_name):
            in_stage = self._stage_name == name
            known = np.flatnonzero(in_stage & (count > 0))
            if not known.size:
                known = np.flatnonzero(self._is_main & (count > 0))
            if known.size:
                known = known[np.argsort(self._log_steps[known])]
                ratio[in_stage] = np.interp(
                    self._log_steps[in_stage], self._log_steps[known], mean[known] / guess[known]
                )
        return np.where(count > 0, mean, ratio * guess)

    def refresh(self) -> None:
        """Bring the estimates up to date."""
        self._is_measured: list[bool] = (self._count + self._stored_count > 0).tolist()
        solve = self._corrected_seconds(self._recalled_seconds, self._seconds, self._count)
        self._case_seconds: list[float] = (solve + self._builds_per_case * self._build_seconds).tolist()
        has_peak = self._peak_mb > 0
        inferred_mb = np.maximum(self._corrected(self._guessed_mb, self._peak_mb, has_peak), self._guessed_mb)
        self._case_mb: list[float] = np.where(has_peak, _MEMORY_MARGIN * self._peak_mb, inferred_mb).tolist()

    def seconds(self, column: Column) -> float:
        """Return the time for one case, on one core."""
        return self._case_seconds[self._index[column]]

    def build_seconds(self, column: Column) -> float:
        """Return the time for compiling the model, which each process that joins the column must do."""
        return self._build_seconds.item(self._index[column])

    def memory_mb(self, column: Column) -> float:
        """Return the peak memory of the process that solves one case."""
        return self._case_mb[self._index[column]]
