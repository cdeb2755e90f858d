"""A user's own code around a network: `extra_functionality` that is swept, and a function that returns a network."""

import runpy

import pytest
from support.existing import Built, network_model
from support.networks import pypsa_cost, small_network

CODE = """
from support.networks import small_network


def budget(n, snapshots):
    spent = n.generators.capital_cost["wind"] * n.model["Generator-p_nom"].sel(name="wind")
    n.model.add_constraints(spent <= 1500, name="budget")


def build():
    n = small_network(n_days=2)
    n.generators.loc["wind", "capital_cost"] *= 0.5
    n.optimize.create_model(include_objective_constant=False)
    budget(n, n.snapshots)
    return n
"""


def test_constraints_that_read_a_cost_get_the_scenarios(tmp_path):
    (tmp_path / "own.py").write_text(CODE)
    network = small_network(n_days=2)
    network.generators.loc["wind", "capital_cost"] *= 0.5
    expected = pypsa_cost(network, extra_functionality=runpy.run_path(str(tmp_path / "own.py"))["budget"])

    ensemble = {"extra_functionality": ["", "own.py:budget"], "cost_factor": {"wi*": [0.5]}}
    model = Built(network_model(small_network(n_days=2)), tmp_path, ensemble=ensemble)
    cheap = {"cost_factor.wi*": 0.5}
    assert model.cost(extra_functionality="own.py:budget", **cheap) == pytest.approx(expected, rel=1e-6)
    assert model.cost(**cheap) < 0.99 * expected

    function = Built({"name": "own.py:build"}, tmp_path)
    cost, outputs = function.solve(function.all_days())
    assert cost == pytest.approx(expected, rel=1e-6)
    assert outputs["capacity"].cells["wind", "town"] == pytest.approx(1500 / 450, rel=1e-5)
