"""Whole runs of the method `refined`, on small systems whose right answers are known."""

import numpy as np
import pytest
from support.in_process import run_here
from support.studies import toy_study
from support.systems import LOAD_DAY, SUNNY_DAY, one_region

import repsweep
from repsweep import InputError, Study
from repsweep.analysis.export import chosen_periods, write_csv, write_netcdf
from repsweep.analysis.report import write_report
from repsweep.store.layout import Reason


def system(seed, days=40):
    rng = np.random.default_rng(seed)
    wind = np.repeat(rng.uniform(0.25, 0.7, days), 24) * rng.uniform(0.8, 1, 24 * days)
    return np.tile(LOAD_DAY, days), wind, np.outer(rng.uniform(0.1, 1, days), SUNNY_DAY).ravel()


def run(folder, series, n_periods, methods="refined", options=(), **tables):
    study = {
        "model": {"name": "europe", "data": one_region(*series), "vre_share": 0.8},
        "aggregation": {"method": methods, "n_periods": n_periods, **dict(options)},
    }
    return run_here(Study(study | tables), folder)


def chosen(results, method="refined"):
    own = results.sel({"method": method})
    pairs = zip(own.period_source.values.tolist(), own.period_weight.values.tolist(), strict=True)
    return {day: weight for day, weight in pairs if day >= 0}


def test_it_finds_a_few_distinct_days_and_their_counts_without_a_benchmark(tmp_path, client):
    kinds = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [3, 10, 27]))
    load = {"here": np.repeat(np.array([9.0, 4, 1])[kinds], 24)}
    tables = {"aggregation": {"method": "refined", "n_periods": 3}, "benchmark": {"solve": False}}
    results = repsweep.run(toy_study(tmp_path, load, {"price": 2000}, **tables), tmp_path / "run", client=client)
    assert {kinds[day]: weight for day, weight in chosen(results).items()} == {0: 3, 1: 10, 2: 27}
    assert results.selection_last_round.item() == 0
    assert results.cost.item() == pytest.approx(2000 * 4 + 5 * 8760 * 3 / 40)


def test_it_keeps_a_planted_calm_day_that_ward_drops(tmp_path):
    demand, wind, sun = system(0)
    calm = slice(17 * 24, 18 * 24)
    wind[calm], sun[calm] = 0.4 * wind.min(), 0.1 * SUNNY_DAY
    results = run(tmp_path, (demand, wind, sun), 4, ["ward", "refined"], redispatch={})
    assert (17 in chosen(results, "ward"), 17 in chosen(results)) == (False, True)
    assert results.selection_reason.values[results.selection_last_round.item(), 0, 17] == Reason.SCARCITY
    ward, refined, _ = results.unserved_energy.values[0]
    assert (ward > 10, refined) == (True, 0)
    assert results.regret.values[0, 1] < 0.1 * results.regret.values[0, 0]


@pytest.mark.parametrize(("seed", "storage"), [(1, "cyclic"), (2, "cyclic"), (3, "linked")])
def test_the_bounds_enclose_the_true_cost(tmp_path, seed, storage):
    ensemble = {"solar_cost": [300, 900], "battery_cost": [50, 200]}
    results = run(tmp_path, system(seed), 6, options={"storage": storage}, ensemble=ensemble)
    true = results.cost.sel({"method": "benchmark"}).values
    lower, upper = (results[f"cost_{side}_bound"].values[:, 0] / true for side in ("lower", "upper"))
    assert ((lower > 0.7) & (lower <= 1 + 1e-6) & (upper >= 1 - 1e-6) & (upper < 1.2)).all(), (lower, upper)


def test_it_is_repeatable_kept_on_widening_and_reported(tmp_path):
    def go(folder, costs):
        return run(tmp_path / folder, system(4), 5, ensemble={"wind_cost": costs})

    first, again, inside = go("a", [800, 1200]), go("b", [800, 1200]), go("a", [800, 1000, 1200])
    assert inside.attrs["selection_notices"] == ""
    wider = go("a", [800, 1000, 1200, 3000])
    assert chosen(first) == chosen(again) == chosen(wider)
    np.testing.assert_array_equal(first.probe_solve_seconds, wider.probe_solve_seconds)
    assert (wider.status == 1).all()
    assert first.selection_best.values[first.selection_last_round.item(), 0] == np.nanargmin(first.selection_score)

    write_report(wider, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in ("Rounds of 5 refined days", "(kept)", "Periods of 5 refined days", "At least", "range of wind_cost"):
        assert text in page
    assert len(chosen_periods(wider, None)) == 1
    write_netcdf(wider, tmp_path / "all.nc")
    write_csv(wider, tmp_path / "all.csv")
    assert "cost_upper_bound" in (tmp_path / "all.csv").read_text()
    assert repsweep.analysis.deviation(wider.sel(wind_cost=800)).cost.shape == (1, 2)


def test_it_resumes_within_a_round_and_does_without_a_failed_probe(tmp_path, client, monkeypatch):
    load = {"here": np.repeat(np.random.default_rng(0).uniform(1, 5, 20), 24)}
    tables = {"aggregation": {"method": "refined", "n_periods": 4}, "ensemble": {"limit": [0.5, 10, 20]}}
    path = toy_study(tmp_path, load, {"price": 3000, "imports": 4}, **tables)
    whole = repsweep.run(path, tmp_path / "whole", client=client)
    assert (whole.probe_status == 2).any()

    settle = repsweep.jobs.run_state.RunState.settle

    def interrupted(self, *arguments):
        settle(self, *arguments)
        if self.ended == 8:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("repsweep.jobs.run_state.RunState.settle", interrupted)
        with pytest.raises(KeyboardInterrupt):
            repsweep.run(path, tmp_path / "cut", client=client)
    assert repsweep.open_results(tmp_path / "cut").selection_last_round.item() == -1
    resumed = repsweep.run(path, tmp_path / "cut", client=client)
    assert chosen(resumed) == chosen(whole)
    np.testing.assert_array_equal(resumed.cost, whole.cost)


def test_a_model_that_cannot_lose_load_is_refused(tmp_path):
    path = toy_study(tmp_path, aggregation={"method": "refined", "n_periods": 2})
    (tmp_path / "toy.py").write_text((tmp_path / "toy.py").read_text().replace('("balance",)', "()"))
    with pytest.raises(InputError, match=r"refined.*demand_balances"):
        repsweep.run(path, tmp_path / "run")
