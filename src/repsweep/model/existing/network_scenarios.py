"""Apply a scenario to a network: factors on costs by carrier, and the constants of global constraints."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from repsweep.errors import InputError, suggest
from repsweep.model.base import Parameters
from repsweep.model.existing.labelled import LabelledLP, Name
from repsweep.model.existing.meaning import Levers, Limit
from repsweep.model.existing.network_meaning import CAPACITY_OF, carriers_of, static_table
from repsweep.patterns import by_name

if TYPE_CHECKING:
    import pypsa

_INVESTMENT_COSTS = ["capital_cost", "overnight_cost"]
_DISPATCH_OF = {"Generator": "p", "StorageUnit": "p_dispatch", "Store": "p", "Link": "p", "Process": "p"}
"""The variable that each component's `marginal_cost` is paid on."""

Factor = Annotated[float, Field(ge=0)]


class NetworkParameters(Parameters):
    """What a study can set or sweep in a network.

    Attributes:
        cost_factor: By carrier, on `capital_cost` or `overnight_cost`, whichever counts.
        marginal_cost_factor: By carrier, on `marginal_cost`.
        limit: The `constant` of a global constraint, by its name.
        extra_functionality: "file.py:function", which is called as PyPSA calls it.
        transmission_losses: As in `n.optimize`, as are the other two.
    """

    cost_factor: dict[str, Factor] = Field(default_factory=dict)
    marginal_cost_factor: dict[str, Factor] = Field(default_factory=dict)
    limit: dict[str, float] = Field(default_factory=dict)
    extra_functionality: str = ""
    transmission_losses: bool | Annotated[int, Field(ge=0)] = False
    linearized_unit_commitment: bool = False
    multi_investment_periods: bool = False


LEVERS = ("cost_factor", "marginal_cost_factor", "limit")
OPTIONS = ("transmission_losses", "linearized_unit_commitment", "multi_investment_periods")


def _all_carriers(network: "pypsa.Network") -> set[str]:
    return {carrier for name in CAPACITY_OF for carrier in carriers_of(network.components[name].static, name)}


def limits_set_by(network: "pypsa.Network", parameters: NetworkParameters) -> dict[str, float]:
    """Return the constant of each global constraint that a scenario sets, by its name or by a pattern."""
    return by_name("limit", parameters.limit, list(network.c.global_constraints.static.index.unique("name")))


def carriers_with_investment(network: "pypsa.Network") -> list[str]:
    """Return the carriers of which something can be built at a cost."""
    found: dict[str, None] = {}
    for component, attribute in CAPACITY_OF.items():
        table = network.components[component].static
        if len(table):
            cost = table["overnight_cost"].fillna(table["capital_cost"])
            is_built = table[f"{attribute}_extendable"] & table["active"] & (cost != 0)
            found |= dict.fromkeys(carriers_of(table, component)[is_built])
    return list(found)


def carriers_with_marginal_cost(network: "pypsa.Network") -> list[str]:
    """Return the carriers of which something costs money to run."""
    found: dict[str, None] = {}
    for component in _DISPATCH_OF:
        table, series = network.components[component].static, network.components[component].dynamic["marginal_cost"]
        if len(table):
            has_cost = table["marginal_cost"] != 0
            has_cost.update((series != 0).any().astype(bool))
            found |= dict.fromkeys(carriers_of(table, component)[has_cost & table["active"]])
    return list(found)


def scenario_faults(network: "pypsa.Network", keys: Mapping[str, Collection[str]]) -> Iterator[str]:
    """Yield what is wrong with the names that a study uses under each of `LEVERS`."""
    carriers = _all_carriers(network)
    for lever, with_cost, attribute, lack in (
        ("cost_factor", carriers_with_investment(network), "capital_cost", "is extendable and has an investment cost"),
        ("marginal_cost_factor", carriers_with_marginal_cost(network), "marginal_cost", "has a marginal cost"),
    ):
        for key in keys[lever]:
            matches = _matching(key, carriers)
            if not matches:
                yield f"{lever}.{key}: the network has no such carrier. {suggest(key, with_cost)}"
            elif matches & _piecewise_carriers(network, attribute):
                yield f"{lever}.{key}: its {attribute} is piecewise. Sweep a function that returns the network."
            elif matches.isdisjoint(with_cost):
                yield (
                    f"{lever}.{key} would change nothing, as no component of that carrier {lack}. "
                    f"These have: {', '.join(sorted(with_cost)) or 'none'}."
                )
    names = network.c.global_constraints.static.index.unique("name")
    for name in keys["limit"]:
        if not _matching(name, names):
            hint = suggest(name, names) if len(names) else 'It has none: add one with n.add("GlobalConstraint", …).'
            yield f"limit.{name}: the network has no such global constraint. {hint}"


