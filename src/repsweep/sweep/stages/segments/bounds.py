"""Bound a probe scenario's least cost on the full series: from below by a relaxation, from above by its design."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from repsweep.aggregation.methods import Segments
from repsweep.model.compiled import LinearFunction, capacity_columns
from repsweep.solver.check import ACCEPTED, Checker
from repsweep.solver.problem import Constraints
from repsweep.status import Status
from repsweep.sweep.case import CaseKey
from repsweep.sweep.stages.base import Results, StoredResults
from repsweep.sweep.stages.probing.bounds import Bounds
from repsweep.sweep.stages.probing.probe import PROBE_SCENARIO, probes_of
from repsweep.sweep.stages.segments.enlargement import enlarge
from repsweep.sweep.stages.segments.relaxation import relax
from repsweep.sweep.stages.workspace import CaseFailed, Problem, Workspace


class CostBounds(NamedTuple):
    """The least cost on the full series lies between these. One that was not found is infinite."""

    lower: float
    upper: float

    @property
    def gap(self) -> float:
        """Their distance, as a share of the upper."""
        distance = max(self.upper - self.lower, 0.0)
        if not distance or np.isinf(distance):
            return distance
        return distance / abs(self.upper) if self.upper else np.inf


def prove_bounds(workspace: Workspace, lengths: np.ndarray) -> CostBounds:
    """Bound the cost of the workspace's scenario by segments of some lengths.

    Raises:
        CaseFailed: The scenario is infeasible, or a solve gave up.
    """
    model = workspace.model
    lp, cost, capacities = model.constraints, model.cost(workspace.parameters), capacity_columns(model)
    relaxed = relax(lp, cost.vector, lengths)
    objective = LinearFunction(relaxed.cost, cost.constant)
    try:
        optimum = workspace.solve(Problem(None, relaxed.constraints, objective, "The relaxation"))
    except CaseFailed as failure:
        if failure.status != Status.UNBOUNDED:
            raise
        return CostBounds(-np.inf, np.inf)
    design = optimum.x[relaxed.column_of[capacities]]
    return CostBounds(optimum.value, _upper_bound(workspace, lp, cost, capacities, design))


def _upper_bound(
    workspace: Workspace, lp: Constraints, cost: LinearFunction, capacities: np.ndarray, design: np.ndarray
) -> float:
    """Return the cost of a point that was seen to meet every constraint of the full series, or infinity."""
    enlarged = enlarge(lp, cost.vector, capacities, design)
    objective = LinearFunction(enlarged.directions.T @ cost.vector, cost.vector @ enlarged.origin + cost.constant)
    try:
        optimum = workspace.solve(Problem(None, enlarged.constraints, objective, "Enlarging the design"))
    except CaseFailed as failure:
        if failure.status != Status.INFEASIBLE:
            raise
        return np.inf
    x = enlarged.origin + enlarged.directions @ optimum.x
    return float(cost.vector @ x) + cost.constant if Checker(lp).primal_error(x) <= ACCEPTED else np.inf


@dataclass(frozen=True)
class BoundsInputs:
    """The lengths of the final segments, and the bounds if the last round has proven them already."""

    lengths: np.ndarray
    proven: CostBounds | None


class BoundBySegments(Bounds[Segments, BoundsInputs]):
    """Both proofs work on the matrix of the full series, so they hold whatever the model does on segments."""

    method = Segments

    def is_wanted(self, method: Segments) -> bool:
        return method.prove

    def inputs(self, key: CaseKey, results: StoredResults) -> BoundsInputs:
        return BoundsInputs(self.context.selections.chosen[key.column], self._proven(key, results))

    def _proven(self, key: CaseKey, results: StoredResults) -> CostBounds | None:
        if not self.methods[key.column].max_gap:
            return None
        layout = self.context.layout
        for (round_number, _), probe in probes_of(layout, key.column).items():
            is_last = round_number == self.last_round(key.column).row
            if is_last and layout.fixed[PROBE_SCENARIO].values[probe.cell] == key.row:
                lower, upper = (results.number(probe, f"probe_{side}_bound") for side in CostBounds._fields)
                return None if np.isnan(lower) else CostBounds(lower, upper)
        return None

    @staticmethod
    def solve(workspace: Workspace, inputs: BoundsInputs) -> Results:
        bounds = inputs.proven or prove_bounds(workspace, inputs.lengths)
        return {"cost_lower_bound": bounds.lower, "cost_upper_bound": bounds.upper}
