"""Which timeline is recommended, and in which words."""

import json
from dataclasses import asdict

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support.stores import fill, planned

from repsweep import InputError, Quantity, analysis
from repsweep.analysis.colours import timeline_looks
from repsweep.analysis.findings import findings
from repsweep.analysis.report.tables import side_by_side
from repsweep.analysis.tables import summary_tables
from repsweep.analysis.titles import timeline_titles

TEN_DAYS = dict.fromkeys("ab", np.repeat(np.arange(1.0, 11), 24))
TIMELINES = [
    {"method": "ward", "n_periods": [1, 2, 4, 8]},
    {"method": "ward", "n_periods": 2, "storage": "linked"},
    {"method": "resample", "step_hours": [8, 2]},
]
#                 1 day 2    4     8     linked 8 h   2 h   benchmark
CAPACITY_ERRORS = [0.5, 0.01, 0.2, 0.04, 0.6, 0.3, 0.08, 0]
SECONDS = [1.0, 2, 4, 8, 3, 2.5, 6, 12]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    plan = planned(tmp_path_factory.mktemp("run"), load=TEN_DAYS, ensemble={"price": [1, 2]}, aggregation=TIMELINES)
    results = fill(plan, lambda p, t: {"cost": 1.0, "capacity": [[1.0, 1.0]]})
    results["capacity"] *= 1 + np.array(CAPACITY_ERRORS)[:, None, None]
    results["solve_seconds"][:] = SECONDS
    return results


def test_the_fastest_timeline_of_any_method_is_recommended(results):
    advice = analysis.recommend(results, 0.1)
    assert advice.timeline == {"method": "resample", "step_hours": 2}
    assert str(advice).splitlines() == [
        "Use 2-hour steps: the fastest timeline that keeps system cost and plant capacity within 10 % of the benchmark "
        "in both scenarios.",
        "It has 120 time steps instead of 240, and solves 2 times faster: 6 s against 12 s for each scenario.",
        "It is off by up to 8.0 % in plant capacity.",
        "No longer timeline of its kind was tried, so its small error may be luck.",
    ]
    row = advice.table.loc["2-hour steps"]
    assert (row.steps, row.speedup, row.error, row.worst_quantity) == (120, 2, pytest.approx(0.08), "plant")


@pytest.mark.parametrize(("tolerance", "n_periods"), [(0.05, 8), (0.25, 2), (0.55, 1)])
def test_a_lucky_dip_is_not_recommended(results, tolerance, n_periods):
    chosen = results.sel(analysis.recommend(results, tolerance).timeline)
    assert (chosen.n_periods.item(), chosen.storage.item()) == (n_periods, "cyclic")


def test_with_nothing_good_enough_it_says_what_to_try(results):
    advice = analysis.recommend(results, 0.02)
    assert advice.timeline is None
    for text in ("The closest is 8 Ward days (cyclic storage)", 'method = "refined"'):
        assert text in str(advice)
    assert "linked" not in str(advice)
    assert "a longer timeline, such as" not in str(advice)


def test_a_lucky_dip_is_the_closest_only_if_nothing_longer_is_better(results):
    advice = str(analysis.recommend(results.isel(timeline=[0, 1, 2, 7]), 0.02))
    assert "The closest is 2 Ward days" in advice
    assert "so that is luck" in advice


def test_of_timelines_with_the_same_worst_error_the_closest_is_better_in_the_rest(tmp_path):
    def case(p, t):
        return {"cost": 1 + 0.4 / (t["n_periods"] or np.inf), "capacity": [[float(not t["n_periods"])] * 2]}

    results = fill(planned(tmp_path, load=TEN_DAYS, n_periods=[1, 2, 4]), case)
    assert "The closest is 4 Ward days" in str(analysis.recommend(results))


@pytest.mark.parametrize("scale", [1e-3, 1e6])
def test_regions_count_by_their_share_of_the_largest_at_any_scale(tmp_path, scale):
    plan = planned(tmp_path, load=dict.fromkeys("abc", TEN_DAYS["a"]), n_periods=[2])
    sizes = {2: [[110, 9, 40]], 0: [[100, 6, 4]]}
    results = fill(plan, lambda p, t: {"cost": 1.0, "capacity": scale * np.array(sizes[t["n_periods"]])})
    quantity = Quantity("plant", technology="plant", relevance="share_of_largest", threshold=0.05)
    results.attrs["quantities"] = json.dumps([asdict(quantity)])
    assert analysis.deviation(results).regional_plant.values[0, 0] == pytest.approx([0.1, 0.5, np.nan], nan_ok=True)
    assert analysis.deviation(results, thresholds={"plant": 0}).regional_plant[0, 0, 2] == pytest.approx(9)


