"""Each measure on numbers whose answer is plain."""

import numpy as np
import pytest
from support.stores import europe_plan, fill, planned
from support.studies import toy_study

from repsweep import InputError, Study, analysis
from repsweep.analysis.tables import summary_tables
from repsweep.status import Status
from repsweep.sweep.planning.plan import make_plan

TEN_DAYS = {"a": np.repeat(np.arange(1.0, 11), 24), "b": np.ones(240)}


def with_errors(tmp_path, error, n_periods=range(1, 7), ensemble=None, **study):
    """Results whose cost and sizes are off by error(parameters, n_periods), where that is a number."""

    def case(p, t):
        off = error(p, t["n_periods"]) if t["n_periods"] else 0.0
        if off is None or isinstance(off, Status):
            return off
        return {"cost": p["price"] * (1 + off), "capacity": [[10 * (1 + off), 30]]}

    return fill(
        planned(tmp_path, load=TEN_DAYS, n_periods=n_periods, ensemble=ensemble or {"price": [1, 2]}, **study), case
    )


def test_deviation_and_envelope(tmp_path):
    results = with_errors(tmp_path, lambda p, n: (-0.2 if p["price"] == 1 else 0.4) / n)
    deviations = analysis.deviation(results).sel(price=2, n_periods=2)
    assert (deviations.cost, deviations.plant) == (pytest.approx(0.2), pytest.approx(0.05))
    assert deviations.regional_plant.values == pytest.approx([0.2, 0])
    bounds = analysis.envelope(results)
    assert bounds.cost.sel(n_periods=4).values == pytest.approx([-0.05, 0.1])
    assert bounds.n_scenarios.values.tolist() == [2] * 6
    assert analysis.deviation(results.sel(price=2)).cost.shape == (1, 7)


def test_a_lucky_dip_does_not_count(tmp_path):
    errors = {1: 0.5, 2: 0.01, 3: -0.2, 4: 0.09, 5: -0.02, 6: 0.06}
    results = with_errors(tmp_path, lambda p, n: errors[n])
    row = analysis.summary(results, more_than_days=3).loc["cost"]
    assert (row.days_needed, row.max_deviation, row.solve_seconds) == (4, pytest.approx(0.09), pytest.approx(0.04))
    assert analysis.days_needed(results, 0.07).loc["cost"].days_needed == 5
    assert analysis.days_needed(results, 0.6).loc["cost"].days_needed == 1
    never = analysis.days_needed(results, 0.05).loc["cost"]
    assert (np.isnan(never.days_needed), never.note) == (True, "not reached")


def test_a_selection_cannot_change_the_reference_unseen(tmp_path):
    results = with_errors(tmp_path, lambda p, n: 0.6 / n)
    with pytest.raises(InputError, match="dropped the benchmark"):
        analysis.summary(results.sel(period_hours=24))
    kept = results.isel(timeline=(results.n_periods > 2) | (results.method == "benchmark"))
    table = analysis.summary(kept, more_than_days=0)
    assert (table.loc["cost"].max_deviation, table.columns.name) == (pytest.approx(0.2), None)
    assert summary_tables(analysis.summary(kept, 0.05))[0].body[0][2] == "not reached by 6"
    named = analysis.days_needed(results.sel(period_hours=24), reference={"n_periods": 6})
    assert "against ward, 24 h periods, n_periods=6" in named.to_string()


def test_a_summary_of_short_timelines_shows_the_error_of_the_longest(tmp_path):
    table = analysis.summary(with_errors(tmp_path, lambda p, n: 0.6 / n if n < 6 else None))
    (text,) = summary_tables(table)
    assert (text.head[1], text.body[0][:2]) == ("Greatest deviation at 5 days", ["cost", "12 %"])
    assert table.max_deviation.isna().all()


@pytest.mark.parametrize("tolerance", [5, 1, 0, "5%", np.nan])
def test_a_tolerance_is_a_fraction(tmp_path, tolerance):
    with pytest.raises(InputError, match="fraction between 0 and 1"):
        analysis.days_needed(with_errors(tmp_path, lambda p, n: 0.1), tolerance)


