"""The cases of a plan: which there are, what each waits for, and what each is given."""

import pickle
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from repsweep.aggregation.reduction import Reduction
from repsweep.sweep.case import Case, CaseKey, Column
from repsweep.sweep.planning.description import describe_timeline
from repsweep.sweep.planning.plan import Plan
from repsweep.sweep.stages.base import FollowUp, Revision, Stage, StoredResults

ReadCell = Callable[[str, tuple[int, int], str], ArrayLike]
"""Reads one case's values from the store, by stage, cell and the array's name."""


class CaseGraph:
    """A plan's cases. It asks their stages, and knows none of them by name.

    Attributes:
        stage_of: The stage of each column that has cases.
        columns: The timeline that each of those columns is solved on.
        builds_per_case: How often a case needs a compilation beyond its column's first.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.stage_of: dict[Column, Stage] = {}
        for stage, stage_plan in plan.stages.items():
            rows, columns = stage_plan.cells
            if rows.size:
                self.stage_of |= {(stage.name, column): stage for column in np.unique(columns).tolist()}

        # Columns on the same full series share one reduction, and so one compiled model.
        self._full_series = {
            variant: Reduction.first(inputs.n_steps) for variant, inputs in plan.run_context.inputs.items()
        }
        self.columns = {column: self._reduction(column) for column in self.stage_of}
        self._awaited = {column: self._periods_awaited_by(column) for column in self.stage_of}

        # Scenarios that share their constraints follow one another, so that they share one compilation.
        structures = [plan.structure(scenario) for scenario in range(len(plan.ensemble.rows))]
        rank = {structure: number for number, structure in enumerate(dict.fromkeys(structures))}
        self._scenario_order = np.argsort([rank[structure] for structure in structures], kind="stable")
        in_study = {structures[scenario] for scenario in plan.context.scenarios}
        self.builds_per_case = (len(in_study) - 1) / len(plan.context.scenarios)

    def timeline_of(self, column: Column) -> int:
        """Return the position of the timeline that a column belongs to."""
        return self.stage_of[column].timeline_of(column[1])

    def _reduction(self, column: Column) -> Reduction:
        timeline = self.plan.timelines[self.timeline_of(column)]
        if timeline.is_benchmark or self.stage_of[column].on_full_series:
            return self._full_series[timeline.spec.variant]
        return timeline.reduction

    def _periods_awaited_by(self, column: Column) -> list[CaseKey]:
        """Return the cases that must choose a column's periods first."""
        if self.stage_of[column].on_full_series:
            return []
        return [key for stage in self.plan.stages for key in stage.awaited_by_timeline(self.timeline_of(column))]

    def wanted(self, stage: str) -> np.ndarray:
        """Return a mask of the cells of a stage that belong to the study."""
        layout = self.plan.layout
        return layout.fixed[layout.stages[stage].key("in_study")].values

    def cases(self) -> Iterator[CaseKey]:
        """Yield every case of the study, column by column."""
        for name, column in self.columns:
            wanted = self.wanted(name)[:, column]
            has_scenario_rows = self.plan.layout.stages[name].rows == "scenario"
            rows = self._scenario_order if has_scenario_rows else np.arange(len(wanted))
            for row in rows[wanted[rows]].tolist():
                yield CaseKey(name, row, column)

    def dependencies(self, key: CaseKey) -> list[CaseKey]:
        """Return the cases that must have ended before this one can start."""
        column = key.stage, key.column
        return self._awaited[column] + self.stage_of[column].dependencies(key)

    def is_optional(self, dependency: CaseKey) -> bool:
        """Return whether cases that depend on this one may still run after it has failed."""
        return self.stage_of[dependency.stage, dependency.column].is_optional

    def case(self, key: CaseKey, read: ReadCell) -> Case:
        """Return what a worker needs to solve a case whose dependencies have ended."""
        column, ensemble = (key.stage, key.column), self.plan.ensemble
        stage = self.stage_of[column]
        scenario = stage.scenario_of(key)
        swept = {} if scenario is None else dict(zip(ensemble.names, ensemble.rows[scenario], strict=True))
        swept |= self.plan.timelines[self.timeline_of(column)].spec.variant
        inputs = stage.inputs(key, StoredResults(self.plan.layout, read))
        return Case(key, swept, pickle.dumps((type(stage), inputs)))

    def follow_up(self, key: CaseKey, read: ReadCell) -> FollowUp | None:
        """Take up what a solved case changes in the run. Return it, with all the revisions to store."""
        layout = self.plan.layout
        follow_up = self.stage_of[key.stage, key.column].follow_up(key, StoredResults(layout, read))
        if follow_up is None:
            return None
        revisions: list[Revision] = [
            (layout.stages[dropped.stage].key("in_study"), dropped.cell, False) for dropped in follow_up.dropped
        ]
        revisions += follow_up.revisions
        for position, timeline in follow_up.timelines.items():
            description = describe_timeline(layout, timeline)
            revisions += [(name, position, row) for name, row in description.items()]
            for column in self.columns:
                if self._awaited[column] and self.timeline_of(column) == position:
                    self.columns[column] = timeline.reduction
                    self._awaited[column] = []
        return follow_up._replace(revisions=revisions)
