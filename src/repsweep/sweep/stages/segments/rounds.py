"""The case that ends a round of `segments`: it decides how many come next, and merges them anew."""

import math
from dataclasses import dataclass

import numpy as np

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.methods import Segments
from repsweep.aggregation.segments import MergeOrder
from repsweep.sweep.case import CaseKey
from repsweep.sweep.coordinates import unpadded
from repsweep.sweep.stages.base import Results, StoredResults
from repsweep.sweep.stages.probing.rounds import ConcludeRound, no_probe_solved
from repsweep.sweep.stages.segments.harm import Terms
from repsweep.sweep.stages.segments.probe import LENGTHS
from repsweep.sweep.stages.workspace import Workspace

_REMEMBERED_ROUNDS = 3
_SHARE_OF_PRICES = 1.0
"""Changes of price alone add this share to the harm. With the same net load they hide no cost, but they do hide what a
store or a single site earns, and so shift the capacities."""
_SHARE_OF_INPUTS = 0.01
"""The features add this share to the harm. They decide where no probe sees any, as another scenario might."""
_LEAST_WEIGHT = 0.25
"""A probe that its segments served well still counts this much, so that the next ones do too."""
_MOST_FOR_EDGES = 0.25
"""Segments end at the edges of weekly and monthly sums, unless that takes more than this share of them."""
_GAP_POWER = 1.5
"""The gap falls with about this power of the number of segments."""
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 2.0
"""Of the number of segments, from one round to the next."""


@dataclass(frozen=True)
class RoundInputs:
    """What a round has shown.

    Attributes:
        number: Counted from 0.
        lengths: Of the segments that it tried.
        scores: Of its solved probes.
        terms: The harm of merging, by the solved probes of the last few rounds, each with its weight. Empty unless
            prices guide.
        edges: The steps at which a weekly or monthly sum of its probes starts. Empty too unless prices guide.
    """

    method: Segments
    number: int
    lengths: np.ndarray
    scores: list[float]
    terms: list[tuple[float, Terms]]
    edges: set[int]


class ChooseSegments(ConcludeRound[Segments, RoundInputs]):
    """With `max_gap`, the final segments are the last that were tried. With a count, the last round merges them."""

    method = Segments
    choice = LENGTHS, "segment"

    def inputs(self, key: CaseKey, results: StoredResults) -> RoundInputs:
        method = self.methods[key.column]
        aggregator = self.context.timelines[self.timeline_of(key.column)].aggregator
        before = key._replace(row=key.row - 1)
        lengths = unpadded(results.array(before, LENGTHS)) if key.row else method.first_lengths(aggregator)
        probes = self.solved_probes(key, results)
        scores = [results.number(probe, "probe_score") for probe in probes]
        if method.guide != "prices":
            return RoundInputs(method, key.row, lengths, scores, [], set())
        terms = self._read_terms(key, results, aggregator.inputs.n_steps)
        edges = {step for probe in probes for step in np.flatnonzero(results.array(probe, "probe_edge") == 1).tolist()}
        return RoundInputs(method, key.row, lengths, scores, terms, edges)

    def _read_terms(self, key: CaseKey, results: StoredResults, n_steps: int) -> list[tuple[float, Terms]]:
        weighted, weights = [], [1.0]
        for number in range(key.row + 1)[-_REMEMBERED_ROUNDS:]:
            probes = self.solved_probes(key._replace(row=number), results)
            # A probe that is alone in its round was the worst served in the round before, and keeps that weight.
            scores = [results.number(probe, "probe_score") for probe in probes]
            weights = [max(weights, default=1.0)] if len(probes) == 1 else _weights(scores)
            for probe, weight in zip(probes, weights, strict=True):
                terms = Terms(*(results.array(probe, f"probe_{factor}")[:n_steps] for factor in Terms._fields))
                if np.isfinite(terms).all():  # A file that was lost reads as NaN.
                    weighted.append((weight, terms))
        return weighted

    @staticmethod
    def solve(workspace: Workspace, inputs: RoundInputs) -> Results:
        method, lengths = inputs.method, inputs.lengths
        if not inputs.scores and (method.max_gap or not inputs.terms):
            raise no_probe_solved()
        score = max(inputs.scores, default=np.nan)
        is_final = inputs.number == method.rounds
        if method.max_gap:
            is_final = is_final or score <= method.max_gap or lengths.max() == 1
            if not is_final:
                count = min(_more_segments(len(lengths), score / method.max_gap), lengths.sum())
                lengths = _merge(workspace.aggregator, inputs, count)
        else:
            lengths = _merge(workspace.aggregator, inputs, method.n_segments)
        return {LENGTHS: lengths, "selection_score": score, "selection_final": float(is_final)}


def _weights(scores: list[float]) -> list[float]:
    """Return how much each of a round's probes counts: the worse it was served, the more, as the worst case matters.

    >>> _weights([0.0, 0.125, -0.25]), _weights([np.inf, 0.0]), _weights([0.0]), _weights([])
    ([0.25, 1.0, 2.0], [2.0, 0.25], [1.0], [])
    """
    gaps = np.minimum(np.abs(scores), 1)
    if not gaps.any():
        return [1.0] * len(scores)
    return np.maximum(gaps / gaps.mean(), _LEAST_WEIGHT).tolist()


def _more_segments(count: int, excess: float) -> int:
    """Return how many segments to try after some whose gap was `excess` times too large.

    >>> _more_segments(1000, 1.01), _more_segments(1000, 2.0), _more_segments(1000, np.inf)
    (1200, 1588, 2000)
    """
    return math.ceil(count * np.clip(excess ** (1 / _GAP_POWER), _LEAST_GROWTH, _MOST_GROWTH))


def _merge(aggregator: Aggregator, inputs: RoundInputs, count: int) -> np.ndarray:
    """Return the lengths of `count` segments, by the harm that the probes have seen, or else by the features."""
    if not any(_between_neighbours(terms) for _, terms in inputs.terms):
        return aggregator.merge_order(inputs.method.weights).lengths(count)
    # Unscaled, the probes with much sun would drown those whose small stores are the hardest to size.
    harm = _joined(inputs.terms)
    features = aggregator.features(inputs.method.weights)
    parts = [(1.0, harm), (_SHARE_OF_PRICES, _prices_alone(harm)), (_SHARE_OF_INPUTS, Terms(features, features))]
    edges = inputs.edges if len(inputs.edges) <= _MOST_FOR_EDGES * count else ()
    return MergeOrder(*_joined(parts), edges).lengths(count)


def _joined(parts: list[tuple[float, Terms]]) -> Terms:
    """Put terms side by side, each scaled so that its harm between neighbours is the number that it comes with."""
    marginal = [terms.marginal * (share / (_between_neighbours(terms) or 1.0)) for share, terms in parts]
    return Terms(np.hstack(marginal), np.hstack([terms.varying for _, terms in parts]))


def _prices_alone(harm: Terms) -> Terms:
    """Return terms in which each marginal value is its own second factor, scaled to the size of the one it replaces."""
    marginal_size, varying_size = (np.linalg.norm(np.diff(factor, axis=0), axis=0) for factor in harm)
    return Terms(harm.marginal, harm.marginal * varying_size / np.where(marginal_size > 0, marginal_size, 1))


def _between_neighbours(terms: Terms) -> float:
    """Return the harm of merging each step with the next, added up."""
    return float(abs(np.diff(terms.marginal, axis=0) * np.diff(terms.varying, axis=0)).sum())
