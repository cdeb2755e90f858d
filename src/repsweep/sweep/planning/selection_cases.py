"""The cases that choose periods: what each waits for, and what each is given."""

from collections.abc import Callable
from typing import Any

import numpy as np

from repsweep.sweep.case import BOUNDS, PROBE, SELECTION, Case, CaseKey
from repsweep.sweep.planning.plan import Plan
from repsweep.sweep.planning.probes import SCENARIO
from repsweep.sweep.planning.selections import CHOICE
from repsweep.sweep.solving.refinement.rounds import Round

Stored = Callable[[str, tuple[int, int], str], Any]
"""Reads one case's value, by stage, cell and array name."""

STAGES = (SELECTION, PROBE, BOUNDS)


def whole_numbers(padded: np.ndarray) -> np.ndarray:
    """A stored row by period, without its padding."""
    return padded[np.isfinite(padded) & (padded >= 0)].astype(int)


class SelectionCases:
    """A selection's case ends a round. It waits for the round's probes, and the next round's probes wait for it."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._layout = plan, plan.layout
        self.timeline = {selection: at for at, selection in plan.selections.of.items()}
        self._round, self._number = (
            np.array(self._layout.labels(f"probe_{part}"), int) for part in ("round", "number")
        )

    def _wanted(self, stage: str, column: int) -> np.ndarray:
        if stage not in self._layout.stages:
            return np.zeros(0, bool)
        return self._layout.fixed[self._layout.stages[stage].key("in_study")].values[:, column]

    def _probes(self, column: int, which: np.ndarray) -> list[CaseKey]:
        return [CaseKey(PROBE, row, column) for row in np.flatnonzero(self._wanted(PROBE, column) & which).tolist()]

    def last(self, column: int) -> CaseKey:
        """The case after which a selection is made at the latest."""
        return CaseKey(SELECTION, int(np.flatnonzero(self._wanted(SELECTION, column))[-1]), column)

    def after(self, key: CaseKey) -> list[CaseKey]:
        """The cases of the rounds after a selection's case."""
        rounds = [CaseKey(SELECTION, row, key.column) for row in range(key.row + 1, self.last(key.column).row + 1)]
        return rounds + self._probes(key.column, self._round > key.row)

    def needs(self, key: CaseKey) -> list[CaseKey]:
        """The cases that must have ended before this one can start."""
        if key.stage == BOUNDS:
            return [self.last(key.column)]
        number = key.row if key.stage == SELECTION else self._round.item(key.row)
        before = [CaseKey(SELECTION, number - 1, key.column)] if number else []
        return before + (self._probes(key.column, self._round == number) if key.stage == SELECTION else [])

    def case(self, key: CaseKey, stored: Stored) -> Case:
        """What a worker needs to solve it."""
        layout, ensemble, column = self._layout, self._plan.ensemble, key.column
        timeline, results = self._plan.timelines[self.timeline[column]].wanted, layout.stages[key.stage].results
        shapes = {name: tuple(layout.sizes[dim] for dim in own.dims) for name, own in results.items() if own.dims}
        given: dict[str, Any] = {"method": timeline.options, "found_on": timeline.row, "shapes": shapes}

        def chosen_for(number: int, name: str) -> np.ndarray | None:
            return whole_numbers(stored(SELECTION, (number - 1, column), name)) if number else None

        if key.stage == SELECTION:
            given["rounds"] = [
                Round(
                    chosen_for(number, "selection_map"),
                    chosen_for(number, "selection_reason"),
                    self._solved(column, number, stored),
                )
                for number in range(key.row + 1)
            ]
            given["n_probes"] = (
                int(self._number[self._wanted(PROBE, column)].max(initial=0)) + 1 if self._number.size else 0
            )
            return Case(key, dict(timeline.variant), given)
        if key.stage == BOUNDS:
            scenario, given["map"] = key.row, whole_numbers(layout.fixed[CHOICE].values[column])
        else:
            scenario, number = layout.fixed[SCENARIO].values[key.cell], self._round.item(key.row)
            # A probe's responses are found once, in the first round with a fair design.
            earlier = self._probes(column, (self._round == number - 1) & (self._number == self._number[key.row]))
            response = np.array(stored(PROBE, earlier[0].cell, "probe_response")) if earlier else None
            given |= {"map": chosen_for(number, "selection_map"), "response": response, "responds": number > 0}
        return Case(
            key, dict(zip(ensemble.names, ensemble.rows[scenario], strict=True)) | dict(timeline.variant), given
        )

    def _solved(self, column: int, number: int, stored: Stored) -> list[dict[str, Any]]:
        found = []
        for key in self._probes(column, self._round == number):
            if np.isfinite(stored(PROBE, key.cell, "probe_score")):
                values = {name: stored(PROBE, key.cell, name) for name in self._layout.stages[PROBE].results}
                count = np.isfinite(values["probe_unserved"]).sum()
                found.append(
                    {name: value[:count] if np.ndim(value) else float(value) for name, value in values.items()}
                )
        return found
