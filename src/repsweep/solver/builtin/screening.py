"""Solve a problem with many capacities by fixing those that will end at a bound, and proving that this was right.

In a wide network most sites are not built, or are built in full. Each still costs a dense column. So:

1. A rough solve on coarser steps says which capacities lie at a bound.
2. They are fixed, and the much smaller problem is solved.
3. *Pricing*: a fixed capacity whose reduced cost does not hold it at its bound is freed, and step 2 is repeated.
   If step 2 is infeasible, its Farkas certificate says which to free.

The last round's duals are optimal for the whole problem. Each fixed capacity has a reduced cost that is not 0, so it
lies at its bound in every optimum, and the optimal face is that of the whole problem.
"""

import logging
import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from repsweep.solver.builtin.coarsening import coarsened
from repsweep.solver.builtin.optimiser import Optimiser
from repsweep.solver.problem import Answer, Constraints, Labels, Threads
from repsweep.status import Status

logger = logging.getLogger(__name__)

FEWEST_CAPACITIES, FEWEST_STEPS = 200, 96
"""Smaller problems are solved whole, as their time does not go into the capacities' dense columns."""
_COARSENING = 6
"""Hourly steps keep their day and night."""
_COARSE_GAP, _PRICING_GAP = 2e-5, 1e-7
_NEGLIGIBLE_INVESTMENT = 50 * _COARSE_GAP
"""A share of the mean cost for each capacity. At a gap g, one that loses the share m of its cost gets about g/m."""
_LEAST_MARGIN, _CLEAR_MARGIN = 1e-6, 0.2
"""Reduced costs as shares of the cost. The answer stands if each fixed capacity has the least margin. If it does not
stand, those without a clear margin are freed too, which saves rounds."""
_MOST_ROUNDS = 7
_MOST_FREED = 0.1
"""The share of the stores, and of the other capacities, that the first round may free. It doubles with each round."""
_FEWEST_FIXED = 0.3
"""A share of the capacities. With fewer fixed, a round takes almost as long as the whole problem."""


class Screening:
    """Screening for one presolved problem. Nothing is carried over from one cost vector to the next."""

    def __init__(self, lp: Constraints) -> None:
        self._lp = lp
        self._timeless = np.flatnonzero(lp.columns.step < 0)
        n_steps = lp.columns.step.max(initial=-1) + 1
        entries = np.bincount(lp.matrix.indices, minlength=len(lp.lower))[self._timeless]
        self._capacities = self._timeless[4 * entries >= n_steps]
        self.is_worthwhile = bool(len(self._capacities) >= FEWEST_CAPACITIES and n_steps >= FEWEST_STEPS)

    def solve(self, cost: np.ndarray, deadline: float, threads: Threads) -> Answer:
        """Return the optimum, or another status if screening cannot find it. That says nothing about the problem."""
        lp, capacities = self._lp, self._capacities
        logger.info("Screening on steps that are %d times as long", _COARSENING)
        coarse, coarse_cost = coarsened(lp, cost, _COARSENING)
        first_look = Optimiser(coarse).solve(coarse_cost, deadline, threads, rough_gap=_COARSE_GAP)
        iterations = first_look.iterations
        if first_look.x is None:
            return Answer(Status.NUMERICAL, iterations=iterations)

        value = first_look.x[np.searchsorted(self._timeless, capacities)]
        side = np.where(value - lp.lower[capacities] <= lp.upper[capacities] - value, 1, -1)
        bound = np.where(side > 0, lp.lower[capacities], lp.upper[capacities])
        unit_cost, group = abs(cost[capacities]), _storage_groups(lp, capacities)
        # A capacity that costs nothing, such as many a discharger, is left to follow the rest of its group.
        candidate = (unit_cost > 0) & np.isfinite(bound)
        investment = np.bincount(group, unit_cost * np.where(candidate, abs(value - bound), 0))[group]
        mean_cost = abs(coarse_cost) @ abs(first_look.x) / len(capacities)
        fixed = candidate & (investment < _NEGLIGIBLE_INVESTMENT * mean_cost)

        for round_number in range(_MOST_ROUNDS):
            logger.info("Screening fixes %d of %d capacities", fixed.sum(), len(fixed))
            if fixed.mean() < _FEWEST_FIXED:
                break
            answer = self._solve_with_fixed(capacities[fixed], bound[fixed], cost, deadline, threads)
            iterations += answer.iterations
            if answer.y is None:
                break
            if answer.status == Status.INFEASIBLE:
                logger.info("The problem is infeasible with those fixed")
                # Coarse steps hide peaks. The certificate says how much each capacity would relieve the shortfall.
                relief = side * (lp.matrix.T @ answer.y)[capacities] / np.where(candidate, unit_cost, 1)
                helpful = fixed & (relief > 0) & (np.bincount(group)[group] == 1)
                if not helpful.any():
                    break
                fixed &= ~_to_free(np.where(helpful, -relief, np.inf), group, round_number)
                continue
            margin = side * (cost - lp.matrix.T @ answer.y)[capacities] / np.where(candidate, unit_cost, 1)
            if (margin[fixed] > _LEAST_MARGIN).all():
                return replace(answer, iterations=iterations)
            fixed &= ~_to_free(np.where(fixed, margin, np.inf), group, round_number)
        return Answer(Status.NUMERICAL, iterations=iterations)

    def _solve_with_fixed(
        self, columns: np.ndarray, values: np.ndarray, cost: np.ndarray, deadline: float, threads: Threads
    ) -> Answer:
        """Solve with some columns fixed. The duals of what that removes are chosen to keep them fixed, if any can."""
        lp = self._lp
        lower, upper = lp.lower.copy(), lp.upper.copy()
        lower[columns] = upper[columns] = values
        optimiser = Optimiser(replace(lp, lower=lower, upper=upper))
        answer, fixed = optimiser.solve(cost, deadline, threads), optimiser.presolved.fixed_columns
        del optimiser  # Its memory is free for the pricing.
        if answer.x is None or answer.y is None:
            return answer
        return replace(answer, y=_priced(lp, cost, answer.x, answer.y, fixed, deadline, threads))


