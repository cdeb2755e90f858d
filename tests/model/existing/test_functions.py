"""Functions that return Pyomo and linopy models, through the projection."""

import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import functions
from support.existing import Built
from support.functions import highs_cost, in_pyomo

from repsweep import InputError
from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.timeline import Timeline
from repsweep.model.compiled import compile_model

FILE = functions.__file__
ISLAND = Path(__file__).parents[3] / "examples" / "island.py"


def same(value):
    return pytest.approx(value, rel=1e-6)


@cache
def pyomo(**keys):
    return Built({"name": f"{FILE}:in_pyomo", "step_hours": 4, **keys})


def timelines(model):
    days = [0, 2, 2, 0]
    return [None, model.days(days), model.days(days, "cyclic"), model.merged(3), model.merged([1, 4, 2, 8, 3, 6])]


@pytest.mark.parametrize("first_level", [None, 3.0])
@pytest.mark.parametrize("style", ["from one", "list", "blocks", "start", "linopy"])
def test_the_way_that_a_model_is_written_changes_nothing(style, first_level):
    keys = {} if first_level is None or style == "start" else {"first_level": first_level}
    plain = pyomo(**keys)
    model = Built({"name": f"{FILE}:in_linopy", **keys}) if style == "linopy" else pyomo(style=style, **keys)
    constant = 7 if style == "linopy" else 0
    assert plain.cost() == same(highs_cost(in_pyomo(**keys)))
    for reduction in timelines(model):
        assert model.cost(reduction) + constant == same(plain.cost(reduction))
    assert len(model.solve()[1]["capacity"].cells) == 3


@pytest.mark.parametrize(
    "extra", ["", "last level", "level bound", "level before", "room before", "each evening", "first half"]
)
def test_all_days_with_linked_storage_are_the_benchmark(extra):
    model = pyomo(extra=extra, first_level=3.0)
    expected = highs_cost(in_pyomo(extra=extra, first_level=3.0))
    assert model.cost() == same(expected)
    assert model.cost(model.all_days()) == same(expected)
    assert extra == "" or expected > pyomo(first_level=3.0).cost() + 1e-3


@pytest.mark.parametrize("extra", ["", "last level", "level bound", "room before", "first half"])
def test_linked_days_equal_a_level_for_every_step_of_the_rebuilt_series(extra, monkeypatch):
    representative = np.array([1, 1, 2, 1] if extra != "first half" else [3, 1, 1, 3])
    model, steps = pyomo(extra=extra, first_level=3.0), (6 * representative[:, None] + np.arange(6)).ravel()
    full = functions.data()
    monkeypatch.setattr(functions, "data", lambda scale: [series[steps] for series in full])
    m = in_pyomo(extra=extra, first_level=3.0)
    m.alike = functions.pyo.ConstraintList()
    for t, source in enumerate(steps.tolist()):
        m.x["level", t].setub(m.x["level", t].ub and 6 + source % 5)
        for name in ("gas", "charge", "discharge") if t != source else ():
            m.alike.add(m.x[name, t] == m.x[name, source])
    if extra == "room before":
        m.alike.add(3.0 + 2 * m.x["charge", 0] <= 15)
    assert model.cost(model.days(representative)) == same(highs_cost(m))


@pytest.mark.parametrize(
    ("extra", "named", "refused"),
    [
        ("peaks", r"peaks has peak\[early\] in some steps", {"linked", "cyclic"}),
        ("ramp cost", "", set()),
        ("level in equation", r"ageing ties x\[level\]", {"linked"}),
        ("stores in balance", "constraint balance joins steps", {"linked", "merged"}),
        ("integers", "variable on is an integer", {"merged"}),
        ("last level", r"lower bound of x\[level,23\]", {"cyclic"}),
        ("each evening", "quiet is absent", {"merged"}),
        ("some steps", "outage is absent", {"linked", "cyclic", "merged"}),
        ("one step", "cold_start picks single steps", {"linked", "cyclic", "merged"}),
        ("daily", r"budget\[0\] has x\[gas\] summed over no more than a period", {"linked", "cyclic"}),
        ("far back", "constraint lagged", {"linked", "cyclic", "merged"}),
        ("sometimes", "gentle joins steps, but only in a part", {"linked", "cyclic", "merged"}),
    ],
)
def test_what_cannot_be_reduced_is_refused_by_name_and_the_rest_works(extra, named, refused):
    model = pyomo(extra=extra, demand_balances="balance")
    benchmark = model.cost()
    assert benchmark == same(highs_cost(in_pyomo(extra=extra)))
    for name, reduction in {
        "linked": model.all_days(),
        "cyclic": model.all_days("cyclic"),
        "merged": model.merged(3),
    }.items():
        if name in refused:
            with pytest.raises(InputError, match=f"{named}.*What still works: the benchmark"):
                model.on(reduction)
        elif name == "linked":
            assert model.cost(reduction) == same(benchmark)
        else:
            assert 0.3 * benchmark < model.cost(reduction) < 3 * benchmark


def test_periods_of_one_step_can_be_linked():
    model, steps = pyomo(first_level=3.0), np.arange(24)
    assert model.cost(Reduction(1, steps, np.ones(24), steps, "linked")) == same(model.cost())


