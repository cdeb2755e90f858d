"""One small system, written in the many ways that people write Pyomo and linopy models."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

N_DAYS, PER_DAY = 4, 6


def data(scale=1.0):
    random, n_steps = np.random.default_rng(0), N_DAYS * PER_DAY
    return scale * random.uniform(5, 10, n_steps), random.uniform(0, 1, n_steps) ** 2 * (np.arange(n_steps) % 3 > 0)


def in_pyomo(style="plain", first_level=None, battery_cost=0.5, scale=1.0, extra=""):
    """Wind, gas and a battery that keeps 95 % of its level from step to step.

    Args:
        style: "plain"; "from one", with steps counted from 1; "list", with ConstraintLists; "blocks", with a block for
            each step; or "start", in which a level is that at the start of its step.
        first_level: By default the series closes on itself.
    """
    demand, wind = data(scale)
    first = 1 if style == "from one" else 0
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(first, len(demand) - 1 + first)
    m.size = pyo.Var(["wind", "gas", "battery"], within=pyo.NonNegativeReals)
    flows = ["gas", "charge", "discharge", "level"]
    if style == "blocks":
        m.at = pyo.Block(m.T, rule=lambda block, t: setattr(block, "x", pyo.Var(flows, within=pyo.NonNegativeReals)))
    else:
        m.x = pyo.Var(flows, m.T, within=pyo.NonNegativeReals)

    def x(name, t):
        t = (t - first) % len(demand) + first
        return m.at[t].x[name] if style == "blocks" else m.x[name, t]

    def storage(t):
        change = 0.9 * x("charge", t) - x("discharge", t)
        if style == "start":
            return x("level", t + 1) == 0.95 * x("level", t) + change
        before = first_level if t == first and first_level is not None else x("level", t - 1)
        return x("level", t) == 0.95 * before + change

    rules = {
        "balance": lambda t: (
            wind[t - first] * m.size["wind"] + x("gas", t) + x("discharge", t) - x("charge", t) >= demand[t - first]
        ),
        "gas_limit": lambda t: x("gas", t) <= m.size["gas"],
        "volume": lambda t: x("level", t) <= m.size["battery"],
        "storage": storage,
    }
    if style == "list":
        m.all = pyo.ConstraintList(rule=[rule(t) for t in m.T for rule in rules.values()])
    else:
        for name, rule in rules.items():
            m.add_component(name, pyo.Constraint(m.T, rule=lambda m, t, rule=rule: rule(t)))
    gas = sum(x("gas", t) for t in m.T)
    m.emissions = pyo.Constraint(expr=gas <= 50 * scale)
    cost = 3 * m.size["wind"] + m.size["gas"] + battery_cost * m.size["battery"] + gas + 7
    extra_cost = EXTRAS[extra](m, x)
    m.cost = pyo.Objective(expr=cost if extra_cost is None else cost + extra_cost)
    return m


def _peak_of_each_half(m, x):
    m.peak = pyo.Var(["early", "late"])
    m.peaks = pyo.Constraint(m.T, rule=lambda m, t: x("gas", t) <= m.peak["early" if t < 12 else "late"])
    return sum(m.peak.values())


def _ramp_cost(m, x):
    m.up = pyo.Var(m.T, within=pyo.NonNegativeReals)
    m.ramping = pyo.Constraint(m.T, rule=lambda m, t: m.up[t] >= x("gas", t) - x("gas", t - 1))
    return sum(m.up.values())


def _level_in_equation(m, x):
    m.wear = pyo.Var(m.T, within=pyo.NonNegativeReals)
    m.ageing = pyo.Constraint(m.T, rule=lambda m, t: m.wear[t] == 0.01 * x("level", t))
    return sum(m.wear.values())


def _stores_in_the_balance(m, x):
    m.tank = pyo.Var(["small", "large"], m.T, bounds=(0, 2))
    for t, row in m.balance.items():
        drawn = sum(m.tank[size, (t - 1) % len(m.T)] - m.tank[size, t] for size in ("small", "large"))
        row.set_value(row.body + drawn >= row.lower)


def _on_or_off(m, x):
    m.on = pyo.Var(m.T, within=pyo.Binary)
    m.running = pyo.Constraint(m.T, rule=lambda m, t: x("gas", t) <= 20 * m.on[t])
    return sum(m.on.values())


def _adding(name, make):
    return lambda m, x: m.add_component(name, make(m, x))


def _in_steps(wanted, rule):
    return lambda m, x: pyo.Constraint(m.T, rule=lambda m, t: rule(m, x, t) if wanted(t) else pyo.Constraint.Skip)


def _daily(m, x):
    return pyo.Constraint(range(N_DAYS), rule=lambda m, d: sum(x("gas", PER_DAY * d + h) for h in range(PER_DAY)) <= 16)


EXTRAS = {
    "": lambda m, x: None,
    "peaks": _peak_of_each_half,
    "ramp cost": _ramp_cost,
    "level in equation": _level_in_equation,
    "stores in balance": _stores_in_the_balance,
    "integers": _on_or_off,
    "last level": lambda m, x: x("level", 23).setlb(9),
    "level bound": lambda m, x: [x("level", t).setub(6 + t % 5) for t in m.T] and None,
    "level before": _adding("enough", _in_steps(bool, lambda m, x, t: 2 * x("discharge", t) <= x("level", t - 1))),
    "room before": _adding("room", _in_steps(bool, lambda m, x, t: x("level", t - 1) + 2 * x("charge", t) <= 15)),
    "each evening": _adding("quiet", _in_steps(lambda t: t % PER_DAY > 3, lambda m, x, t: x("gas", t) <= 1)),
    "some steps": _adding("outage", _in_steps(lambda t: t in (7, 8, 15), lambda m, x, t: x("gas", t) <= 1)),
    "one step": _adding("cold_start", lambda m, x: pyo.Constraint(expr=x("gas", 0) <= 1)),
    "daily": _adding("budget", _daily),
    "first half": _adding("half", lambda m, x: pyo.Constraint(expr=sum(x("gas", t) for t in range(12)) <= 15)),
    "far back": _adding("lagged", _in_steps(lambda t: t > 5, lambda m, x, t: x("gas", t) <= x("charge", t - 6) + 9)),
    "sometimes": _adding("gentle", _in_steps(lambda t: t > 9, lambda m, x, t: x("gas", t) <= x("gas", t - 1) + 1)),
}


def in_linopy(first_level=None, battery_cost=0.5, sense="min"):
    """The same system, on time stamps."""
    import linopy

    time = pd.date_range("2030-01-01", periods=N_DAYS * PER_DAY, freq="4h", name="time")
    demand, wind = (pd.Series(values, time).to_xarray() for values in data())
    m = linopy.Model()
    size = {name: m.add_variables(0, name=name) for name in ("wind", "gas", "battery")}
    gas, charge, discharge, level = (m.add_variables(0, coords=[time], name=n) for n in ("burn", "in", "out", "level"))
    m.add_constraints(wind * size["wind"] + gas + discharge - charge >= demand, name="balance")
    m.add_constraints(gas <= size["gas"], name="gas_limit")
    m.add_constraints(level <= size["battery"], name="volume")
    before = level.roll(time=1) if first_level is None else level.to_linexpr().shift(time=1).fillna(0)
    start = pd.Series(0.95 * (first_level or 0) * (time == time[0]), time).to_xarray()
    m.add_constraints(level - 0.95 * before - 0.9 * charge + discharge == start, name="storage")
    m.add_constraints(gas.sum() <= 50, name="emissions")
    cost = 3 * size["wind"] + size["gas"] + battery_cost * size["battery"] + gas.sum()
    m.add_objective(cost if sense == "min" else -cost, sense=sense)
    return m


def highs_cost(m):
    """Return a Pyomo model's optimum, by Pyomo's own way to HiGHS."""
    pyo.SolverFactory("highs").solve(m)
    return pyo.value(next(m.component_data_objects(pyo.Objective)))
