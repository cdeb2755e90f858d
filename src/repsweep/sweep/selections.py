"""Periods that workers choose: their stages in the store, and the timelines that wait for them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from repsweep.aggregation.base import Deferred
from repsweep.store.layout import Fixed, Layout, Stage, Variable
from repsweep.sweep import resume
from repsweep.sweep.case import SELECTION
from repsweep.sweep.description import padded
from repsweep.sweep.followups import Followup
from repsweep.sweep.reductions import Reduced

CHOICE = "selection_choice"
ROUND = "selection_round"
_AFTERWARDS = ("representation", "extremes", "rescale")
"""The options that act on clusters once they are chosen. Timelines that differ only in these share a selection."""


class Selections(NamedTuple):
    """Which selection each of the study's timelines takes its periods from, and whether that has been made."""

    of: dict[int, int]
    chosen: dict[int, np.ndarray]
    coordinates: dict[str, np.ndarray]

    @property
    def undecided(self) -> dict[int, int]:
        """The selections of the timelines that still wait."""
        return {at: selection for at, selection in self.of.items() if selection not in self.chosen}


def find_selections(old: Layout | None, timelines: Mapping[int, Reduced]) -> Selections:
    """Place the study's selections among the stored ones."""
    rows = {}
    for at, (wanted, _, _) in timelines.items():
        if isinstance(wanted.options, Deferred):
            unused = ("step_hours", *_AFTERWARDS, *(() if wanted.options.rounds else ("storage",)))
            rows[at] = {f"{SELECTION}_{key}": value for key, value in wanted.row.items() if key not in unused}
    if not rows:
        return Selections({}, {}, {})
    coordinates, positions = resume.merge_rows(old, SELECTION, list(rows.values()))
    stored: Any = old.fixed[CHOICE].values if old and CHOICE in old.fixed else []
    chosen = {at: row[row >= 0] for at, row in enumerate(stored) if row[0] >= 0}
    return Selections(dict(zip(rows, positions, strict=True)), chosen, coordinates)


def decided(timeline: Reduced, representative: np.ndarray) -> Reduced:
    """A timeline with the periods that were chosen for it."""
    assert isinstance(timeline.wanted.options, Deferred)
    return timeline._replace(reduction=timeline.wanted.options.represent(timeline.aggregator, representative))


def plan_selections(
    old: Layout | None, selections: Selections, timelines: Mapping[int, Reduced], sizes: Mapping[str, int]
) -> list[Followup]:
    """The stage in which each round of each selection is a case. A selection that has been made keeps its cases."""
    if not selections.of and not (old and CHOICE in old.fixed):
        return []
    methods: dict[int, Any] = {own: timelines[at].wanted.options for at, own in selections.of.items()}
    stored = old.fixed if old and CHOICE in old.fixed else {}
    count = len(selections.coordinates[f"{SELECTION}_method"]) if selections.of else len(stored[CHOICE].values)
    n_rounds = max([1 + method.rounds for method in methods.values()] + [old.sizes.get(ROUND, 0) if old else 0])
    choices = list(stored[CHOICE].values) if stored else []
    choices += [np.zeros(0)] * (count - len(choices))
    link = padded(stored["timeline_selection"].values if stored else [], sizes["timeline"], -1)
    link[list(selections.of)] = list(selections.of.values())
    fixed = {name: Fixed((SELECTION,), values) for name, values in selections.coordinates.items()} | {
        ROUND: Fixed((ROUND,), np.arange(n_rounds)),
        "timeline_selection": Fixed(("timeline",), link, coordinate=False),
        CHOICE: Fixed(
            (SELECTION, "original_period"),
            np.array([padded(row, sizes["original_period"], -1) for row in choices]),
            coordinate=False,
        ),
    }
    results = {
        "selection_map": Variable(("original_period",)),
        "selection_score": Variable(),
        "selection_final": Variable(),
    }
    stage = Stage(SELECTION, SELECTION, results, rows=ROUND)
    cells = [
        (row, at)
        for at, method in methods.items()
        for row in (
            np.flatnonzero(stored[stage.key("in_study")].values[:, at]).tolist()
            if at in selections.chosen
            else range(1 + method.rounds)
        )
    ]
    return [Followup(stage, fixed, cells)]
