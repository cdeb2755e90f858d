"""Try to break the bounds that segments give, on random models that break every condition of the usual proof."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from support.systems import LOAD_DAY, SUNNY_DAY, one_region, solve

from repsweep.model.compiled import LinearFunction
from repsweep.solver.problem import Constraints, Labels
from repsweep.solver.solve import Solver
from repsweep.status import Status
from repsweep.sweep.stages.segments.bounds import prove_bounds
from repsweep.sweep.stages.segments.harm import window_edges
from repsweep.sweep.stages.segments.relaxation import relax
from repsweep.sweep.stages.workspace import CaseFailed, Optimum

N_STEPS = 18
TROUBLES = ("prices", "efficiency", "loss", "ramp", "levels", "first level", "windows", "peak", "ties", "gaps", "rows")


class Builder:
    """Collects a linear programme with labels."""

    def __init__(self):
        self.columns, self.rows, self.entries = [], [], []

    def column(self, name, step=-1, cost=0.0, lower=0.0, upper=np.inf):
        self.columns.append((name, step, cost, lower, upper))
        return len(self.columns) - 1

    def row(self, name, step, terms, lower=-np.inf, upper=np.inf):
        self.entries += [(len(self.rows), column, value) for column, value in terms]
        self.rows.append((name, step, lower, upper))

    def model(self):
        names, steps, cost, lower, upper = map(np.array, zip(*self.columns, strict=True))
        row_names, row_steps, row_lower, row_upper = map(np.array, zip(*self.rows, strict=True))
        rows, columns, values = zip(*self.entries, strict=True)
        matrix = sparse.csr_array((np.array(values, float), (rows, columns)), (len(row_names), len(names)))
        matrix.eliminate_zeros()
        row_labels = Labels(row_steps, np.unique(row_names, return_inverse=True)[1])
        column_labels = Labels(steps, np.unique(names, return_inverse=True)[1])
        return SimpleNamespace(
            constraints=Constraints(matrix, row_lower * 1.0, row_upper * 1.0, lower, upper, row_labels, column_labels),
            cost=lambda parameters: LinearFunction(cost, 7.0),
            capacities={column: column for column in np.flatnonzero(steps < 0)},
        )


def random_model(rng, troubles):
    """Wind, a plant under a cap, a store and dear imports, with some things that averaging gets wrong."""

    def series(trouble, low, high, otherwise):
        return rng.uniform(low, high, N_STEPS) if trouble in troubles else np.full(N_STEPS, otherwise)

    steps, lp = range(N_STEPS), Builder()
    demand, weather = rng.uniform(1, 5, N_STEPS), rng.uniform(0, 1, N_STEPS)
    fuel, efficiency = series("prices", -0.5, 3, 1.0), series("efficiency", 0.2, 1, 0.8)
    least_level, kept = series("levels", 0, 0.7, 0.0), 0.8 if "loss" in troubles else 1.0
    wind = lp.column("size", cost=rng.uniform(3, 12), upper=rng.uniform(3, 20))
    plant, volume, power = (lp.column("size", cost=rng.uniform(0.2, most)) for most in (8, 2, 1))
    # PyPSA's columns are free, and their bounds are rows.
    made = [lp.column("made", t, fuel[t], lower=-np.inf if "rows" in troubles else 0.0) for t in steps]
    charge, discharge, level = ([lp.column(name, t) for t in steps] for name in ("charge", "discharge", "level"))
    for t in steps:
        supply = [(wind, weather[t]), (made[t], 1), (discharge[t], 1), (charge[t], -1)]
        if "gaps" not in troubles or rng.random() < 0.7:
            supply.append((lp.column("bought", t, 9.0, upper=rng.uniform(0, 6)), 1))
        lp.row("balance", t, supply, lower=demand[t])
        lp.row("most made", t, [(made[t], 1), (plant, -1)], upper=0)
        lp.row("least made", t, [(made[t], 1)], lower=0)
        lp.row("power", t, [(discharge[t], 1), (power, -1)], upper=0)
        lp.row("full", t, [(level[t], 1), (volume, -1)], upper=0)
        lp.row("empty", t, [(level[t], 1), (volume, -least_level[t])], lower=0)
        flows = [(level[t], 1), (charge[t], -efficiency[t]), (discharge[t], 1)]
        if t == 0 and "first level" in troubles:
            lp.row("store", t, flows, 2, 2)
        else:
            lp.row("store", t, [*flows, (level[t - 1], -kept)], 0, 0)
        if t and "ramp" in troubles:
            lp.row("up", t, [(made[t], 1), (made[t - 1], -1), (plant, -0.1)], upper=0)
            lp.row("down", t, [(made[t], -1), (made[t - 1], 1), (plant, -0.1)], upper=0)
        if "peak" in troubles:
            lp.row("firm", t, [(plant, 1), (power, 0.5)], lower=demand[t])
    lp.row("cap", -1, [(column, 1) for column in made], upper=rng.uniform(0.4, 0.8) * demand.sum())
    for start in range(0, N_STEPS, 5) if "windows" in troubles else ():
        lp.row("window", -1, [(column, 1) for column in made[start : start + 5]], upper=rng.uniform(6, 15))
    if "ties" in troubles:
        lp.row("hours", -1, [(volume, 1), (power, -3)], 0, 0)
    if "rows" in troubles:
        lp.row("potential", -1, [(plant, -2)], lower=-9)
    return lp.model()


def least_cost(model):
    """By SciPy, which shares no code with the bounds. Infinite if there is no feasible point."""
    lp, cost = model.constraints, model.cost(None)
    rows = LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper)
    result = milp(cost.vector, constraints=rows, bounds=Bounds(lp.lower, lp.upper))
    assert result.status in (0, 2)
    return result.fun + cost.constant if result.status == 0 else np.inf


def bounds_of(model, lengths):
    def solve_problem(problem):
        solution = Solver(problem.constraints, "highs").solve(problem.objective.vector)
        if solution.status != Status.OPTIMAL:
            raise CaseFailed(solution.status, solution.message)
        return Optimum(solution.objective + problem.objective.constant, solution.x, solution.y)

    return prove_bounds(SimpleNamespace(model=model, parameters=None, solve=solve_problem), lengths)


def random_lengths(rng):
    starts = np.sort(rng.choice(np.arange(1, N_STEPS), rng.integers(0, 12), replace=False))
    return np.diff(starts, prepend=0, append=N_STEPS)


def test_no_random_model_breaks_a_bound():
    n_enclosed = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        # Each trouble comes alone first, where no other can hide it.
        troubles = TROUBLES[seed % 12 : seed % 12 + 1] if seed < 36 else rng.choice(TROUBLES, 5, replace=False)
        model = random_model(rng, troubles)
        true = least_cost(model)
        try:
            lower, upper = bounds_of(model, random_lengths(rng))
        except CaseFailed as failure:
            if failure.status != Status.INFEASIBLE:
                raise
            lower = upper = np.inf
        assert -np.inf < lower <= true * (1 + 1e-6), (seed, troubles)
        assert upper >= true * (1 - 1e-6), (seed, troubles)
        n_enclosed += lower < 0.999 * true < upper < np.inf
    assert n_enclosed >= 40


def test_the_bounds_meet_when_no_step_is_merged():
    model = random_model(np.random.default_rng(1), TROUBLES)
    assert bounds_of(model, np.ones(N_STEPS, int)) == pytest.approx([least_cost(model)] * 2, rel=1e-6)


def test_a_varying_price_keeps_its_cheapest_hour():
    """The mean price would give 10, above the true cost."""
    lp = Builder()
    bought = [lp.column("bought", t, price) for t, price in enumerate([1.0, 9.0])]
    for t, demand in enumerate([2, 0]):
        lp.row("balance", t, [(bought[t], 1), (lp.column("spilt", t), -1)], demand, demand)
    assert bounds_of(lp.model(), np.array([2])) == pytest.approx([7 + 2, 7 + 2])


def test_the_edges_of_sums_over_some_steps_are_found():
    lp = random_model(np.random.default_rng(0), ["windows"]).constraints
    assert np.flatnonzero(window_edges(lp, N_STEPS)).tolist() == [0, 5, 10, 15]


def test_where_averaging_is_exact_the_relaxation_is_the_model_on_segments():
    rng = np.random.default_rng(0)
    inputs = one_region(np.tile(LOAD_DAY, 4), rng.uniform(0.1, 0.7, 96), np.tile(SUNNY_DAY, 4))
    (full,), (on_segments,) = solve(inputs), solve(inputs, method="segments", n_segments=20)
    lengths = np.array(on_segments.instance.timeline.duration, int)
    relaxed = relax(full.instance.constraints, full.instance.cost(full.parameters).vector, lengths)
    assert relaxed.constraints.matrix.shape == on_segments.instance.constraints.matrix.shape
    assert Solver(relaxed.constraints, "auto").solve(relaxed.cost).objective == pytest.approx(on_segments.cost)
    assert on_segments.cost < 0.999 * full.cost
