"""The end of a round: judge its periods, and then choose the next ones or the best so far."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.matching import assign, match
from repsweep.aggregation.methods import Refined
from repsweep.store.layout import Reason

_MEMORY = 0.7
"""The weight of a round's features, against those of the round after it."""
_HELPED = 0.9
"""A round helps if it brings the score below this share of the best before it."""
_EXACT = 1e-4
_MOST_ADDED = 3
_LIGHT = 2


class Round(NamedTuple):
    """The periods that a round tried, why each was among them, and the results of its solved probes by name."""

    map: np.ndarray | None
    reasons: np.ndarray | None
    probes: Sequence[Mapping[str, Any]]

    @property
    def score(self) -> float:
        """The root mean square of its probes' scores."""
        return float(np.sqrt(np.mean([p["probe_score"] ** 2 for p in self.probes]))) if self.probes else np.inf

    @property
    def sheds(self) -> bool:
        """Whether any design loses load."""
        return any(p["probe_unserved"].any() for p in self.probes)


def conclude(aggregator: Aggregator, method: Refined, rounds: Sequence[Round], n_probes: int) -> dict[str, Any]:
    """The results of the case that follows the last of some rounds, of which the largest will have `n_probes`."""
    periods, last, scores = method.periods(aggregator), rounds[-1], [one.score for one in rounds]
    # A round with fewer probes has passed an easier test. It is no rival.
    most = max(len(one.probes) for one in rounds)
    rivals = [at for at, one in enumerate(rounds) if len(one.probes) == most]
    best = min(rivals, key=lambda at: max(scores[at], _EXACT))
    earlier = [scores[at] for at in rivals if 0 < at < len(rounds) - 1]
    stalled = scores[-1] > _HELPED * min(earlier, default=np.inf) and not rounds[best].sheds
    exact = scores[-1] < _EXACT and len(last.probes) >= n_probes
    final = len(rounds) > method.max_rounds or stalled or exact or not last.probes
    source = rounds[best] if final else last
    representative = method.periods_of(aggregator, source.map)
    chosen = np.unique(representative)
    reasons = _reasons(periods.count, chosen, Reason.CLUSTER) if source.reasons is None else source.reasons
    if not final and scores[-1] >= _EXACT:
        kept = _kept(last, reasons, provisional=len(rounds) == 2, closed=method.storage == "cyclic")[
            : max(len(chosen) // 2, 1)
        ]
        # The first round's designs are far off, and are forgotten as soon as there are others.
        remembered = enumerate(reversed(rounds[1:] or rounds))
        features = [_MEMORY ** (age / 2) * p["probe_features"] for age, one in remembered for p in one.probes]
        chosen, weights = match(np.hstack(features), chosen.tolist(), kept, widely=not earlier)
        representative = assign(periods.squared_distances, chosen, weights)
        reasons = _reasons(periods.count, chosen, Reason.SUMS)
        reasons[kept] = Reason.SCARCITY
    return {
        "selection_map": representative,
        "selection_reason": reasons,
        "selection_score": scores[-1] if last.probes else np.nan,
        "selection_best": best,
        "selection_final": float(final),
    }


def _reasons(count: int, chosen: np.ndarray, reason: Reason) -> np.ndarray:
    return np.where(np.isin(np.arange(count), chosen), reason, Reason.NONE)


def _kept(last: Round, reasons: np.ndarray, provisional: bool, closed: bool) -> list[int]:
    """The periods that must stay, most needed first: those that size the system, and those that should have."""
    scarce = np.sum([p["probe_scarce"] for p in last.probes], axis=0)
    staying = [period for period in np.argsort(-scarce, kind="stable").tolist() if scarce[period]]
    # Under a large weight, a period can size the system without its prices showing it.
    weights = np.zeros(len(reasons)) if last.map is None else np.bincount(last.map, minlength=len(reasons))
    earlier = [] if provisional else np.flatnonzero((reasons == Reason.SCARCITY) & (weights > _LIGHT)).tolist()
    events = [
        (p["probe_unserved"][event].sum(), rank, event, p)
        for p in last.probes
        for rank, event in enumerate(_events(p["probe_unserved"]))
    ]
    added: list[int] = []
    for _, _, event, own in sorted(events, key=lambda found: (found[1], -found[0])):
        new = event[reasons[event] != Reason.SCARCITY]
        if new.size and len(added) < _MOST_ADDED and (period := _stand_in(own, event, new, closed)) not in added:
            added.append(period)
    return list(dict.fromkeys([*staying[:1], *added, *staying, *earlier]))


def _events(unserved: np.ndarray) -> list[np.ndarray]:
    """The runs of periods that lose load, the worst first."""
    periods = np.flatnonzero(unserved > 0)
    runs = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1) if periods.size else []
    return sorted(runs, key=lambda run: -unserved[run].sum())


def _stand_in(probe: Mapping[str, Any], event: np.ndarray, among: np.ndarray, closed: bool) -> int:
    """The period that will make a design survive an event.

    Closed on itself, the worst day of a calm spell cannot draw on its neighbours, and would ask for too much. The
    mildest one serves whose shortfall is at least the event's greatest loss in a period.
    """
    shortfall = probe["probe_shortfall"][among]
    enough = shortfall >= probe["probe_unserved"][event].max()
    return int(among[enough][np.argmin(shortfall[enough])] if closed and enough.any() else among[np.argmax(shortfall)])
