"""From Pyomo to a matrix, and when a matrix may be used again."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

from repsweep import InputError, Inputs, Model, Output, Parameters, Series, Timeline
from repsweep.aggregation.reduction import Reduction
from repsweep.model.compiled import compile_model
from repsweep.model.pyomo.matrix import read_matrix

TIMELINE = Timeline(Inputs({"load": Series("a", np.ones((3, 1)))}), Reduction.first(3))


class Two(Parameters):
    a: float = 1.0
    b: float = 2.0

    @property
    def total(self):
        return self.a + self.b


def instance(build=lambda m, p: None, cost=lambda m, p: p.b * m.x, outputs=lambda m: {}):
    class Sketch(Model):
        parameters = Two

        def read(self, path):
            raise NotImplementedError

        def build(self, m, timeline, p):
            m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
            build(m, p)

        def cost(self, m, timeline, p):
            return cost(m, p)

        def outputs(self, m, timeline, p):
            return outputs(m)

    return compile_model(Sketch, TIMELINE, Two())


def random_expression(rng, m, depth):
    if depth == 0:
        return [m.x[int(rng.integers(3))], m.z, m.fixed, 2.5, np.float64(-1), m.p, m.named][rng.integers(7)]
    a, b = (random_expression(rng, m, depth - 1) for _ in range(2))
    return [a + b, a - b, -a, 3 * a, a * 0.5 + b, a / 4, m.p * a, (m.p + 1) * (a - 2), a / m.p, sum([a, b, 1])][
        rng.integers(10)
    ]


@pytest.mark.parametrize("seed", range(20))
def test_rows_mean_what_pyomo_says_they_do(seed):
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.steps = pyo.Set(initialize=range(3))
    m.x, m.z, m.fixed = pyo.Var(m.steps), pyo.Var(), pyo.Var()
    m.fixed.fix(7)
    m.p = pyo.Param(initialize=1.5, mutable=True)
    m.named = pyo.Expression(expr=2 * m.z - m.x[0] + 1)
    m.c = pyo.ConstraintList()
    for _ in range(10):
        a, b = m.z + random_expression(rng, m, 3), random_expression(rng, m, 2)
        m.c.add([a <= b, a >= b, a == b, pyo.inequality(-1, a, m.p)][rng.integers(4)])
    lp, variables, *_ = read_matrix(m, m.steps)
    x = np.append(rng.normal(size=4), 7)
    for variable, value in zip(variables, x, strict=True):
        variable.set_value(value)
    for row, constraint in enumerate(m.c.values()):
        activity = (lp.matrix @ x)[row]
        ours = sorted([activity - lp.row_lower[row], lp.row_upper[row] - activity])
        assert generate_standard_repn(constraint.body).is_linear()
        assert ours == pytest.approx(sorted([constraint.lslack(), constraint.uslack()]))
    assert (lp.lower[4], lp.upper[4]) == (7, 7)


def test_steps_are_read_from_any_place_in_an_index():
    def build(m, p):
        m.pairs = pyo.Set(initialize=[(0, 1), (1, 2)])
        m.flow = pyo.Var(m.pairs, m.steps, ["k"])

    columns = instance(build).constraints.columns
    assert columns.step.tolist() == [-1, -1, 0, 1, 2, 0, 1, 2]
    assert len(set(columns.kind[2:5])) == 1 != len(set(columns.kind[2:]))


@pytest.mark.parametrize(
    ("read", "structural"),
    [
        (lambda p: 1, set()),
        (lambda p: p.a, {"a"}),
        (lambda p: 1 if p.a > 0 else p.b, {"a"}),
        (lambda p: p.total, {"a", "b"}),
        (lambda p: p.model_dump()["b"], {"a", "b"}),
    ],
)
def test_a_matrix_is_reused_only_for_parameters_that_it_never_saw(read, structural):
    built = instance(lambda m, p: m.add_component("c", pyo.Constraint(expr=m.x <= read(p))))
    assert built.structural_parameters == structural
    assert built.serves(Two(a=5.0)) == ("a" not in structural)
    assert built.serves(Two(b=5.0)) == ("b" not in structural)
    if "b" not in structural:
        assert built.cost(Two(b=5.0))[0].tolist() == [5, 0]


@pytest.mark.parametrize(
    ("component", "clue"),
    [
        (lambda m: pyo.Constraint(expr=m.x * m.y <= 1), r"c is not linear: it has x\*y"),
        (lambda m: pyo.Constraint(expr=pyo.exp(m.x) <= 1), "not linear"),
        (lambda m: pyo.Constraint(expr=float("nan") * m.x + m.y <= 1), "NaN"),
        (lambda m: pyo.Objective(expr=m.x), "Return its expression from `cost`"),
    ],
)
def test_what_is_not_a_linear_constraint_is_refused_by_name(component, clue):
    with pytest.raises(InputError, match=clue):
        instance(lambda m, p: m.add_component("c", component(m)))


def test_a_constraint_added_by_cost_counts():
    def cost(m, p):
        m.late = pyo.Constraint(expr=m.x <= p.a)
        return m.x

    built = instance(cost=cost)
    assert built.constraints.row_upper.tolist() == [1]
    assert not built.serves(Two(a=0.5))


def test_outputs_may_be_nonlinear():
    built = instance(outputs=lambda m: {"ratio": Output({"k": m.x / m.y, "zero": m.y / (m.x - 1)}, dims=("d",))})
    cells = built.outputs(Two(), np.array([1.0, 4.0]))["ratio"].cells
    assert cells["k",] == 0.25
    assert np.isnan(cells["zero",])
