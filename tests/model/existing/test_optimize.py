"""`repsweep.optimize`, against each tool's own solve."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from support.functions import highs_cost, in_linopy, in_pyomo
from support.networks import limit_gas_in_the_first_days, pypsa_cost, random_network, small_network

import repsweep
from repsweep import InputError


def test_a_network_gets_pypsas_capacities_dispatch_and_prices():
    ours, theirs = random_network(1), random_network(1)
    options = {"extra_functionality": limit_gas_in_the_first_days, "transmission_losses": True}
    assert repsweep.optimize(ours, assign_all_duals=True, **options) == ("ok", "optimal")
    assert ours.objective == pytest.approx(pypsa_cost(theirs, assign_all_duals=True, **options), rel=1e-6)
    near = {"rtol": 1e-3, "atol": 1e-2}
    np.testing.assert_allclose(ours.generators.p_nom_opt, theirs.generators.p_nom_opt, **near)
    np.testing.assert_allclose(ours.generators_t.p["gas"], theirs.generators_t.p["gas"], **near)
    np.testing.assert_allclose(ours.buses_t.marginal_price["a"], theirs.buses_t.marginal_price["a"], **near)
    np.testing.assert_allclose(ours.global_constraints.mu, theirs.global_constraints.mu, **near)
    np.testing.assert_allclose(ours.statistics.capex().sum(), theirs.statistics.capex().sum(), **near)


def test_an_infeasible_network_is_a_status_and_names_a_bus_and_an_hour(caplog):
    network = small_network()
    network.generators.loc["gas", "p_nom_max"] = 10
    network.loads_t.p_set.iloc[25, 0] = 500
    assert repsweep.optimize(network) == ("warning", "infeasible")
    assert "Bus-nodal_balance[town,2030-01-02 01:00]" in caplog.text
    assert network.generators_t.p.empty


@pytest.mark.slow
def test_quadratic_costs_go_to_a_solver_that_takes_them():
    ours, theirs = small_network(n_days=1), small_network(n_days=1)
    ours.generators["marginal_cost_quadratic"] = theirs.generators["marginal_cost_quadratic"] = 0.1
    assert repsweep.optimize(ours) == ("ok", "optimal")
    assert ours.objective == pytest.approx(pypsa_cost(theirs), rel=1e-6)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_linopy_model_gets_its_solution_and_duals(sense):
    ours, theirs = in_linopy(sense=sense), in_linopy(sense=sense)
    for model in (ours, theirs):
        model.constraints["emissions"].update(rhs=10)
    assert repsweep.optimize(ours) == theirs.solve("highs", io_api="direct", output_flag=False)
    assert ours.objective.value == pytest.approx(theirs.objective.value, rel=1e-6)
    assert ours.solution["wind"].item() == pytest.approx(theirs.solution["wind"].item(), rel=1e-5)
    assert ours.dual["emissions"].item() == pytest.approx(theirs.dual["emissions"].item(), rel=1e-4)
    assert ours.dual["emissions"].item() != pytest.approx(0, abs=1e-3)


def test_a_scaled_linopy_model_gets_numbers_in_its_own_units():
    import linopy

    model = linopy.Model()
    x = model.add_variables(0, name="x", scaling=1000.0)
    model.add_constraints(2 * x >= 6, name="least", scaling=0.1)
    model.add_objective(5 * x, scaling=7.0)
    repsweep.optimize(model)
    assert (x.solution.item(), model.objective.value, model.dual["least"].item()) == pytest.approx((3, 15, 2.5))


@pytest.mark.parametrize("extra", ["first half", "integers"])
def test_a_pyomo_model_gets_its_values(extra):
    ours, theirs = in_pyomo(extra=extra), in_pyomo(extra=extra)
    if extra == "first half":
        for model in (ours, theirs):
            model.half.set_value(model.half.body <= 3)
        ours.dual, theirs.dual = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    assert repsweep.optimize(ours) == ("ok", "optimal")
    assert pyo.value(ours.cost) == pytest.approx(highs_cost(theirs), rel=1e-6)
    if extra == "first half":
        assert ours.dual[ours.half] == pytest.approx(theirs.dual[theirs.half], rel=1e-4)
        assert ours.dual[ours.half] < -1e-3


def test_what_is_no_model_or_no_argument_is_refused():
    with pytest.raises(InputError, match=r"takes a pypsa\.Network.*not str"):
        repsweep.optimize("network.nc")
    with pytest.raises(InputError, match="Did you mean 'transmission_losses'"):
        repsweep.optimize(small_network(), transmision_losses=True)


def test_other_models_and_workers_never_import_pypsa():
    code = (
        "import sys, repsweep, repsweep.model.existing.compiled, repsweep.model.existing.network_source;"
        "repsweep.optimize, repsweep.run; sys.exit(bool({'pypsa', 'linopy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
