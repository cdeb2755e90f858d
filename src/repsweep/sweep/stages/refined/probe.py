"""A probe: solve one scenario on a round's periods, operate the design, and describe every period by the result."""

from dataclasses import dataclass

import numpy as np

from repsweep.aggregation.methods import Refined
from repsweep.errors import InputError
from repsweep.model.base import TimelineOptions
from repsweep.status import Status
from repsweep.store.layout import Fixed, Layout, StageLayout, Variable
from repsweep.sweep.case import CaseKey
from repsweep.sweep.coordinates import merge_rows, padded, unpadded
from repsweep.sweep.selections import SELECTION
from repsweep.sweep.stages.base import PlanContext, Results, StagePlan, StoredResults, cells_at
from repsweep.sweep.stages.operation import check_operable
from repsweep.sweep.stages.refined.design import Design, find_design, operate_design
from repsweep.sweep.stages.refined.features import N_FEATURES, N_TOTALS, describe_periods, find_response, find_totals
from repsweep.sweep.stages.refined.scenarios import parameters_beyond, pick_probes
from repsweep.sweep.stages.selection import BySelection
from repsweep.sweep.stages.workspace import CaseFailed, Workspace

PROBE = "probe"
PROBE_SCENARIO = "probe_scenario"
"""The array with each probe's scenario, by probe and selection. It is -1 where a selection lacks that probe."""
_N_SCENARIOS = "selection_n_scenarios"
"""The array with the number of scenarios that the run had when each selection's probes were picked."""
_FIRST_PROBES = (3, 5)
"""While the designs are still far off, a few probes are enough to find the way."""

_Slot = tuple[int, int, int]
"""A probe's round, its number within the round, and its selection."""


def refined_methods(context: PlanContext) -> dict[int, Refined]:
    """Return the options of the study's selections by `refined`."""
    return {
        selection: method for selection, method in context.selections.methods.items() if isinstance(method, Refined)
    }


def probes_of(layout: Layout, selection: int) -> dict[tuple[int, int], CaseKey]:
    """Return a selection's probes that belong to the study, by their round and their number within it."""
    rounds, numbers = layout.labels("probe_round"), layout.labels("probe_number")
    rows = np.flatnonzero(layout.fixed[layout.stages[PROBE].key("in_study")].values[:, selection]).tolist()
    return {(rounds[row], numbers[row]): CaseKey(PROBE, row, selection) for row in rows}


@dataclass(frozen=True)
class ProbeInputs:
    """What a probe starts from.

    Attributes:
        representative: For each period, the period that stands for it. None in the first round, which has Ward's.
        responses: By total and term, as this scenario's probe in the round before had them. NaN if it had none.
    """

    method: Refined
    found_on: TimelineOptions
    representative: np.ndarray | None
    responses: np.ndarray


