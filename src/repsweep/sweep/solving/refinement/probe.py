"""A probe: what each period of the full series is worth to one scenario's design.

At the optimum each size's cost is the sum of its marginal values over the periods. So weighted periods give the
right design if they give the right sums near it. A *feature* is one such sum, scaled so that an error of 0.1 in it
is about as bad as one of 10 % in a total.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from repsweep.errors import InputError
from repsweep.solver.problem import Constraints
from repsweep.sweep.solving.refinement.operation import Design, Operation, find_design, operate
from repsweep.sweep.solving.workspace import Unsolved, Workspace

N_FEATURES = 48
"""Only this many principal components are stored."""
N_TOTALS = 6
"""The quantities that earn most count as totals."""
_DISCOUNT = 0.25
"""A total's response is the change of the design when it is this much cheaper."""
_COST, _YEARLY, _TOTAL, _SIZE = 10.0, 3.0, 0.5, 0.7
"""The weights of the cost, of yearly sums, of each total's earnings and of each size's. A response has 1."""
_FULL_PRICE = 40.0
"""In the score, lost load costs this many times its price in the operation: about a value of lost load."""


def probe(workspace: Workspace, given: Mapping[str, Any]) -> dict[str, Any]:
    """Solve the scenario on a round's periods, operate the design, and describe every period by its features."""
    method = given["method"]
    periods = method.periods(workspace.aggregator)
    representative = method.periods_of(workspace.aggregator, given["map"])
    chosen, weights = np.unique(representative, return_counts=True)
    design = find_design(workspace, workspace.compiled(method.represent(workspace.aggregator, representative)))
    totals = _totals(workspace, design)
    response = (
        given["response"] if given["response"] is not None else np.full(given["shapes"]["probe_response"], np.nan)
    )
    if given["responds"] and np.isnan(response).all():
        for at, members in enumerate(totals):
            with suppress(Unsolved):
                response[at, : len(design.sizes) + len(design.policy_prices)] = _response(workspace, design, members)
    operation = operate(workspace, design, given["found_on"])
    year = _Year(operation, periods.length, periods.count)

    values, use = year.marginal_values(), year.use(operation.instance.rows(operation.instance.model.policy_limits))
    cost, closed_cost, sums = year.sums(method.storage)
    target = values.mean(axis=0)
    if method.storage == "cyclic" and year.link_prices.size:
        ordinary = np.delete(np.arange(len(chosen)), design.scarce_periods())
        values = _as_if_closed(values, _own_values(design), chosen, weights, ordinary)
        closed_cost = _as_if_closed(closed_cost, _own_costs(design), chosen, weights, np.arange(len(chosen)))
    values, use = values - target, use - use.mean(axis=0)
    earnings = _earnings(values, target * periods.count, design, totals, year.scale)
    cost_error = (closed_cost - (cost if method.storage == "cyclic" else closed_cost).mean()) / year.scale
    judged = np.column_stack([earnings, _COST * cost_error, _YEARLY * (sums - sums.mean(axis=0))])
    terms = np.hstack([values, use])
    features = np.hstack([judged, terms @ np.nan_to_num(response[:, : terms.shape[1]]).T])
    left, strength, _ = np.linalg.svd(features, full_matrices=False)
    stored = np.zeros((periods.count, N_FEATURES))
    stored[:, : len(strength)] = (left * strength)[:, :N_FEATURES]
    lost_cost = _FULL_PRICE * operation.lost_load_price * operation.lost.sum() / year.scale
    lost = year.by_period(operation.lost)
    return {
        "probe_score": float(np.linalg.norm(weights @ judged[chosen])) + _COST * lost_cost,
        "probe_cost": operation.total,
        "probe_unserved": lost,
        "probe_shortfall": lost + year.drawn(year.link_prices).sum(axis=1) / operation.lost_load_price,
        "probe_scarce": np.isin(np.arange(periods.count), chosen[design.scarce_periods()]).astype(float),
        "probe_features": stored,
        "probe_response": response,
    }


