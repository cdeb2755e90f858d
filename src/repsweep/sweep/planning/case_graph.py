"""The cases of a plan: which there are, what each waits for, and what each is given."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from repsweep.aggregation.reduction import Reduction
from repsweep.model.instance import DESIGN
from repsweep.sweep.case import MAIN, NEAR_OPTIMAL, PROBE, REDISPATCH, SELECTION, Case, CaseKey
from repsweep.sweep.planning.description import describe_one, padded
from repsweep.sweep.planning.plan import Plan
from repsweep.sweep.planning.selection_cases import STAGES, SelectionCases, Stored, whole_numbers
from repsweep.sweep.planning.selections import CHOICE, LAST_ROUND, decided

Column = tuple[str, int]
"""A stage, and a position along its second dimension. Its cases share a timeline."""

Revision = tuple[str, Any, Any]
"""New values for part of an array that belongs to no case: its name, the index, the values."""


class CaseGraph:
    """A plan's cases.

    Attributes:
        columns: The timeline that each column is solved on.
        builds_per_case: How often a case needs a compilation beyond its column's first.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self._layout = plan, plan.layout
        self._undecided = plan.selections.undecided
        self._selections = SelectionCases(plan)
        benchmarks = {t.wanted.variant: at for at, t in plan.timelines.items() if t.wanted.options is None}
        self._benchmark = {at: benchmarks.get(t.wanted.variant, -1) for at, t in plan.timelines.items()}
        # Columns that work on the same full series share one reduction, and so one compiled model.
        self._full = {t.wanted.variant: Reduction.first(t.aggregator.inputs.n_steps) for t in plan.timelines.values()}
        self.columns: dict[Column, Reduction] = {
            (stage, at): self._reduction(stage, at)
            for stage in self._layout.stages
            for at in np.flatnonzero(self.wanted(stage).any(axis=0)).tolist()
        }
        # Scenarios that share their constraints follow one another, so that they share one compilation.
        rank: dict[tuple[Any, ...], int] = {}
        scenarios = np.flatnonzero(self.wanted(MAIN).any(axis=1)).tolist()
        self._order = np.array(sorted(scenarios, key=lambda s: rank.setdefault(plan.structure(s), len(rank))))
        self.builds_per_case = (len(rank) - 1) / len(scenarios)

    def _solved_on(self, stage: str, column: int) -> int:
        if stage == NEAR_OPTIMAL:
            return self._layout.labels("extreme_timeline")[column]
        if stage in STAGES:
            return self._selections.timeline[column]
        return self._benchmark[column] if stage == REDISPATCH else column

    def _reduction(self, stage: str, column: int) -> Reduction:
        timeline = self.plan.timelines[self._solved_on(stage, column)]
        return (
            self._full[timeline.wanted.variant]
            if stage in STAGES or timeline.wanted.options is None
            else timeline.reduction
        )

    def wanted(self, stage: str) -> np.ndarray:
        """Which cells of a stage belong to the study."""
        return self._layout.fixed[self._layout.stages[stage].key("in_study")].values

    def cases(self) -> Iterator[CaseKey]:
        """Every case of the study."""
        for stage, column in self.columns:
            wanted = self.wanted(stage)[:, column]
            rows = np.arange(len(wanted)) if stage in STAGES else self._order
            for row in rows[wanted[rows]].tolist():
                yield CaseKey(stage, row, column)

    def has_fixed_sizes(self, column: Column) -> bool:
        """Whether its cases only operate a design, which is much quicker than finding one."""
        return column[0] in STAGES or (column[0] == REDISPATCH and column[1] != self._benchmark[column[1]])

    def needs(self, key: CaseKey) -> list[CaseKey]:
        """The cases that must have ended before this one can start."""
        if key.stage in STAGES:
            return self._selections.needs(key)
        if key.stage == NEAR_OPTIMAL:
            return [CaseKey(MAIN, key.row, self._solved_on(key.stage, key.column))]
        if self.has_fixed_sizes((key.stage, key.column)):
            return [CaseKey(MAIN, *key.cell), CaseKey(REDISPATCH, key.row, self._benchmark[key.column])]
        if key.stage == MAIN and (selection := self._undecided.get(key.column)) is not None:
            return [self._selections.last(selection)]
        return []

    def does_without(self, need: CaseKey) -> bool:
        """Whether the cases that wait for this one go on if it fails."""
        return need.stage == PROBE

    def awaits(self, key: CaseKey) -> bool:
        """Whether a case belongs to a selection that is still to be made."""
        return key.stage == SELECTION and key.column in self._undecided.values()

    def adopt(self, key: CaseKey, stored: Stored) -> tuple[list[Revision], list[CaseKey]]:
        """Take up the periods of a solved selection case, if they are its last word.

        Returns:
            What the store must now say, in order, and the cases that are no longer needed.
        """
        if not stored(key.stage, key.cell, "selection_final"):
            return [], []
        found = stored(key.stage, key.cell, "selection_map")
        representative, needless = whole_numbers(found), self._selections.after(key)
        revisions: list[Revision] = [(self._layout.stages[k.stage].key("in_study"), k.cell, False) for k in needless]
        revisions += [(LAST_ROUND, key.column, key.row), (CHOICE, key.column, padded(representative, len(found), -1))]
        for at in [at for at, selection in self._undecided.items() if selection == key.column]:
            timeline = decided(self.plan.timelines[at], representative)
            self.columns[MAIN, at] = timeline.reduction
            rows = describe_one(self._layout, timeline.reduction, timeline.aggregator.inputs)
            revisions += [(name, at, row) for name, row in rows.items()]
            del self._undecided[at]
        return revisions, needless

    def case(self, key: CaseKey, stored: Stored) -> Case:
        """What a worker needs to solve it."""
        if key.stage in STAGES:
            return self._selections.case(key, stored)
        ensemble, needs = self.plan.ensemble, self.needs(key)
        timeline = self.plan.timelines[self._solved_on(key.stage, key.column)].wanted

        def value(need: CaseKey, name: str) -> Any:
            found = stored(need.stage, need.cell, name)
            dims = self._layout.stages[need.stage].results[name].dims
            return dict(zip(self._layout.labels(dims[0]), found.tolist(), strict=True)) if dims else float(found)

        given: dict[str, Any] = {}
        if key.stage == REDISPATCH:
            given["voll"] = self._layout.attrs["voll"]
            if needs:
                given |= {DESIGN: value(needs[0], DESIGN), "optimum": value(needs[1], "redispatch_cost")}
                given["policy_price"] = value(needs[1], "policy_price") if self.plan.trial.policies else {}
                given["found_on"] = self.plan.timelines[key.column].wanted.row
        elif key.stage == NEAR_OPTIMAL:
            name, region, sense, slack = (
                self._layout.labels(f"extreme_{part}")[key.column] for part in ("quantity", "region", "sense", "slack")
            )
            quantity = next(quantity for quantity in self.plan.trial.quantities if quantity.name == name)
            dims = self.plan.trial.outputs[quantity.output].dims
            labels = {dim: region for dim in dims if region and dim != "technology"} | quantity.selection
            given = {"output": quantity.output, "labels": labels, "sense": sense, "slack": slack}
            given["optimum"] = value(needs[0], "cost")
        return Case(key, dict(zip(ensemble.names, ensemble.rows[key.row], strict=True)) | dict(timeline.variant), given)