class Probe(BySelection[ProbeInputs]):
    """A row is a round and a number within it. A selection keeps the probes that it was first planned with."""

    name = PROBE
    goes_first = True
    is_optional = True

    @classmethod
    def place(cls) -> str:
        return "[[aggregation]] refined"

    def plan(self) -> StagePlan | None:
        context, selections = self.context, self.context.selections
        methods = refined_methods(context)
        scenario_of, n_scenarios = self._stored_probes()
        if not methods and not scenario_of:
            return None
        check_operable(context.info)
        if context.info.has_integers:
            raise InputError("a model with integer variables has no marginal values. Use another method.")
        for selection, method in methods.items():
            if not n_scenarios[selection]:
                n_scenarios[selection] = len(context.ensemble.rows)
                scenario_of |= self._new_probes(selection, method)

        labels = [{"probe_round": round_number, "probe_number": number} for round_number, number, _ in scenario_of]
        coordinates, rows = merge_rows(context.stored, PROBE, labels)
        scenarios = np.full((len(coordinates["probe_round"]), selections.size), -1, np.int32)
        cells = []
        for row, ((round_number, _, selection), scenario) in zip(rows, scenario_of.items(), strict=True):
            scenarios[row, selection] = scenario
            if selection in methods and round_number <= self.last_round(selection).row:
                cells.append((row, selection))

        n_terms = context.info.n_capacities + len(context.info.policies)
        sizes = {"probe_feature": N_FEATURES, "probe_total": N_TOTALS, "probe_term": n_terms}
        if context.stored is not None:  # A dimension never shrinks.
            sizes["probe_term"] = max(n_terms, context.stored.sizes.get("probe_term", 0))
        arrays = {name: Fixed((PROBE,), values) for name, values in coordinates.items()}
        arrays |= {dim: Fixed((dim,), np.arange(size)) for dim, size in sizes.items()}
        arrays[PROBE_SCENARIO] = Fixed((PROBE, SELECTION), scenarios, coordinate=False)
        arrays[_N_SCENARIOS] = Fixed((SELECTION,), n_scenarios, coordinate=False)
        warnings = self._warnings(scenarios, n_scenarios)
        return StagePlan(
            StageLayout(self.name, SELECTION, self._results(), rows=PROBE),
            cells_at(cells),
            arrays,
            attrs={"selection_notices": "\n".join(warnings)},
            notices=[*warnings, *context.info.operation_notices],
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

    def _new_probes(self, selection: int, method: Refined) -> dict[_Slot, int]:
        picked = pick_probes(self.context.ensemble, self.context.scenarios, method.n_probes)
        scenario_of = {}
        for round_number in range(1 + method.max_rounds):
            count = _FIRST_PROBES[round_number] if round_number < len(_FIRST_PROBES) else len(picked)
            for number, scenario in enumerate(picked[:count]):
                scenario_of[round_number, number, selection] = scenario
        return scenario_of

    def _results(self) -> dict[str, Variable]:
        model = self.context.model
        return {
            "probe_score": Variable(unit="1"),
            "probe_cost": Variable(unit=model.cost_unit),
            "probe_unserved": Variable(("original_period",), model.energy_unit),
            "probe_shortfall": Variable(("original_period",), model.energy_unit),
            "probe_scarce": Variable(("original_period",)),
            "probe_features": Variable(("original_period", "probe_feature")),
            "probe_response": Variable(("probe_total", "probe_term")),
        }

    def _warnings(self, scenarios: np.ndarray, n_scenarios: np.ndarray) -> list[str]:
        """Warn of scenarios that joined the run after a selection's probes were picked, and are unlike them."""
        warnings = []
        for selection in refined_methods(self.context):
            probes = unpadded(scenarios[:, selection]).tolist()
            later = [scenario for scenario in self.context.scenarios if scenario >= n_scenarios[selection]]
            beyond = parameters_beyond(self.context.ensemble, probes, later)
            if beyond:
                warnings.append(
                    "Scenarios that were added after the refined periods were chosen lie outside the probes' range of "
                    f"{', '.join(beyond)}. The periods are kept, and may suit them badly. A new run chooses anew."
                )
        return list(dict.fromkeys(warnings))

    def scenario_of(self, key: CaseKey) -> int:
        return self.context.layout.fixed[PROBE_SCENARIO].values.item(key.cell)

    def fixes_capacities(self, column: int) -> bool:
        return True

    def dependencies(self, key: CaseKey) -> list[CaseKey]:
        round_number = self.context.layout.labels("probe_round")[key.row]
        return [CaseKey(SELECTION, round_number - 1, key.column)] if round_number else []

    def inputs(self, key: CaseKey, results: StoredResults) -> ProbeInputs:
        layout = self.context.layout
        method = refined_methods(self.context)[key.column]
        found_on = self.context.timelines[self.timeline_of(key.column)].spec.row
        responses = np.full((N_TOTALS, layout.sizes["probe_term"]), np.nan)
        round_number, number = layout.labels("probe_round")[key.row], layout.labels("probe_number")[key.row]
        if round_number == 0:
            return ProbeInputs(method, found_on, None, responses)
        earlier = probes_of(layout, key.column).get((round_number - 1, number))
        if earlier is not None:
            responses = results.array(earlier, "probe_response")
        representative = unpadded(results.array(self.dependencies(key)[0], "selection_map"))
        return ProbeInputs(method, found_on, representative, responses)

    @staticmethod
    def solve(workspace: Workspace, inputs: ProbeInputs) -> Results:
        method, aggregator = inputs.method, workspace.aggregator
        representative = method.periods_of(aggregator, inputs.representative)
        design = find_design(workspace, workspace.model_on(method.represent(aggregator, representative)))
        totals = find_totals(workspace, design)
        # Responses are found once for each probe, in the first round that has a fair design.
        responses = inputs.responses
        if inputs.representative is not None and np.isnan(responses).all():
            responses = _responses(workspace, design, totals, responses.shape)
        operation = operate_design(workspace, design, inputs.found_on)
        result = describe_periods(design, operation, representative, totals, responses)
        return {**{f"probe_{name}": value for name, value in result._asdict().items()}, "probe_response": responses}


def _responses(workspace: Workspace, design: Design, totals: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Return each total's response. They only guide the search, so one that cannot be found stays NaN."""
    responses = np.full(shape, np.nan)
    for index, total in enumerate(totals):
        try:
            response = find_response(workspace, design, total)
        except CaseFailed as failure:
            if failure.status in (Status.TIME_LIMIT, Status.OUT_OF_MEMORY):
                raise
            continue
        responses[index, : len(response)] = response
    return responses
