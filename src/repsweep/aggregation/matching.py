"""Choose a few periods, and weights, whose weighted sums match those of all periods.

Each period has a row of F, less its share of the target. With G = F F', the task is

    minimise w'G w    subject to    Σ w = the number of periods,    w ≥ 1 for the chosen and 0 for the rest
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

_NOISE = 0.005
"""The share of a period's variance that will be different at the next design. It keeps weights even."""
_CANDIDATES = 3
"""How many periods are tried in the place of each chosen one."""
_RESTARTS = 6
_SHAKEN = 0.3
"""The share of the best choice that a restart replaces at random."""
_SUM_PENALTY = 100.0
"""The sum of the weights is matched as one more feature, with this weight."""
_GAIN = 0.995
"""A swap must bring the misfit below this share of what it was."""
_MOST_EFFORT = 60_000
"""Fits, times the periods in each. Many periods match well anyway, and then get a shorter search."""


class _Search:
    """A local search over choices of periods. A choice is a list of indices of periods."""

    def __init__(self, features: np.ndarray) -> None:
        self._count = len(features)
        gram = features @ features.T
        scale = np.diag(gram).mean() or 1
        variance = np.diag(gram) / scale
        self._gram = gram / scale + np.diag(_NOISE * (variance + 1) / 2)
        # With the penalty on the sum, the task is to minimise w'H w − 2·target·Σ w.
        self._hessian = self._gram + _SUM_PENALTY
        self._target = _SUM_PENALTY * self._count
        self.effort = 0

    def fit(self, chosen: list[int]) -> tuple[float, np.ndarray]:
        """Return the least misfit that these periods can reach, and the weights that reach it."""
        from scipy.optimize import nnls  # Slow to load, and most processes never get here.

        self.effort += len(chosen)
        # With w = 1 + excess and H = L L', this is non-negative least squares in the excess.
        hessian = self._hessian[np.ix_(chosen, chosen)]
        cholesky = np.linalg.cholesky(hessian)
        right_side = solve_triangular(cholesky, self._target - hessian.sum(axis=1), lower=True)
        excess = nnls(cholesky.T, right_side)[0]
        weights = 1 + excess * (self._count - len(chosen)) / (excess.sum() or 1)
        return self.misfit(chosen, weights), weights

    def misfit(self, chosen: list[int], weights: np.ndarray) -> float:
        """Return w'G w."""
        return float(weights @ self._gram[np.ix_(chosen, chosen)] @ weights)

    def _newcomers(self, chosen: list[int]) -> list[int]:
        """Return the periods whose addition would lower the misfit most, if no weight met its bound."""
        hessian = self._hessian
        weights = self.fit(chosen)[1] if chosen else np.zeros(0)
        free = np.array(chosen, int)[weights > 1 + 1e-9]
        descent = (self._target - hessian[:, chosen] @ weights).clip(0)
        explained = (hessian[free] * np.linalg.solve(hessian[np.ix_(free, free)], hessian[free])).sum(axis=0)
        gain = descent**2 / np.maximum(np.diag(hessian) - explained, 1e-12)
        order = np.argsort(-gain, kind="stable")
        return order[~np.isin(order, chosen)][:_CANDIDATES].tolist()

    def descend(self, start: list[int], kept: list[int], size: int) -> tuple[float, list[int]]:
        """Drop periods down to `size`, and swap each in turn while that helps. Return the misfit and the choice."""
        chosen = list(dict.fromkeys([*kept, *start]))
        while len(chosen) > size:
            smaller = (_without(chosen, slot) for slot in range(len(kept), len(chosen)))
            chosen = min(smaller, key=lambda choice: self.fit(choice)[0])
        misfit = self.fit(chosen)[0]
        go_on = True
        while go_on:
            go_on = False
            for slot in range(len(kept), size):
                for newcomer in self._newcomers(_without(chosen, slot)):
                    swapped = [*chosen[:slot], newcomer, *chosen[slot + 1 :]]
                    swapped_misfit = self.fit(swapped)[0]
                    if swapped_misfit < _GAIN * misfit:
                        misfit, chosen = swapped_misfit, swapped
                        go_on = self.effort < _MOST_EFFORT
        return misfit, chosen

    def whole_weights(self, chosen: list[int]) -> np.ndarray:
        """Round the weights to whole numbers with the same sum, and improve them by moving one unit at a time."""
        exact = self.fit(chosen)[1]
        gram = self._gram[np.ix_(chosen, chosen)]
        weights = np.floor(exact + 1e-9).astype(int)
        most_rounded_down = np.argsort(weights - exact, kind="stable")
        weights[most_rounded_down[: self._count - weights.sum()]] += 1
        while True:
            slope = gram @ weights
            # change[giver, taker] is what moving one unit between them does to the misfit.
            change = 2 * (slope - slope[:, None] - gram) + np.diag(gram) + np.diag(gram)[:, None]
            change[weights == 1] = 0
            giver, taker = np.unravel_index(np.argmin(change), change.shape)
            if change[giver, taker] > -1e-9:
                return weights
            weights[giver] -= 1
            weights[taker] += 1


def _without(chosen: list[int], slot: int) -> list[int]:
    return chosen[:slot] + chosen[slot + 1 :]


def match(
    features: np.ndarray, start: Sequence[int], kept: Sequence[int], widely: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Choose as many periods as `start` has. Return their indices, in order, and their whole weights.

    Args:
        features: F, shape (periods, features).
        start: The choice to improve on.
        kept: Periods that must be among those chosen.
        widely: Whether to restart the search from random changes to the best choice.
    """
    size = len(start)
    search = _Search(features)
    random = np.random.default_rng(0)
    best = search.descend(list(start), list(kept), size)
    for _ in range(_RESTARTS if widely else 0):
        if search.effort >= _MOST_EFFORT:
            break
        staying = [period for period in best[1] if random.random() > _SHAKEN]
        fillers = random.permutation(len(features)).tolist()
        shaken = list(dict.fromkeys([*kept, *staying, *fillers]))[:size]
        best = min(best, search.descend(shaken, list(kept), size))
    chosen = sorted(best[1])
    return np.array(chosen), search.whole_weights(chosen)


def assign(distances: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each period's representative, so that each stands for as many as its weight, at the least distance."""
    from scipy.optimize import linear_sum_assignment

    representative = np.arange(len(distances))
    # A chosen period stands for itself, and has a place for each further unit of its weight.
    places = np.repeat(chosen, weights - 1)
    others = np.setdiff1d(representative, chosen)
    rows, columns = linear_sum_assignment(distances[np.ix_(others, places)])
    representative[others[rows]] = places[columns]
    return representative
