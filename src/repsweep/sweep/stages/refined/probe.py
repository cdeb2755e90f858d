"""A probe: solve one scenario on a round's periods, operate the design, and describe every period by the result."""

from dataclasses import dataclass

import numpy as np

from repsweep.aggregation.methods import Refined
from repsweep.model.base import TimelineOptions
from repsweep.status import Status
from repsweep.store.layout import Variable
from repsweep.sweep.case import CaseKey
from repsweep.sweep.coordinates import unpadded
from repsweep.sweep.stages.base import Results, StoredResults
from repsweep.sweep.stages.probing.design import Design, find_design, operate_design
from repsweep.sweep.stages.probing.probe import Probe, check_has_duals, probes_of
from repsweep.sweep.stages.refined.features import N_FEATURES, N_TOTALS, describe_periods, find_response, find_totals
from repsweep.sweep.stages.workspace import CaseFailed, Workspace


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


class ProbePeriods(Probe[Refined, ProbeInputs]):
    """It stores the fields of a `ProbeResult`, and the responses that the next round reuses."""

    method = Refined

    @classmethod
    def place(cls) -> str:
        return "[[aggregation]] refined"

    def check_model(self) -> None:
        check_has_duals(self.context.info)

    def results(self) -> tuple[dict[str, Variable], dict[str, int]]:
        model, info = self.context.model, self.context.info
        arrays = {
            "probe_score": Variable(unit="1"),
            "probe_cost": Variable(unit=model.cost_unit),
            "probe_unserved": Variable(("original_period",), model.energy_unit),
            "probe_shortfall": Variable(("original_period",), model.energy_unit),
            "probe_scarce": Variable(("original_period",)),
            "probe_features": Variable(("original_period", "probe_feature")),
            "probe_response": Variable(("probe_total", "probe_term")),
        }
        n_terms = info.n_capacities + len(info.policies)
        return arrays, {"probe_feature": N_FEATURES, "probe_total": N_TOTALS, "probe_term": n_terms}

    def inputs(self, key: CaseKey, results: StoredResults) -> ProbeInputs:
        layout = self.context.layout
        method = self.methods[key.column]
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
