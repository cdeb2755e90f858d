import numpy as np
import pytest

from repsweep.aggregation.matching import assign, match
from repsweep.sweep.stages.probing.scenarios import parameters_beyond, pick_probes
from repsweep.sweep.study.ensemble import Ensemble


def test_distinct_periods_are_found_from_a_start_that_has_only_one_kind():
    rng = np.random.default_rng(0)
    kinds = np.repeat(np.arange(4), [50, 30, 15, 5])
    features = rng.normal(size=(4, 9))[kinds]
    chosen, weights = match(features - features.mean(axis=0), [0, 1, 2, 3], [], widely=True)
    assert (kinds[chosen].tolist(), weights.tolist()) == ([0, 1, 2, 3], [50, 30, 15, 5])
    distances = (kinds[:, None] != kinds).astype(float)
    assert kinds[assign(distances, chosen, weights)].tolist() == kinds.tolist()


@pytest.mark.parametrize("size", [1, 2, 12, 60])
def test_weights_are_whole_and_kept_periods_stay(size):
    features = np.random.default_rng(size).normal(size=(60, 5))
    features -= features.mean(axis=0)
    chosen, weights = match(features, list(range(size)), [59], widely=True)
    assert (len(set(chosen)), chosen[-1], weights.sum(), weights.min() >= 1) == (size, 59, 60, True)
    if size == 12:
        assert np.linalg.norm(weights @ features[chosen]) < 0.1 * np.linalg.norm(5 * features[:12].sum(axis=0))


def test_probes_are_the_centre_and_the_corners():
    rows = [(a, b) for a in (1, 10, 100) for b in (0.1, 0.2, 0.3)]
    ensemble = Ensemble({}, ("a", "b"), [*rows, (50, 0.2), (500, 0.2)], {})
    probes = pick_probes(ensemble, range(9), 5)
    assert (probes[0], sorted(probes[1:])) == (4, [0, 2, 6, 8])
    assert (parameters_beyond(ensemble, probes, [9]), parameters_beyond(ensemble, probes, [9, 10])) == ([], ["a"])
