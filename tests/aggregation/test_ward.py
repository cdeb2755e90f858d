import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from support.systems import LOAD_DAY, SUNNY_DAY, one_region, reduce

from repsweep import InputError, Inputs, Series, Timeline
from repsweep.data.synthetic import synthetic_year


def three_shapes():
    """Twenty days: ten of one shape, six of another and four of a third."""
    shape = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [10, 6, 4]))
    return one_region(np.outer(1 + shape, LOAD_DAY).ravel(), solar=np.outer(1 / (1 + shape), SUNNY_DAY).ravel()), shape


def test_clusters_are_those_of_scipys_own_cut():
    days = np.random.default_rng(1).random((40, 24))
    inputs = one_region(days.ravel(), wind=np.zeros(days.size))
    for n in (1, 2, 7, 39, 40):
        chosen = reduce(inputs, n)
        theirs = fcluster(linkage(days, "ward"), n, "maxclust")
        assert len(set(zip(chosen.sequence, theirs, strict=True))) == len(chosen.sources) == n
        for period, source in enumerate(chosen.sources):
            members = np.flatnonzero(chosen.sequence == period)
            distance = np.linalg.norm(days[members] - days[members].mean(axis=0), axis=1)
            assert source == members[distance < distance.min() + 1e-9][0]


@pytest.mark.parametrize("n", [3, 8, 20])
def test_repeated_shapes_leave_no_cluster_empty(n):
    inputs, shape = three_shapes()
    chosen = reduce(inputs, n)
    assert (len(chosen.sources), chosen.weights.sum(), chosen.weights.min() >= 1) == (n, 20, True)
    np.testing.assert_array_equal(shape[chosen.sources[chosen.sequence]], shape)


def test_more_periods_than_there_are_is_refused():
    with pytest.raises(InputError, match="at most 20"):
        reduce(three_shapes()[0], 21)


@pytest.mark.parametrize("timeline", [{"n_periods": 20}, {"n_periods": 1, "period_hours": 480}])
def test_keeping_everything_rebuilds_the_input(timeline):
    inputs, _ = three_shapes()
    rebuilt = Timeline(inputs, reduce(inputs, **timeline))
    steps = [step for position in range(len(rebuilt.sequence)) for step in rebuilt.steps_at(position)]
    np.testing.assert_array_equal(rebuilt.series["demand"].values[steps], inputs.series["demand"].values)


def test_the_order_of_columns_does_not_matter():
    year = synthetic_year()
    backwards = Inputs(
        {name: Series(one.labels[::-1], one.values[:, ::-1]) for name, one in reversed(year.series.items())},
        {name: dict(reversed(table.items())) for name, table in year.tables.items()},
    )
    for n in (4, 60, 300):
        np.testing.assert_array_equal(reduce(year, n).sources, reduce(backwards, n).sources)


@pytest.mark.parametrize("hours", [1, 24, 120, 168, 5000])
def test_weights_cover_the_year_for_any_length(hours):
    year = one_region(
        np.full(8760 if hours > 1 else 300, 3.0), wind=np.random.default_rng(0).random(8760 if hours > 1 else 300)
    )
    chosen = reduce(year, min(5, year.n_steps // hours), period_hours=hours)
    timeline = Timeline(year, chosen)
    assert chosen.weights.sum() * hours == pytest.approx(year.n_steps)
    assert timeline.yearly("demand", "here") == pytest.approx(3 * 8760)
    assert sum(len(timeline.steps_at(position)) for position in range(len(timeline.sequence))) == year.n_steps


@pytest.mark.parametrize(("hours", "clue"), [(0.1, "whole number"), (481, "longer than the data")])
def test_a_period_must_fit_the_data(hours, clue):
    with pytest.raises(InputError, match=clue):
        reduce(three_shapes()[0], 1, period_hours=hours)
