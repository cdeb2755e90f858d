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
_RESTARTS = 6
_SHAKEN = 0.3
_GAIN = 0.995
"""A swap must bring the misfit below this share of what it was."""
_MOST_EFFORT = 60_000
"""Fits, times the periods in each. Many periods match well anyway, and then get a shorter search."""


class _Search:
    def __init__(self, features: np.ndarray) -> None:
        gram, self._count = features @ features.T, len(features)
        variance = np.diag(gram) / (np.diag(gram).mean() or 1)
        self._gram = gram / (np.diag(gram).mean() or 1) + np.diag(_NOISE * (variance + 1) / 2)
        # The sum of the weights is one more feature, of great weight.
        self._steep, self._target = self._gram + 100.0, 100.0 * self._count
        self.effort = 0

    def fit(self, chosen: list[int]) -> tuple[float, np.ndarray]:
        """The least misfit with these periods, and its weights."""
        from scipy.optimize import nnls  # Slow to load, and most processes never get here.

        self.effort += len(chosen)
        own = self._steep[np.ix_(chosen, chosen)]
        root = np.linalg.cholesky(own)
        above = nnls(root.T, solve_triangular(root, self._target - own.sum(axis=1), lower=True))[0]
        weights = 1 + above * (self._count - len(chosen)) / (above.sum() or 1)
        return self.misfit(chosen, weights), weights

    def misfit(self, chosen: list[int], weights: np.ndarray) -> float:
        return float(weights @ self._gram[np.ix_(chosen, chosen)] @ weights)

    def _newcomers(self, chosen: list[int]) -> list[int]:
        """The periods that would gain most if no weight met its bound."""
        weights = self.fit(chosen)[1] if chosen else np.zeros(0)
        free, steep = np.array(chosen, int)[weights > 1 + 1e-9], self._steep
        pull = (self._target - steep[:, chosen] @ weights).clip(0)
        explained = (steep[free] * np.linalg.solve(steep[np.ix_(free, free)], steep[free])).sum(axis=0)
        gain = pull**2 / np.maximum(np.diag(steep) - explained, 1e-12)
        order = np.argsort(-gain, kind="stable")
        return order[~np.isin(order, chosen)][:_CANDIDATES].tolist()

    def descend(self, start: list[int], kept: list[int], size: int) -> tuple[float, list[int]]:
        """Drop periods down to a size, and then swap each in turn for as long as that helps."""
        chosen = list(dict.fromkeys([*kept, *start]))
        while len(chosen) > size:
            fewer = (chosen[:at] + chosen[at + 1 :] for at in range(len(kept), len(chosen)))
            chosen = min(fewer, key=lambda own: self.fit(own)[0])
        misfit, improved = self.fit(chosen)[0], True
        while improved:
            improved = False
            for at in range(len(kept), size):
                for newcomer in self._newcomers(chosen[:at] + chosen[at + 1 :]):
                    other = [*chosen[:at], newcomer, *chosen[at + 1 :]]
                    if (lower := self.fit(other)[0]) < _GAIN * misfit:
                        misfit, chosen, improved = lower, other, self.effort < _MOST_EFFORT
        return misfit, chosen

    def whole(self, chosen: list[int]) -> np.ndarray:
        """Weights rounded to whole numbers with the same sum, and improved by moving one unit at a time."""
        exact, gram = self.fit(chosen)[1], self._gram[np.ix_(chosen, chosen)]
        weights = np.floor(exact + 1e-9).astype(int)
        weights[np.argsort(weights - exact, kind="stable")[: self._count - weights.sum()]] += 1
        while True:
            slope = gram @ weights
            change = 2 * (slope - slope[:, None] - gram) + np.diag(gram) + np.diag(gram)[:, None]
            change[weights == 1] = 0
            giver, taker = np.unravel_index(np.argmin(change), change.shape)
            if change[giver, taker] > -1e-9:
                return weights
            weights[giver] -= 1
            weights[taker] += 1


def match(
    features: np.ndarray, start: Sequence[int], kept: Sequence[int], widely: bool
) -> tuple[np.ndarray, np.ndarray]:
    """As many periods as `start` has, those in `kept` among them, in order; and their whole weights.

    Unless the search is to go `widely`, it only improves on the start.
    """
    size, search, random = len(start), _Search(features), np.random.default_rng(0)
    best = search.descend(list(start), list(kept), size)
    for _ in range(_RESTARTS * widely):
        if search.effort < _MOST_EFFORT:
            staying = [period for period in best[1] if random.random() > _SHAKEN]
            shaken = list(dict.fromkeys([*kept, *staying, *random.permutation(len(features)).tolist()]))[:size]
            best = min(best, search.descend(shaken, list(kept), size))
    chosen = sorted(best[1])
    return np.array(chosen), search.whole(chosen)


def assign(distances: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each period its representative, so that each has as many as its weight and the distances are least."""
    from scipy.optimize import linear_sum_assignment

    representative, places = np.arange(len(distances)), np.repeat(chosen, weights - 1)
    others = np.setdiff1d(representative, chosen)
    rows, columns = linear_sum_assignment(distances[np.ix_(others, places)])
    representative[others[rows]] = places[columns]
    return representative
