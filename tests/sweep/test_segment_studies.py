"""Studies with the method `segments`, on small systems whose right answers are known."""

import re

import numpy as np
import pandas as pd
import pytest
from support.existing import network_model
from support.in_process import run_here
from support.networks import random_network
from support.studies import toy_study
from support.systems import LOAD_DAY, SUNNY_DAY, one_region
from typer.testing import CliRunner

from repsweep import InputError, Inputs, Study
from repsweep.analysis import coverage
from repsweep.analysis.export import chosen_segments, write_csv, write_netcdf
from repsweep.analysis.refinement import refinement_tables
from repsweep.cli.app import app
from repsweep.status import Status
from repsweep.sweep.debug import Debugger
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.case_lookup import find_case
from repsweep.sweep.planning.plan import make_plan
from repsweep.sweep.stages.workspace import CaseFailed, Workspace


def study(*aggregation, days=8, solar_costs=(300, 900)):
    rng = np.random.default_rng(0)
    wind = np.repeat(rng.uniform(0.1, 0.7, days), 24) * rng.uniform(0.5, 1, 24 * days)
    inputs = one_region(np.tile(LOAD_DAY, days), wind, np.outer(rng.uniform(0.1, 1, days), SUNNY_DAY).ravel())
    dated = Inputs(inputs.series, inputs.tables, start=pd.Timestamp("2021-03-01").to_pydatetime())
    model = {"name": "europe", "data": dated, "vre_share": 0.8}
    return Study({"model": model, "ensemble": {"solar_cost": list(solar_costs)}, "aggregation": list(aggregation)})


def segments(**options):
    return {"method": "segments", **options}


def solve_here(study, **words):
    """Solve one case and all that it waits for, in this process. Return its outcome and its timeline."""
    graph = CaseGraph(make_plan(study))
    key, debugger = find_case(graph, words), Debugger(graph)
    debugger.solve_dependencies(key)
    return debugger.solve(key), graph.columns[key.stage, key.column]


def test_prices_keep_the_hours_that_size_the_system_and_inputs_do_not(tmp_path):
    """The plant's size is set by three hours of a small peak. All else that varies is of no consequence."""
    load = np.random.default_rng(0).uniform(1, 8, 96)
    load[40:48] = [8.5, 8.5, 8.5, 9, 9, 9, 8.5, 8.5]
    costs = {}
    for guide in ("inputs", "prices"):
        aggregation = segments(n_segments=8, guide=guide, max_rounds=6)
        path = toy_study(tmp_path, {"here": load}, {"price": 1, "fuel": 0.01}, aggregation=aggregation)
        costs[guide] = solve_here(Study.from_file(path), method="segments")[0].results["cost"]
    assert costs["prices"] == pytest.approx(9)
    assert costs["inputs"] < 8.8


