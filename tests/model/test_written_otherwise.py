"""The starter's island, written in ways that a compiler could get wrong. Each has a right value known without it."""

import numpy as np
import pytest
from support.in_process import run_here, solve_all

from repsweep import InputError, Study
from repsweep.cli.starters import starter
from repsweep.sweep.debug import Debugger
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.case_lookup import find_case
from repsweep.sweep.planning.plan import make_plan

FILES = {path.name: content.decode() for path, content in starter("my-model").items()}
THREE_DAYS = {"aggregation": {"method": "ward", "n_periods": 3}, "benchmark": {"solve": False}}
COST = "        return sizes + p.fuel_price * m.diesel_energy"
OUTPUTS = "        return {\n"


def island(folder, build="", replace=None, **tables):
    """The starter with lines added to the end of `build`, and other lines replaced."""
    text = FILES["my_model.py"].replace("import NonNegativeReals, Var", "import *")
    added = "".join(f"        {line}\n" for line in build.splitlines())
    for old, new in {"\n    def cost": f"{added}\n    def cost", **(replace or {})}.items():
        assert old in text
        text = text.replace(old, new)
    folder.mkdir(exist_ok=True)
    (folder / "my_model.py").write_text(text, encoding="utf-8")
    (folder / "data.csv").write_text(FILES["my-model.csv"], encoding="utf-8")
    return Study({"model": {"name": "my_model.py:MyModel", "data": "data.csv"}, **THREE_DAYS, **tables}, folder)


def results_of(study, **words):
    """Solve one case, without a store."""
    graph = CaseGraph(make_plan(study))
    debugger, key = Debugger(graph), find_case(graph, words)
    debugger.solve_dependencies(key)
    return debugger.solve(key).results


COSTS = {100: 140_400_346, 300: 156_380_963}
PRICE = "m.price = Param(initialize=300, mutable=True)\n"


@pytest.mark.parametrize("prices", [[100, 300], [300, 100]])
@pytest.mark.parametrize(
    ("build", "in_cost"),
    [
        (PRICE + "m.bill = Expression(expr=m.price * m.diesel_energy)", "m.price = p.fuel_price"),
        (
            PRICE + "m.bill = Expression(expr=m.price * m.diesel_energy)",
            "if p.fuel_price < 300: m.price = m.price.value / 3",
        ),
        (
            PRICE + "m.bill = Var()\nm.billed = Constraint(expr=m.bill == m.price * m.diesel_energy)",
            "m.price = p.fuel_price",
        ),
        (
            "m.price = Var()\nm.price.fix(300)\nm.bill = Expression(expr=m.price * m.diesel_energy)",
            "m.price.fix(p.fuel_price)",
        ),
        ("m.bill = Expression(expr=0)", "m.bill += p.fuel_price * m.diesel_energy"),
        ("m.bill = Var()", "m.billed = Constraint(expr=m.bill >= p.fuel_price * m.diesel_energy)"),
        ("m.bill = Var()\nm.rows = ConstraintList()", "m.rows.add(m.bill >= p.fuel_price * m.diesel_energy)"),
        (
            "mwh = lambda t: timeline.weight[t] * m.power['diesel', t]\n"
            "m.part = Var(m.steps)\nm.bill = Expression(expr=sum(m.part.values()))\n"
            "m.cheap = Constraint(m.steps, rule=lambda m, t: m.part[t] >= 100 * mwh(t))\n"
            "m.dear = Constraint(m.steps, rule=lambda m, t: m.part[t] >= 300 * mwh(t))",
            "[row.deactivate() for row in m.dear.values()] if p.fuel_price < 300 else None",
        ),
    ],
)
def test_what_cost_changes_in_the_model_counts_for_its_own_scenario_alone(tmp_path, build, in_cost, prices):
    study = island(
        tmp_path, build, {COST: f"        {in_cost}\n        return sizes + m.bill"}, ensemble={"fuel_price": prices}
    )
    assert [case["cost"] for case in solve_all(study)] == pytest.approx([COSTS[price] for price in prices], abs=5)


@pytest.mark.parametrize(
    ("build", "before", "bill"),
    [
        (PRICE + "m.bill = Expression(expr=m.price * m.diesel_energy)", "m.price = p.fuel_price", "m.bill"),
        ("m.bill = Expression(expr=0)", "m.bill += p.fuel_price * m.diesel_energy", "m.bill"),
        ("m.power.set_values(dict.fromkeys(m.power, 0))", "pass", "p.fuel_price * value(m.diesel_energy)"),
        ("", "m.size['diesel'].fix(0)", "p.fuel_price * m.diesel_energy"),
        (
            "m.twin = Constraint(m.steps, rule=lambda m, t: m.power['diesel', t] >= 0)",
            "pass",
            "p.fuel_price * sum(timeline.weight[t] * row.body for t, row in m.twin.items())",
        ),
    ],
)
def test_what_outputs_change_or_read_is_right_and_leaves_the_next_scenario_alone(tmp_path, build, before, bill):
    edit = {OUTPUTS: f'        {before}\n{OUTPUTS}            "bill": repsweep.Output({bill}),\n'}
    cases = solve_all(island(tmp_path, build, edit, ensemble={"fuel_price": list(COSTS)}))
    assert cases[0]["diesel_energy"] > 1000
    for case, (price, cost) in zip(cases, COSTS.items(), strict=True):
        assert (case["cost"], case["bill"]) == pytest.approx((cost, price * case["diesel_energy"]), abs=5)


