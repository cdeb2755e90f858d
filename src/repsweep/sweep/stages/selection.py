"""What the stages that choose periods share: their table in the store, and taking up a choice once it is made.

The table has a column for each selection, and a row for each of its rounds. Each method has a stage of its own,
which solves the columns of that method.
"""

from typing import ClassVar

import numpy as np

from repsweep.aggregation.base import Deferred
from repsweep.store.layout import Fixed, StageLayout, Variable
from repsweep.sweep.case import CaseKey
from repsweep.sweep.coordinates import padded, unpadded
from repsweep.sweep.selections import CHOICE, LAST_ROUND, SELECTION, with_choice
from repsweep.sweep.stages.base import CaseInputs, FollowUp, Stage, StagePlan, StoredResults, cells_at

_ROUND = "selection_round"
_LINK = "timeline_selection"
_RESULTS = {
    "selection_map": Variable(("original_period",)),
    "selection_reason": Variable(("original_period",)),
    "selection_best": Variable(),
    "selection_score": Variable(),
    "selection_final": Variable(),
}


class BySelection(Stage[CaseInputs]):
    """A stage with a column for each selection."""

    on_full_series = True

    def timeline_of(self, column: int) -> int:
        return self.context.selections.timelines_of(column)[-1]

    def last_round(self, selection: int) -> CaseKey:
        """Return the case after which a selection is made at the latest."""
        selections = self.context.selections
        number = selections.last_round.get(selection, selections.methods[selection].rounds)
        return CaseKey(SELECTION, number, selection)


class ChoosePeriods(BySelection[CaseInputs]):
    """A case is one round of one selection. It stores `selection_map`, and `selection_final` if that is its last word.

    Attributes:
        method: The class of the options whose selections this stage makes.
    """

    name = SELECTION
    method: ClassVar[type[Deferred]]
    needs_model = False
    goes_first = True

    def plan(self) -> StagePlan | None:
        selections = self.context.selections
        if not selections.size:
            return None
        own = [selection for selection, method in selections.methods.items() if isinstance(method, self.method)]
        cells = [(number, selection) for selection in own for number in range(self.last_round(selection).row + 1)]
        return StagePlan(StageLayout(self.name, SELECTION, _RESULTS, rows=_ROUND), cells_at(cells), self._arrays())

    def _arrays(self) -> dict[str, Fixed]:
        """Return the arrays of all selections, grown to hold this study's. They are the same for every method."""
        selections, sizes, stored = self.context.selections, self.context.layout.sizes, self.context.stored

        def earlier(name: str) -> np.ndarray:
            return stored.fixed[name].values if stored and name in stored.fixed else np.zeros(0, int)

        n_rounds = max([len(earlier(_ROUND)), *(1 + method.rounds for method in selections.methods.values())])
        link = padded(earlier(_LINK), sizes["timeline"], -1)
        link[list(selections.of_timeline)] = list(selections.of_timeline.values())
        choices = np.full((selections.size, sizes["original_period"]), -1, np.int32)
        for selection, choice in enumerate(earlier(CHOICE)):
            choices[selection, : len(choice)] = choice
        return {
            **{name: Fixed((SELECTION,), values) for name, values in selections.coordinates.items()},
            _ROUND: Fixed((_ROUND,), np.arange(n_rounds)),
            _LINK: Fixed(("timeline",), link, coordinate=False),
            LAST_ROUND: Fixed((SELECTION,), padded(earlier(LAST_ROUND), selections.size, -1), coordinate=False),
            CHOICE: Fixed((SELECTION, "original_period"), choices, coordinate=False),
        }

    def scenario_of(self, key: CaseKey) -> None:
        return None

    def awaited_by_timeline(self, timeline: int) -> list[CaseKey]:
        selections = self.context.selections
        selection = selections.of_timeline.get(timeline)
        if selection is None or selection in selections.chosen:
            return []
        return [self.last_round(selection)] if isinstance(selections.methods[selection], self.method) else []

    def later_cases(self, key: CaseKey) -> list[CaseKey]:
        """Return the cases that were planned to follow a round."""
        return [key._replace(row=number) for number in range(key.row + 1, self.last_round(key.column).row + 1)]

    def follow_up(self, key: CaseKey, results: StoredResults) -> FollowUp | None:
        """If a round had the last word, give its periods to the timelines that wait, and drop the later rounds."""
        selections = self.context.selections
        if key.column in selections.chosen or not results.number(key, "selection_final"):
            return None
        stored_map = results.array(key, "selection_map")
        representative = unpadded(stored_map)
        follow_up = FollowUp(
            dropped=self.later_cases(key),
            revisions=[
                (LAST_ROUND, key.column, key.row),
                (CHOICE, key.column, padded(representative, len(stored_map), -1)),
            ],
            timelines={
                position: with_choice(self.context.timelines[position], representative)
                for position in selections.timelines_of(key.column)
            },
        )
        selections.chosen[key.column] = representative
        selections.last_round[key.column] = key.row
        return follow_up