def _marginal_values(lp: Constraints, y: np.ndarray, sizes: np.ndarray, length: int, count: int) -> np.ndarray:
    """By period and size: the prices of the period's rows, times the size's entries in them."""
    rows = np.flatnonzero((lp.rows.step >= 0) & (lp.rows.step < count * length))
    by_period = sparse.csr_array((y[rows], (lp.rows.step[rows] // length, rows)), (count, len(y)))
    return (by_period @ lp.matrix[:, sizes]).toarray()


def _own_values(design: Design) -> np.ndarray:
    periods = design.instance.timeline.periods
    return _marginal_values(design.instance.constraints, design.y, design.sizes, len(periods[0]), len(periods))


def _totals(workspace: Workspace, design: Design) -> list[np.ndarray]:
    """For the quantities that earn most in operation, which sizes belong to each."""
    found, sizes = [], design.sizes
    for quantity in workspace.quantities:
        with suppress(InputError):  # It is not linear.
            found.append(
                design.instance.output_vector(workspace.parameters, quantity.output, quantity.selection)[0][sizes] != 0
            )
    spent = design.cost[sizes] * design.x[sizes]
    earned = np.minimum(_own_values(design).sum(axis=0) * design.x[sizes], spent)
    found = [members for members in found if earned @ members > 1e-3 * abs(design.cost @ design.x)]
    return sorted(found, key=lambda members: -(earned @ members))[:N_TOTALS]


def _response(workspace: Workspace, design: Design, members: np.ndarray) -> np.ndarray:
    """How the sizes and the policy prices move when a total gets cheaper.

    The Hessian is symmetric, so an error e in the marginal values moves that total by the share response · e.
    """
    cost, own = design.cost.copy(), design.sizes[members]
    cost[own] *= 1 - _DISCOUNT
    solution = workspace.solve("With one technology cheaper", design.instance.constraints, cost)
    moved = design._replace(x=solution.x, y=solution.y)
    change = np.append((moved.x - design.x)[design.sizes], moved.policy_prices - design.policy_prices)
    return change / (_DISCOUNT * design.cost[own] @ design.x[own])


def _own_costs(design: Design) -> np.ndarray:
    """Each representative period's cost, with yearly limits at their prices."""
    lp, periods = design.instance.constraints, design.instance.timeline.periods
    priced = design.cost - lp.matrix.T @ (design.y * (lp.rows.step < 0))
    return np.bincount(lp.columns.step // len(periods[0]) + 1, priced * design.x, len(periods) + 1)[1:]


def _as_if_closed(
    values: np.ndarray, own: np.ndarray, chosen: np.ndarray, weights: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """A period that closes on itself is worth something else than within the year.

    For the `known` among the chosen, the reduced model's `own` sums say what. Others get their mean difference.
    """
    if not known.size:
        return values
    each = (own[known].T / weights[known]).T
    closed = values + np.average(each - values[chosen[known]], axis=0, weights=weights[known])
    closed[chosen] = values[chosen]
    closed[chosen[known]] = each
    return closed


def _earnings(
    values: np.ndarray, yearly: np.ndarray, design: Design, totals: list[np.ndarray], scale: float
) -> np.ndarray:
    """Features for each total, and for each size by the root of its share in the cost, as regret weighs them."""
    x, cost = design.x[design.sizes], design.cost[design.sizes]
    groups = [
        members for members in (*totals, ~np.any([x < 0, *totals], axis=0)) if (cost * x) @ members > 1e-3 * scale
    ]
    by_total = [_TOTAL * values @ (x * members) / ((cost * x) @ members) for members in groups]
    paid = cost > 0
    # A size that is not built matters if it nearly pays.
    share = abs(cost * x / scale)[paid] + 0.002 * (yearly > 0.7 * cost)[paid]
    return np.column_stack([*by_total, _SIZE * values[:, paid] / cost[paid] * np.sqrt(share)])


class _Year:
    """An operation, period by period. Steps left over after the last whole period are left out.

    Attributes:
        link_prices: By period and kind of variable, the worth of one unit that the period takes over.
    """

    def __init__(self, operation: Operation, length: int, count: int) -> None:
        self._operation, self._length, self._count = operation, length, count
        self._lp = lp = operation.instance.constraints
        self.scale = abs(operation.total) or 1.0
        self._period = np.where(lp.columns.step >= 0, np.minimum(lp.columns.step // length, count), count)
        entries = lp.matrix.tocoo()
        step, source = lp.rows.step[entries.row], lp.columns.step[entries.col]
        crossing = np.flatnonzero((step >= 0) & (source >= 0) & (step // length != source // length))
        row, column = entries.row[crossing], entries.col[crossing]
        kinds, kind = np.unique(lp.columns.kind[column], return_inverse=True)

        def table(period: np.ndarray, values: np.ndarray) -> np.ndarray:
            return sparse.coo_array((values, (period.clip(max=count), kind)), (count + 1, len(kinds))).toarray()[:count]

        taker, level = step[crossing] // length, operation.x[column]
        self._used_up = table(taker, level) - table(self._period[column], level)
        self.link_prices = table(taker, operation.y[row] * entries.data[crossing])

    def by_period(self, by_step: np.ndarray) -> np.ndarray:
        return by_step[: self._count * self._length].reshape(self._count, -1).sum(axis=1)

    def marginal_values(self) -> np.ndarray:
        sizes = np.array(list(self._operation.instance.design.values()), int)
        return _marginal_values(self._lp, self._operation.y, sizes, self._length, self._count)

    def use(self, rows: np.ndarray) -> np.ndarray:
        """What each period adds to some rows that belong to no step."""
        x = self._operation.x
        by_period = sparse.csr_array((x, (np.arange(len(x)), self._period)), (len(x), self._count + 1))
        return (self._lp.matrix[rows] @ by_period).toarray().T[: self._count]

    def drawn(self, prices: np.ndarray) -> np.ndarray:
        """The worth of what each period takes from each store, less what it leaves there."""
        return prices * self._used_up

    def sums(self, storage: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each period's cost; that with what it draws from stores; and shares of demand, yearly limits and stores."""
        operation, lp = self._operation, self._lp
        yearly = np.flatnonzero((lp.rows.step < 0) & (operation.y != 0))
        limits = self.use(yearly) * operation.y[yearly]
        cost = np.bincount(self._period, operation.cost * operation.x, self._count + 1)[:-1] - limits.sum(axis=1)
        cost += operation.lost_load_price * self.by_period(operation.lost)
        closed = cost + self.drawn(self.link_prices).sum(axis=1)
        balances = operation.instance.rows(operation.instance.model.demand_balances)
        by_row = np.minimum(abs(lp.row_lower[balances]), abs(lp.row_upper[balances]))
        demand = self.by_period(np.bincount(lp.rows.step[balances], by_row, len(operation.lost)))
        others = [limits / self.scale, demand[:, None] / (demand.sum() or 1)]
        if storage == "linked":
            others.append(self.drawn(self.link_prices.mean(axis=0)) / self.scale)
        return cost, closed, np.hstack(others)
