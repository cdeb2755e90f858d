"""The methods beside Ward's, the options that they share, and aggregation alone."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import tsam
from support.systems import LOAD_DAY, SUNNY_DAY, first_days, one_region, reduce, solve

import repsweep
from repsweep import InputError, Timeline
from repsweep.aggregation import kmedoids as medoids
from repsweep.data.synthetic import synthetic_year

CLUSTERINGS = ["ward", "kmeans", "kmedoids"]


def weather(days=60, seed=0):
    rng = np.random.default_rng(seed)
    columns = {
        "load": np.tile(LOAD_DAY, days) * np.repeat(rng.uniform(0.7, 1, days), 24),
        "sun": np.tile(SUNNY_DAY, days) * np.repeat(rng.random(days), 24),
        "wind": abs(np.sin(np.cumsum(rng.normal(0, 0.1, 24 * days)))),
    }
    return pd.DataFrame(columns, pd.date_range("2021-01-01", periods=24 * days, freq="h"))


def rebuilt(result):
    return np.vstack([result.series.loc[k] for k in result.day_map.iloc[:, 0]])


@pytest.mark.parametrize("n", [3, 8, 25])
def test_ward_picks_what_tsam_picks(n):
    frame = weather()
    frame = (frame - frame.min()) / (frame.max() - frame.min())
    ours = repsweep.aggregate(frame, n, representation="medoid")
    theirs = tsam.aggregate(frame, n, preserve_column_means=False)
    assert (ours.day_map.medoid_day - 1).tolist() == [
        theirs.clustering.cluster_centers[label] for label in theirs.cluster_assignments
    ]


@pytest.mark.parametrize("options", [{}, {"segments": 6}, {"cluster": {"method": "kmeans"}}])
def test_tsam_gives_its_own_periods_and_segments(options):
    frame = weather()
    result = repsweep.aggregate(frame, 5, "tsam", **options)
    assert result.series.shape == (5 * options.get("segments", 24), 3)
    assert result.durations.groupby("period").sum().tolist() == [24] * 5
    hours = result.durations.mul(result.weights, level="period")
    assert (hours @ result.series / len(frame)).tolist() == pytest.approx(frame.mean().tolist(), rel=1e-3)
    assert result.series.equals(repsweep.aggregate(frame, 5, "tsam", **options).series)


def test_a_model_runs_on_tsams_segments():
    inputs = one_region(np.full(96, 10), solar=np.tile(np.repeat([1.0, 0.0], [9, 15]), 4))
    (hourly,), (segments,) = solve(inputs), solve(inputs, method="tsam", n_periods=1, segments=2)
    assert segments.cost == pytest.approx(hourly.cost, rel=1e-7)


@pytest.mark.parametrize("method", CLUSTERINGS)
@pytest.mark.parametrize("n", [3, 8, 20])
def test_three_shapes_leave_no_cluster_empty(method, n):
    frame = pd.DataFrame({"load": np.concatenate([LOAD_DAY * (1 + day % 3) for day in range(20)])})
    result = repsweep.aggregate(frame, n, method)
    assert (len(result.weights), result.weights.min() >= 1, result.weights.sum()) == (n, True, 20)
    np.testing.assert_array_equal(rebuilt(result), frame)
    with_peak = repsweep.aggregate(frame, n, method, extremes="peak_demand")
    assert (n <= len(with_peak.weights) <= n + 1, with_peak.weights.min() >= 1, with_peak.weights.sum()) == (
        True,
        True,
        20,
    )


@pytest.mark.parametrize("method", [*CLUSTERINGS, "tsam"])
def test_the_order_of_columns_changes_nothing_and_too_many_periods_are_refused(method):
    frame = weather(20)
    first, second = (repsweep.aggregate(frame[order], 6, method) for order in (list(frame), ["wind", "load", "sun"]))
    assert first.day_map.equals(second.day_map)
    with pytest.raises(InputError, match="at most 20"):
        repsweep.aggregate(frame, 21, method)


def test_a_seed_fixes_kmeans():
    maps = [repsweep.aggregate(weather(), 15, "kmeans", seed=seed).day_map for seed in (0, 0, 1)]
    assert (maps[0].equals(maps[1]), maps[0].equals(maps[2])) == (True, False)


@pytest.mark.parametrize("seed", range(8))
def test_kmedoids_finds_what_trying_every_choice_finds(seed, monkeypatch):
    if seed % 2:  # Leave all the work to the MILP.
        monkeypatch.setattr(medoids, "_swapped", lambda d, start, deadline: np.arange(3))
        monkeypatch.setattr(medoids, "_SUBGRADIENT_STEPS", 1)
    points = np.random.default_rng(seed).random((18, 6))
    distance = 1e-8 * ((points[:, None] - points) ** 2).sum(axis=2)
    best = min(distance[list(choice)].min(axis=0).sum() for choice in combinations(range(18), 3))
    found = medoids.kmedoids(distance, 3, 60)
    assert (found.objective / best, found.gap) == (pytest.approx(1, rel=1e-9), 0)


def test_kmedoids_out_of_time_gives_a_choice_and_an_honest_gap():
    points = np.random.default_rng(0).random((60, 6))
    distance = ((points[:, None] - points) ** 2).sum(axis=2)
    hurried, best = medoids.kmedoids(distance, 5, 1e-9), medoids.kmedoids(distance, 5, 60)
    assert len(set(hurried.representative)) == 5
    assert hurried.objective * (1 - hurried.gap) < best.objective <= hurried.objective


@pytest.mark.parametrize(("representation", "level"), [("centroid", 4), ("medoid", 3), ("mean", 22 / 5)])
def test_what_stands_for_a_cluster(representation, level):
    frame = pd.DataFrame({"load": np.repeat([1.0, 2, 3, 4, 12], 24)})
    assert repsweep.aggregate(frame, 1, representation=representation).series.load.tolist() == pytest.approx(
        [level] * 24
    )


@pytest.mark.parametrize(
    ("extremes", "days"),
    [("peak_demand", {4}), ("least_renewables", {11}), ("peak_net_load", {20}), ("all", {4, 11, 20})],
)
def test_an_extreme_day_stands_for_itself_alone(extremes, days):
    load, wind = np.full((30, 24), 10.0), np.full((30, 24), 0.5)
    load[3, 18], wind[3] = 15, 0.9
    wind[10] = 0.2
    load[19, 18], wind[19, 18] = 14, 0
    periods = repsweep.aggregate(
        pd.DataFrame({"load": load.ravel(), "wind": wind.ravel()}), 1, extremes=extremes
    ).periods
    assert (set(periods.source[periods.weight == 1]), periods.weight.sum()) == (days, 30)


def test_weights_steer_the_choice_and_leave_the_values():
    frame, maps = weather(), []
    for weight in (100, 0.1):
        result = repsweep.aggregate(frame, 4, weights={"load": weight})
        maps.append(result.day_map)
        for number, source in result.periods.source.items():
            np.testing.assert_array_equal(result.series.loc[number], frame[24 * (source - 1) : 24 * source])
    assert not maps[0].equals(maps[1])
    with pytest.raises(InputError, match="load"):
        repsweep.aggregate(frame, 4, weights={"laod": 2})


@pytest.mark.parametrize("rescale", [False, True])
@pytest.mark.parametrize("n", [1, 2])
def test_rescaled_factors_stay_between_0_and_1(n, rescale):
    frame = pd.DataFrame({"wind": np.repeat([1.0] * 16 + [0] * 4, 24)})
    result = repsweep.aggregate(frame, n, rescale=rescale)
    assert result.series.wind.between(0, 1).all()
    assert rebuilt(result).mean() == pytest.approx(0.8 if rescale or n == 2 else 1)


def test_rescaling_restores_every_mean():
    frame = weather()
    values = rebuilt(repsweep.aggregate(frame, 3, rescale=True))
    assert values.mean(axis=0) == pytest.approx(frame.mean().to_numpy(), rel=1e-9)
    assert (values.max(axis=0) <= frame.max()).all()


@pytest.mark.parametrize("representation", ["centroid", "mean"])
def test_rescaling_leaves_the_peak_day_as_it_is(representation):
    frame = pd.DataFrame({"load": np.repeat([10.0, 10, 10, 20, 10, 4, 4], 24)})
    result = repsweep.aggregate(frame, 1, extremes="peak_demand", rescale=True, representation=representation)
    levels = result.series.load.groupby("period").mean()
    assert dict(zip(result.weights, levels, strict=True)) == pytest.approx({6: 8, 1: 20})


def test_a_peak_day_that_stands_for_all_others_is_rescaled():
    frame = pd.DataFrame({"load": np.repeat([10.0, 9], 24)})
    assert repsweep.aggregate(frame, 1, extremes="peak_demand", rescale=True).series.load.max() == pytest.approx(9.5)


@pytest.mark.parametrize(
    ("table", "make"),
    [
        ({"type": "distribution", "preserve_minmax": True}, lambda: tsam.Distribution(preserve_minmax=True)),
        ({"type": "minmax_mean", "max_columns": ["data load"]}, lambda: tsam.MinMaxMean(max_columns=["data load"])),
    ],
)
def test_tsams_nested_options_give_what_its_objects_give(table, make):
    frame = weather(20)
    config = tsam.ClusterConfig(representation=make())
    theirs = tsam.aggregate(frame.add_prefix("data "), 3, cluster=config).cluster_representatives
    for representation in (table, make()):
        ours = repsweep.aggregate(frame, 3, "tsam", cluster={"representation": representation}).series
        np.testing.assert_allclose(np.sort(ours, axis=0), np.sort(theirs, axis=0))


@pytest.mark.parametrize(
    ("cluster", "clue"),
    [
        ({"representation": {"scope": "global"}}, "needs a `type`.*distribution, minmax_mean"),
        ({"representation": {"type": "distribution", "scop": "global"}}, "scop"),
        ({"representation": {"type": "minmax_mean", "max_columns": ["load"]}}, "Did you mean 'data load'"),
        ({"method": {"type": "kmean"}}, "Did you mean 'kmeans'"),
    ],
)
def test_a_slip_in_tsams_nested_options_is_named(cluster, clue):
    with pytest.raises(InputError, match=clue):
        repsweep.aggregate(weather(5), 2, "tsam", cluster=cluster)


@pytest.mark.parametrize(("header", "form"), [("timesteps,cluster", "%Y-%m-%d"), ("day,medoid_day", "%m/%d/%Y %H:%M")])
def test_a_day_map_may_name_days_by_date(tmp_path, header, form):
    frame, path = weather(6), tmp_path / "days.csv"
    days = frame.index[::24]
    rows = [f"{day:{form}},{days[source]:{form}}" for day, source in zip(days, [0, 1, 0, 0, 1, 0], strict=True)]
    path.write_text("\n".join([header, *rows[::-1]]))
    assert repsweep.aggregate(frame, method="given", file=path).day_map.medoid_day.tolist() == [1, 2, 1, 1, 2, 1]
    with pytest.raises(InputError, match="no period of 24 hours begins at"):
        repsweep.aggregate(frame.shift(1, "D"), method="given", file=path)
    with pytest.raises(InputError, match="the series have no dates"):
        repsweep.aggregate(frame.reset_index(drop=True), method="given", file=path)


def test_the_numbers_of_clusters_are_not_taken_for_days(tmp_path):
    (tmp_path / "days.csv").write_text("timesteps,cluster\n2021-01-01,1\n2021-01-02,1\n")
    with pytest.raises(InputError, match="A cluster's number names no day"):
        repsweep.aggregate(weather(2), method="given", file=tmp_path / "days.csv")


def test_a_day_map_comes_back_through_given(tmp_path):
    frame, path = weather(), tmp_path / "days.csv"
    chosen = repsweep.aggregate(frame, 7)
    chosen.day_map.to_csv(path)
    assert repsweep.aggregate(frame, method="given", file=str(path)).series.equals(chosen.series)
    assert chosen.periods.start.tolist() == frame.index[24 * (chosen.periods.source - 1)].tolist()
    for change, clue in [
        (lambda table: table.iloc[:-1], "no row for 60"),
        (lambda table: table.assign(medoid_day=table.medoid_day * 0), "Count them from 1 to 60"),
        (lambda table: table.assign(weight=table.weight + 2), "Weights follow from the rows"),
    ]:
        change(chosen.day_map).to_csv(path)
        with pytest.raises(InputError, match=clue):
            repsweep.aggregate(frame, method="given", file=str(path))


def test_resampling_averages_and_keeps_the_year():
    inputs = one_region(np.arange(50.0), wind=np.full(50, 0.5))
    timeline = Timeline(inputs, reduce(inputs, method="resample", step_hours=8.0))
    assert timeline.series["demand"].column("here").tolist() == [3.5, 11.5, 19.5, 27.5, 35.5, 43.5, 48.5]
    assert timeline.duration == [8] * 6 + [2]
    assert timeline.yearly("demand", "here") == pytest.approx(24.5 * 8760)
    with pytest.raises(InputError, match="does not divide the day"):
        reduce(inputs, method="resample", step_hours=5.0)


@pytest.mark.parametrize("months", [1, 2, 3, 5])
def test_a_mean_week_keeps_weekdays_apart(months):
    time = pd.date_range("2021-01-01", periods=8760, freq="h")
    frame = pd.DataFrame({"load": 100 * ((time.month - 1) // months) + time.weekday + time.hour / 24}, time)
    result = repsweep.aggregate(frame, method="mean_weeks", months=months)
    hours = frame.groupby((time.month - 1) // months).size()
    assert result.weights.tolist() == pytest.approx((hours / 168).tolist())
    for part in hours.index:
        assert np.sort(result.series.load[part + 1]) == pytest.approx(100 * part + np.arange(168) / 24)


@pytest.mark.parametrize("storage", ["cyclic", "linked"])
def test_identical_weeks_need_only_their_mean(storage):
    inputs = first_days(synthetic_year(), 7).at(np.tile(np.arange(168), 9))
    (weeks,), (week,) = solve(inputs, method="mean_weeks", months=3, storage=storage), solve(first_days(inputs, 7))
    assert weeks.cost == pytest.approx(week.cost, rel=1e-6)


def test_a_week_or_a_month_follows_the_day_map():
    inputs = one_region(np.repeat([1.0, 1, 5, 1, 5, 5, 5, 1], 24), wind=np.full(192, 0.5))
    hours = Timeline(inputs, reduce(inputs, 2)).hours_between(24, 132)
    assert [hours[t] for t in range(48)] == [2] * 24 + [3] * 12 + [2] * 12