def test_an_option_is_picked_as_the_study_spells_it(tmp_path):
    timelines = [{"method": "ward", "n_periods": 2, "extremes": ["none", "peak_net_load"]}]
    plan = europe_plan(tmp_path, aggregation=timelines, redispatch={"extremes": "none"})
    results = fill(plan, lambda p, t: {"cost": 1.0})
    assert results.sel(extremes="none", n_periods=2).actual_periods == 2
    assert results.redispatch_in_study.values.tolist() == [[True, False, True]]
    assert analysis.deviation(results, reference={"extremes": "none", "n_periods": 2}).reference_positions[0] == 0


def test_a_quantile_forgives_that_share_of_scenarios(tmp_path):
    results = with_errors(tmp_path, lambda p, n: p["price"] / 10 / n + 1e-9, ensemble={"price": [1, 2, 3, 5]})
    needed = [analysis.days_needed(results, quantile=q).loc["cost"] for q in (0.25, 0.5, 0.75, 1)]
    assert [row.days_needed for row in needed] == [2, 3, 4, 6]
    assert needed[-1].note == "only the largest tried"


def test_a_benchmark_of_zero_gives_a_stated_finite_result(tmp_path):
    sizes = {0: 1e-9, 1: 3.0, 2: 4e-9}
    results = fill(planned(tmp_path), lambda p, t: {"cost": 1.0, "capacity": [[sizes[t["n_periods"]]]]})
    deviations = analysis.deviation(results)
    assert deviations.plant.values.tolist() == [[1, 0, 0]]
    assert "build plant where the benchmark has none" in deviations.attrs["notes"]


def test_missing_cases_are_left_out_and_named(tmp_path):
    def case(p, t):
        if p["price"] == 2 and t["n_periods"] in (0, 1):
            return None if t["n_periods"] else Status.INFEASIBLE
        return {"cost": 1.0, "capacity": [[1.0]]}

    results = fill(planned(tmp_path, ensemble={"price": [1, 2]}), case)
    table = analysis.summary(results)
    assert "2 of 6 cases have no result (1 pending, 1 infeasible)" in table.attrs["notes"]
    assert "1 of 2 scenarios have no result on the benchmark" in table.attrs["notes"]
    assert table.loc["cost"].note == "some cases are missing"
    assert analysis.deviation(results).plant.sel(price=2).isnull().all()


def test_any_timeline_can_be_the_reference(tmp_path):
    results = with_errors(tmp_path, lambda p, n: n, benchmark={"solve": False})
    default = analysis.deviation(results)
    assert default.cost.sel(n_periods=1, price=1) == pytest.approx(2 / 7 - 1)
    assert "The reference is ward, 24 h periods, n_periods=6, not the full series" in default.attrs["notes"]
    assert analysis.deviation(results, reference={"n_periods": 3}).cost.sel(n_periods=1, price=1) == pytest.approx(-0.5)
    with pytest.raises(InputError, match="names 0 timelines"):
        analysis.summary(results, reference={"n_periods": 9})


def test_regions_count_only_where_they_matter_in_the_benchmark(tmp_path):
    def case(p, t):
        hourly, share = t["method"] == "benchmark", np.full((6, 4), np.nan)
        share[:2] = [0.05, 0.1, 0.39, 0.4] if hourly else 1
        return {
            "cost": 1.0,
            "capacity": np.full((6, 4), 2.0 if hourly else 0.0),
            "demand_share": share,
            "storage_hours": [0.9, 1, 5, 0] if hourly else [9] * 4,
            "line_capacity": [0.5, 1, 2, 0, 0] if hourly else [3] * 5,
        }

    results = fill(europe_plan(tmp_path, aggregation={"method": "ward", "n_periods": 1}), case)

    def regional(name, **options):
        return np.nan_to_num(analysis.deviation(results, **options)[f"regional_{name}"][0, 0], nan=99).tolist()

    assert regional("wind") == [99, -1, -1, -1]
    assert regional("solar", thresholds={"solar": 0.4}) == [99, 99, 99, -1]
    assert regional("battery") == [99, -1, -1, 99]
    assert regional("transmission") == [99, 2, 0.5, 99, 99]


