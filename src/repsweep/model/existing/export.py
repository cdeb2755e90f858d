"""Put a case's capacities back into its network."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from repsweep.errors import InputError
from repsweep.model.existing.labelled import Name
from repsweep.model.existing.network_meaning import CAPACITY_OF

if TYPE_CHECKING:
    import pypsa


def set_design(network: "pypsa.Network", design: Mapping[str, float]) -> None:
    """Set each component's optimal capacity, such as `p_nom_opt`, and drop the series of an earlier solve.

    Args:
        design: A case's output `design`, by the names of its variables.

    Raises:
        InputError: The network can extend other components than the design has.
    """
    unused = {name for name in design if any(name.startswith(f"{c}-{a}[") for c, a in CAPACITY_OF.items())}
    for component, attribute in CAPACITY_OF.items():
        table = network.components[component].static
        optimal = table[attribute].astype(float).tolist()
        for position, name in enumerate(table.index.get_level_values("name")):
            if table[f"{attribute}_extendable"].iloc[position] and table["active"].iloc[position]:
                variable = str(Name(f"{component}-{attribute}", (str(name),)))
                if variable not in design:
                    raise InputError(
                        f"The case has no capacity for the {component} {name!r}. Give the study's network."
                    )
                # An interior-point method may pass a bound by its tolerance.
                least, most = (table[f"{attribute}_{end}"].iloc[position] for end in ("min", "max"))
                optimal[position] = min(max(design[variable], least), most)
                if abs(optimal[position] - design[variable]) > 1e-5 * (1 + abs(design[variable])):
                    raise InputError(
                        f"The case's {variable} is outside the network's limits. Give the study's network."
                    )
                unused.discard(variable)
        table[f"{attribute}_opt"] = optimal
    if unused:
        raise InputError(f"The case has {min(unused)}, which this network cannot extend. Give the study's network.")

    for components in network.components:
        is_result = components.defaults["status"].eq("Output")
        for attribute, series in components.dynamic.items():
            if is_result.get(attribute, False):
                components.dynamic[attribute] = series.iloc[:, :0]
    network._objective = None