def _to_free(margin: np.ndarray, group: np.ndarray, round_number: int) -> np.ndarray:
    """Return a mask of the capacities to free for the next round, given the margins of those that are fixed.

    Where one capacity would pay, so would each of its neighbours, until a few are built. So only the best are freed.
    A store's duals lie amid all that prove it unprofitable, so only the sign of its margin counts.
    """
    is_store = np.bincount(group) > 1
    worst = np.full(len(is_store), np.inf)
    np.minimum.at(worst, group, margin)
    freed = np.zeros(len(is_store), bool)
    for alike, safe_margin in ((is_store, _LEAST_MARGIN), (~is_store, _CLEAR_MARGIN)):
        doubtful = np.flatnonzero(alike & ~(worst > safe_margin))
        most = math.ceil(_MOST_FREED * 2**round_number * alike.sum())
        freed[doubtful[np.argsort(worst[doubtful], kind="stable")[:most]]] = True
    return freed[group]


def _storage_groups(lp: Constraints, capacities: np.ndarray) -> np.ndarray:
    """Number the capacities so that those which bound the columns of one storage balance share a number.

    A store, its charger and its discharger are worth something only together, so they are fixed and freed together.
    """
    entries = lp.matrix.tocoo()
    row_step, column_step = lp.rows.step[entries.row], lp.columns.step[entries.col]
    links_steps = np.zeros(len(lp.row_lower), bool)
    links_steps[entries.row[(row_step != column_step) & (row_step >= 0) & (column_step >= 0)]] = True
    balances = np.flatnonzero(links_steps & (lp.row_lower == lp.row_upper))
    variable_bounds = abs(lp.matrix[np.diff(lp.matrix.indptr) == 2])
    meets = abs(lp.matrix[balances]) @ (variable_bounds.T @ variable_bounds[:, capacities])
    return connected_components(meets.T @ meets, directed=False)[1]


def _priced(
    lp: Constraints,
    cost: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    fixed: np.ndarray,
    deadline: float,
    threads: Threads,
) -> np.ndarray | None:
    """Return y with better duals for the rows whose columns are all `fixed`, a mask. None if that fails.

    Undoing presolve gives the best duals to the bounds of an unbuilt plant, but not to the balance of an unbuilt store.
    Those come from an LP: at the prices y of all other rows, which of these stores would make a profit?
    """
    idle_rows = np.flatnonzero(abs(lp.matrix) @ ~fixed == 0)
    idle = lp.matrix[idle_rows]
    graph = sparse.block_array([[None, idle], [idle.T, None]], format="csr")
    row_part, column_part = np.split(connected_components(graph, directed=False)[1], [len(idle_rows)])
    parts = np.unique(row_part[lp.row_lower[idle_rows] == lp.row_upper[idle_rows]])
    if not parts.size:
        return y
    in_rows, columns = np.isin(row_part, parts), np.flatnonzero(np.isin(column_part, parts))
    rows = idle_rows[in_rows]

    y = y.copy()
    y[rows] = 0
    # A store that makes a profit would grow without limit. Any limit will do to show it.
    is_capacity = lp.columns.step[columns] < 0
    reach = np.where(is_capacity, abs(x).mean() or 1.0, np.inf)
    n_steps = max(lp.rows.step.max(), lp.columns.step.max()) + 1
    stores = Constraints(
        lp.matrix[rows][:, columns],
        *(lp.row_lower[rows], lp.row_upper[rows]),
        *(np.maximum(lp.lower[columns], x[columns] - reach), np.minimum(lp.upper[columns], x[columns] + reach)),
        _end_to_end(lp.rows.take(rows), np.searchsorted(parts, row_part[in_rows]), n_steps),
        _end_to_end(lp.columns.take(columns), np.searchsorted(parts, column_part[columns]), n_steps),
    )
    logger.info("Pricing %d stores that are not built", len(parts))
    answer = Optimiser(stores).solve((cost - lp.matrix.T @ y)[columns], deadline, threads, rough_gap=_PRICING_GAP)
    if answer.status != Status.OPTIMAL or answer.y is None:
        return None
    y[rows] = answer.y
    return y


def _end_to_end(labels: Labels, part: np.ndarray, n_steps: int) -> Labels:
    """Label independent parts as if they followed each other in time, so that each block holds only one of them."""
    n_kinds = labels.kind.max() + 1
    keys, index = np.unique(part * n_kinds + labels.kind, return_inverse=True)
    kind_within_part = index - np.searchsorted(keys, part * n_kinds)
    return Labels(np.where(labels.step < 0, -1, part * n_steps + labels.step), kind_within_part)
