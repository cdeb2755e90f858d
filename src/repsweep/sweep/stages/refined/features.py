"""Describe each period of the full series by what it is worth to one scenario's design.

At the optimum each capacity's cost is the sum of its marginal values over the periods. So weighted periods give the
right design if they give the right sums near it. A *feature* is one such sum, scaled so that an error of 0.1 in it
is about as bad as one of 10 % in a total. A *total* is a quantity, such as wind in all regions together.
"""

from typing import NamedTuple

import numpy as np

from repsweep.errors import InputError
from repsweep.model.compiled import LinearFunction, policy_rows
from repsweep.sweep.stages.operation import Operation
from repsweep.sweep.stages.probing.design import Design
from repsweep.sweep.stages.refined.year import OperatedYear, marginal_values
from repsweep.sweep.stages.workspace import Problem, Workspace

N_FEATURES = 48
"""Only this many principal components are stored."""
N_TOTALS = 6
"""The quantities that earn most count as totals."""
_DISCOUNT = 0.25
"""A total's response is the change of the design when it is this much cheaper."""
_COST_WEIGHT, _YEARLY_WEIGHT, _TOTAL_WEIGHT, _CAPACITY_WEIGHT = 10.0, 3.0, 0.5, 0.7
"""Of the cost, of yearly sums, of each total's earnings and of each capacity's. A response has the weight 1."""
_FULL_PRICE = 40.0
"""In the score, lost load costs this many times its price in the operation: about a value of lost load."""
_NEGLIGIBLE_SHARE = 1e-3
"""Of the total cost."""


class ProbeResult(NamedTuple):
    """What a probe says of the periods. The store has each field under its name, after "probe_".

    Attributes:
        score: How badly the round's periods match the year. 0 is exact.
        cost: Of the design on the full series.
        unserved: For each period, the energy that the design loses.
        shortfall: The same with what the period draws from stores.
        scarce: For each period, 1 if it is a representative whose prices show scarcity, and otherwise 0.
        features: By period and principal component.
    """

    score: float
    cost: float
    unserved: np.ndarray
    shortfall: np.ndarray
    scarce: np.ndarray
    features: np.ndarray


def find_totals(workspace: Workspace, design: Design) -> list[np.ndarray]:
    """Return, for the quantities that earn most in operation, a mask of the capacities that belong to each."""
    columns = design.capacity_columns
    masks = []
    for quantity in workspace.info.quantities:
        try:
            total = design.model.output_function(workspace.parameters, quantity.output, quantity.selection)
        except InputError:  # It is not linear.
            continue
        masks.append(total.vector[columns] != 0)
    spent = design.cost[columns] * design.x[columns]
    earned = np.minimum(_own_values(design).sum(axis=0) * design.x[columns], spent)
    masks = [mask for mask in masks if earned @ mask > _NEGLIGIBLE_SHARE * abs(design.cost @ design.x)]
    return sorted(masks, key=lambda mask: -(earned @ mask))[:N_TOTALS]


def find_response(workspace: Workspace, design: Design, total: np.ndarray) -> np.ndarray:
    """Return how the capacities, and then the policy duals, move when a total gets cheaper.

    The Hessian is symmetric, so an error e in the marginal values moves that total by the share response · e.
    """
    columns = design.capacity_columns[total]
    cost = design.cost.copy()
    cost[columns] *= 1 - _DISCOUNT
    problem = Problem(design.model, design.model.constraints, LinearFunction(cost, 0.0), "With one technology cheaper")
    optimum = workspace.solve(problem)
    moved = design._replace(x=optimum.x, y=optimum.y)
    change = np.append((moved.x - design.x)[design.capacity_columns], moved.policy_duals - design.policy_duals)
    return change / (_DISCOUNT * design.cost[columns] @ design.x[columns])


