"""Find a design on a reduced timeline, and operate it on the full series at its own prices."""

from typing import NamedTuple

import numpy as np

from repsweep.model.base import TimelineOptions
from repsweep.model.compiled import CompiledModel, capacity_columns, policy_rows
from repsweep.model.variants import price_rows
from repsweep.solver.problem import Constraints
from repsweep.sweep.stages.operation import FixedDesign, Operation, operate
from repsweep.sweep.stages.workspace import Problem, Workspace

_ABOVE_MEAN_PRICE = 5.0
_ABOVE_RUNNING_COST = 1.5
"""Lost load costs this many times the mean price, and the dearest supply. At its full price it swamps every sum."""


class Design(NamedTuple):
    """An optimum of a reduced model.

    Attributes:
        x, y: The values of its columns, and the duals of its rows.
        cost: The cost of each column.
        cost_constant: The part of the cost that no column changes.
    """

    model: CompiledModel
    x: np.ndarray
    y: np.ndarray
    cost: np.ndarray
    cost_constant: float

    @property
    def capacity_columns(self) -> np.ndarray:
        """The columns of the capacities."""
        return capacity_columns(self.model)

    @property
    def policy_duals(self) -> np.ndarray:
        """The duals of the policy limits."""
        return self.y[policy_rows(self.model)]

    def energy_prices(self) -> np.ndarray:
        """Return what one more unit of energy costs in each demand balance."""
        rows = self.model.demand_balances.rows
        return abs(self.y[rows]) / self.model.step_weights[self.model.constraints.rows.step[rows]]

    def highest_prices(self) -> np.ndarray:
        """Return, for each step, the highest price of energy in any of its demand balances."""
        steps = self.model.constraints.rows.step[self.model.demand_balances.rows]
        highest = np.zeros(len(self.model.step_weights))
        np.maximum.at(highest, steps, self.energy_prices())
        return highest

    def lost_load_price(self) -> float:
        """Return a price at which load is lost only where it cannot be served."""
        lp, hours, rows = self.model.constraints, self.model.step_weights, self.model.demand_balances.rows
        yearly = np.bincount(lp.rows.kind[rows], self.energy_prices() * hours[lp.rows.step[rows]])
        highest_mean_price = yearly.max() / hours.sum()

        _, cost_with_policies, _ = price_rows(lp, self.cost, policy_rows(self.model), self.policy_duals)
        supply = lp.matrix[rows].tocoo()
        step = lp.columns.step[supply.col]
        running_costs = abs(cost_with_policies[supply.col] / supply.data) / hours[step]
        dearest_supply = running_costs[step >= 0].max(initial=0)
        return float(max(_ABOVE_MEAN_PRICE * highest_mean_price, _ABOVE_RUNNING_COST * dearest_supply)) or 1.0

    def scarce_periods(self) -> np.ndarray:
        """Return the representative periods in which a price passes that of lost load."""
        scarce_rows = self.model.demand_balances.rows[self.energy_prices() > self.lost_load_price()]
        steps = self.model.constraints.rows.step[scarce_rows]
        return np.unique(steps // len(self.model.timeline.periods[0]))


def find_design(
    workspace: Workspace, reduced: CompiledModel, constraints: Constraints | None = None, rough_gap: float = 0.0
) -> Design:
    """Solve the workspace's scenario on a reduced model, or on a variant of its constraints."""
    cost = reduced.cost(workspace.parameters)
    problem = Problem(reduced, constraints or reduced.constraints, cost, "On the chosen periods", rough_gap=rough_gap)
    optimum = workspace.solve(problem)
    return Design(reduced, optimum.x, optimum.y, cost.vector, cost.constant)


def operate_design(
    workspace: Workspace,
    design: Design,
    found_on: TimelineOptions,
    price_factors: np.ndarray | float = 1.0,
    rough_gap: float = 0.0,
) -> Operation:
    """Operate a design on the full series, with its own prices for lost load and for the policy limits.

    The last two arguments are those of `operate`.
    """
    capacities = {name: design.x.item(column) for name, column in design.model.capacities.items()}
    fixed = FixedDesign(capacities, design.policy_duals, found_on)
    title = "With its design on the full series"
    return operate(workspace, fixed, design.lost_load_price(), title, price_factors=price_factors, rough_gap=rough_gap)
