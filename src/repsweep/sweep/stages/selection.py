"""What the stages that choose periods or segments share: their table, and taking up a choice once it is made.

The table has a column for each selection, and a row for each of its rounds. Each method has a stage of its own,
which solves the columns of that method.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

import numpy as np

from repsweep.aggregation.base import Deferred
from repsweep.store.layout import Fixed, StageLayout, Variable
from repsweep.sweep.case import CaseKey
from repsweep.sweep.coordinates import padded, unpadded
from repsweep.sweep.selections import CHOICE, LAST_ROUND, SELECTION, with_choice
from repsweep.sweep.stages.base import CaseInputs, FollowUp, Revision, Stage, StagePlan, StoredResults, cells_at

Chooser = TypeVar("Chooser", bound=Deferred)

_ROUND = "selection_round"
_LINK = "timeline_selection"
_MAP = "selection_map"
_RESULTS = {
    _MAP: Variable(("original_period",)),
    "selection_reason": Variable(("original_period",)),
    "selection_best": Variable(),
    "selection_score": Variable(),
    "selection_final": Variable(),
}


class BySelection(Stage[CaseInputs], Generic[Chooser, CaseInputs]):
    """A stage with a column for each selection. It shares its table with the like stages of other methods.

    Attributes:
        method: The class of the options whose columns it solves.
    """

    method: type[Chooser]
    on_full_series = True

    @cached_property
    def methods(self) -> dict[int, Chooser]:
        """The options of each of the study's selections by this stage's method."""
        methods = self.context.selections.methods
        return {selection: method for selection, method in methods.items() if isinstance(method, self.method)}

    def shared_table(self, results: Mapping[str, Variable], rows: str = "scenario") -> StageLayout:
        """Return the stage's table, with some results beside those that other methods or earlier studies gave it."""
        earlier = self.context.layout.stages.get(self.name)
        return StageLayout(self.name, SELECTION, {**(earlier.results if earlier else {}), **results}, rows)

    def timeline_of(self, column: int) -> int:
        return self.context.selections.timelines_of(column)[-1]

    def last_round(self, selection: int) -> CaseKey:
        """Return the case after which a selection is made at the latest."""
        selections = self.context.selections
        number = selections.last_round.get(selection, selections.methods[selection].rounds)
        return CaseKey(SELECTION, number, selection)


class Choose(BySelection[Chooser, CaseInputs]):
    """A case is one round of one selection. It stores a choice, and `selection_final` if that is its last word.

    Attributes:
        choice: The name of the array with the choice, and the dimension that it lies along.
    """

    name = SELECTION
    choice: ClassVar[tuple[str, str]] = _MAP, "original_period"
    needs_model = False
    goes_first = True

    def plan(self) -> StagePlan | None:
        if not self.context.selections.size:
            return None
        cells = [(number, own) for own in self.methods for number in range(self.last_round(own).row + 1)]
        name, dim = self.choice
        results = _RESULTS | ({name: Variable((dim,))} if cells else {})
        return StagePlan(self.shared_table(results, rows=_ROUND), cells_at(cells), self._arrays())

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
        return [self.last_round(selection)] if selection in self.methods else []

    def later_cases(self, key: CaseKey) -> list[CaseKey]:
        """Return the cases that were planned to follow a round."""
        return [key._replace(row=number) for number in range(key.row + 1, self.last_round(key.column).row + 1)]

    def follow_up(self, key: CaseKey, results: StoredResults) -> FollowUp | None:
        """If a round had the last word, give its choice to the timelines that wait, and drop the later rounds."""
        selections = self.context.selections
        if key.column in selections.chosen or not results.number(key, "selection_final"):
            return None
        name, _ = self.choice
        stored = results.array(key, name)
        choice = unpadded(stored)
        revisions: list[Revision] = [(LAST_ROUND, key.column, key.row)]
        if name == _MAP:
            revisions.append((CHOICE, key.column, padded(choice, len(stored), -1)))
        timelines = {
            position: with_choice(self.context.timelines[position], choice)
            for position in selections.timelines_of(key.column)
        }
        follow_up = FollowUp(self.later_cases(key), revisions, timelines)
        selections.chosen[key.column] = choice
        selections.last_round[key.column] = key.row
        return follow_up
