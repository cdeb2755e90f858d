"""Periods or segments that workers choose or bound, as that takes solves. One such choice is a *selection*.

Timelines that differ only in what happens after the choice share a selection.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from repsweep.aggregation.base import Deferred
from repsweep.aggregation.methods import Segments
from repsweep.store.layout import Layout
from repsweep.sweep.case import ParameterValue
from repsweep.sweep.context import PlannedTimeline
from repsweep.sweep.coordinates import merge_rows, unpadded

SELECTION = "selection"
"""The store's dimension of selections."""
CHOICE = "selection_choice"
"""The array with each selection's representative for each period, or -1 until it is made.

Segments have none there. Their selection has one timeline, whose `segment_length` is the choice.
"""
LAST_ROUND = "selection_last_round"


@dataclass
class Selections:
    """A run's selections, by their position in the store.

    Attributes:
        size: How many there are, those of earlier studies included.
        of_timeline: For each of the study's timelines that has one, its selection.
        methods: The options of each selection of the study.
        chosen: For those that have been made, the representative of each period, or the length of each segment.
        last_round: For those that have been made, the round that did it, or -1 if it took none.
        coordinates: The store's coordinates along the dimension.
    """

    size: int
    of_timeline: dict[int, int] = field(default_factory=dict)
    methods: dict[int, Deferred] = field(default_factory=dict)
    chosen: dict[int, np.ndarray] = field(default_factory=dict)
    last_round: dict[int, int] = field(default_factory=dict)
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)

    def timelines_of(self, selection: int) -> list[int]:
        """Return the study's timelines that take their periods from a selection."""
        return [timeline for timeline, own in self.of_timeline.items() if own == selection]

    def waiting_timelines(self) -> list[int]:
        """Return the timelines whose periods are still to be chosen."""
        return [timeline for timeline, selection in self.of_timeline.items() if selection not in self.chosen]


def has_periods(layout: Layout, position: int) -> bool:
    """Return whether a store has a timeline, with its periods or segments chosen."""
    return position < layout.sizes["timeline"] and layout.fixed["period_map"].values[position, 0] >= 0


def find_selections(stored: Layout | None, timelines: Mapping[int, PlannedTimeline]) -> Selections:
    """Place the study's selections among the stored ones."""
    choices = list(stored.fixed[CHOICE].values) if stored and CHOICE in stored.fixed else []
    methods = {
        position: timeline.spec.options
        for position, timeline in timelines.items()
        if isinstance(timeline.spec.options, Deferred)
        and (timeline.spec.options.needs_workers or timeline.spec.options.probes_by_round)
    }
    if not methods:
        return Selections(len(choices))
    rows = [_coordinates(timelines[position], method) for position, method in methods.items()]
    coordinates, positions = merge_rows(stored, SELECTION, rows)
    chosen = {selection: unpadded(row) for selection, row in enumerate(choices) if row[0] >= 0}
    last_round = {selection: int(stored.fixed[LAST_ROUND].values[selection]) for selection in chosen if stored}
    for (position, method), selection in zip(methods.items(), positions, strict=True):
        if not isinstance(method, Segments):
            continue
        if stored and has_periods(stored, position):
            chosen[selection] = unpadded(stored.fixed["segment_length"].values[position])
            last_round[selection] = int(stored.fixed[LAST_ROUND].values[selection])
        elif not method.needs_workers:
            chosen[selection], last_round[selection] = method.first_lengths(timelines[position].aggregator), -1
    return Selections(
        size=len(coordinates[f"{SELECTION}_method"]),
        of_timeline=dict(zip(methods, positions, strict=True)),
        methods=dict(zip(positions, methods.values(), strict=True)),
        chosen=chosen,
        last_round=last_round,
        coordinates=coordinates,
    )


def _coordinates(timeline: PlannedTimeline, method: Deferred) -> dict[str, ParameterValue]:
    """Return those of a timeline's options that its selection depends on."""
    irrelevant = {"step_hours", "representation", "extremes"}
    if not method.probes_by_round:  # Only a method with probes solves the model.
        irrelevant |= {"storage", "rescale"}
    return {f"{SELECTION}_{name}": value for name, value in timeline.spec.row.items() if name not in irrelevant}


def with_choice(timeline: PlannedTimeline, choice: np.ndarray) -> PlannedTimeline:
    """Return a timeline with the periods or segments that were chosen for it."""
    assert isinstance(timeline.spec.options, Deferred)
    return timeline._replace(reduction=timeline.spec.options.represent(timeline.aggregator, choice))