def describe_periods(
    design: Design, operation: Operation, representative: np.ndarray, totals: list[np.ndarray], responses: np.ndarray
) -> ProbeResult:
    """Work out the features of every period, and how well the representatives match their sums.

    Args:
        design, operation: The design on the representatives, and its operation on the full series.
        representative: For each period, the period that stands for it.
        totals: From `find_totals`.
        responses: A row from `find_response` for each total, or NaN.
    """
    timeline = design.model.timeline
    is_cyclic = timeline.storage == "cyclic"
    count = len(representative)
    chosen, weights = np.unique(representative, return_counts=True)
    year = OperatedYear(operation, len(timeline.periods[0]), count)

    values = year.marginal_values()
    mean_values = values.mean(axis=0)
    cost, closed_cost, shares = year.sums(timeline.storage)
    if is_cyclic and year.handover_prices.size:
        everyone = np.arange(len(chosen))
        ordinary = np.delete(everyone, design.scarce_periods())
        values = _as_if_closed(values, _own_values(design), chosen, weights, ordinary)
        closed_cost = _as_if_closed(closed_cost, _own_costs(design), chosen, weights, everyone)

    # From here on, each column is a period's excess over the mean, so a perfect choice has weighted sums of 0.
    values = values - mean_values
    policy_use = year.use(policy_rows(operation.model))
    policy_use = policy_use - policy_use.mean(axis=0)
    cost_excess = (closed_cost - (cost if is_cyclic else closed_cost).mean()) / year.scale
    earnings = _earnings(values, mean_values * count, design, totals, year.scale)
    scored = np.column_stack([earnings, _COST_WEIGHT * cost_excess, _YEARLY_WEIGHT * (shares - shares.mean(axis=0))])
    terms = np.hstack([values, policy_use])
    moves_of_totals = terms @ np.nan_to_num(responses[:, : terms.shape[1]]).T

    lost_cost = _FULL_PRICE * operation.lost_load_price * operation.lost_energy.sum() / year.scale
    unserved = year.by_period(operation.lost_energy)
    return ProbeResult(
        score=float(np.linalg.norm(weights @ scored[chosen])) + _COST_WEIGHT * lost_cost,
        cost=operation.total,
        unserved=unserved,
        shortfall=unserved + year.drawn(year.handover_prices).sum(axis=1) / operation.lost_load_price,
        scarce=np.isin(np.arange(count), chosen[design.scarce_periods()]).astype(float),
        features=_principal_components(np.hstack([scored, moves_of_totals])),
    )


def _principal_components(features: np.ndarray) -> np.ndarray:
    """Return `N_FEATURES` columns whose weighted sums have nearly the same norm as those of all the features."""
    left, strength, _ = np.linalg.svd(features, full_matrices=False)
    components = np.zeros((len(features), N_FEATURES))
    components[:, : len(strength)] = (left * strength)[:, :N_FEATURES]
    return components


def _own_values(design: Design) -> np.ndarray:
    """Return the marginal values in the reduced model, by representative period and capacity."""
    periods = design.model.timeline.periods
    return marginal_values(design.model.constraints, design.y, design.capacity_columns, len(periods[0]), len(periods))


def _own_costs(design: Design) -> np.ndarray:
    """Return each representative period's cost in the reduced model, with yearly limits at their duals."""
    lp, periods = design.model.constraints, design.model.timeline.periods
    cost_with_limits = design.cost - lp.matrix.T @ (design.y * (lp.rows.step < 0))
    period = lp.columns.step // len(periods[0])  # -1 for a column of no step.
    return np.bincount(period + 1, cost_with_limits * design.x, len(periods) + 1)[1:]


def _as_if_closed(
    in_year: np.ndarray, in_reduced: np.ndarray, chosen: np.ndarray, weights: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """Correct each period's sums for closing on itself, which makes it worth something else than within the year.

    Args:
        in_year: The sums of each period in the full series.
        in_reduced: Those of each representative in the reduced model, weighted.
        chosen, weights: The representatives, and how many periods each stands for.
        known: The positions among them whose sums in the reduced model count. Periods that are not chosen get
            their mean difference.
    """
    if not known.size:
        return in_year
    unweighted = (in_reduced[known].T / weights[known]).T
    closed = in_year + np.average(unweighted - in_year[chosen[known]], axis=0, weights=weights[known])
    closed[chosen] = in_year[chosen]
    closed[chosen[known]] = unweighted
    return closed


def _earnings(
    values: np.ndarray, yearly_values: np.ndarray, design: Design, totals: list[np.ndarray], scale: float
) -> np.ndarray:
    """Return a feature for each total, and one for each capacity by the root of its cost share, as regret weighs it."""
    built, cost = design.x[design.capacity_columns], design.cost[design.capacity_columns]
    spent = cost * built
    all_others = ~np.any([built < 0, *totals], axis=0)
    groups = [mask for mask in (*totals, all_others) if spent @ mask > _NEGLIGIBLE_SHARE * scale]
    by_total = [_TOTAL_WEIGHT * values @ (built * mask) / (spent @ mask) for mask in groups]

    paid = cost > 0
    nearly_pays = yearly_values > 0.7 * cost  # Such a capacity matters even if none is built.
    share = abs(spent / scale)[paid] + 0.002 * nearly_pays[paid]
    return np.column_stack([*by_total, _CAPACITY_WEIGHT * values[:, paid] / cost[paid] * np.sqrt(share)])