def test_tables_name_units_and_what_is_never_built(tmp_path):
    results = fill(planned(tmp_path, n_periods=[2]), lambda p, t: {"cost": 1.0, "capacity": [[5000.0]]})
    results = results.reindex(technology=["plant", "tank", "H2"], fill_value=0)
    results["capacity"].loc[{"technology": "tank"}] = 70
    results["cost"].attrs["units"], results["capacity"].attrs["units"] = "", "MW (stores: MWh)"
    units = {"plant": "MW", "tank": "MWh", "H2": "MW"}
    quantities = [asdict(Quantity(name, technology=name, unit=unit)) for name, unit in units.items()]
    results.attrs["quantities"] = json.dumps(quantities)
    (summary,) = summary_tables(analysis.summary(results))
    assert ([row[0] for row in summary.body], summary.caption) == (["cost", "plant", "tank"], "Zero in every case: H2.")
    totals, capacities = side_by_side(results, None)
    assert totals.body[0][0] == "System cost (currency units)"
    assert [row[0] for row in capacities.body] == ["plant", "tank (MWh)"]


def test_the_tables_of_a_long_study_always_have_the_featured_timeline(tmp_path):
    plan = planned(tmp_path, load=TEN_DAYS, n_periods=range(1, 11))
    results = fill(plan, lambda p, t: {"cost": 1.0, "capacity": [[1.0, 1.0]]})
    assert "3 Ward days" not in next(side_by_side(results, None)).head
    assert "3 Ward days" in next(side_by_side(results, None, featured=2)).head


def test_only_the_named_quantities_are_judged(results):
    assert analysis.recommend(results, 0.02, quantities=["cost"]).timeline["n_periods"] == 1
    with pytest.raises(InputError, match="Did you mean 'plant'"):
        analysis.recommend(results, quantities=["plants"])


@pytest.mark.parametrize(("share", "n_periods"), [(0.001, 1), (0.1, 8)])
def test_a_technology_that_costs_next_to_nothing_does_not_decide(results, share, n_periods):
    costs = share * results.capacity.mean("region")
    assert analysis.recommend(results.assign(capacity_cost=costs), 0.05).timeline["n_periods"] == n_periods


def test_the_advice_says_what_bounds_prove(results):
    bounded = results.assign(
        timeline_selection=("timeline", [-1] * 6 + [0, -1]),
        cost_lower_bound=(("scenario", "selection"), [[99.0], [99.0]]),
        cost_upper_bound=(("scenario", "selection"), [[100.0], [np.inf]]),
    )
    proof = "Bounds from 2-hour steps prove the cost on the full series to within 1.0 %, in 1 of 2 scenarios."
    assert analysis.recommend(bounded).sentences[-1] == proof
    assert "Bounds" not in str(analysis.recommend(bounded, 0.05))
    alone = analysis.recommend(bounded.isel(timeline=[6]), reference={"step_hours": 2})
    assert alone.sentences[0] == proof


def test_a_timeline_that_lacks_a_scenario_is_not_recommended(results):
    lacking = results.copy(deep=True)
    for name in ("cost", "capacity"):
        lacking[name][0, 6] = np.nan
    assert analysis.recommend(lacking, 0.1).timeline["n_periods"] == 8


def test_noise_in_the_times_does_not_favour_a_longer_timeline(results):
    noisy = results.copy(deep=True)
    noisy["solve_seconds"][:, 3] = 0.5
    assert analysis.recommend(noisy, 0.25).timeline["n_periods"] == 2


def test_a_timeline_must_be_good_in_every_weather_year(results):
    years = [results.assign_coords(year=("timeline", [year] * 8)).copy(deep=True) for year in (2019, 2020)]
    years[1]["capacity"][:, 6] = 1.3
    plain = [one.drop_indexes([*one.xindexes.get_all_coords("method"), "timeline"]) for one in years]
    both = xr.concat(plain, "timeline", data_vars="minimal").assign_attrs(timeline_parameters='["year"]')
    advice = analysis.recommend(both, 0.1)
    assert advice.timeline["n_periods"] == 8
    assert "in all 4 scenarios" in str(advice)
    assert advice.table.loc["2-hour steps"].error == pytest.approx(0.3)


def test_each_method_keeps_its_colour_and_its_families_can_be_told_apart(results):
    looks = dict(zip((title.family for title in timeline_titles(results)), timeline_looks(results), strict=True))
    cyclic, linked, coarse = (
        looks[f] for f in ("Ward days (cyclic storage)", "Ward days (linked storage)", "Coarse steps")
    )
    assert (cyclic.colour, linked.colour, coarse.colour) == ("#0072B2", "#003959", "#009E73")
    assert timeline_looks(results.isel(timeline=[5, 7]))[0].colour == coarse.colour
    assert len({cyclic.marker, linked.marker, coarse.marker}) == 3


