"""The cases of a plan: which there are, what each waits for, and what each is given."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from repsweep.aggregation.timeline import Reduction
from repsweep.sweep.case import MAIN, Case, Key
from repsweep.sweep.plan import Plan

Stored = Callable[[str, tuple[int, int], str], Any]
"""Reads one case's value, by stage, cell and array name."""


class Agenda:
    """A plan's cases, in *columns* that share a stage and a timeline."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.columns: dict[tuple[str, int], Reduction] = {(MAIN, at): r for at, r in plan.reductions.items()}
        # Scenarios that share their constraints follow one another, so that they share one compilation.
        rank: dict[tuple[Any, ...], int] = {}
        self._scenarios = sorted(plan.scenarios, key=lambda s: rank.setdefault(plan.structure(s), len(rank)))
        self.builds_per_case = (len(rank) - 1) / len(plan.scenarios)

    def scenarios(self, stage: str) -> list[int]:
        """The scenarios that a stage is solved for."""
        return self._scenarios

    def cases(self) -> Iterator[Key]:
        """Every case of the study."""
        for stage, column in self.columns:
            for scenario in self.scenarios(stage):
                yield Key(stage, scenario, column)

    def wanted(self, stage: str) -> np.ndarray:
        """Which cells of a stage belong to the study."""
        sizes = self.plan.layout.sizes
        mask = np.zeros((sizes["scenario"], sizes[self.plan.layout.stages[stage].dim]), bool)
        mask[np.ix_(self.scenarios(stage), [column for name, column in self.columns if name == stage])] = True
        return mask

    def needs(self, key: Key) -> list[Key]:
        """The cases that must be optimal before this one can start."""
        return []

    def case(self, key: Key, stored: Stored) -> Case:
        """What a worker needs to solve it."""
        ensemble = self.plan.ensemble
        return Case(key, dict(zip(ensemble.names, ensemble.rows[key.scenario], strict=True)))