@pytest.mark.parametrize("rough_design_fails", [False, True])
def test_a_probe_loses_load_at_twice_its_own_price_where_that_is_high(tmp_path, monkeypatch, rough_design_fails):
    """The first segments hide the peak of a spell, whose four hours pay for the plant: 25 € for a GW in each."""

    def solve(workspace, problem, solve=Workspace.solve):
        if rough_design_fails and problem.rough_gap and problem.added != "lost_load":
            raise CaseFailed(Status.INFEASIBLE, "Too rough.")
        return solve(workspace, problem)

    monkeypatch.setattr(Workspace, "solve", solve)
    load = np.ones(96)
    load[40:44] = [8, 8, 9, 8]
    model = {"price": 100, "fuel": 0, "imports": 0}
    path = toy_study(tmp_path, {"here": load}, model, aggregation=segments(n_segments=3, guide="prices", max_rounds=1))
    probe = solve_here(Study.from_file(path), stage="probe")[0].results
    assert probe["probe_cost"] == pytest.approx(100 * 8.25 + 2 * 25 * 0.75, rel=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give either n_segments"),
        ({"n_segments": 5, "max_gap": 0.01}, "give either n_segments"),
        ({"max_gap": 5}, "max_gap"),
        ({"max_gap": 0.01, "prove": False}, "rests on the proof"),
        ({"n_segments": 193}, "Use at most 192"),
        ({"n_segments": 5, "guide": "price"}, "prices"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_plan(study(segments(**options)))


def test_of_many_probes_the_last_round_solves_only_the_one_served_worst(tmp_path):
    aggregation = segments(n_segments=30, guide="prices", prove=False)
    results = run_here(study(aggregation, days=4, solar_costs=range(200, 1000, 150)), tmp_path).isel(selection=0)
    before, last = (results.isel(probe=results.probe_round == number) for number in (1, 2))
    worst = before.probe_scenario[int(abs(before.probe_score).argmax("probe"))]
    assert last.probe_scenario[last.probe_score.notnull()].to_numpy().tolist() == [int(worst)]
    assert results.cost.notnull().all()


def test_without_a_proof_the_full_series_is_never_built():
    graph = CaseGraph(make_plan(study(segments(n_segments=20, prove=False))))
    assert {stage for stage, _ in graph.columns} == {""}


def test_only_prices_need_a_model_that_can_lose_load(tmp_path):
    def write(guide):
        return Study.from_file(toy_study(tmp_path, aggregation=segments(n_segments=2, guide=guide)))

    write("inputs")
    (tmp_path / "toy.py").write_text((tmp_path / "toy.py").read_text().replace('("balance",)', "()"))
    with pytest.raises(InputError, match=r"segments.*demand_balances"):
        make_plan(write("prices"))
    bounds = solve_here(write("inputs"), stage="bounds")[0].results
    assert list(bounds.values()) == pytest.approx([400, 400])


@pytest.mark.filterwarnings("ignore::FutureWarning:pypsa")
@pytest.mark.lengthy
def test_a_run_proves_its_bounds_keeps_its_segments_and_exports_them(tmp_path, monkeypatch):
    run = tmp_path / "run"
    counted = segments(n_segments=40, guide=["inputs", "prices"])
    first = run_here(study(counted), run)

    # The run grows by other kinds of selection, while this installation merges in another way.
    monkeypatch.setattr("repsweep.aggregation.aggregator.Aggregator.features", lambda *_: np.ones((192, 1)))
    gaps = segments(max_gap=0.002, guide="prices"), segments(max_gap=0.001, max_rounds=1)
    refined = {"method": "refined", "n_periods": 2, "max_rounds": 1}
    results = run_here(study(counted, *gaps, refined), run)
    np.testing.assert_array_equal(results.segment_length[:2, :40], first.segment_length[:2])
    np.testing.assert_array_equal(results.probe_solve_seconds[:6, :2], first.probe_solve_seconds)
    assert set(coverage.counts(results)) == {Status.OPTIMAL.label}
    assert "probe_marginal" not in results

    true = results.cost.sel(method="benchmark").to_numpy()[:, None]
    lower, upper = (results[f"cost_{side}_bound"].to_numpy()[:, :4] / true for side in ("lower", "upper"))
    assert ((lower <= 1 + 1e-6) & (upper >= 1 - 1e-6)).all()
    np.testing.assert_allclose(lower * true, results.cost.sel(method="segments"), rtol=1e-6)
    by_inputs, by_prices, to_gap, _ = (1 - lower / upper).max(axis=0)
    assert by_prices < by_inputs
    assert to_gap <= 0.002
    assert 16 < results.modelled_hours.sel(max_gap=0.002) < 192
    (missed,) = [note for note in coverage.notes(results) if "gap of" in note]
    assert missed.startswith("The segments for a gap of 0.1 % reached only")

    titles = [re.sub(r" \d+| (days|to a gap|\().*", "", table.heading) for table in refinement_tables(results)]
    assert titles == [
        *["Rounds of segments"] * 3,
        *["Rounds of refined", "Periods of refined"],
        *["Bounds from segments"] * 4,
        "Bounds from refined",
    ]
    write_netcdf(results, tmp_path / "all.nc")
    write_csv(results, tmp_path / "all.csv")

    path = tmp_path / "network" / "snapshots.csv"
    done = CliRunner().invoke(app, ["export", str(run), "--periods", "--timeline", "max_gap=0.002", "-o", str(path)])
    assert done.exit_code == 0, done.output
    lengths = results.segment_length.sel(max_gap=0.002).to_numpy()
    lengths = lengths[lengths > 0]
    (path.parent / "buses.csv").write_text("name\nhere\n")
    weightings = pytest.importorskip("pypsa").Network(path.parent).snapshot_weightings
    assert weightings.index.equals(pd.date_range("2021-03-01", periods=192, freq="h")[np.cumsum(lengths) - lengths])
    np.testing.assert_allclose(weightings[["objective", "stores"]], np.outer(lengths, [8760 / 192, 1]))


@pytest.mark.lengthy
def test_a_network_with_ramps_losses_and_varying_prices_is_bounded_and_keeps_its_weightings(tmp_path):
    pytest.importorskip("pypsa")
    network = random_network(0, without=("delay", "set level"))
    network.snapshot_weightings.loc[:, ["objective", "generators"]] = [3.0, 2.5]
    network.global_constraints["constant"] *= 1.5
    results = run_here(
        Study({"model": network_model(network), "aggregation": segments(n_segments=24, guide="prices")}), tmp_path
    )
    true = results.cost.sel(method="benchmark").item()
    assert 0.7 * true < results.cost_lower_bound.item() <= true <= results.cost_upper_bound.item() < 1.3 * true

    (table,) = chosen_segments(results, None).values()
    assert table["snapshot"].tolist() == network.snapshots[table["first_step"]].tolist()
    assert table[["objective", "stores", "generators"]].sum().to_dict() == network.snapshot_weightings.sum().to_dict()
