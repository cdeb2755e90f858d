"""What the rows and columns of a network's LP mean: carriers, regions, capacities and energy."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from repsweep.model.base import SHARE_OF_LARGEST, Quantity
from repsweep.model.existing.labelled import LabelledLP, Name
from repsweep.model.existing.meaning import Key, LinearOutput, Meaning, TimelessColumns, by_name
from repsweep.model.existing.packing import checksum
from repsweep.model.existing.reading.network import warning_of_limits

if TYPE_CHECKING:
    import pypsa

CAPACITY_OF = {
    "Generator": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Link": "p_nom",
    "Process": "p_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}
"""The attribute that is each component's capacity."""
_ENERGY_OF = {"Generator": "p", "StorageUnit": "p_dispatch", "Link": "p", "Process": "p"}
_FIRST_LEVEL_OF = {"StorageUnit": ("state_of_charge", "state_of_charge_initial"), "Store": ("e", "e_initial")}
_STOCHASTIC = "the network is stochastic, and lost load would not be weighted by the chance of each of its scenarios."
_ELECTRICAL = ("AC", "DC", "electricity", "")
_LEAST_REGIONAL_SHARE = 0.05
"""Of the largest region's capacity. A share, unlike a number of MW, suits a village as well as a continent."""
_SERIES_NAMES = {
    "Generator-ext-p-upper": "availability",
    "Generator-fix-p-upper": "availability",
    "StorageUnit-energy_balance": "inflow",
}


class Asset(NamedTuple):
    """A component that has a capacity.

    Attributes:
        technology: Its carrier, told apart where one carrier has both MW and MWh.
        regions: The share of it that lies in each. A branch between two regions counts half in each.
    """

    component: str
    name: str
    technology: str
    regions: Mapping[str, float]
    capacity: float


def static_table(network: "pypsa.Network", component: str) -> pd.DataFrame:
    """Return a component's attributes by name. Of a stochastic network, those of the first scenario."""
    table = network.components[component].static
    return table.xs(network.scenarios[0], level="scenario") if network.has_scenarios and len(table) else table


def carriers_of(table: pd.DataFrame, component: str) -> pd.Series:
    """Return each component's carrier. One that has none goes by its type, such as "Line"."""
    carriers = table["carrier"].fillna("") if "carrier" in table else pd.Series("", table.index)
    return carriers.astype(str).replace("", component)


def regions_of_buses(network: "pypsa.Network") -> dict[str, str]:
    """Return each bus's `location`, or else the one electrical bus that it hangs on, or else itself."""
    buses = static_table(network, "Bus")
    located = {bus: location for bus, location in buses["location"].fillna("").astype(str).items() if location}
    regions = {bus: bus for bus in buses.index[buses["carrier"].isin(_ELECTRICAL)]} | located
    neighbours = defaultdict(set)
    for component in ("Link", "Process"):
        for ends in static_table(network, component).filter(regex=r"^bus\d+$").to_numpy().tolist():
            for bus in ends:
                neighbours[bus].update(ends)
    # Heat may hang on hydrogen, which hangs on electricity. A bus that joins several regions is one of its own.
    while True:
        near = {bus: {regions[other] for other in neighbours[bus] if other in regions} for bus in buses.index}
        found = {bus: own.pop() for bus, own in near.items() if bus not in regions and len(own) == 1}
        if not found:
            return {bus: str(regions.get(bus, bus)) for bus in buses.index}
        regions |= found


def _assets(network: "pypsa.Network", regions: Mapping[str, str]) -> Iterator[Asset]:
    tables = {component: static_table(network, component) for component in CAPACITY_OF}
    tables = {component: table[table["active"]] for component, table in tables.items() if len(table)}
    carriers = {component: carriers_of(table, component) for component, table in tables.items()}
    in_power = {carrier for component, own in carriers.items() if component != "Store" for carrier in own}
    for component, table in tables.items():
        ends = table[["bus"] if "bus" in table else ["bus0", "bus1"]].to_numpy().tolist()
        rows = zip(table.index, carriers[component], ends, table[CAPACITY_OF[component]], strict=True)
        for name, carrier, buses, capacity in rows:
            technology = f"{carrier} (Store)" if component == "Store" and carrier in in_power else carrier
            places = dict.fromkeys(regions[bus] for bus in buses if bus in regions)
            yield Asset(component, str(name), technology, dict.fromkeys(places, 1 / len(places)), float(capacity))


def network_meaning(network: "pypsa.Network", lp: LabelledLP) -> Meaning:
    """Return the meaning of a network's sorted LP."""
    regions = regions_of_buses(network)
    assets = list(_assets(network, regions))
    outputs, quantities = _outputs(network, lp, assets)
    capacities = {kind for terms in outputs["capacity"].terms.values() for kind in terms}
    columns = TimelessColumns(lp)
    # PyPSA's helpers for risk and for the constant part of the cost follow from the rest.
    is_helper = [name.component.startswith(("CVaR", "objective_constant")) for name in lp.column_names]
    design = sorted(capacities | {kind for kind in columns.design if not is_helper[kind]})
    impedances = [
        static_table(network, component)[attribute].to_numpy(float)
        for component, attributes in (("Line", ["x_pu_eff", "r_pu_eff"]), ("Transformer", ["x_pu_eff", "phase_shift"]))
        for attribute in attributes
    ]
    shifts = network.components["Transformer"].dynamic["phase_shift"].to_numpy(float)
    notices = warning_of_limits(network)
    if network.has_periods and not network._multi_invest:
        notices.append(
            "The network has investment periods, but is solved as one, as n.optimize() would. "
            "To solve it by periods, set multi_investment_periods = true under [model]."
        )
    return Meaning(
        design=by_name(lp, design),
        demand_balances=_balances_with_load(lp),
        # With integers there are no prices to put in their place.
        policy_limits=frozenset() if lp.constraints.integer.size else _policy_limits(lp),
        outputs=outputs,
        quantities=quantities,
        energy_weights=network.snapshot_weightings["generators"]
        .loc[network.optimize._window.network_index]
        .to_numpy(float),
        tied=columns.tied,
        first_levels=_first_levels(network),
        series_names=_SERIES_NAMES,
        coordinates=_coordinates(network, regions),
        notices=notices,
        why_not_operable=_STOCHASTIC if network.has_scenarios else "",
        arbitrary_rows="Kirchhoff-Voltage-Law",
        checksum=checksum(*impedances, shifts),
    )


