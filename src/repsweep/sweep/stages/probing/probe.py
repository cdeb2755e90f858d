"""Which probes a selection has, and their table in the store. Each method says how to solve one."""

from abc import abstractmethod

import numpy as np

from repsweep.aggregation.base import Deferred
from repsweep.errors import InputError
from repsweep.store.layout import Fixed, Layout, Variable
from repsweep.sweep.case import CaseKey
from repsweep.sweep.context import ModelInfo
from repsweep.sweep.coordinates import merge_rows, padded, unpadded
from repsweep.sweep.selections import SELECTION
from repsweep.sweep.stages.base import CaseInputs, StagePlan, cells_at
from repsweep.sweep.stages.operation import check_operable
from repsweep.sweep.stages.probing.scenarios import parameters_beyond, pick_probes
from repsweep.sweep.stages.selection import BySelection, Chooser

PROBE = "probe"
PROBE_SCENARIO = "probe_scenario"
"""The array with each probe's scenario, by probe and selection. It is -1 where a selection lacks that probe."""
_N_SCENARIOS = "selection_n_scenarios"
"""The array with the number of scenarios that the run had when each selection's probes were picked."""

_Slot = tuple[int, int, int]
"""A probe's round, its number within the round, and its selection."""


def probes_of(layout: Layout, selection: int) -> dict[tuple[int, int], CaseKey]:
    """Return a selection's probes that belong to the study, by their round and their number within it."""
    rounds, numbers = layout.labels("probe_round"), layout.labels("probe_number")
    rows = np.flatnonzero(layout.fixed[layout.stages[PROBE].key("in_study")].values[:, selection]).tolist()
    return {(rounds[row], numbers[row]): CaseKey(PROBE, row, selection) for row in rows}


def check_has_duals(info: ModelInfo) -> None:
    """Raise InputError if operating a model's designs gives no marginal values."""
    check_operable(info)
    if info.has_integers:
        raise InputError("a model with integer variables has no marginal values. Use another method.")


class Probe(BySelection[Chooser, CaseInputs]):
    """A row is a round and a number within it. A selection keeps the probes that it was first planned with."""

    name = PROBE
    goes_first = True
    is_optional = True

    @abstractmethod
    def check_model(self) -> None:
        """Raise InputError if the model cannot be probed as the study asks."""

    @abstractmethod
    def results(self) -> tuple[dict[str, Variable], dict[str, int]]:
        """Return the arrays that this method's probes store, and the size of each dimension that only they have."""

    def plan(self) -> StagePlan | None:
        """The arrays that say which probes there are cover all methods, so each method's stage gives the same."""
        context, selections = self.context, self.context.selections
        scenario_of, n_scenarios = self._stored_probes()
        if not self.methods and not scenario_of:
            return None
        results: dict[str, Variable] = {}
        sizes: dict[str, int] = {}
        if self.methods:
            self.check_model()
            results, sizes = self.results()
        for selection, method in selections.methods.items():
            if method.probes_by_round and not n_scenarios[selection]:
                n_scenarios[selection] = len(context.ensemble.rows)
                scenario_of |= self._new_probes(selection, method)

        labels = [{"probe_round": round_number, "probe_number": number} for round_number, number, _ in scenario_of]
        coordinates, rows = merge_rows(context.stored, PROBE, labels)
        scenarios = np.full((len(coordinates["probe_round"]), selections.size), -1, np.int32)
        cells = []
        for row, ((round_number, _, selection), scenario) in zip(rows, scenario_of.items(), strict=True):
            scenarios[row, selection] = scenario
            if selection in self.methods and round_number <= self.last_round(selection).row:
                cells.append((row, selection))

        stored_sizes = context.stored.sizes if context.stored else {}
        arrays = {name: Fixed((PROBE,), values) for name, values in coordinates.items()}
        for dim, size in sizes.items():  # A dimension never shrinks.
            arrays[dim] = Fixed((dim,), np.arange(max(size, stored_sizes.get(dim, 0))))
        arrays[PROBE_SCENARIO] = Fixed((PROBE, SELECTION), scenarios, coordinate=False)
        arrays[_N_SCENARIOS] = Fixed((SELECTION,), n_scenarios, coordinate=False)
        warnings = self._warnings(scenarios, n_scenarios)
        return StagePlan(
            self.shared_table(results, rows=PROBE),
            cells_at(cells),
            arrays,
            attrs={"selection_notices": "\n".join(warnings)},
            notices=[*warnings, *(context.info.operation_notices if cells else ())],
        )

    def _stored_probes(self) -> tuple[dict[_Slot, int], np.ndarray]:
        """Return each stored probe's scenario, and for each selection how many scenarios they were picked from."""
        stored, size = self.context.stored, self.context.selections.size
        if stored is None or PROBE_SCENARIO not in stored.fixed:
            return {}, padded([], size, 0)
        rounds, numbers = stored.labels("probe_round"), stored.labels("probe_number")
        scenarios = stored.fixed[PROBE_SCENARIO].values
        scenario_of = {
            (rounds[row], numbers[row], selection): scenarios.item(row, selection)
            for row, selection in np.argwhere(scenarios >= 0).tolist()
        }
        return scenario_of, padded(stored.fixed[_N_SCENARIOS].values, size, 0)

    def _new_probes(self, selection: int, method: Deferred) -> dict[_Slot, int]:
        picked = pick_probes(self.context.ensemble, self.context.scenarios, max(method.probes_by_round))
        return {
            (round_number, number, selection): scenario
            for round_number in range(1 + method.rounds)
            for number, scenario in enumerate(method.probes_in(round_number, picked))
        }

    def _warnings(self, scenarios: np.ndarray, n_scenarios: np.ndarray) -> list[str]:
        """Warn of scenarios that joined the run after a selection's probes were picked, and are unlike them."""
        warnings = []
        for selection, method in self.context.selections.methods.items():
            if not method.probes_by_round or not method.needs_workers:
                continue
            probes = unpadded(scenarios[:, selection]).tolist()
            later = [scenario for scenario in self.context.scenarios if scenario >= n_scenarios[selection]]
            beyond = parameters_beyond(self.context.ensemble, probes, later)
            if beyond:
                warnings.append(
                    f"Scenarios that were added after the {method.chooses} were chosen lie outside the probes' range "
                    f"of {', '.join(beyond)}. Those are kept, and may suit them badly. A new run chooses anew."
                )
        return list(dict.fromkeys(warnings))

    def scenario_of(self, key: CaseKey) -> int:
        return self.context.layout.fixed[PROBE_SCENARIO].values.item(key.cell)

    def fixes_capacities(self, column: int) -> bool:
        return True

    def dependencies(self, key: CaseKey) -> list[CaseKey]:
        round_number = self.context.layout.labels("probe_round")[key.row]
        return [CaseKey(SELECTION, round_number - 1, key.column)] if round_number else []
