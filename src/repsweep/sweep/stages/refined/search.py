"""Judge a round's periods by its probes, and choose the next round's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.matching import assign, match
from repsweep.aggregation.methods import Refined
from repsweep.store.layout import Reason
from repsweep.sweep.stages.refined.features import ProbeResult

_MEMORY = 0.7
"""The weight of a round's features, against those of the round after it."""
_HELPED = 0.9
"""A round helps if it brings the score below this share of the best before it."""
_EXACT = 1e-4
"""A score below this cannot be bettered."""
_MOST_ADDED = 3
"""Periods that one round adds against lost load."""
_LIGHT = 2
"""Up to this weight, a period that sizes the system shows it in its prices."""


class Round(NamedTuple):
    """The periods that a round tried, and its solved probes.

    Attributes:
        representative: For each period, the period that stands for it. None in the first round, which has Ward's.
        reasons: For each period, the `Reason` why it was chosen. None in the first round.
    """

    representative: np.ndarray | None
    reasons: np.ndarray | None
    probes: Sequence[ProbeResult]

    @property
    def score(self) -> float:
        """The root mean square of its probes' scores."""
        return float(np.sqrt(np.mean([probe.score**2 for probe in self.probes]))) if self.probes else np.inf

    @property
    def loses_load(self) -> bool:
        """Whether any of its designs does."""
        return any(probe.unserved.any() for probe in self.probes)


class Conclusion(NamedTuple):
    """The next round's periods or, if the search is over, those of the best round."""

    representative: np.ndarray
    reasons: np.ndarray
    best_round: int
    is_final: bool


def conclude(aggregator: Aggregator, method: Refined, rounds: Sequence[Round], n_probes: int) -> Conclusion:
    """Decide what follows the last of some rounds. `n_probes` is how many probes a full round has."""
    last = rounds[-1]
    # A round with fewer probes has passed an easier test. It is no rival.
    most_probes = max(len(one.probes) for one in rounds)
    rivals = [number for number, one in enumerate(rounds) if len(one.probes) == most_probes]
    best = min(rivals, key=lambda number: max(rounds[number].score, _EXACT))
    earlier_scores = [rounds[number].score for number in rivals if 0 < number < len(rounds) - 1]

    has_stalled = last.score > _HELPED * min(earlier_scores, default=np.inf) and not rounds[best].loses_load
    is_exact = last.score < _EXACT and len(last.probes) >= n_probes
    is_final = len(rounds) > method.max_rounds or has_stalled or is_exact or not last.probes

    kept_round = rounds[best] if is_final else last
    representative = method.periods_of(aggregator, kept_round.representative)
    reasons = _reasons(representative, Reason.CLUSTER) if kept_round.reasons is None else kept_round.reasons
    if is_final or last.score < _EXACT:
        return Conclusion(representative, reasons, best, is_final)

    chosen = np.unique(representative)
    needed = _needed_periods(last, reasons, provisional=len(rounds) == 2, closed=method.storage == "cyclic")
    needed = needed[: max(len(chosen) // 2, 1)]
    # The first round's designs are far off, and are forgotten as soon as there are others.
    remembered = enumerate(reversed(rounds[1:] or rounds))
    features = [_MEMORY ** (age / 2) * probe.features for age, one in remembered for probe in one.probes]
    chosen, weights = match(np.hstack(features), chosen.tolist(), needed, widely=not earlier_scores)
    representative = assign(method.periods(aggregator).squared_distances, chosen, weights)
    reasons = _reasons(representative, Reason.SUMS)
    reasons[needed] = Reason.SCARCITY
    return Conclusion(representative, reasons, best, is_final=False)


def _reasons(representative: np.ndarray, reason: Reason) -> np.ndarray:
    """Return a reason for each period: this one for the representatives, and none for the others."""
    return np.where(np.isin(np.arange(len(representative)), representative), reason, Reason.NONE)


def _needed_periods(last: Round, reasons: np.ndarray, provisional: bool, closed: bool) -> list[int]:
    """Return the periods that must be chosen, most needed first: those that size the system, and those that should.

    Args:
        last, reasons: The round that has just ended, and why each of its periods was chosen.
        provisional: Whether its scarce periods came from the first round's poor designs.
        closed: Whether storage closes on itself in each period.
    """
    n_scarce = np.sum([probe.scarce for probe in last.probes], axis=0)
    scarce = [period for period in np.argsort(-n_scarce, kind="stable").tolist() if n_scarce[period]]

    # Under a large weight, a period can size the system without its prices showing it.
    heavy: list[int] = []
    if not provisional and last.representative is not None:
        weights = np.bincount(last.representative, minlength=len(reasons))
        heavy = np.flatnonzero((reasons == Reason.SCARCITY) & (weights > _LIGHT)).tolist()

    # Each probe's worst event comes before any probe's second worst.
    events = [(rank, event, probe) for probe in last.probes for rank, event in enumerate(_events(probe.unserved))]
    events.sort(key=lambda entry: (entry[0], -entry[2].unserved[entry[1]].sum()))
    added: list[int] = []
    for _, event, probe in events:
        candidates = event[reasons[event] != Reason.SCARCITY]
        if candidates.size and len(added) < _MOST_ADDED:
            period = _stand_in(probe, event, candidates, closed)
            if period not in added:
                added.append(period)
    return list(dict.fromkeys([*scarce[:1], *added, *scarce, *heavy]))


def _events(unserved: np.ndarray) -> list[np.ndarray]:
    """Return the runs of periods that lose load, the worst first."""
    periods = np.flatnonzero(unserved > 0)
    if not periods.size:
        return []
    runs = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)
    return sorted(runs, key=lambda run: -unserved[run].sum())


def _stand_in(probe: ProbeResult, event: np.ndarray, candidates: np.ndarray, closed: bool) -> int:
    """Return the period that will make a design survive an event.

    Closed on itself, the worst day of a calm spell cannot draw on its neighbours, and would ask for too much. The
    mildest one serves whose shortfall is at least the event's greatest loss in a period.
    """
    shortfall = probe.shortfall[candidates]
    is_enough = shortfall >= probe.unserved[event].max()
    if closed and is_enough.any():
        return int(candidates[is_enough][np.argmin(shortfall[is_enough])])
    return int(candidates[np.argmax(shortfall)])