def test_the_error_splits_at_the_timeline_that_keeps_every_period(tmp_path):
    results = with_errors(tmp_path / "a", lambda p, n: {2: 0.3, 10: 0.05}[n], n_periods=[2, 10])
    assert analysis.error_sources(results).cost.sel(price=1, n_periods=2).values == pytest.approx([0.25, 0.05])
    with pytest.raises(InputError, match="No timeline keeps every period"):
        analysis.error_sources(with_errors(tmp_path / "b", lambda p, n: 0.1))


def test_shares_of_variance_on_a_grid(tmp_path):
    def error(p, n):
        a, b = 2 * p["price"] - 3, 2 * p["fuel"] - 3  # Each is −1 or 1, with variance 1.
        return (3 * a + 2 * b + a * b) / 100 if n == 1 else 0.0

    results = with_errors(tmp_path, error, ensemble={"price": [1, 2], "fuel": [1, 2]})
    shares = analysis.variance_shares(results).cost
    assert shares.parameter.values.tolist() == ["price", "fuel", "interactions"]
    assert shares.sel(n_periods=1).values == pytest.approx(np.array([9, 4, 1]) / 14)
    assert shares.sel(n_periods=2).values.tolist() == [0, 0, 0]
    assert analysis.variance_shares(results, "result").cost.sel(n_periods=0).values == pytest.approx([1, 0, 0])


def test_shares_of_variance_on_a_sample(tmp_path):
    span = {"from": 1, "to": 2}
    sample = {"sample": {"method": "sobol", "n_samples": 128, "price": span, "fuel": span}}
    results = with_errors(tmp_path, lambda p, n: 2 * p["price"] + p["fuel"], n_periods=[1], ensemble=sample)
    shares = analysis.variance_shares(results).cost.sel(n_periods=1)
    assert shares.sel(parameter=["price", "fuel", "interactions"]).values == pytest.approx([0.8, 0.2, 0], abs=0.01)


def test_input_errors(tmp_path):
    """Days of 1, 1 and 4 with a mean of 2, stood for by a day of 1; then by both shapes."""
    errors = fill(planned(tmp_path), lambda p, t: None).input_error.squeeze("input")
    assert errors.sel(n_periods=1).values == pytest.approx([-0.5, -0.75, 0.5])
    assert errors.sel(n_periods=2).values == pytest.approx([0, 0, 0], abs=1e-12)


def test_timelines_side_by_side_their_mean_error_and_their_rank(tmp_path):
    off = {"benchmark": 0.0, "ward": 0.4, "kmeans": -0.1}
    aggregation = {"method": ["ward", "kmeans"], "n_periods": [2, 4]}

    def case(p, t):
        error = off[t["method"]] / (t["n_periods"] or 1)
        return {"cost": p["price"] * (1 + error / 10), "capacity": [[10 * (1 + error), 10]]}

    results = fill(planned(tmp_path, load=TEN_DAYS, ensemble={"price": [1, 3]}, aggregation=aggregation), case)
    assert analysis.by_timeline(results).loc["cost"].tolist() == pytest.approx([2.04, 2.02, 1.99, 1.995, 2])
    assert analysis.by_timeline(results.sel(price=3), "capacity").loc["plant"].tolist() == [22, 21, 19.5, 19.75, 20]
    assert analysis.mape(results).values[0] == pytest.approx([0.1, 0.05, 0.025, 0.0125, 0])
    ranks = analysis.rank_methods(results).query("days == 4")
    assert [name.split(",")[0] for name in ranks["timelines"]] == ["kmeans", "ward"]
    assert ranks["totals"].tolist() == pytest.approx([0.0125, 0.05])
    with pytest.raises(InputError, match="Did you mean 'plant'"):
        analysis.mape(results, technologies=["plans"])


def test_a_technology_may_have_the_name_of_a_parameter(tmp_path):
    path = toy_study(tmp_path, ensemble={"price": [1, 2]})
    (tmp_path / "toy.py").write_text((tmp_path / "toy.py").read_text().replace('("plant", r)', '("price", r)'))
    plan = make_plan(Study.from_file(path), tmp_path / "run")
    results = fill(plan, lambda p, t: {"cost": 1.0, "capacity": [[4.0 + t["n_periods"]]]})
    assert analysis.deviation(results).price_capacity.sel(price=2).values.tolist() == [0.25, 0.5, 0]