def test_a_refusal_comes_before_any_solve_whichever_scenario_it_is_in():
    with pytest.raises(InputError, match=r"\[\[aggregation\]\] ward: .*cold_start"):
        Built(
            {"name": f"{FILE}:in_pyomo", "step_hours": 4},
            ensemble={"extra": ["", "one step"]},
            aggregation=[{"method": "ward", "n_periods": 2}],
        )


def test_scenarios_share_a_matrix_only_if_theirs_are_equal():
    ensemble = {"battery_cost": [0.5, 2], "scale": [1, 1.5]}
    model = Built({"name": f"{FILE}:in_pyomo", "step_hours": 4}, ensemble=ensemble)
    compiled = model.on(model.all_days())
    assert model.plan.info.structural_parameters == {"scale"}
    assert compiled.serves(model.parameters(battery_cost=2))
    assert not compiled.serves(model.parameters(scale=1.5))
    assert model.cost(model.all_days(), battery_cost=2, scale=1.5) == same(
        highs_cost(in_pyomo(battery_cost=2, scale=1.5))
    )


def test_a_model_that_maximises_has_the_negative_as_its_cost():
    model = Built({"name": f"{FILE}:in_linopy", "sense": "max"})
    assert model.cost() + 7 == same(pyomo().cost())
    assert "negative" in model.plan.notices[0]


def test_an_oemof_model_agrees_with_oemof_on_the_series_and_on_coarser_steps():
    build = runpy.run_path(str(ISLAND))["build"]
    model = Built({"name": f"{ISLAND}:build", "hours": 120, "demand_balances": "BusBlock.balance[electricity]"})
    cost, outputs = model.solve()
    assert cost == same(highs_cost(build(hours=120)))
    assert model.cost(model.all_days()) == same(cost)
    assert model.cost(model.merged(3)) == same(highs_cost(build(hours=120, step=3)))
    assert model.cost(model.all_days("cyclic")) == pytest.approx(cost, rel=0.1)

    wind = ("InvestmentFlowBlock.total[wind,electricity,0]",)
    assert len(outputs["capacity"].cells) == 4
    assert outputs["capacity_cost"].cells[wind] == same(outputs["capacity"].cells[wind] * 130_000 * 120 / 8760)
    assert len(outputs["design"].cells) == 8
    assert model.on().demand_balances.demand.any()
    assert Built({"name": f"{ISLAND}:build", "hours": 48, "step": 4}).inputs.step_hours == 4


EUROPE = """
from pyomo.environ import ConcreteModel, Objective, Set

from repsweep import Timeline
from repsweep.aggregation.reduction import Reduction
from repsweep.model.europe import Europe


def build(data):
    m, model, timeline = ConcreteModel(), Europe(), Timeline(data, Reduction.first(data.n_steps))
    m.steps = Set(initialize=range(data.n_steps))
    model.build(m, timeline, model.parameters())
    m.objective = Objective(expr=model.cost(m, timeline, model.parameters()))
    return m
"""
METHODS = [
    {"method": "ward", "n_periods": 3, "storage": ["cyclic", "linked"]},
    {"method": "ward", "n_periods": 2, "representation": "mean", "period_hours": 48},
    {"method": "ward", "n_periods": 3, "rescale": True, "extremes": "peak_demand"},
    {"method": "mean_weeks", "months": 1, "storage": ["cyclic", "linked"]},
    {"method": "resample", "step_hours": 12},
    {"method": "tsam", "n_periods": 3, "segments": 3},
]


def test_europe_through_the_projection_is_europe_built_natively_by_every_method(tmp_path):
    from dataclasses import replace

    from repsweep.data.synthetic import synthetic_year
    from repsweep.model.europe import Europe
    from repsweep.solver.solve import Solver

    inputs = replace(synthetic_year().at(np.arange(0, 45 * 24, 4)), step_hours=4.0)
    (tmp_path / "europe.py").write_text(EUROPE)
    keys = {"name": "europe.py:build", "data": inputs, "time": "steps", "step_hours": 4, "demand_balances": "balance"}
    model, parameters = Built(keys, tmp_path, aggregation=METHODS), Europe.parameters()
    cap = model.on().constraints.row_upper[model.on().row_names().index("thermal_cap")]
    for planned in model.plan.timelines.values():
        reduction = planned.reduction
        if reduction.values is not None:
            reduction = replace(reduction, values=as_europes(inputs, model.inputs, reduction))
        native = compile_model(Europe, Timeline(inputs, reduction), parameters)
        # A yearly right-hand side keeps its value on the full series, where Europe computes it from the timeline's.
        native.constraints.row_upper[native.policy_limits["thermal_cap"]] = cap
        cost, constant = native.cost(parameters)
        expected = Solver(native.constraints).solve(cost).objective + constant
        assert model.cost(planned.reduction) == pytest.approx(expected, rel=1e-7), planned.spec.row


def as_europes(inputs, projected, reduction: Reduction):
    """Return the values that tsam made up for the projection's series, under the names that Europe has for them."""
    full = np.hstack([series.values for series in projected.series.values()])
    made_up = np.hstack([reduction.values[name] for name in projected.series])
    return {
        name: made_up[:, [abs(full - column[:, None]).max(axis=0).argmin() for column in series.values.T]]
        for name, series in inputs.series.items()
    }
