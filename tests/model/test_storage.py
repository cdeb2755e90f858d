"""Linked storage against a plain statement with a level for every hour of the rebuilt year."""

import numpy as np
import pytest
from pyomo.core import NonNegativeReals, Var
from support.systems import one_region, solve

import repsweep
from repsweep import Inputs, Series, Timeline
from repsweep.aggregation.reduction import Reduction
from repsweep.model.compiled import compile_model
from repsweep.solver.solve import Solver


class Tank(repsweep.Model):
    """A plant that follows the weather, a tank, and imports."""

    class parameters(repsweep.Parameters):
        loss: float = 0.0
        plain: bool = False

    def build(self, m, timeline, p):
        weather = timeline.series["weather"]
        m.size = Var(["plant", "tank"], within=NonNegativeReals)
        m.power = Var(["in", "out", "import"], m.steps, within=NonNegativeReals)

        @m.Constraint(m.steps)
        def balance(m, t):
            return weather[t, "w"] * m.size["plant"] + m.power["out", t] + m.power["import", t] >= 1 + m.power["in", t]

        def inflow(store, t):
            return 0.9 * m.power["in", t] - m.power["out", t]

        if not p.plain:
            repsweep.add_storage(
                m, "s", timeline, ["tank"], inflow=inflow, volume=m.size.__getitem__, loss=lambda _: p.loss
            )
            return
        year = [t for d, n in enumerate(timeline.repeats) for t in round(n) * list(timeline.steps_at(d))]
        hours = len(year)
        year += range(year[-1] + 1, timeline.periods[timeline.sequence[-1]].stop)  # A short last day runs on.
        m.level = Var(range(len(year)), within=NonNegativeReals)

        @m.Constraint(range(len(year)))
        def carried(m, h):
            return m.level[h] == (1 - p.loss) * m.level[(h or hours) - 1] + inflow("tank", year[h])

        @m.Constraint(range(len(year)))
        def within(m, h):
            return m.level[h] <= m.size["tank"]

    def cost(self, m, timeline, p):
        return (
            900 * m.size["plant"]
            + 20 * m.size["tank"]
            + sum(w * m.power["import", t] for t, w in enumerate(timeline.weight))
        )

    def outputs(self, m, timeline, p):
        return {}


def least_cost(timeline, **parameters):
    p = Tank.parameters(**parameters)
    instance = compile_model(Tank, timeline, p)
    return Solver(instance.constraints).solve(instance.cost(p)[0]).objective


@pytest.mark.parametrize("loss", [0.0, 0.01])
@pytest.mark.parametrize("shape", ["days", "a short last day", "repeated weeks"])
@pytest.mark.parametrize("seed", range(3))
def test_bounding_the_emptiest_and_fullest_period_bounds_every_hour(seed, shape, loss):
    rng = np.random.default_rng(seed)
    sequence, stretches = rng.permutation(np.arange(12) % 3), None
    n_steps = 12 * 6 - 2 * (shape == "a short last day")
    weights = np.bincount(sequence).astype(float)
    if shape == "repeated weeks":
        sequence, weights, stretches = np.arange(3), np.array([5.0, 3, 4]), 6 * np.array([5, 3, 4])
    weather = rng.random((n_steps, 1)) * np.resize(np.repeat([1, 0.05, 0.5], 6), n_steps)[:, None]
    inputs = Inputs({"weather": Series(["w"], weather)})
    linked, cyclic = (
        Timeline(inputs, Reduction(6, np.arange(3), weights, sequence, storage, stretches))
        for storage in ("linked", "cyclic")
    )
    cost = least_cost(linked, loss=loss)
    assert cost == pytest.approx(least_cost(linked, loss=loss, plain=True), rel=1e-6)
    assert cost != pytest.approx(least_cost(cyclic, loss=loss), rel=1e-4)


def test_the_rebuilt_level_stays_within_the_battery_and_closes():
    inputs = one_region(np.full(480, 1.0), solar=np.repeat([1.0, 0.0], 240))
    (case,) = solve(inputs, [{"vre_share": 1.0}], n_periods=2, storage="linked")
    instance = case.instance
    charge, discharge = (
        case.x[[instance.variable_of(at) == name for at in range(len(case.x))]] for name in ("charge", "discharge")
    )
    steps = [t for day in range(20) for t in instance.timeline.steps_at(day)]
    level = np.cumsum((0.85 * charge - discharge)[steps])
    assert level[-1] == pytest.approx(0, abs=1e-4)
    assert np.ptp(level) == pytest.approx(240, rel=1e-6)
    assert np.ptp(level) <= case.capacity["battery", "here"] * (1 + 1e-6)
