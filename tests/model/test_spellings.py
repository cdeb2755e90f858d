"""However the island is spelt, its cost, capacities and regret are those that Pyomo's own HiGHS interface finds."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from repsweep import Study
from repsweep.sweep.debug import Debugger
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.plan import make_plan

VOLL = 3000
RANDOM = np.random.default_rng(7)
DATA = pd.DataFrame({"load": RANDOM.uniform(50, 150, 24), "wind": RANDOM.uniform(0, 1, 24) ** 2})
ENSEMBLE = {"most_wind": [1000.0, 90.0], "fuel": [200.0, 80.0]}


def by_pyomo(data, fuel, most_wind, design=None, voll=None):
    """The island in the plainest Pyomo, with none of repsweep. Returns its cost, capacities and energy unserved."""
    m, steps, weight = pyo.ConcreteModel(), range(len(data)), 8760 / len(data)
    m.size = pyo.Var(range(3), bounds=(0, None))
    m.diesel, m.charge, m.discharge, m.level = (pyo.Var(steps, bounds=(0, None)) for _ in range(4))
    m.lost = pyo.Var(steps, bounds=(0, None if voll else 0))
    wind, diesel, battery = m.size.values()
    wind.setub(most_wind)
    for variable, capacity in zip(m.size.values(), design or (), strict=False):
        variable.fix(capacity)
    m.rows = pyo.ConstraintList()
    for t, (load, weather) in enumerate(data.to_numpy()):
        m.rows.add(weather * wind + m.diesel[t] + m.discharge[t] - m.charge[t] + m.lost[t] >= load)
        m.rows.add(m.diesel[t] <= diesel)
        m.rows.add(m.level[t] <= battery)
        m.rows.add(m.level[t] == m.level[steps[t - 1]] + 24 / len(data) * (0.9 * m.charge[t] - m.discharge[t]))
    running = weight * sum(fuel * m.diesel[t] + (voll or 0) * m.lost[t] for t in steps)
    m.cost = pyo.Objective(expr=120_000 * wind + 60_000 * diesel + 20_000 * battery + running + 1e5)
    pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(m))
    return m.cost(), [variable() for variable in m.size.values()], weight * sum(m.lost[t]() for t in steps)


@cache
def expected(fuel, most_wind):
    coarse_cost, design, _ = by_pyomo(DATA.groupby(DATA.index // 4).mean(), fuel, most_wind)
    full_cost, full_design, _ = by_pyomo(DATA, fuel, most_wind)
    operated, _, unserved = by_pyomo(DATA, fuel, most_wind, design, VOLL)
    regret = operated / by_pyomo(DATA, fuel, most_wind, voll=VOLL)[0] - 1
    assert (regret > 0.01, unserved > 0) == (True, True)
    return [coarse_cost, *design, full_cost, *full_design, regret, unserved]


SEEDS = [
    *range(10),
    *(pytest.param(seed, marks=pytest.mark.lengthy) for seed in range(10, 40)),
    *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(40, 400)),
]


@pytest.mark.parametrize("seed", SEEDS)
def test_every_spelling_gives_pyomos_own_answer(seed):
    tables = {
        "model": {"name": "spellings.py:Spelling", "data": DATA, "seed": seed},
        "ensemble": ENSEMBLE,
        "aggregation": {"method": "resample", "step_hours": 4},
        "redispatch": {"voll": VOLL},
    }
    plan = make_plan(Study(tables, Path(__file__).parents[1] / "support"))
    assert plan.info.operation_notices == []
    graph = CaseGraph(plan)
    debugger = Debugger(graph)
    # The benchmark's column comes first, as a re-dispatch needs it. Each column shares its compiled model.
    results = {key: debugger.solve(key).results for key in sorted(graph.cases(), key=lambda k: (k.stage, -k.column))}
    for row in range(len(plan.ensemble.rows)):
        coarse, full, operated = results["", row, 0], results["", row, 1], results["redispatch", row, 0]
        found = [coarse["cost"], *coarse["capacity"], full["cost"], *full["capacity"]]
        scenario = plan.ensemble.scenario(row)
        answer = expected(scenario["fuel"], scenario["most_wind"])
        assert [*found, operated["regret"], operated["unserved_energy"]] == pytest.approx(answer, rel=1e-4, abs=1e-3)
