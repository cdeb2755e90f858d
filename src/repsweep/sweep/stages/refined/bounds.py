"""Bound a probe scenario's least cost on the full series, without optimising capacities on it.

From above by a design with a small margin that meets every constraint, and from below by a relaxation.
"""

from dataclasses import dataclass, replace

import numpy as np

from repsweep.aggregation.methods import Refined
from repsweep.model.base import TimelineOptions
from repsweep.model.compiled import CompiledModel, policy_rows
from repsweep.solver.check import ACCEPTED, Checker
from repsweep.solver.problem import Constraints
from repsweep.status import Status
from repsweep.sweep.case import CaseKey
from repsweep.sweep.stages.base import Results, StoredResults
from repsweep.sweep.stages.operation import Operation
from repsweep.sweep.stages.probing.bounds import Bounds
from repsweep.sweep.stages.probing.design import Design, find_design, operate_design
from repsweep.sweep.stages.refined.relaxation import relax
from repsweep.sweep.stages.workspace import CaseFailed, Workspace

_MARGINS = (0.005, 0.02, 0.1)
"""The shares that are added to demand, one after another, until a design meets every constraint."""
_POLICY_MARGIN = 5
"""A policy limit is tightened by this many times the share that is added to demand."""
_MOST_SCARCE = 4
"""The relaxation keeps this many scarce periods whole, each with its two neighbours."""


@dataclass(frozen=True)
class BoundsInputs:
    """The method, its timeline's options, and for each period the representative that was chosen."""

    method: Refined
    found_on: TimelineOptions
    representative: np.ndarray


class BoundByPeriods(Bounds[Refined, BoundsInputs]):
    """The upper bound comes first, as its operation gives the cuts of the lower."""

    method = Refined

    def inputs(self, key: CaseKey, results: StoredResults) -> BoundsInputs:
        return BoundsInputs(
            self.methods[key.column],
            self.context.timelines[self.timeline_of(key.column)].spec.row,
            self.context.selections.chosen[key.column],
        )

    @staticmethod
    def solve(workspace: Workspace, inputs: BoundsInputs) -> Results:
        reduced = workspace.model_on(inputs.method.represent(workspace.aggregator, inputs.representative))
        attempts, upper = _upper_bound(workspace, reduced, inputs.found_on)
        last_design, first_operation = attempts[-1][0], attempts[0][1]
        scarce = np.unique(inputs.representative)[last_design.scarce_periods()[:_MOST_SCARCE]]
        length = inputs.method.periods(workspace.aggregator).length
        try:
            lower = workspace.solve(relax(first_operation, length, np.r_[scarce - 1, scarce, scarce + 1])).value
        except CaseFailed as failure:
            if failure.status != Status.UNBOUNDED:
                raise
            lower = -np.inf
        return {"cost_lower_bound": lower, "cost_upper_bound": upper}


def _upper_bound(
    workspace: Workspace, reduced: CompiledModel, found_on: TimelineOptions
) -> tuple[list[tuple[Design, Operation]], float]:
    """Try ever larger margins. Return the designs that could be operated, and the bound or infinity.

    Raises:
        CaseFailed: No design could be operated, or a solve that gave up might have had the bound.
    """
    checker = Checker(workspace.model.constraints)
    attempts: list[tuple[Design, Operation]] = []
    failures: list[CaseFailed] = []
    for margin in _MARGINS:
        try:
            design = find_design(workspace, reduced, _with_margin(reduced, margin))
            operation = operate_design(workspace, design, found_on)
        except CaseFailed as failure:
            failures.append(failure)
            continue
        attempts.append((design, operation))
        if checker.primal_error(operation.x) <= ACCEPTED:
            return attempts, float(operation.cost.vector @ operation.x) + operation.cost.constant
    gave_up = [failure for failure in failures if failure.status != Status.INFEASIBLE]
    if gave_up or not attempts:
        raise (gave_up or failures)[0]
    return attempts, np.inf


def _with_margin(reduced: CompiledModel, margin: float) -> Constraints:
    """Return the constraints with more demand, and with tighter policy limits."""
    lp, balances = reduced.constraints, reduced.demand_balances
    lower, upper = lp.row_lower.copy(), lp.row_upper.copy()
    lower[balances.rows] += margin * balances.demand
    upper[balances.rows] += margin * balances.demand
    policies = policy_rows(reduced)
    one_sided = policies[np.isinf(lower[policies]) | np.isinf(upper[policies])]
    lower[one_sided] *= 1 + _POLICY_MARGIN * margin * np.sign(lower[one_sided])
    upper[one_sided] *= 1 - _POLICY_MARGIN * margin * np.sign(upper[one_sided])
    return replace(lp, row_lower=lower, row_upper=upper)
