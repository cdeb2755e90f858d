"""Which scenarios of an ensemble serve as probes, and which later ones lie beyond them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from repsweep.sweep.study.ensemble import Ensemble


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def pick_probes(ensemble: Ensemble, scenarios: Sequence[int], count: int) -> list[int]:
    """The most central scenario, and then again and again the one that lies farthest from those picked.

    Each parameter counts by the rank of its value, so that neither units nor a logarithmic grid matter.
    """
    axes = [np.zeros(len(scenarios))]
    for values in zip(*(ensemble.rows[s] for s in scenarios), strict=True):
        if all(map(_is_number, values)):
            rank = np.unique(values, return_inverse=True)[1]
            axes.append(rank / max(rank.max(), 1))
        else:
            axes += [np.array([value == own for value in values]) / np.sqrt(2) for own in dict.fromkeys(values)]
    points = np.column_stack(axes)
    picked = [int(np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1).round(9)))]
    nearest, total = np.full(len(points), np.inf), np.zeros(len(points))
    while len(picked) < min(count, len(points)):
        distance = np.linalg.norm(points - points[picked[-1]], axis=1)
        nearest, total = np.minimum(nearest, distance), total + distance
        picked.append(int(np.lexsort((-total.round(9), -nearest.round(9)))[0]))
    return [scenarios[at] for at in picked]


def beyond(ensemble: Ensemble, probes: Sequence[int], scenarios: Sequence[int]) -> list[str]:
    """The parameters in which any of some scenarios lies outside the probes' range."""
    found = []
    for at, name in enumerate(ensemble.names):
        seen = {ensemble.rows[s][at] for s in probes}
        numbers = [value for value in seen if _is_number(value)]
        low, high = min(numbers, default=np.inf), max(numbers, default=-np.inf)
        values = {ensemble.rows[s][at] for s in scenarios} - seen
        found += [name] * any(not (_is_number(value) and low <= value <= high) for value in values)
    return found
