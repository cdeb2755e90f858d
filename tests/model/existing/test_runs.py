"""Whole runs of networks and functions: every stage, resuming, and the way back to a network."""

import pickle
import shutil

import numpy as np
import pytest
import tomli_w
from support import functions
from support.existing import Built, network_model
from support.networks import pypsa_cost, small_network
from typer.testing import CliRunner

import repsweep
from repsweep import InputError, Study
from repsweep.cli.app import app
from repsweep.model.existing.reading.network import open_network, quiet_pypsa
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.plan import make_plan
from repsweep.sweep.worker import CaseSolver


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def save_year(path, seed):
    network = small_network(seed, n_days=6)
    network.add("StorageUnit", "battery", bus="town", carrier="battery", capital_cost=90, p_nom_extendable=True)
    network.add("GlobalConstraint", "CO2Limit", sense="<=", constant=100)
    with quiet_pypsa():
        network.export_to_netcdf(path)


def test_weather_years_go_through_every_stage_and_back_into_a_network(tmp_path):
    for seed, name in enumerate(("dry", "wet")):
        save_year(tmp_path / f"{name}.nc", seed)
    tables = {
        "model": network_model(["dry.nc", "wet.nc"]),
        "ensemble": {"cost_factor": {"wind": [0.5, 1.0]}},
        "aggregation": [
            {"method": "ward", "n_periods": [2, 6]},
            {"method": "refined", "n_periods": 3, "n_probes": 1, "max_rounds": 1, "network": "dry"},
            {"method": "segments", "n_segments": 30, "network": "dry"},
        ],
        "redispatch": {"method": "ward"},
        "near_optimal": {"quantities": ["wind"]},
    }
    run = tmp_path / "run"
    repsweep.run(Study(tables, tmp_path), run, workers=1)
    results = repsweep.open_results(run)
    assert (results["status"] == 1).all()
    assert (results["region_longitude"].item(), results["region_latitude"].item()) == (8, 50)
    wet = results.sel({"network": "wet", "cost_factor.wind": 0.5})
    benchmark = wet.sel(method="benchmark").squeeze()
    assert wet["cost"].sel(n_periods=6).item() == pytest.approx(benchmark["cost"].item(), rel=1e-6)
    assert wet["regret"].sel(n_periods=6).item() == pytest.approx(0, abs=1e-5)
    assert wet["regret"].sel(n_periods=2).item() > 1e-3
    assert (run / "report.html").exists() or command("report", run)

    words = ["--case", "network=wet", "--case", "cost_factor.wind=0.5", "--case", "method=benchmark"]
    command("export", run, "--network", tmp_path / "wet.nc", *words)
    exported = open_network(run / "network.nc")
    wind = exported.generators.p_nom_opt["wind"]
    assert pypsa_cost(exported) == pytest.approx(benchmark["cost"].item(), rel=1e-6)
    assert wind == pytest.approx(exported.generators.p_nom_opt["wind"], rel=1e-4)

    only_wet = Study(tables | {"model": network_model(["wet.nc"]), "aggregation": tables["aggregation"][:1]}, tmp_path)
    save_year(tmp_path / "wet.nc", 5)
    with pytest.raises(InputError, match=r"its data have changed.*wet"):
        make_plan(only_wet, run)


FUNCTION = """
from pathlib import Path

import beside

SCALE = float(Path("scale.txt").read_text())


def build(battery_cost=0.5, year="calm"):
    return beside.in_pyomo(battery_cost=battery_cost, scale=SCALE * (2 if year == "cold" else 1))
"""


def test_workers_need_none_of_a_functions_files_and_a_resume_notices_a_change(tmp_path):
    folder, run = tmp_path / "study", tmp_path / "run"
    folder.mkdir()
    shutil.copy(functions.__file__, folder / "beside.py")
    (folder / "model.py").write_text(FUNCTION)
    (folder / "scale.txt").write_text("1")

    def study(*costs, **model):
        keys = {"name": "model.py:build", "step_hours": 4, "timeline_parameters": ["year"], **model}
        ensemble = {"battery_cost": list(costs), "year": ["calm", "cold"]}
        return Study({"model": keys, "ensemble": ensemble, "aggregation": [{"method": "ward", "n_periods": 4}]}, folder)

    repsweep.run(study(0.2, 1), run, workers=1)
    cost = repsweep.open_results(run)["cost"].sel(battery_cost=1, year="cold")
    np.testing.assert_allclose(cost, functions.highs_cost(functions.in_pyomo(battery_cost=1, scale=2)), 1e-6)
    plan = make_plan(study(1, 3, demand_balances="balance"), run)

    (folder / "scale.txt").write_text("1.01")
    with pytest.raises(InputError, match="the function or its data have changed"):
        make_plan(study(3), run)
    (folder / "scale.txt").write_text("1")
    (folder / "model.py").write_text(FUNCTION.replace("else 1", "else 1.5"))
    with pytest.raises(InputError, match="its file have changed"):
        make_plan(study(1), run)

    shutil.rmtree(folder)

    graph, solver = CaseGraph(plan), CaseSolver(pickle.loads(pickle.dumps(plan.run_context)))
    key = list(graph.cases())[-1]
    solver.use(graph.columns[key.stage, key.column])
    assert solver.solve(graph.case(key, None)).status.label == "optimal"


def test_init_lists_a_networks_carriers_and_check_and_debug_name_a_bus_and_an_hour(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network = small_network()
    network.generators.loc["gas", ["p_nom_max", "carrier"]] = 4, 'gas "H/2"\nturbine'
    with quiet_pypsa():
        network.export_to_netcdf("my net.nc")
    command("init", "pypsa", "my net.nc")
    assert "cost_factor.wind = [0.6, 1.0]" in (tmp_path / "my net.toml").read_text()
    result = CliRunner().invoke(app, ["check", "my net.toml"])
    assert result.exit_code == 1
    assert "Capacities (2): Generator-p_nom[gas], Generator-p_nom[wind]" in result.output
    assert "Supply cannot match demand in Bus-nodal_balance[town,2030-01-0" in result.output

    (tmp_path / "one.toml").write_text(tomli_w.dumps({"model": network_model("my net.nc")}))
    assert "Bus-nodal_balance[town,2030-01-0" in CliRunner().invoke(app, ["debug", "one.toml"]).output


@pytest.mark.parametrize(
    ("committable", "methods"), [(False, {"ward", "segments", "benchmark"}), (True, {"ward", "benchmark"})]
)
def test_init_asks_only_for_timelines_that_the_network_allows(tmp_path, monkeypatch, committable, methods):
    monkeypatch.chdir(tmp_path)
    network = small_network()
    network.add("Generator", "coal", bus="town", p_nom=3, p_min_pu=0.5, start_up_cost=9, committable=committable)
    with quiet_pypsa():
        network.export_to_netcdf("net.nc")
    command("init", "pypsa", "net.nc")
    plan = make_plan(Study.from_file("net.toml"), tmp_path / "run")
    assert set(plan.layout.labels("method")) == methods


@pytest.mark.slow
def test_the_message_of_a_published_infeasible_network(data_folder):
    model = Built(network_model(str(data_folder("pypsa") / "infeasible-4.nc")))
    assert "Supply cannot match demand in Bus-nodal_balance[" in model.on().why_infeasible()
