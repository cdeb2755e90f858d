"""Exact k-medoids: swaps find a good choice, a Lagrangian bound rules most others out, and a MILP does the rest.

    minimise Σ distance[i,j]·m[i,j]    subject to    Σ_i m[i,j] = 1,    m[i,j] ≤ y[i],    Σ y[i] = k,    y binary

y[i] says that period i is a medoid, and m[i,j] that it stands for period j. Throughout, `distance` has the shape
(periods, periods), `medoids` holds k indices of periods, and a `deadline` is a value of `time.monotonic()`.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.solver.problem import Constraints, Labels
from repsweep.solver.solve import search

_RANDOM_STARTS = 8
_SUBGRADIENT_STEPS = 3000
_PATIENCE = 40
"""Subgradient steps without a better bound, after which the step size is halved."""
_PROVEN = 1e-8
"""The relative gap below which a choice counts as the best."""
_MOST_PAIRS = 3_000_000
"""Beyond this a MILP would exhaust the memory before it proved anything."""


class Medoids(NamedTuple):
    """The result of k-medoids.

    Attributes:
        representative: The index of each period's medoid.
        objective: The sum of the distances from each period to its medoid.
        gap: The share by which the best possible sum may be lower.
    """

    representative: np.ndarray
    objective: float
    gap: float


def kmedoids(distance: np.ndarray, k: int, time_limit: float, solver: str = "highs") -> Medoids:
    """Find the k periods with the least sum of distances to those that they stand for, within `time_limit` seconds."""
    deadline = time.monotonic() + time_limit
    # Distances of 1e-8 would lie inside a solver's tolerances, and any choice would pass for the best.
    unit = float(distance.mean()) or 1.0
    distance = distance / unit

    medoids = _greedy(distance, k)
    random_starts = [np.random.default_rng(seed).choice(len(distance), k, False) for seed in range(_RANDOM_STARTS)]
    for start in [medoids, *random_starts]:
        medoids = _better(distance, medoids, _swapped(distance, start, deadline))

    bound, duals = _lagrangian_bound(distance, k, medoids, deadline)
    favoured = np.argsort(_reduced_costs(distance, duals))[:k]
    medoids = _better(distance, medoids, _swapped(distance, favoured, deadline))
    if _cost(distance, medoids) - bound > _PROVEN * _cost(distance, medoids):
        medoids, bound = _solve_milp(distance, medoids, duals, bound, deadline, solver)

    medoids, cost = np.sort(medoids), _cost(distance, medoids)
    representative = medoids[np.argmin(distance[medoids].round(12), axis=0)]
    representative[medoids] = medoids
    gap = 1 - bound / cost if cost else 0.0
    return Medoids(representative, cost * unit, gap if gap > _PROVEN else 0.0)


def _cost(distance: np.ndarray, medoids: np.ndarray) -> float:
    return float(distance[medoids].min(axis=0).sum())


def _better(distance: np.ndarray, incumbent: np.ndarray, challenger: np.ndarray) -> np.ndarray:
    return challenger if _cost(distance, challenger) < _cost(distance, incumbent) else incumbent


def _greedy(distance: np.ndarray, k: int) -> np.ndarray:
    """Add medoids one at a time, each time the one that lowers the cost most."""
    medoids: list[int] = []
    nearest = np.full(len(distance), np.inf)
    for _ in range(k):
        totals = np.minimum(distance, nearest).sum(axis=1)
        totals[medoids] = np.inf
        medoids.append(int(np.argmin(totals)))
        nearest = np.minimum(nearest, distance[medoids[-1]])
    return np.array(medoids)


def _swapped(distance: np.ndarray, start: np.ndarray, deadline: float) -> np.ndarray:
    """Make the best swap of a medoid for another period, until none helps."""
    medoids, count = start.copy(), len(distance)
    while time.monotonic() < deadline:
        to_medoids = distance[medoids]
        # The extra row gives each period a second nearest medoid even where k is 1.
        padded = np.vstack([to_medoids, np.full(count, distance.max())])
        nearest, second_nearest = np.partition(padded, 1, axis=0)[:2]
        cluster = np.argmin(to_medoids, axis=0)
        members = sparse.csr_array((np.ones(count), (cluster, np.arange(count))), to_medoids.shape)
        # A newcomer takes the periods that it is nearer to. Those of the medoid that goes may have to move on.
        with_newcomer = np.minimum(distance, nearest)
        totals = with_newcomer.sum(axis=1) + members @ (np.minimum(distance, second_nearest) - with_newcomer).T
        totals[:, medoids] = np.inf
        leaving, entering = np.unravel_index(np.argmin(totals), totals.shape)
        if not totals[leaving, entering] < nearest.sum() * (1 - 1e-12):
            break
        medoids[leaving] = entering
    return medoids


def _reduced_costs(distance: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """Return Σ_j min(distance[i,j] − dual[j], 0): what making each period i a medoid adds to the Lagrangian."""
    return np.minimum(distance - duals, 0).sum(axis=1)


def _lagrangian_bound(distance: np.ndarray, k: int, medoids: np.ndarray, deadline: float) -> tuple[float, np.ndarray]:
    """Return a lower bound on the cost, and the duals of the rows Σ_i m[i,j] = 1 that give it.

    Any duals give the bound Σ duals + the k least reduced costs. Subgradient steps raise it.
    """
    upper = _cost(distance, medoids)
    duals = distance[medoids].min(axis=0)
    best_bound, best_duals = -np.inf, duals
    step_size, stalled = 2.0, 0
    for _ in range(_SUBGRADIENT_STEPS):
        reduced_costs = _reduced_costs(distance, duals)
        opened = np.argpartition(reduced_costs, k - 1)[:k]
        bound = duals.sum() + reduced_costs[opened].sum()
        if bound > best_bound:
            best_bound, best_duals, stalled = bound, duals, 0
        else:
            stalled += 1
        if stalled == _PATIENCE:
            step_size, stalled = step_size / 2, 0
        subgradient = 1.0 - (distance[opened] < duals).sum(axis=0)
        converged = upper - best_bound <= _PROVEN * upper or not subgradient.any() or step_size < 1e-4
        if converged or time.monotonic() > deadline:
            break
        duals = duals + step_size * (upper - bound) / (subgradient @ subgradient) * subgradient
    return float(best_bound), best_duals


def _solve_milp(
    distance: np.ndarray, medoids: np.ndarray, duals: np.ndarray, bound: float, deadline: float, solver: str
) -> tuple[np.ndarray, float]:
    """Return the best medoids and the best bound that the MILP reaches.

    It has only the pairs (i, j) whose use would not by itself lift the bound above the cost of `medoids`.
    """
    count, k = len(distance), len(medoids)
    reduced_costs = _reduced_costs(distance, duals)
    opening_penalty = np.maximum(reduced_costs - np.sort(reduced_costs)[k - 1], 0)
    penalty = opening_penalty[:, None] + np.maximum(distance - duals, 0)
    possible = bound + penalty <= _cost(distance, medoids) * (1 + 1e-9)
    nearest = medoids[np.argmin(distance[medoids], axis=0)]
    possible[nearest, np.arange(count)] = True
    i, j = np.nonzero(possible)
    if len(i) > _MOST_PAIRS or time.monotonic() > deadline:
        return medoids, bound

    cost = np.append(np.zeros(count), distance[i, j])
    start = np.concatenate([np.isin(np.arange(count), medoids), nearest[j] == i]).astype(float)
    answer = search(_constraints(i, j, count, k), cost, start, solver, deadline)
    if answer.x is not None:
        opened = np.flatnonzero(answer.x[:count] > 0.5)
        if len(opened) == k:
            medoids = _better(distance, medoids, opened)
    return medoids, max(bound, answer.bound)


def _constraints(i: np.ndarray, j: np.ndarray, count: int, k: int) -> Constraints:
    """Build the MILP's rows. Its columns are y for each of `count` periods, and then m for each pair (i, j)."""
    n_pairs = len(i)
    pairs, ones = np.arange(n_pairs), np.ones(n_pairs)
    matrix = sparse.block_array(
        [
            [None, sparse.coo_array((ones, (j, pairs)), (count, n_pairs))],  # Σ_i m[i,j] = 1
            [sparse.coo_array((-ones, (pairs, i)), (n_pairs, count)), sparse.eye_array(n_pairs)],  # m[i,j] ≤ y[i]
            [sparse.coo_array(np.ones((1, count))), None],  # Σ y[i] = k
        ],
        format="csr",
    )
    low = np.concatenate([np.ones(count), np.full(n_pairs, -np.inf), [k]])
    high = np.concatenate([np.ones(count), np.zeros(n_pairs), [k]])
    n_rows, n_columns = len(low), count + n_pairs
    bounds = np.zeros(n_columns), np.ones(n_columns)
    return Constraints(matrix, low, high, *bounds, Labels.none(n_rows), Labels.none(n_columns), np.arange(count))
