"""A seeded capacity expansion LP, written as PyPSA writes it: every column is free, and every bound is a row."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from repsweep.solver.problem import Constraints, Labels

INF = np.inf


class _Writer:
    def __init__(self, n_steps):
        self.n_steps, self.cost, self.columns, self.rows, self.bounds, self.entries = n_steps, [], [], [], [], []

    def _labelled(self, labels, timed):
        steps = np.arange(self.n_steps) if timed else np.array([-1])
        first = sum(len(one) for one in labels)
        labels.append(np.column_stack([steps, np.full(len(steps), len(labels))]))
        return first + np.arange(len(steps))

    def column(self, cost=0.0, timed=True):
        index = self._labelled(self.columns, timed)
        self.cost.append(np.full(len(index), cost))
        return index

    def row(self, lower, terms, upper, timed=True):
        index = self._labelled(self.rows, timed)
        self.bounds.append(np.broadcast_arrays(lower, upper, index)[:2])
        self.entries += [np.broadcast_arrays(index, column, value) for value, column in terms]

    def capacity(self, cost, least=0.0, most=INF):
        capacity = self.column(cost * self.n_steps, timed=False)
        self.row(least, [(1, capacity)], INF, timed=False)
        self.row(-INF, [(1, capacity)], most, timed=False)
        return capacity

    def dispatch(self, capacity, low=0.0, high=1.0, cost=0.0):
        dispatch = self.column(cost)
        self.row(0, [(1, dispatch), (-low, capacity)], INF)
        self.row(-INF, [(1, dispatch), (-high, capacity)], 0)
        return dispatch

    def problem(self):
        row, column, value = np.hstack(self.entries)
        matrix = sparse.csr_array((value, (row.astype(int), column.astype(int))))
        matrix.eliminate_zeros()
        free = np.full(matrix.shape[1], INF)
        labels = (Labels(*np.vstack(labels).T) for labels in (self.rows, self.columns))
        return Constraints(matrix, *np.hstack(self.bounds).astype(float), -free, free, *labels), np.hstack(self.cost)


def network_lp(seed, n_steps=48, n_buses=3, backup_cost=4.0):
    """Buses in a ring with Kirchhoff's voltage law. Each has wind, solar, gas, and a store on a bus of its own."""
    rng, lp, hours = np.random.default_rng(seed), _Writer(n_steps), np.arange(n_steps)
    lines = [lp.dispatch(lp.capacity(rng.uniform(0.5, 4), least=100.0), low=-0.7, high=0.7) for _ in range(n_buses)]
    lp.row(0, [(rng.uniform(1, 3), line) for line in lines], 0)
    for bus in range(n_buses):
        wind = np.clip(0.4 + 0.4 * np.sin(hours / rng.uniform(3, 9) + bus) + rng.normal(0, 0.1, n_steps), 0, 1)
        solar = np.maximum(np.sin((hours - 6) * np.pi / 12), 0).round(6) * rng.uniform(0.5, 1)
        plants = [
            lp.dispatch(lp.capacity(rng.uniform(8, 30), most=rng.choice([300, 9000])), high=wind, cost=0.01),
            lp.dispatch(lp.capacity(rng.uniform(4, 20)), high=solar),
            lp.dispatch(lp.capacity(backup_cost * rng.uniform(1, 3)), cost=rng.uniform(60, 120)),
        ]
        price = rng.choice([0.3, 5])
        level, charge, discharge = (lp.dispatch(lp.capacity(price * rng.uniform(1, 3))) for _ in range(3))
        store = lp.column()
        lp.row(0, [(1, level), (-1, np.roll(level, 1)), (1, store)], 0)
        lp.row(0, [(1, store), (0.9, charge), (-1, discharge)], 0)
        demand = rng.uniform(500, 1500) * (1 + 0.3 * np.sin(hours * np.pi / 12) + rng.normal(0, 0.05, n_steps))
        flows = [(-1, charge), (0.9, discharge), (1, lines[bus]), (-1, lines[bus - 1])]
        lp.row(demand, [(1, plant) for plant in plants] + flows, demand)
    return lp.problem()


def with_design_fixed(lp, x):
    """The capacities exactly as in x, with no room and no rounding."""
    capacity = lp.columns.step < 0
    return replace(lp, lower=np.where(capacity, x, lp.lower), upper=np.where(capacity, x, lp.upper))
