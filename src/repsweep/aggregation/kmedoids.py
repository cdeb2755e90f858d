"""Exact k-medoids: swaps find a good choice, a Lagrangian bound rules most others out, and a MILP does the rest.

minimise Σ d[i,j]·m[i,j]    subject to    Σ_i m[i,j] = 1,    m[i,j] ≤ y[i],    Σ y[i] = k,    y binary
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.solver.problem import Constraints, Labels
from repsweep.solver.solve import search

_STARTS = 8
_SUBGRADIENT_STEPS = 3000
_PROVEN = 1e-8
_MOST_PAIRS = 3_000_000
"""Beyond this a MILP would exhaust the memory before it proved anything."""


class Medoids(NamedTuple):
    """For each period its medoid; the sum of their distances; and the share by which the best sum may be lower."""

    representative: np.ndarray
    objective: float
    gap: float


def kmedoids(distance: np.ndarray, k: int, time_limit: float, solver: str = "highs") -> Medoids:
    """The k periods with the least sum of distances to the periods that they stand for."""
    deadline = time.monotonic() + time_limit
    # Distances of 1e-8 would lie inside a solver's tolerances, and any choice would pass for the best.
    unit = float(distance.mean()) or 1.0
    d = distance / unit
    starts = [_greedy(d, k), *(np.random.default_rng(s).choice(len(d), k, replace=False) for s in range(_STARTS))]
    chosen = starts[0]
    for start in starts:
        chosen = min(chosen, _swapped(d, start, deadline), key=lambda own: _cost(d, own))
    bound, prices = _lagrangian(d, k, chosen, deadline)
    chosen = min(chosen, _swapped(d, np.argsort(_gains(d, prices))[:k], deadline), key=lambda own: _cost(d, own))
    if _cost(d, chosen) - bound > _PROVEN * _cost(d, chosen):
        chosen, bound = _branch(d, chosen, prices, bound, deadline, solver)
    chosen, cost = np.sort(chosen), _cost(d, chosen)
    representative = chosen[np.argmin(d[chosen].round(12), axis=0)]
    representative[chosen] = chosen
    gap = 1 - bound / cost if cost else 0.0
    return Medoids(representative, cost * unit, gap if gap > _PROVEN else 0.0)


def _cost(d: np.ndarray, chosen: np.ndarray) -> float:
    return float(d[chosen].min(axis=0).sum())


def _greedy(d: np.ndarray, k: int) -> np.ndarray:
    chosen: list[int] = []
    nearest = np.full(len(d), np.inf)
    for _ in range(k):
        totals = np.minimum(d, nearest).sum(axis=1)
        totals[chosen] = np.inf
        chosen.append(int(np.argmin(totals)))
        nearest = np.minimum(nearest, d[chosen[-1]])
    return np.array(chosen)


def _swapped(d: np.ndarray, start: np.ndarray, deadline: float) -> np.ndarray:
    """Make the best swap of a medoid for another period, until none helps."""
    chosen, count = start.copy(), len(d)
    while time.monotonic() < deadline:
        own = np.vstack([d[chosen], np.full(count, d.max())])
        first, second = np.partition(own, 1, axis=0)[:2]
        members = sparse.csr_array((np.ones(count), (np.argmin(own[:-1], axis=0), np.arange(count))), own[:-1].shape)
        # A newcomer takes the periods that it is nearer to. Those of the medoid that goes may have to move on.
        with_newcomer = np.minimum(d, first)
        totals = with_newcomer.sum(axis=1) + members @ (np.minimum(d, second) - with_newcomer).T
        totals[:, chosen] = np.inf
        goes, comes = np.unravel_index(np.argmin(totals), totals.shape)
        if not totals[goes, comes] < first.sum() * (1 - 1e-12):
            break
        chosen[goes] = comes
    return chosen


def _gains(d: np.ndarray, prices: np.ndarray) -> np.ndarray:
    return np.minimum(d - prices, 0).sum(axis=1)


def _lagrangian(d: np.ndarray, k: int, chosen: np.ndarray, deadline: float) -> tuple[float, np.ndarray]:
    """Price the rows Σ m = 1. Any prices give the lower bound Σ prices + the k least gains; subgradients raise it."""
    upper, prices = _cost(d, chosen), d[chosen].min(axis=0)
    best, best_prices, pace, stalled = -np.inf, prices, 2.0, 0
    for _ in range(_SUBGRADIENT_STEPS):
        gains = _gains(d, prices)
        opened = np.argpartition(gains, k - 1)[:k]
        if (bound := prices.sum() + gains[opened].sum()) > best:
            best, best_prices, stalled = bound, prices, 0
        elif (stalled := stalled + 1) == 40:
            pace, stalled = pace / 2, 0
        slope = 1.0 - (d[opened] < prices).sum(axis=0)
        if upper - best <= _PROVEN * upper or not slope.any() or pace < 1e-4 or time.monotonic() > deadline:
            break
        prices = prices + pace * (upper - bound) / (slope @ slope) * slope
    return float(best), best_prices


def _branch(
    d: np.ndarray, chosen: np.ndarray, prices: np.ndarray, bound: float, deadline: float, solver: str
) -> tuple[np.ndarray, float]:
    """Solve the MILP on the pairs whose use would not by itself lift the bound above the best known cost."""
    count, k, gains = len(d), len(chosen), _gains(d, prices)
    penalty = np.maximum(gains - np.sort(gains)[k - 1], 0)[:, None] + np.maximum(d - prices, 0)
    possible = bound + penalty <= _cost(d, chosen) * (1 + 1e-9)
    nearest = chosen[np.argmin(d[chosen], axis=0)]
    possible[nearest, np.arange(count)] = True
    i, j = np.nonzero(possible)
    if len(i) > _MOST_PAIRS or time.monotonic() > deadline:
        return chosen, bound
    pairs, ones = np.arange(len(i)), np.ones(len(i))
    matrix = sparse.block_array(
        [
            [None, sparse.coo_array((ones, (j, pairs)), (count, len(i)))],
            [sparse.coo_array((-ones, (pairs, i)), (len(i), count)), sparse.eye_array(len(i))],
            [sparse.coo_array(np.ones((1, count))), None],
        ],
        format="csr",
    )
    low = np.concatenate([np.ones(count), np.full(len(i), -np.inf), [k]])
    high = np.concatenate([np.ones(count), np.zeros(len(i)), [k]])
    n = count + len(i)
    milp = Constraints(
        matrix, low, high, np.zeros(n), np.ones(n), Labels.none(len(low)), Labels.none(n), np.arange(count)
    )
    start = np.concatenate([np.isin(np.arange(count), chosen), nearest[j] == i]).astype(float)
    answer = search(milp, np.append(np.zeros(count), d[i, j]), start, solver, deadline)
    if answer.x is not None and len(found := np.flatnonzero(answer.x[:count] > 0.5)) == k:
        chosen = min(chosen, found, key=lambda own: _cost(d, own))
    return chosen, max(bound, answer.bound)
