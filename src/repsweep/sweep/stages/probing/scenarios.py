"""Which scenarios of an ensemble serve as probes, and which later ones lie beyond them."""

from collections.abc import Sequence
from typing import TypeGuard

import numpy as np

from repsweep.sweep.study.ensemble import Ensemble


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def pick_probes(ensemble: Ensemble, scenarios: Sequence[int], count: int) -> list[int]:
    """Pick the most central scenario, and then again and again the one that lies farthest from those picked."""
    points = _as_points(ensemble, scenarios)
    # Distances are rounded, so that ties fall the same way on every machine.
    picked = [int(np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1).round(9)))]
    to_nearest = np.full(len(points), np.inf)
    to_all = np.zeros(len(points))
    while len(picked) < min(count, len(points)):
        distance = np.linalg.norm(points - points[picked[-1]], axis=1)
        to_nearest = np.minimum(to_nearest, distance)
        to_all += distance
        picked.append(int(np.lexsort((-to_all.round(9), -to_nearest.round(9)))[0]))
    return [scenarios[index] for index in picked]


def _as_points(ensemble: Ensemble, scenarios: Sequence[int]) -> np.ndarray:
    """Return a row for each scenario, in which the ends of each parameter's range lie 1 apart.

    A number counts by its rank, so that neither units nor a logarithmic grid matter.
    """
    axes = [np.zeros(len(scenarios))]
    for values in zip(*(ensemble.rows[scenario] for scenario in scenarios), strict=True):
        if all(map(_is_number, values)):
            rank = np.unique(values, return_inverse=True)[1]
            axes.append(rank / max(rank.max(), 1))
        else:
            axes += [np.array([value == choice for value in values]) / np.sqrt(2) for choice in dict.fromkeys(values)]
    return np.column_stack(axes)


def parameters_beyond(ensemble: Ensemble, probes: Sequence[int], scenarios: Sequence[int]) -> list[str]:
    """Return the parameters in which any of some scenarios lies outside the probes' range."""
    beyond = []
    for index, name in enumerate(ensemble.names):
        probed = {ensemble.rows[scenario][index] for scenario in probes}
        numbers = [value for value in probed if _is_number(value)]
        low, high = min(numbers, default=np.inf), max(numbers, default=-np.inf)
        others = {ensemble.rows[scenario][index] for scenario in scenarios} - probed
        if not all(_is_number(value) and low <= value <= high for value in others):
            beyond.append(name)
    return beyond