@pytest.mark.parametrize(
    ("domain", "allowed"),
    [
        ("RangeSet(0, 1000, 100)", range(0, 1001, 100)),
        ("RangeSet(0.5, 999.5)", np.arange(0.5, 1000)),
        ("RangeSet(30, None, 70)", range(30, 2000, 70)),
        ("Set(initialize=[0, 37.5, 410, 999])", [0, 37.5, 410, 999]),
    ],
)
def test_a_variable_keeps_to_its_domain(tmp_path, domain, allowed):
    tied = "m.tied = Constraint(expr=m.size['solar'] == m.panels)"
    free = results_of(island(tmp_path))["capacity"][1]
    neighbours = max(v for v in allowed if v <= free), min(v for v in allowed if v >= free)
    costs = [results_of(island(tmp_path, f"m.size['solar'].fix({solar})"))["cost"] for solar in neighbours]
    found = results_of(island(tmp_path, f"m.panels = Var(within={domain})\n{tied}"))
    assert found["capacity"][1] == pytest.approx(neighbours[np.argmin(costs)], abs=1e-4)
    assert found["cost"] == pytest.approx(min(costs), rel=1e-6)


ARC = """from pyomo.network import Arc, Port
m.sun, m.breeze = Port(initialize={"size": m.size["solar"]}), Port(initialize={"size": m.size["wind"]})
m.link = Arc(source=m.sun, destination=m.breeze)
"""
DISJUNCTION = """from pyomo.gdp import Disjunction
m.size.setub(2000)
m.either = Disjunction(expr=[[m.size["solar"] == 0], [m.size["solar"] >= 500]])
"""


@pytest.mark.parametrize(
    ("build", "clue"),
    [
        (ARC, r"link is an active Arc.*network\.expand_arcs"),
        (DISJUNCTION, r"either is an active Disjunction.*gdp\.bigm"),
        ("m.b = BooleanVar()\nm.logic = LogicalConstraint(expr=~m.b)", "logic is an active LogicalConstraint"),
        ("m.sos = SOSConstraint(var=m.size, sos=1)", "sos is an active SOSConstraint"),
        (
            "from pyomo.dae import ContinuousSet, DerivativeVar\nm.c = ContinuousSet(bounds=(0, 1))\n"
            "m.v = Var(m.c)\nm.slope = DerivativeVar(m.v)",
            "slope is an active DerivativeVar",
        ),
        ("m.odd = Var(within=RangeSet(0, 0) | RangeSet(5, 10, 0))", "odd has the domain"),
        ("m.odd = Var(within=Any)", "odd has the domain Any"),
    ],
)
def test_nothing_that_a_matrix_cannot_hold_is_dropped(tmp_path, build, clue):
    with pytest.raises(InputError, match=clue):
        make_plan(island(tmp_path, build))


def test_transformed_arcs_and_disjunctions_count(tmp_path):
    wind, solar, *_ = results_of(island(tmp_path, ARC + "TransformationFactory('network.expand_arcs').apply_to(m)"))[
        "capacity"
    ]
    assert wind == pytest.approx(solar)
    sides = [
        results_of(island(tmp_path, side))["cost"] for side in ("m.size['solar'].fix(0)", "m.size['solar'].setlb(500)")
    ]
    assert min(sides) > 1.001 * results_of(island(tmp_path))["cost"]
    for name in ("gdp.bigm", "gdp.hull"):
        study = island(tmp_path, DISJUNCTION + f"TransformationFactory({name!r}).apply_to(m)")
        assert results_of(study)["cost"] == pytest.approx(min(sides), rel=1e-6)


def test_an_output_named_design_is_refused(tmp_path):
    with pytest.raises(InputError, match="under the name 'design'"):
        make_plan(island(tmp_path, replace={'"diesel_energy":': '"design":'}))


OPERATED = {"benchmark": {"solve": True}, "redispatch": {}}
BURNT = {COST: "        return sizes + p.fuel_price * m.burnt"}


def test_a_yearly_total_is_no_capacity(tmp_path):
    build = "m.burnt = Var()\nm.burning = Constraint(expr=m.burnt == m.diesel_energy)"
    study = island(tmp_path, build, BURNT, **OPERATED)
    assert make_plan(study).notices == make_plan(island(tmp_path / "plain", **OPERATED)).notices
    assert results_of(study, stage="redispatch", n_periods=3)["regret"] == pytest.approx(16.41, abs=0.005)


def test_a_variable_that_could_be_either_gets_a_notice_until_design_says(tmp_path):
    build = "m.burnt = Var()\nm.burning = Constraint(expr=m.burnt >= m.diesel_energy)"
    assert "burnt will be held fixed as a capacity" in " ".join(
        make_plan(island(tmp_path, build, BURNT, **OPERATED)).notices
    )
    declared = island(tmp_path, build, BURNT | {"    cost_unit": "    design = ['size']\n    cost_unit"}, **OPERATED)
    assert "burnt" not in " ".join(make_plan(declared).notices)
    assert results_of(declared, stage="redispatch", n_periods=3)["regret"] == pytest.approx(16.41, abs=0.005)


def test_demand_may_be_a_variable(tmp_path):
    build = "m.used = Constraint(m.steps, rule=lambda m, t: m.use[t] == data[t, 'load'])"
    edit = {'>= data[t, "load"]': ">= m.use[t]", "        m.power =": "        m.use = Var(m.steps)\n        m.power ="}
    results = run_here(island(tmp_path, build, edit, **OPERATED), tmp_path / "run")
    assert results.unserved_hours.values.tolist() == [[3624, 0]]


def test_a_range_is_refused_for_an_output_that_is_only_a_number(tmp_path):
    edit = {"Output(m.size,": "Output({k: value(v) for k, v in m.size.items()},"}
    tables = {"benchmark": {"solve": True}, "near_optimal": {"quantities": ["wind"]}}
    with pytest.raises(InputError, match="'capacity' is computed from values"):
        results_of(island(tmp_path, replace=edit, **tables), stage="near_optimal", extreme_sense="most")
