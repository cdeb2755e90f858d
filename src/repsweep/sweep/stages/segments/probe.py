"""A probe: solve one scenario on a round's segments, and see on the full series what they hide."""

from dataclasses import dataclass

import numpy as np

from repsweep.aggregation.methods import Segments
from repsweep.errors import InputError
from repsweep.model.base import TimelineOptions
from repsweep.status import Status
from repsweep.store.layout import Variable
from repsweep.sweep.case import CaseKey
from repsweep.sweep.coordinates import unpadded
from repsweep.sweep.stages.base import Results, StoredResults
from repsweep.sweep.stages.probing.design import find_design, operate_design
from repsweep.sweep.stages.probing.probe import Probe, check_has_duals, probes_of
from repsweep.sweep.stages.segments.bounds import prove_bounds
from repsweep.sweep.stages.segments.harm import N_TERMS, harm_terms, window_edges
from repsweep.sweep.stages.workspace import CaseFailed, Workspace

LENGTHS = "selection_lengths"
"""The array with the segments that each round passes on."""
_FEW_PROBES = 4
_ROUGH_DESIGN, _ROUGH_OPERATION = 3e-4, 1e-3
"""The relative errors at which a probe's two solves stop. They only guide the merging."""
_ABOVE_OWN_PRICE = 2.0
"""Lost load costs at least this many times the design's own price in a segment. If it cost less, a whole cold spell
would lose load at one flat price, and the hours that size the system would seem free to merge."""


@dataclass(frozen=True)
class ProbeInputs:
    """The method, its timeline's options, the lengths of the round's segments, and whether to solve at all."""

    method: Segments
    found_on: TimelineOptions
    lengths: np.ndarray
    is_needed: bool = True


class ProbeSegments(Probe[Segments, ProbeInputs]):
    """Its score is its proven gap with `max_gap`, and otherwise the share that its design costs more in operation."""

    method = Segments

    @classmethod
    def place(cls) -> str:
        return "[[aggregation]] segments"

    def check_model(self) -> None:
        methods, info = self.methods.values(), self.context.info
        if any(method.guide == "prices" for method in methods):
            check_has_duals(info)
        if info.has_integers and any(method.max_gap for method in methods):
            raise InputError("no gap is proven for a model with integer variables. Give n_segments, not max_gap.")

    def results(self) -> tuple[dict[str, Variable], dict[str, int]]:
        cost = Variable(unit=self.context.model.cost_unit)
        arrays, sizes = {"probe_score": Variable(unit="1")}, {}
        if any(method.max_gap for method in self.methods.values()):
            arrays |= {"probe_lower_bound": cost, "probe_upper_bound": cost}
        if any(method.guide == "prices" for method in self.methods.values()):
            factor = Variable(("original_step", "probe_harm_term"), is_working=True)
            arrays |= {"probe_cost": cost, "probe_marginal": factor, "probe_varying": factor}
            arrays["probe_edge"] = Variable(("original_step",), is_working=True)
            n_steps = max(timeline.aggregator.inputs.n_steps for timeline in self.context.timelines.values())
            sizes = {"original_step": n_steps, "probe_harm_term": N_TERMS}
        return arrays, sizes

    def inputs(self, key: CaseKey, results: StoredResults) -> ProbeInputs:
        method, timeline = self.methods[key.column], self.context.timelines[self.timeline_of(key.column)]
        before = self.dependencies(key)
        lengths = unpadded(results.array(before[0], LENGTHS)) if before else method.first_lengths(timeline.aggregator)
        return ProbeInputs(method, timeline.spec.row, lengths, self._is_needed(key, results))

    def _is_needed(self, key: CaseKey, results: StoredResults) -> bool:
        """Of many probes, the last round solves again only the one that the round before served worst.

        The others would say little that is new, and would double the time of choosing.
        """
        method, layout = self.methods[key.column], self.context.layout
        round_number = layout.labels("probe_round")[key.row]
        is_last_of_several = round_number == method.rounds >= 2
        if method.max_gap or not is_last_of_several or method.probes_by_round[-1] <= _FEW_PROBES:
            return True
        earlier = [probe for (number, _), probe in probes_of(layout, key.column).items() if number == round_number - 1]
        gaps = np.abs([results.number(probe, "probe_score") for probe in earlier])
        if np.isnan(gaps).all():
            return True
        return self.scenario_of(key) == self.scenario_of(earlier[np.nanargmax(gaps)])

    @staticmethod
    def solve(workspace: Workspace, inputs: ProbeInputs) -> Results:
        results: dict[str, float | np.ndarray] = {}
        if not inputs.is_needed:
            return results
        if inputs.method.guide == "prices":
            results |= _operate(workspace, inputs)
        if inputs.method.max_gap:
            bounds = prove_bounds(workspace, inputs.lengths)
            results |= {"probe_score": bounds.gap, "probe_lower_bound": bounds.lower, "probe_upper_bound": bounds.upper}
        return results


def _operate(workspace: Workspace, inputs: ProbeInputs) -> dict[str, float | np.ndarray]:
    """Return the harm of merging, and the probe's score, from its design's operation."""
    try:
        return _operate_within(workspace, inputs, _ROUGH_DESIGN)
    except CaseFailed as failure:
        if failure.status not in (Status.INFEASIBLE, Status.NUMERICAL):
            raise
    # A rough design can just miss a constraint that lost load does not relieve.
    return _operate_within(workspace, inputs, 0.0)


def _operate_within(workspace: Workspace, inputs: ProbeInputs, design_gap: float) -> dict[str, float | np.ndarray]:
    reduced = workspace.model_on(inputs.method.represent(workspace.aggregator, inputs.lengths))
    design = find_design(workspace, reduced, rough_gap=design_gap)
    factors = np.maximum(_ABOVE_OWN_PRICE * design.highest_prices() / design.lost_load_price(), 1)
    operation = operate_design(workspace, design, inputs.found_on, np.repeat(factors, inputs.lengths), _ROUGH_OPERATION)
    lp, n_steps = operation.model.constraints, int(inputs.lengths.sum())
    terms = harm_terms(lp, operation.cost.vector, operation.x, operation.y, n_steps)
    scale = abs(operation.total) or 1.0
    on_segments = design.cost @ design.x + design.cost_constant
    return {
        "probe_score": (operation.total - on_segments) / scale,
        "probe_cost": operation.total,
        "probe_marginal": terms.marginal / scale,
        "probe_varying": terms.varying,
        "probe_edge": window_edges(lp, n_steps).astype(float),
    }
