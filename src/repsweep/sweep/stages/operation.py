"""Operate a design on the full series, with its capacities fixed and with load that may go unserved.

Policy limits, such as a cap on emissions, are replaced by shadow prices. A design that is slightly too small
could otherwise meet its cap only by losing load.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from repsweep.errors import InputError
from repsweep.model import variants
from repsweep.model.base import TimelineOptions
from repsweep.model.compiled import DESIGN, CompiledModel, LinearFunction, policy_rows
from repsweep.sweep.case import CaseKey
from repsweep.sweep.context import ModelInfo
from repsweep.sweep.stages.base import PlanContext, StoredResults
from repsweep.sweep.stages.optimise import Optimise
from repsweep.sweep.stages.workspace import Problem, Workspace


class FixedDesign(NamedTuple):
    """A design to operate.

    Attributes:
        capacities: By the names of their variables, such as "size[wind]". The cost of operating it includes theirs.
        policy_duals: What stands in for each policy limit, in the model's order. With None, the limits stay hard.
        found_on: The options of the timeline that it was found on. A model may hold fewer capacities for some.
    """

    capacities: Mapping[str, float]
    policy_duals: np.ndarray | None
    found_on: TimelineOptions


class Operation(NamedTuple):
    """The cheapest way to run a system through the full series.

    Attributes:
        x, y: The values of the model's own columns, and the duals of its rows. Priced policy limits have theirs.
        cost: The model's own objective.
        total: The cost with that of lost load, and with the policy limits' excess at their prices.
        lost_power: For each step, the load that goes unserved.
        lost_load_price: For each unit of energy, in the model's units.
    """

    model: CompiledModel
    x: np.ndarray
    y: np.ndarray
    cost: LinearFunction
    total: float
    lost_power: np.ndarray
    lost_load_price: float

    @property
    def lost_energy(self) -> np.ndarray:
        """For each step, the energy that goes unserved in the hours that it counts for."""
        return self.model.step_weights * self.lost_power


def stored_design(context: PlanContext, results: StoredResults, scenario: int, timeline: int) -> FixedDesign:
    """Return the design that the main case of a scenario and a timeline has found. Its policy limits stay hard."""
    capacities = results.by_label(CaseKey(Optimise.name, scenario, timeline), DESIGN)
    return FixedDesign(capacities, None, context.timelines[timeline].spec.row)


def check_operable(info: ModelInfo) -> None:
    """Raise InputError if a model's designs cannot be operated."""
    if info.why_not_operable:
        raise InputError(info.why_not_operable)
    if not info.has_demand_balances or not info.n_capacities:
        raise InputError(
            "the model needs capacities, and `demand_balances` to name the constraints that may lose load."
        )


def operate(
    workspace: Workspace,
    design: FixedDesign | None,
    lost_load_price: float,
    title: str = "",
    *,
    price_factors: np.ndarray | float = 1.0,
    rough_gap: float = 0.0,
    is_trial: bool = False,
) -> Operation:
    """Operate a design on the full series, which must be the timeline that the case is solved on.

    Args:
        design: With None, capacities are free and policy limits stay hard.
        lost_load_price: In the model's own units: a price for each MWh times `workspace.model_class.price_unit`.
        title: Names the problem in messages, where a case has several.
        price_factors: For each step, a factor on the price of lost load.
        rough_gap: As for a `Problem`.
        is_trial: Whether only its time is wanted, so that any timeline will do.
    """
    if not (workspace.is_on_full_series or is_trial):
        raise ValueError("A design is operated on the full series. Give its stage `on_full_series = True`.")
    model = workspace.model
    own_cost = model.cost(workspace.parameters)
    balances = model.demand_balances
    step = model.constraints.rows.step[balances.rows]

    lp = model.constraints.with_slacks(balances.rows, balances.signs)
    cost = np.append(own_cost.vector, lost_load_price * (price_factors * model.step_weights)[step])
    constant = own_cost.constant
    if design is not None:
        fixed = model.capacities_to_fix(design.capacities, design.found_on, workspace.parameters)
        columns = np.array([model.capacities[name] for name in fixed], int)
        lp = variants.fix_capacities(lp, columns, np.array(list(fixed.values()), float))
    policy_duals = None if design is None else design.policy_duals
    if policy_duals is not None:
        lp, cost, charge = variants.price_rows(lp, cost, policy_rows(model), policy_duals)
        constant += charge

    objective = LinearFunction(cost, constant)
    optimum = workspace.solve(Problem(model, lp, objective, title, added="lost_load", rough_gap=rough_gap))
    x, lost = np.split(optimum.x, [len(own_cost.vector)])
    if policy_duals is not None:
        optimum.y[policy_rows(model)] = policy_duals
    lost = balances.without_noise(model.constraints, x, lost)
    lost_power = np.bincount(step, lost, len(model.step_weights))
    return Operation(model, x, optimum.y, own_cost, optimum.value, lost_power, lost_load_price)
