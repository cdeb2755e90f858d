"""Bound a scenario's least cost on the full series, without optimising sizes on it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from repsweep.model.instance import Instance
from repsweep.solver.check import ACCEPTED, Checker, priced
from repsweep.solver.problem import Constraints, Labels
from repsweep.sweep.solving.refinement.operation import Operation, find_design, operate
from repsweep.sweep.solving.workspace import Unsolved, Workspace

_MARGINS = (0.005, 0.02, 0.1)
_POLICY_MARGIN = 5
"""A policy limit is tightened by this many times the share that is added to demand."""
_MOST_SCARCE = 4


def bounds(workspace: Workspace, given: Mapping[str, Any]) -> dict[str, Any]:
    """From above, the cost of a design with a small margin that meets every constraint; from below, a relaxation's.

    A bound that was not found is infinite.
    """
    method, chosen = given["method"], np.unique(given["map"])
    reduced, length = (
        workspace.compiled(method.represent(workspace.aggregator, given["map"])),
        method.periods(workspace.aggregator).length,
    )
    checker, upper, lower = Checker(workspace.compiled(None).constraints), np.inf, -np.inf
    operations: list[Operation] = []
    for margin in _MARGINS:
        try:
            design = find_design(workspace, reduced, _with_margin(reduced, margin))
            operations.append(operate(workspace, design, given["found_on"]))
        except Unsolved:
            if not operations and margin == _MARGINS[-1]:
                raise
            continue
        scarce = chosen[design.scarce_periods()[:_MOST_SCARCE]]
        if checker.primal_error((last := operations[-1]).x) <= ACCEPTED:
            upper = float(last.cost @ last.x) + last.constant
            break
    with suppress(Unsolved):
        lp, cost, constant = _relaxation(operations[0], length, np.concatenate([scarce - 1, scarce, scarce + 1]))
        lower = workspace.solve("The relaxation", lp, cost).objective + constant
    return {"cost_lower_bound": lower, "cost_upper_bound": upper}


def _with_margin(reduced: Instance, margin: float) -> Constraints:
    lp = reduced.constraints
    low, high = lp.row_lower.copy(), lp.row_upper.copy()
    balances, policies = reduced.rows(reduced.model.demand_balances), reduced.rows(reduced.model.policy_limits)
    low[balances] *= 1 + margin
    high[balances] *= 1 + margin
    policies = policies[np.isinf(low[policies]) | np.isinf(high[policies])]
    low[policies] *= 1 + _POLICY_MARGIN * margin * np.sign(low[policies])
    high[policies] *= 1 - _POLICY_MARGIN * margin * np.sign(high[policies])
    return replace(lp, row_lower=low, row_upper=high)


def _relaxation(operation: Operation, length: int, exact: np.ndarray) -> tuple[Constraints, np.ndarray, float]:
    """Benders' master problem with one cut for each period: its constraints, costs and constant.

    It keeps the sizes, the variables that periods hand on, all variables of the `exact` periods, and the rows among
    these. Yearly rows that reach further go into the costs at their prices. What is left of period d costs θ[d]:

        θ[d] ≥ Σ y·(bound − row's kept part) + Σ least of (reduced cost × variable)
        θ[d] ≥ Σ least of (cost × variable)
    """
    lp = operation.instance.constraints
    period, row_period = lp.columns.step // length, lp.rows.step // length
    count, entries = int(period.max()) + 1, lp.matrix.tocoo()
    kept = (period < 0) | np.isin(period, exact)
    kept[entries.col[(row_period[entries.row] >= 0) & (row_period[entries.row] != period[entries.col])]] = True
    whole = abs(lp.matrix) @ ~kept == 0
    y, row_bound = priced(np.where(whole, 0, operation.y), lp.row_lower, lp.row_upper)
    yearly = y * (row_period < 0)
    cost = operation.cost - lp.matrix.T @ yearly
    rows = np.flatnonzero(row_period >= 0)
    by_period = sparse.csr_array((y[rows], (row_period[rows], rows)), (count, len(y)))

    def least(prices: np.ndarray) -> np.ndarray:
        """By period. A price of the wrong sign for an absent bound is the solver's rounding, up to its tolerance."""
        signed, bound = priced(prices, lp.lower, lp.upper)
        unbounded = abs(prices - signed) > ACCEPTED * (abs(cost) + abs(lp.matrix).T @ abs(y) + 1e-3)
        return np.bincount(period[~kept], np.where(unbounded, -np.inf, signed * bound)[~kept], count)

    cuts = by_period @ row_bound + least(cost - lp.matrix.T @ (y - yearly))
    blocks = [[lp.matrix[whole][:, kept], None], [(by_period @ lp.matrix)[:, kept], sparse.eye_array(count)]]
    matrix, nothing = sparse.block_array(blocks, format="csr"), np.full(count, np.inf)
    master = Constraints(
        matrix,
        np.append(lp.row_lower[whole], cuts),
        np.append(lp.row_upper[whole], nothing),
        np.append(lp.lower[kept], least(cost)),
        np.append(lp.upper[kept], nothing),
        Labels.none(matrix.shape[0]),
        Labels.none(matrix.shape[1]),
    )
    return master, np.append(cost[kept], np.ones(count)), float(yearly @ row_bound) + operation.constant
