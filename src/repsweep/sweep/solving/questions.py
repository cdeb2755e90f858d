"""For each stage, the linear programme that a case solves and what is read from its solution."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from repsweep.model import variants
from repsweep.model.instance import DESIGN, Instance, Values
from repsweep.solver.check import ACCEPTED
from repsweep.solver.problem import Constraints
from repsweep.solver.solve import Solution
from repsweep.sweep.case import MAIN, NEAR_OPTIMAL, REDISPATCH


class Question(NamedTuple):
    """Constraints, costs, and the function that turns an optimal solution into a stage's results."""

    constraints: Constraints
    cost: np.ndarray
    read: Callable[[Solution], Mapping[str, Values | float]]


def _design(instance: Instance, parameters: Any, given: Mapping[str, Any]) -> Question:
    """The least cost."""
    cost, constant = instance.cost(parameters)

    def read(solution: Any) -> dict[str, Values | float]:
        return {"cost": solution.objective + constant, **instance.outputs(parameters, solution.x)}

    return Question(instance.constraints, cost, read)


def _redispatch(instance: Instance, parameters: Any, given: Mapping[str, Any]) -> Question:
    """The hourly year with lost load: with free sizes, which gives the optimum, or with a design's.

    A design meets the optimum's prices in place of the policy limits. By duality it then cannot cost less
    than the optimum, and the optimum's own design costs the same.
    """
    model, (cost, constant) = instance.model, instance.cost(parameters)
    n, balances = len(cost), instance.rows(model.demand_balances)
    policies = instance.rows(model.policy_limits)
    lp = variants.with_lost_load(instance.constraints, balances)
    step = lp.rows.step[balances]
    hours = np.array(instance.timeline.weight)
    cost = np.append(cost, given["voll"] * model.price_unit * hours[step])
    if DESIGN in given:
        lp = instance.holding(lp, given[DESIGN], given["found_on"], parameters)
        prices = np.array([-given["policy_price"][name] for name in instance.policy_names])
        lp, cost, charge = variants.with_rows_priced(lp, cost, policies, prices)
        constant += charge

    def read(solution: Any) -> dict[str, Values | float]:
        total, lost = solution.objective + constant, solution.x[n:]
        regret = (total - given["optimum"]) / (abs(given["optimum"]) or 1) if DESIGN in given else 0.0
        by_step = np.bincount(step, variants.without_noise(lp, balances, lost), len(hours))
        outputs = instance.outputs(parameters, solution.x[:n])
        results: dict[str, Values | float] = {
            "redispatch_cost": total,
            "regret": 0.0 if -ACCEPTED < regret < 0 else regret,
            "unserved_energy": float(hours @ by_step),
            "unserved_hours": float(hours @ (by_step > 0)),
            "unserved_peak": float(by_step.max()),
            **{f"redispatch_{name}": outputs[name] for name in model.operating_outputs},
        }
        if policies.size:
            y = prices if DESIGN in given else solution.y[policies]
            cells: Any = {(name,): -price for name, price in zip(instance.policy_names, y.tolist(), strict=True)}
            results["policy_price"] = Values(("policy",), "", cells)
        return results

    return Question(lp, cost, read)


def _extreme(instance: Instance, parameters: Any, given: Mapping[str, Any]) -> Question:
    """The least or the most of an output, among the designs that cost at most 1 + slack times the optimum."""
    cost, constant = instance.cost(parameters)
    budget = given["optimum"] + given["slack"] * abs(given["optimum"]) - constant
    vector, offset = instance.output_vector(parameters, given["output"], given["labels"])
    sign = 1 if given["sense"] == "least" else -1
    lp = variants.with_budget(instance.constraints, cost, budget)
    return Question(lp, sign * vector, lambda solution: {"near_optimal_value": sign * solution.objective + offset})


QUESTIONS = {MAIN: _design, REDISPATCH: _redispatch, NEAR_OPTIMAL: _extreme}
