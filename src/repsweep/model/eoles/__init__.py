"""EOLES_mv by Shirizadeh and Quirion: electricity, gas, heat and transport in France, as one region.

Each sector has a file of its own. Indices: k is a technology, s a store, v a vehicle and t a step.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from pyomo.core import ConcreteModel

from repsweep.aggregation.timeline import Timeline
from repsweep.data.eoles import VEHICLES, WEATHER, file_of, read_eoles
from repsweep.data.inputs import Inputs, Series
from repsweep.errors import InputError
from repsweep.model.base import Model, Output, Parameters, Quantity
from repsweep.model.eoles import electricity, gas, heat, published, system, transport
from repsweep.model.eoles import technologies as tech
from repsweep.model.eoles.costs import Costs
from repsweep.model.eoles.parameters import EolesParameters
from repsweep.model.eoles.rules import Rules
from repsweep.model.expressions import Expr

_REGION = "FR"
_MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_KT_PER_MT = _GWH_PER_TWH = 1000
_ADAPTABLE = {"vehicle_batteries", *(f"capacity[{k}]" for k in (*VEHICLES, tech.NETWORK, "ngas"))}
"""The capacities that the paper's re-dispatch leaves free."""


class Eoles(Model):
    """Least social cost, carbon included, of supplying four coupled sectors."""

    parameters = EolesParameters
    timeline_parameters = ("formulation",)
    data_options = Parameters
    cost_unit = "M€/yr"
    storage = "linked"
    data_sets = ("eoles",)
    quantities = (
        *(Quantity(k, technology=k) for k in tech.TECHNOLOGIES if k not in tech.FIXED_GW),
        *(Quantity(f"{s}_volume", "storage_volume", technology=s) for s in tech.STORES if s not in tech.FIXED_GWH),
    )
    design = ("capacity", "volume", "vehicle_batteries")
    demand_balances = ("electricity_balance",)
    operating_outputs = ("technical_cost", "net_co2", "fossil_gas_use")
    price_unit = 0.001
    energy_unit = "GWh/yr"
    advice = "Without nuclear power and fossil gas, the potentials may not be enough: allow one of them."

    def read(self, path: Path) -> Inputs:
        inputs = read_eoles(path)
        needed: dict[str, tuple[str, ...]] = dict.fromkeys(("annuity", "fixed_om", "variable_om"), tech.TECHNOLOGIES)
        needed["volume_annuity"] = tuple(tech.STORES)
        faults = [
            f"{path / file_of(table)} has no row for {name!r}. Add one."
            for table, names in needed.items()
            for name in names
            if name not in inputs.tables[table]
        ]
        faults += [
            f"{path / file_of(table)}: {name!r} is no technology of this model. Correct or remove it."
            for table in ("existing", "potential", "reserve")
            for name in sorted(inputs.tables[table].keys() - set(tech.TECHNOLOGIES))
        ]
        if faults:
            raise InputError(*faults)
        return inputs

    def prepare(self, inputs: Inputs, p: EolesParameters) -> Inputs:
        """Lay the lakes' monthly inflow on the formulation's calendar."""
        is_published = p.formulation == "published"
        days = published.MONTH_DAYS if is_published else _MONTH_DAYS
        monthly = np.array([inputs.tables["lake_twh"][str(month)] for month in range(1, 13)]) * _GWH_PER_TWH
        tables = {**inputs.tables, "lake_gwh_by_day": np.repeat(monthly / days, days).tolist()}
        prepared = replace(inputs, tables=tables)
        return published.PublishedInputs(**vars(prepared)) if is_published else prepared

    def features(self, inputs: Inputs, p: EolesParameters) -> Series:
        """Compare periods by electricity and heat demand, and the five capacity factors, each relative to its peak."""
        demand, factor = inputs.series["demand"], inputs.series["capacity_factor"]
        values = np.column_stack([demand.column("electricity"), demand.column("heat"), factor.values])
        return Series(["demand electricity", "demand heat", *factor.labels], values).scaled_to_peak()

    def net_load(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
        """Count heat as if heat pumps made it, and wind and sun by their potentials."""
        demand, factor = inputs.series["demand"], inputs.series["capacity_factor"]
        potentials = [inputs.tables["potential"].get(k, 0) if k != "river" else 0 for k in WEATHER]
        power = demand.column("electricity") + demand.column("heat") / tech.FROM_ELECTRICITY["hpd"]
        return power, factor.values @ potentials / (sum(potentials) or 1)

    def build(self, m: ConcreteModel, timeline: Timeline, p: EolesParameters) -> None:
        formulation = published.PublishedRules if p.formulation == "published" else Rules
        rules = formulation(timeline, p)
        system.add_variables(m, rules)
        stock = rules.add_stores(m, partial(system.inflow, m))
        electricity.add(m, rules)
        gas.add(m, rules, stock)
        heat.add(m, rules)
        transport.add(m, rules)

    def cost(self, m: ConcreteModel, timeline: Timeline, p: EolesParameters) -> Expr:
        return Costs(m, timeline, p).social()

    def outputs(self, m: ConcreteModel, timeline: Timeline, p: EolesParameters) -> dict[str, Output]:
        costs, energy = Costs(m, timeline, p), m.reported_energy
        co2 = {k: factor / _KT_PER_MT * energy[k] for k, factor in tech.EMISSIONS.items()}
        # Any large enough value of a capacity that costs nothing is optimal, so its peak use is reported.
        capacities = dict(m.capacity.items()) | {k: m.peak[k] for k in m.peak if costs.is_free[k]}
        by_both, by_technology = ("technology", "region"), ("technology",)
        return {
            "technical_cost": Output(costs.social() - p.carbon_price * sum(co2.values()), self.cost_unit),
            "net_co2": Output(sum(co2.values()), "Mt/yr"),
            "captured_co2": Output(-co2["ccgt-ccs"], "Mt/yr"),
            "fossil_gas_use": Output(energy["ngas"], "GWh/yr"),
            "vehicle_battery_volume": Output(m.vehicle_batteries, "GWh"),
            "capacity": Output({(k, _REGION): capacity for k, capacity in capacities.items()}, "GW", by_both),
            "energy": Output({(k, _REGION): energy[k] for k in tech.TECHNOLOGIES}, "GWh/yr", by_both),
            "storage_volume": Output({(s, _REGION): volume for s, volume in m.volume.items()}, "GWh", by_both),
            "capacity_cost": Output(costs.capacity_cost, self.cost_unit, by_technology),
            "arbitrary": Output({k: int(free) for k, free in costs.is_free.items()}, "", by_technology),
            "levelised_cost": Output(costs.levelised(), "€/MWh", ("carrier",)),
        }

    def fixed_sizes(
        self, sizes: Mapping[str, float], found_on: Mapping[str, object], p: EolesParameters
    ) -> dict[str, float]:
        """Fix all capacities but vehicles, the heat network and the import of fossil gas."""
        fixed = {name: capacity for name, capacity in sizes.items() if name not in _ADAPTABLE}
        if p.formulation == "published":
            fixed |= published.lost_in_redispatch(found_on)
        return fixed
