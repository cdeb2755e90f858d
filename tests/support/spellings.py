"""One small model of an island, spelt in many equivalent Pyomo ways. The parameter `seed` picks the spelling."""

import random

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import repsweep

TECHNOLOGIES = ("wind", "diesel", "battery")


class SpellingParameters(repsweep.Parameters):
    seed: int = 0
    fuel: float = 200.0
    wind_cost: float = 120_000.0
    most_wind: float = 1000.0


def choose(p, topic, *options):
    return random.Random(f"{p.seed} {topic}").choice(options)


def at_most(p, topic, left, right, scale=4):
    return choose(
        p,
        topic,
        lambda: left <= right,
        lambda: right >= left,
        lambda: -scale * (left - right) >= 0,
        lambda: (None, left - right, 0),
        lambda: pyo.inequality(-1e7, (left - right) / scale, 0),
    )()


def by_step(m, p, name, rule):
    m.add_component(name, pyo.Constraint(m.steps, rule=lambda m, t: rule(t)))


class Spelling(repsweep.Model):
    parameters = SpellingParameters
    demand_balances = ("balance",)

    def build(self, m, timeline, p):
        data = timeline.series["data"]
        m.size = pyo.Var(TECHNOLOGIES, within=pyo.NonNegativeReals, initialize=choose(p, "start", None, 7))
        diesel, charge, discharge, spilt = (
            self.power(m, p, name) for name in ("diesel", "charge", "discharge", "spilt")
        )
        demand = self.demand(m, p, lambda t: data[t, "load"])

        def supply(t):
            return data[t, "wind"] * m.size["wind"] + diesel(t) + discharge(t) - charge(t)

        balance = choose(
            p,
            "balance",
            lambda t: at_most(p, "served", demand(t), supply(t), scale=1),
            lambda t: supply(t) - spilt(t) == demand(t),
            lambda t: demand(t) == supply(t) - spilt(t),
            lambda t: demand(t) - supply(t) + spilt(t) == 0,
        )
        by_step(m, p, "balance", balance)
        way = choose(p, "limit", "indexed", "list", "list of equations")
        if way != "indexed":
            m.limits, m.idle = pyo.ConstraintList(), pyo.Var(m.steps, bounds=(0, None))
            for t in m.steps:
                with_idle = diesel(t) + m.idle[t] == m.size["diesel"]
                m.limits.add(at_most(p, "diesel", diesel(t), m.size["diesel"]) if way == "list" else with_idle)
        else:
            by_step(m, p, "limits", lambda t: at_most(p, "diesel", diesel(t), m.size["diesel"]))
        repsweep.add_storage(
            m,
            "store",
            timeline,
            ["b"],
            inflow=lambda s, t: 0.9 * charge(t) - discharge(t),
            volume=lambda s: m.size["battery"],
        )
        self.add_bill(m, p, sum(timeline.weight[t] * diesel(t) for t in m.steps))
        self.add_wind_limit(m, p)
        self.add_bystanders(m, p)

    def power(self, m, p, name):
        """A power that is at least 0, as a function of the step."""
        way = choose(p, name, "domain", "bounds", "row", "block", "pairs", "reference")
        if way in ("block", "reference"):
            blocks = pyo.Block(m.steps, rule=lambda b, t: b.add_component("mw", pyo.Var(bounds=(0, None))))
            m.add_component(name, blocks)
            if way == "block":
                return lambda t: blocks[t].mw
            m.add_component(f"{name}_view", view := pyo.Reference(blocks[:].mw))
            return view.__getitem__
        if way == "pairs":
            m.add_component(name, variable := pyo.Var([("a", 1)], m.steps, within=pyo.NonNegativeReals))
            return lambda t: variable["a", 1, t]
        keywords = {"domain": {"within": pyo.NonNegativeReals}, "bounds": {"bounds": (0, None)}, "row": {}}[way]
        m.add_component(name, variable := pyo.Var(m.steps, **keywords))
        if way == "row":
            by_step(m, p, f"{name}_sign", lambda t: variable[t] >= 0)
        return variable.__getitem__

    def demand(self, m, p, load):
        way = choose(p, "demand", "number", "param", "fixed", "equation", "bounds")
        if way == "number":
            return load
        if way == "param":
            m.use = pyo.Param(m.steps, initialize=lambda m, t: load(t), mutable=True)
        else:
            m.use = pyo.Var(m.steps, bounds=(lambda m, t: (load(t), load(t))) if way == "bounds" else None)
        for t in m.steps if way == "fixed" else ():
            m.use[t].fix(load(t))
        if way == "equation":
            by_step(m, p, "used", lambda t: 2 * m.use[t] == 2 * load(t))
        return m.use.__getitem__

    def add_bill(self, m, p, energy):
        way = choose(p, "energy", "expression", "total", "two totals", "difference")
        if way == "expression":
            m.burnt = pyo.Expression(expr=energy)
        elif way == "total":
            m.burnt = pyo.Var()
            m.burning = pyo.Constraint(expr=m.burnt == energy)
        elif way == "two totals":
            m.burnt, m.litres = pyo.Var(), pyo.Var()
            m.refining = pyo.Constraint(expr=m.litres == 4 * m.burnt)
            m.burning = pyo.Constraint(expr=4 * energy == m.litres)
        else:
            m.bought, m.sold = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 5))
            m.burning = pyo.Constraint(expr=m.bought - m.sold == energy)
            m.burnt = pyo.Expression(expr=m.bought - m.sold)
        m.fuel = pyo.Param(initialize=choose(p, "first price", 1.0, 200.0), mutable=True)
        m.bill = pyo.Expression(expr=m.fuel * m.burnt)
        m.outer = pyo.Expression(expr=m.bill / 2 + 500)

    def add_wind_limit(self, m, p):
        way = choose(p, "wind limit", *WIND_LIMITS)
        m.most = pyo.Param(initialize=1000.0, mutable=True)
        if way == "in build":
            m.size["wind"].setub(p.most_wind)
        elif way == "param in row":
            m.capped = pyo.Constraint(expr=m.size["wind"] <= m.most)
        elif way == "param in bound":
            m.size["wind"].setub(m.most)
        elif way == "fixed variable":
            m.allowed = pyo.Var()
            m.allowed.fix(1000)
            m.capped = pyo.Constraint(expr=m.size["wind"] <= m.allowed)
        elif way == "on a sleeping block":
            m.asleep = pyo.Block()
            m.asleep.capped = pyo.Constraint(expr=m.size["wind"] <= p.most_wind)
            m.asleep.deactivate()
            m.awake = pyo.Reference(m.asleep.capped)
        elif way == "disjunction":
            m.size["wind"].setub(1000)
            m.either = Disjunction(expr=[[m.size["wind"] <= p.most_wind / 2], [m.size["wind"] <= p.most_wind]])
            pyo.TransformationFactory("gdp.bigm").apply_to(m)

    def add_bystanders(self, m, p):
        """Components that must change nothing."""
        m.off = pyo.Constraint(expr=m.size["battery"] >= 1e6)
        m.off.deactivate()
        m.dormant = pyo.Block()
        m.dormant.row = pyo.Constraint(expr=m.size["diesel"] >= 1e6)
        m.dormant.deactivate()
        m.skipped = pyo.Constraint(m.steps, rule=lambda m, t: pyo.Constraint.Skip)
        m.dual = pyo.Suffix()

    def cost(self, m, timeline, p):
        way = choose(p, "wind limit", *WIND_LIMITS)
        if way in ("param in row", "param in bound"):
            m.most = p.most_wind
        elif way == "fixed variable":
            m.allowed.fix(p.most_wind)
        elif way == "bound in cost" and p.most_wind < 1000:
            m.size["wind"].setub(p.most_wind)
        bill = choose(p, "bill", "direct", "param", "nested")
        if bill != "direct":
            m.fuel = p.fuel
        fuel = {"direct": p.fuel * m.burnt, "param": m.bill, "nested": 2 * m.outer - 1000}[bill]
        return p.wind_cost * m.size["wind"] + 60_000 * m.size["diesel"] + 20_000 * m.size["battery"] + fuel + 1e5

    def outputs(self, m, timeline, p):
        read = choose(p, "outputs", lambda size: size, pyo.value, lambda size: size**2 / (size + 1e-12))
        return {"capacity": repsweep.Output({k: read(size) for k, size in m.size.items()}, "MW", ("technology",))}


WIND_LIMITS = (
    "in build",
    "param in row",
    "param in bound",
    "fixed variable",
    "bound in cost",
    "on a sleeping block",
    "disjunction",
)