def test_figures_compare_all_methods_by_time_and_by_steps(results):
    ax = analysis.plot_solve_time(results, Figure().subplots())
    assert ax.lines[2].get_label() == "Coarse steps"
    assert ax.lines[2].get_xydata() == pytest.approx(np.array([[2.5, 30], [6, 8]]))
    assert analysis.plot_deviation(results, "plant", Figure().subplots()).get_xlabel() == "Time steps"


def test_a_notebook_shows_words_and_percentages(results):
    table = analysis.summary(results, more_than_days=0)
    for text in ("Ward days (cyclic storage), against the benchmark", "<td>50 %</td>", "Steps to stay under 10 %"):
        assert text in table._repr_html_()
    assert "max_deviation" in table[["max_deviation"]]._repr_html_()
    assert "<td>8.0 %</td><td>plant</td><td>yes</td>" in analysis.recommend(results)._repr_html_()


@pytest.mark.parametrize(
    ("unit", "size", "expected"),
    [("Gt", 1e-9, 0.5), ("", 1e-9, 0.5), ("PJ", 1e-3, 0.5), ("TWh", 1e-2, 0.5), ("TWh", 1e-9, 0), ("GW", 1e-3, 0)],
)
def test_a_quantity_in_small_numbers_is_judged_on_its_own_scale(results, unit, size, expected):
    """Beside 100,000 GW, a kilowatt-hour or a megawatt is the solver's noise. A small number in another unit is not."""
    large = results.assign(capacity=(1e5 * results.capacity).assign_attrs(units="GW"))
    large["other"] = (size * results.capacity.sum(["technology", "region"])).assign_attrs(units=unit)
    quantities = [*json.loads(results.quantities), asdict(Quantity("small", "other"))]
    deviations = analysis.deviation(large.assign_attrs(quantities=json.dumps(quantities)))
    assert deviations.small[0, 0] == pytest.approx(expected)
    assert ("judged on their own scale: small" in deviations.notes) == bool(expected)


def test_technologies_in_different_units_do_not_hide_each_other(results):
    one = results.capacity.drop_indexes(list(results.capacity.xindexes)).drop_vars("technology").variable
    capacity = xr.Variable.concat([one * 1e9, one, one * 1e-9], "technology")
    mixed = (
        results.drop_dims("technology").assign(capacity=capacity).assign_coords(technology=["tank", "plant", "pipe"])
    )
    mixed["capacity"].attrs["units"] = "GW"
    units = {"tank": "kg", "plant": "", "pipe": "Gt/h"}
    quantities = [asdict(Quantity(name, technology=name, unit=unit)) for name, unit in units.items()]
    deviations = analysis.deviation(mixed.assign_attrs(quantities=json.dumps(quantities)))
    assert [deviations[name][0, 0] for name in units] == pytest.approx([0.5] * 3)


def test_a_timeline_that_keeps_every_step_is_no_advice(tmp_path):
    plan = planned(tmp_path, load=TEN_DAYS, n_periods=[2, 10])
    results = fill(plan, lambda p, t: {"cost": 0.5 if t["n_periods"] == 2 else 1.0, "capacity": [[1.0, 1.0]]})
    advice = analysis.recommend(results)
    assert (advice.timeline, "The closest is 2 Ward days" in str(advice)) == (None, True)


def test_other_sitings_at_the_same_cost_are_pointed_out(tmp_path):
    plan = planned(tmp_path, load=TEN_DAYS, n_periods=[2])
    results = fill(plan, lambda p, t: {"cost": 1.0, "capacity": [[1.5, 0.5] if t["n_periods"] else [1.0, 1.0]]})
    assert "but place plant capacity differently" in " ".join(findings(results, 0))
    results["cost"][0, 0] = 0.99
    assert "differently" not in " ".join(findings(results, 0))


@pytest.mark.parametrize(("cost", "error"), [(1e-8, 0), (1e-3, -1)])
def test_a_trace_whose_cost_no_solver_could_see_is_not_built(tmp_path, cost, error):
    results = fill(planned(tmp_path, n_periods=[2]), lambda p, t: {"cost": 1.0, "capacity": [[5000.0]]})
    results = results.reindex(technology=["plant", "h2"])
    results["capacity"].loc[{"technology": "h2"}] = [[[0.003], [0.01]]]
    results["capacity_cost"] = xr.ones_like(results["cost"]) * xr.DataArray([1, cost], dims="technology")
    results.attrs["quantities"] = json.dumps([asdict(Quantity(name, technology=name)) for name in ("plant", "h2")])
    assert analysis.deviation(results).h2.values.tolist() == [[error, 0]]
