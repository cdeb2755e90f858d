"""Find a design on a few periods, and operate it on the full series."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from repsweep.model import variants
from repsweep.model.instance import Instance
from repsweep.solver.problem import Constraints
from repsweep.sweep.solving.workspace import Workspace

_ABOVE_MEAN, _ABOVE_RUNNING = 5.0, 1.5
"""Lost load costs this many times the mean price, and the dearest supply. At its full price it swamps every sum."""


class Design(NamedTuple):
    """A reduced model, and an optimum of it: the point, the rows' prices, and the costs that it was found for."""

    instance: Instance
    x: np.ndarray
    y: np.ndarray
    cost: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        """Their columns."""
        return np.array(list(self.instance.design.values()), int)

    @property
    def policy_prices(self) -> np.ndarray:
        """Those of the policy limits' rows."""
        return self.y[self.instance.rows(self.instance.model.policy_limits)]

    def prices(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the demand balances, and what one more unit of energy costs in each."""
        rows = self.instance.rows(self.instance.model.demand_balances)
        return rows, abs(self.y[rows]) / np.array(self.instance.timeline.weight)[
            self.instance.constraints.rows.step[rows]
        ]

    def lost_load_price(self) -> float:
        """Dear enough that load is lost only where it cannot be served."""
        instance, (rows, price) = self.instance, self.prices()
        lp, hours = instance.constraints, np.array(instance.timeline.weight)
        mean = np.bincount(lp.rows.kind[rows], price * hours[lp.rows.step[rows]]).max() / hours.sum()
        cost = variants.with_rows_priced(
            lp, self.cost, instance.rows(instance.model.policy_limits), self.policy_prices
        )[1]
        entries = lp.matrix[rows].tocoo()
        step = lp.columns.step[entries.col]
        running = (abs(cost[entries.col] / entries.data) / hours[step])[step >= 0].max(initial=0)
        return float(max(_ABOVE_MEAN * mean, _ABOVE_RUNNING * running)) or 1.0

    def scarce_periods(self) -> np.ndarray:
        """The representative periods in which a price passes that of lost load."""
        rows, price = self.prices()
        steps = self.instance.constraints.rows.step[rows[price > self.lost_load_price()]]
        return np.unique(steps // len(self.instance.timeline.periods[0]))


class Operation(NamedTuple):
    """A design on the full series, with the policy limits replaced by the design's prices for them.

    Attributes:
        x, y, cost: Of the full model's own columns and rows. The policy limits have their prices in y.
        lost: For each step, the energy that goes unserved.
        total: The cost, with lost load and what the policy limits are passed by.
    """

    instance: Instance
    x: np.ndarray
    y: np.ndarray
    cost: np.ndarray
    constant: float
    lost: np.ndarray
    lost_load_price: float
    total: float


def find_design(workspace: Workspace, reduced: Instance, constraints: Constraints | None = None) -> Design:
    """The optimum of a reduced model, or of a variant of its constraints."""
    cost, _ = reduced.cost(workspace.parameters)
    solution = workspace.solve("On the chosen periods", constraints or reduced.constraints, cost)
    return Design(reduced, solution.x, solution.y, cost)


def operate(workspace: Workspace, design: Design, found_on: Mapping[str, Any]) -> Operation:
    """Hold the sizes that a re-dispatch would hold."""
    full, price = workspace.compiled(None), design.lost_load_price()
    (cost, constant), hours = full.cost(workspace.parameters), np.array(full.timeline.weight)
    balances, policies = full.rows(full.model.demand_balances), full.rows(full.model.policy_limits)
    step = full.constraints.rows.step[balances]
    sizes = {name: design.x.item(column) for name, column in design.instance.design.items()}
    lp = full.holding(variants.with_lost_load(full.constraints, balances), sizes, found_on, workspace.parameters)
    lp, priced, charge = variants.with_rows_priced(
        lp, np.append(cost, price * hours[step]), policies, design.policy_prices
    )
    solution = workspace.solve("With its design on the full series", lp, priced)
    x, lost = np.split(solution.x, [len(cost)])
    solution.y[policies] = design.policy_prices
    lost = hours * np.bincount(step, variants.without_noise(lp, balances, lost), len(hours))
    return Operation(full, x, solution.y, cost, constant, lost, price, solution.objective + charge + constant)