def _outputs(
    network: "pypsa.Network", lp: LabelledLP, assets: list[Asset]
) -> tuple[dict[str, LinearOutput], list[Quantity]]:
    """Return the outputs, and a quantity for each technology that can be built."""
    kind_of = {name: kind for kind, name in enumerate(lp.column_names)}
    scenarios: dict[Key, float] = {(): 1.0}
    if network.has_scenarios:
        scenarios = {(str(name),): weight for name, weight in network.scenario_weightings["weight"].items()}
    capacity: dict[Key, dict[int, float]] = defaultdict(dict)
    energy: dict[Key, dict[int, float]] = defaultdict(dict)
    cost: dict[Key, dict[int, float]] = {(asset.technology,): {} for asset in assets}
    existing: dict[Key, float] = defaultdict(float)
    units = {}
    for asset in assets:
        size = kind_of.get(Name(f"{asset.component}-{CAPACITY_OF[asset.component]}", (asset.name,)))
        if size is not None:
            cost[asset.technology,][size] = 1.0
            units[asset.technology] = "MWh" if asset.component == "Store" else "MW"
            piecewise = kind_of.get(Name(f"{asset.component}-capital_cost_piecewise", (asset.name,)))
            cost[asset.technology,].update({} if piecewise is None else {piecewise: 1.0})
        variable = f"{asset.component}-{_ENERGY_OF.get(asset.component)}"
        flows = {kind_of.get(Name(variable, (*scenario, asset.name))): share for scenario, share in scenarios.items()}
        for region, share in asset.regions.items():
            cell = asset.technology, region
            if size is not None:
                capacity[cell][size] = share
            elif np.isfinite(asset.capacity):
                capacity.setdefault(cell, {})
                existing[cell] += share * asset.capacity
            if None not in flows:
                energy[cell].update({kind: share * weight for kind, weight in flows.items() if kind is not None})
    by_both = "technology", "region"
    outputs = {
        "capacity": LinearOutput(by_both, "MW (stores: MWh)", dict(capacity), dict(existing)),
        "energy": LinearOutput(by_both, "MWh", dict(energy)),
        "capacity_cost": LinearOutput(("technology",), "", cost, of="cost"),
    }
    quantities = [
        Quantity(name, technology=name, unit=unit, relevance=SHARE_OF_LARGEST, threshold=_LEAST_REGIONAL_SHARE)
        for name, unit in units.items()
    ]
    return outputs, quantities


def _balances_with_load(lp: LabelledLP) -> frozenset[int]:
    """Load can be lost only where there is some."""
    constraints = lp.constraints
    demand = np.bincount(constraints.rows.kind, np.nan_to_num(constraints.row_lower, neginf=0))
    balances = [kind for kind, name in enumerate(lp.row_names) if name.component.endswith("nodal_balance")]
    return frozenset([kind for kind in balances if demand[kind] > 0] or balances)


def _policy_limits(lp: LabelledLP) -> frozenset[int]:
    """Return the global constraints on the operation. Those on capacities hold wherever a design was found."""
    constraints = lp.constraints
    rows = np.flatnonzero(constraints.rows.step < 0)
    on_operation = constraints.rows.kind[rows[abs(constraints.matrix[rows]) @ (constraints.columns.step >= 0) > 0]]
    return frozenset(
        kind for kind in on_operation.tolist() if lp.row_names[kind].component.startswith("GlobalConstraint")
    )


def _first_levels(network: "pypsa.Network") -> dict[Name, float]:
    levels = {}
    for component, (variable, attribute) in _FIRST_LEVEL_OF.items():
        for index, level in network.components[component].static[attribute].items():
            labels = index if isinstance(index, tuple) else (index,)
            levels[Name(f"{component}-{variable}", tuple(map(str, labels)))] = float(level)
    return levels


def _coordinates(network: "pypsa.Network", regions: Mapping[str, str]) -> dict[str, tuple[float, float]]:
    """Return where each region lies: at the bus of its name, or else amid its buses. PyPSA's (0, 0) is nowhere."""
    places = static_table(network, "Bus")[["x", "y"]].astype(float)
    places = places[(places != 0).any(axis=1) & (places["x"].abs() <= 180) & (places["y"].abs() <= 90)]
    if network.crs is not None and not network.crs.is_geographic:
        return {}
    centres = places.groupby(places.index.map(regions)).mean()
    centres.update(places)
    return {str(region): (x, y) for region, x, y in centres.itertuples()}
