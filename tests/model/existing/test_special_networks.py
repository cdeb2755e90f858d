"""Networks with integers, squares, periods, scenarios or uneven snapshots: each timeline is right, or refused."""

import numpy as np
import pandas as pd
import pytest
from support.existing import Built, network_model
from support.networks import on_steps, pypsa_cost, small_network

from repsweep import InputError
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.stages.operation import check_operable
from repsweep.sweep.worker import CaseSolver


def same(value):
    return pytest.approx(value, rel=1e-6)


@pytest.mark.slow
def test_unit_commitment_works_on_cyclic_days_where_each_start_counts_for_every_day():
    def network():
        n = small_network(n_days=2)
        n.loads_t.p_set.iloc[np.arange(48) % 24 > 19] = n.loads_t.p_set.iloc[np.arange(48) % 24 < 3] = 0.0
        unit = {"p_nom": 8, "p_min_pu": 0.4, "min_up_time": 3, "start_up_cost": 30, "up_time_before": 0}
        n.add("Generator", "coal", bus="town", marginal_cost=15, committable=True, **unit)
        n.generators.loc["gas", "p_nom_mod"] = 3
        return n

    model, full = Built(network_model(network())), network()
    day = on_steps(full, full.snapshots[24:], 2.0, lambda name, series: series.iloc[24:])
    day.generators["start_up_cost"] *= 2  # PyPSA's ignore the weights.
    exact = {"mip_rel_gap": 1e-9}
    assert model.cost() == same(pypsa_cost(full, **exact))
    assert model.cost(model.days([1, 1], "cyclic")) == same(pypsa_cost(day, **exact))
    for reduction in (model.merged(2), model.days([1, 1], "linked")):
        with pytest.raises(InputError, match=r'\[coal\].*still works.*storage = "cyclic"\.$'):
            model.on(reduction)


@pytest.mark.slow
def test_a_stochastic_network_is_reduced_in_all_its_scenarios():
    def network(length):
        n = small_network(n_days=2)
        n = on_steps(n, n.snapshots[::length], length, lambda name, s: s.groupby(np.arange(48) // length).mean())
        n.add("StorageUnit", "battery", bus="town", p_nom=2, max_hours=4, state_of_charge_initial=5)
        n.set_scenarios({"calm": 0.3, "windy": 0.7})
        n.generators_t.p_max_pu["calm", "wind"] *= 0.5
        return n

    model, coarse = Built(network_model(network(1), cost_factor={"wind": 0.5})), network(3)
    coarse.generators.loc[coarse.generators["carrier"] == "wind", "capital_cost"] *= 0.5
    cost, outputs = model.solve(model.merged(3))
    assert cost == same(pypsa_cost(coarse))
    gas = 3 * coarse.generators_t.p.sum()
    assert outputs["energy"].cells["gas", "town"] == pytest.approx(
        0.3 * gas["calm", "gas"] + 0.7 * gas["windy", "gas"], 1e-4
    )
    assert model.cost(model.all_days()) == same(model.cost())
    with pytest.raises(InputError, match="stochastic"):
        check_operable(model.plan.info)


def test_quadratic_costs_agree_with_pypsa_on_the_series_and_on_coarser_steps():
    n = small_network(n_days=2)
    n.generators.loc["gas", "marginal_cost_quadratic"] = 3.0
    coarse = on_steps(n, n.snapshots[::3], 3, lambda name, series: series.groupby(np.arange(48) // 3).mean())
    model = Built(network_model(n))
    graph, solver = CaseGraph(model.plan), CaseSolver(model.plan.run_context)
    (benchmark,) = graph.cases()
    solver.use(graph.columns[benchmark.stage, benchmark.column])
    cost = solver.solve(graph.case(benchmark, None)).results["cost"]
    assert cost == same(pypsa_cost(n))
    assert model.cost(model.all_days()) == same(cost)
    assert model.cost(model.merged(3)) == same(pypsa_cost(coarse))


@pytest.mark.slow
def test_investment_periods_have_only_a_benchmark():
    def network():
        n = small_network(n_days=1)
        n.investment_periods = [2030, 2040]
        n.investment_period_weightings["objective"] = [10.0, 6.0]
        n.generators.loc["wind", "build_year"] = 2040
        return n

    model = Built(network_model(network(), multi_investment_periods=True))
    assert model.cost() == same(pypsa_cost(network(), multi_investment_periods=True))
    with pytest.raises(InputError, match=r"has investment periods.*works: the benchmark, repsweep\.optimize\.$"):
        model.on(model.all_days())


@pytest.mark.slow
def test_piecewise_costs_agree_with_pypsa_and_take_no_factor():
    n = small_network(n_days=2)
    curves = {"marginal_cost": {0.0: 0.0, 0.5: 20.0, 1.0: 60.0}}
    n.add("Generator", "coal", bus="town", carrier="coal", p_nom=4, **curves)
    curves = {"capital_cost": {0.0: 0.0, 1.0: 100.0, 3.0: 250.0}}
    n.add("Generator", "oil", bus="town", carrier="oil", p_nom_extendable=True, p_nom_max=3, marginal_cost=40, **curves)
    with pytest.raises(InputError, match="its marginal_cost is piecewise"):
        Built(network_model(n, marginal_cost_factor={"*": 2}))
    model = Built(network_model(n))
    cost, outputs = model.solve(model.all_days())
    assert cost == same(pypsa_cost(n))
    assert outputs["capacity_cost"].cells["oil",] == same(600)


@pytest.mark.slow
def test_uneven_snapshots_have_only_a_benchmark():
    network = small_network(n_days=2)
    network.snapshot_weightings.iloc[5] = 3.0
    model = Built(network_model(network))
    assert model.cost() == same(pypsa_cost(network))
    with pytest.raises(InputError, match="snapshots are of uneven length"):
        model.on(model.merged(2))


@pytest.mark.parametrize(("missing", "is_regular"), [(range(24, 48), True), (range(24, 30), False)])
def test_only_whole_days_may_be_missing(missing, is_regular):
    from repsweep.model.existing.reading.time import make_clock

    clock = make_clock(list(pd.date_range("2020-02-28", periods=96, freq="h").delete(list(missing))))
    assert clock.step_hours == 1
    assert clock.irregularity == "" if is_regular else "2020-02-29 06:00 comes 7 hours after" in clock.irregularity
