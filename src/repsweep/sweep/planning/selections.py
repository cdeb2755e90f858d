"""Periods that workers choose: their stages in the store, and the timelines that wait for them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from repsweep.aggregation.base import Deferred
from repsweep.store.layout import Fixed, Layout, StageLayout, Variable
from repsweep.sweep.case import SELECTION
from repsweep.sweep.planning import resume
from repsweep.sweep.planning.description import padded
from repsweep.sweep.planning.followups import Followup
from repsweep.sweep.planning.reductions import Reduced

CHOICE = "selection_choice"
ROUND, LAST_ROUND = "selection_round", "selection_last_round"
_AFTERWARDS = ("representation", "extremes")
"""The options that act on clusters once they are chosen. Timelines that differ only in these share a selection."""


class Selections(NamedTuple):
    """Which selection each of the study's timelines takes its periods from, and whether that has been made.

    Attributes:
        methods: The options of each selection of the study.
        last_round: For those that have been made, the round that did it.
        size: How many the store has room for.
    """

    of: dict[int, int]
    methods: dict[int, Any]
    chosen: dict[int, np.ndarray]
    last_round: dict[int, int]
    coordinates: dict[str, np.ndarray]
    size: int

    @property
    def undecided(self) -> dict[int, int]:
        """The selections of the timelines that still wait."""
        return {at: selection for at, selection in self.of.items() if selection not in self.chosen}


def find_selections(old: Layout | None, timelines: Mapping[int, Reduced]) -> Selections:
    """Place the study's selections among the stored ones."""
    rows = {}
    for at, (wanted, _, _) in timelines.items():
        if isinstance(wanted.options, Deferred):
            # A method with rounds solves the model, so for it storage and rescaling matter too.
            unused = ("step_hours", *_AFTERWARDS, *(() if wanted.options.rounds else ("storage", "rescale")))
            rows[at] = {f"{SELECTION}_{key}": value for key, value in wanted.row.items() if key not in unused}
    stored: Any = old.fixed[CHOICE].values if old and CHOICE in old.fixed else []
    if not rows:
        return Selections({}, {}, {}, {}, {}, len(stored))
    coordinates, positions = resume.merge_rows(old, SELECTION, list(rows.values()))
    of = dict(zip(rows, positions, strict=True))
    methods = {own: timelines[at].wanted.options for at, own in of.items()}
    chosen = {at: row[row >= 0] for at, row in enumerate(stored) if row[0] >= 0}
    last_round = {at: int(old.fixed[LAST_ROUND].values[at]) for at in chosen if old}
    return Selections(of, methods, chosen, last_round, coordinates, len(coordinates[f"{SELECTION}_method"]))


def decided(timeline: Reduced, representative: np.ndarray) -> Reduced:
    """A timeline with the periods that were chosen for it."""
    assert isinstance(timeline.wanted.options, Deferred)
    return timeline._replace(reduction=timeline.wanted.options.represent(timeline.aggregator, representative))


def plan_selections(old: Layout | None, selections: Selections, sizes: Mapping[str, int]) -> list[Followup]:
    """The stage in which each round of each selection is a case. A selection that has been made keeps its cases."""
    if not selections.size:
        return []
    methods, count, stored = selections.methods, selections.size, old.fixed if old and CHOICE in old.fixed else {}
    n_rounds = max([1 + method.rounds for method in methods.values()] + [old.sizes.get(ROUND, 0) if old else 0])
    choices = list(stored[CHOICE].values) if stored else []
    choices += [np.zeros(0)] * (count - len(choices))
    link = padded(stored["timeline_selection"].values if stored else [], sizes["timeline"], -1)
    link[list(selections.of)] = list(selections.of.values())
    fixed = {name: Fixed((SELECTION,), values) for name, values in selections.coordinates.items()} | {
        ROUND: Fixed((ROUND,), np.arange(n_rounds)),
        "timeline_selection": Fixed(("timeline",), link, coordinate=False),
        LAST_ROUND: Fixed(
            (SELECTION,), padded(stored[LAST_ROUND].values if stored else [], count, -1), coordinate=False
        ),
        CHOICE: Fixed(
            (SELECTION, "original_period"),
            np.array([padded(row, sizes["original_period"], -1) for row in choices]),
            coordinate=False,
        ),
    }
    results = {
        "selection_map": Variable(("original_period",)),
        "selection_reason": Variable(("original_period",)),
        "selection_best": Variable(),
        "selection_score": Variable(),
        "selection_final": Variable(),
    }
    stage = StageLayout(SELECTION, SELECTION, results, rows=ROUND)
    cells = [
        (row, at) for at, method in methods.items() for row in range(1 + selections.last_round.get(at, method.rounds))
    ]
    return [Followup(stage, fixed, cells)]