def _matching(key: str, names: Collection[str]) -> set[str]:
    return {name for name in names if name == key or fnmatchcase(name, key)}


def _piecewise_carriers(network: "pypsa.Network", attribute: str) -> set[str]:
    found: set[str] = set()
    for component in CAPACITY_OF:
        curves = network.components[component].piecewise.get(attribute)
        if curves is not None and not curves.empty:
            found.update(carriers_of(static_table(network, component), component)[curves.columns.unique("name")])
    return found


def apply_scenario(network: "pypsa.Network", parameters: NetworkParameters) -> None:
    """Change a network's costs and limits in place."""
    on_investment = by_name("cost_factor", parameters.cost_factor, _all_carriers(network))
    on_operation = by_name("marginal_cost_factor", parameters.marginal_cost_factor, _all_carriers(network))
    for component in CAPACITY_OF:
        table, series = network.components[component].static, network.components[component].dynamic
        if not len(table):
            continue
        carriers = carriers_of(table, component)
        table[_INVESTMENT_COSTS] = table[_INVESTMENT_COSTS].mul(carriers.map(on_investment).fillna(1.0), axis=0)
        if component in _DISPATCH_OF:
            factors = carriers.map(on_operation).fillna(1.0)
            table["marginal_cost"] *= factors
            if not series["marginal_cost"].empty:
                series["marginal_cost"] = series["marginal_cost"] * factors[series["marginal_cost"].columns].to_numpy()
    limits = network.c.global_constraints.static
    for name, constant in limits_set_by(network, parameters).items():
        limits.loc[limits.index.get_level_values("name") == name, "constant"] = constant


def levers_suffice(network: "pypsa.Network") -> bool:
    """Return whether PyPSA puts each cost into the objective alone, and each limit into one bound.

    Otherwise each scenario needs an LP of its own, as it does with `extra_functionality`, which may read anything.
    """
    limits = network.c.global_constraints.static
    has_budget = (limits["type"] == "transmission_expansion_cost_limit").any()
    return not (network.has_scenarios or has_budget) and bool(np.isfinite(limits["constant"]).all())


def refuse_idle_limits(idle: Collection[str]) -> None:
    """Raise if there are global constraints that the study sets, and that are not in the LP."""
    if idle:
        raise InputError(
            f"limit.{min(idle)} would change nothing: PyPSA does not know that global constraint's type, or nothing in "
            "the network counts towards it. If your workflow adds it, name that code as extra_functionality."
        )


def find_levers(network: "pypsa.Network", lp: LabelledLP) -> Levers:
    """Return how scenarios act on the sorted LP of a network for which `levers_suffice`."""
    kind_of = {name: kind for kind, name in enumerate(lp.column_names)}
    investment: dict[str, dict[int, float]] = defaultdict(dict)
    marginal: dict[str, dict[int, float]] = defaultdict(dict)
    for component, attribute in CAPACITY_OF.items():
        table = network.components[component].static
        if not len(table):
            continue
        total = network.components[component].periodized_cost.to_series()
        investment_share = 1 - (table["fom_cost"].fillna(0) / total).where(total != 0, 0)
        for name, carrier in carriers_of(table, component).items():
            capacity = kind_of.get(Name(f"{component}-{attribute}", (str(name),)))
            if capacity is not None:
                investment[carrier][capacity] = investment_share[name]
            dispatch = kind_of.get(Name(f"{component}-{_DISPATCH_OF.get(component)}", (str(name),)))
            if dispatch is not None:
                marginal[carrier][dispatch] = 1.0
    row_of = {name.component: kind for kind, name in enumerate(lp.row_names)}
    constants = network.c.global_constraints.static["constant"]
    limits = {
        str(name): Limit(row_of[f"GlobalConstraint-{name}"], constant)
        for name, constant in constants.items()
        if f"GlobalConstraint-{name}" in row_of
    }
    return Levers(dict(investment), dict(marginal), limits)
