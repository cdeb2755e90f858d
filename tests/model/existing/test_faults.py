"""What users get wrong in a study of a network or a function, and what they are told."""

import pytest
from support import functions
from support.existing import Built, network_model
from support.networks import small_network

from repsweep import InputError, Study


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cost_factor": {"wnd": 2}}, r"cost_factor\.wnd: the network has no such carrier\. Did you mean 'wind'"),
        ({"marginal_cost_factor": {"wind": 2}}, r"wind would change nothing.*These have: gas"),
        ({"limit": {"CO2": 2}}, "no such global constraint"),
        ({"extra_functionality": "extra.py"}, "name a file and a function"),
        ({"cost_factor": {"wind": -1}}, "greater than or equal to 0"),
    ],
)
def test_a_wrong_scenario_of_a_network(keys, message):
    with pytest.raises(InputError, match=message):
        Built(network_model(small_network(n_days=1), **keys))


def test_a_global_constraint_that_pypsa_ignores():
    network = small_network(n_days=1)
    network.add("GlobalConstraint", "CO2Limit", type="co2_atmosphere", sense="<=", constant=1)
    assert "no row for the global constraint CO2Limit" in Built(network_model(network)).plan.notices[0]
    with pytest.raises(InputError, match=r"limit\.CO2Limit would change nothing"):
        Built(network_model(network), ensemble={"limit": {"CO2Limit": [1, 2]}})


def test_quadratic_costs_are_refused_where_a_stage_needs_linear_ones():
    network = small_network(n_days=1)
    network.generators["marginal_cost_quadratic"] = 0.1
    with pytest.raises(InputError, match=r"\[near_optimal\]: this needs linear costs"):
        Built(network_model(network), near_optimal={})


def test_a_file_that_is_no_network(tmp_path):
    import xarray as xr

    (tmp_path / "text.nc").write_text("load,wind\n1,2\n")
    xr.Dataset({"wind": ("time", [1.0, 2.0])}).to_netcdf(tmp_path / "weather.nc")
    for name, message in (("text.nc", "is not a"), ("weather.nc", "is not a"), ("absent.nc", "does not exist")):
        with pytest.raises(InputError, match=f"{name} {message}"):
            Built(network_model(name), tmp_path)


def test_pypsa_is_not_installed(monkeypatch):
    monkeypatch.setattr("repsweep.model.existing.reading.network.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'repsweep\[pypsa\]'"):
        Study({"model": network_model("network.nc")})


MISTAKES = """
import pyomo.environ as pyo

def nothing(): pass
def broken(): return 1 / 0
def needy(price): pass

def by_day_and_hour():
    m = pyo.ConcreteModel()
    m.days, m.hours = pyo.RangeSet(7), pyo.RangeSet(24)
    m.x = pyo.Var(m.days, m.hours)
    m.cost = pyo.Objective(expr=0)
    return m
"""


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"name": "model.py:nothing"}, "nothing returned nothing. Return a pypsa.Network"),
        ({"name": "model.py:nothin"}, "has no function 'nothin'. Did you mean 'nothing'"),
        ({"name": "model.py:broken"}, r"model\.py, line 5 .*ZeroDivisionError"),
        ({"name": "model.py:needy"}, "no default for price"),
        ({"name": "model.py:needy", "price": 1, "prise": 2}, "unknown key 'prise'. Did you mean 'price'"),
        ({"name": "model.py:by_day_and_hour"}, r"cannot tell which set.*days \(7\), hours \(24\)"),
        ({"name": "model.py:by_day_and_hour", "time": "hour"}, "no such set. Did you mean 'hours'"),
        ({"name": f"{functions.__file__}:in_pyomo", "demand_balances": ["balanse"]}, "Did you mean 'balance'"),
        ({"name": f"{functions.__file__}:in_pyomo", "policy_limits": ["balance"]}, "outside the steps"),
    ],
)
def test_a_wrong_function(tmp_path, keys, message):
    (tmp_path / "model.py").write_text(MISTAKES)
    with pytest.raises(InputError, match=message):
        Built(keys, tmp_path)


def test_tsam_cannot_make_up_a_series_that_it_was_not_given(tmp_path):
    code = f"import runpy\ndef build(power=1):\n    own = runpy.run_path({functions.__file__!r})\n"
    code += "    m = own['in_pyomo']()\n    [m.x['gas', t].setub(9 + t**power) for t in m.T]\n    return m\n"
    (tmp_path / "model.py").write_text(code)
    tables = {"ensemble": {"power": [1, 2]}, "aggregation": [{"method": "tsam", "n_periods": 2}]}
    with pytest.raises(InputError, match=r"x\[gas\] differs in some scenario"):
        Built({"name": "model.py:build", "step_hours": 4}, tmp_path, **tables)
