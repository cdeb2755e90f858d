"""What each technology costs, the carbon that it emits, and the levelised cost of each carrier."""

from typing import Any

from pyomo.core import quicksum

from repsweep.aggregation.timeline import Timeline
from repsweep.model.eoles import technologies as tech
from repsweep.model.eoles.parameters import EolesParameters
from repsweep.patterns import by_name

_PER_MWH = 1e-3
"""€/MWh in M€/GWh. It also turns €/t into M€/kt."""


class Costs:
    """One scenario's prices on a built model, in M€ a year.

    Attributes:
        of_size: By technology. Existing capacity pays fixed costs, but no annuity.
        running: By technology, for each GWh, with the price of its carbon.
        is_free: Whether more of a technology's power would cost nothing.
    """

    def __init__(self, m: Any, timeline: Timeline, p: EolesParameters) -> None:
        tables, self._m = timeline.tables, m
        annuity, fixed = (
            tables[name] | by_name(name, getattr(p, name), tech.TECHNOLOGIES) for name in ("annuity", "fixed_om")
        )
        volume = tables["volume_annuity"] | by_name("volume_annuity", p.volume_annuity, tech.STORES)
        variable = by_name("variable_om", p.variable_om, tech.TECHNOLOGIES)
        factor = by_name("cost_factor", p.cost_factor, tech.TECHNOLOGIES)
        self.of_size, self.running, self.is_free = {}, {}, {}
        for k in tech.TECHNOLOGIES:
            power = annuity[k] * (m.capacity[k] - tables["existing"].get(k, 0)) + fixed[k] * m.capacity[k]
            self.of_size[k] = factor.get(k, 1.0) * (power + (volume[k] * m.volume[k] if k in tech.STORES else 0))
            own = _PER_MWH * variable[k] if k in variable else tables["variable_om"][k]
            self.running[k] = own + _PER_MWH * p.carbon_price * tech.EMISSIONS.get(k, 0)
            self.is_free[k] = factor.get(k, 1.0) * (annuity[k] + fixed[k]) == 0 and k not in tech.FIXED_GW
        self._vehicle_batteries = p.vehicle_battery_annuity * m.vehicle_batteries

    def social(self) -> Any:
        """Σ sizes + Σ running cost · energy + vehicle batteries."""
        running = quicksum(self.running[k] * self._m.energy[k] for k in tech.TECHNOLOGIES)
        return quicksum(self.of_size.values()) + running + self._vehicle_batteries

    def levelised(self) -> dict[str, Any]:
        """€/MWh: the cost of a carrier's technologies and of their inputs, over what they make.

        Stores add cost and make nothing. An input is priced at its own carrier's levelised cost. Electricity
        and gas are made from each other, so theirs solve two equations.
        """
        energy = self._m.reported_energy
        sectors = {"electricity": tech.ELECTRICITY, "gas": tech.GAS, "heat": (*tech.HEAT, tech.NETWORK)}
        own, made, power_in, gas_in = {}, {}, {}, {}
        for carrier, members in sectors.items():
            own[carrier] = quicksum(self.of_size[k] + self.running[k] * energy[k] for k in members)
            made[carrier] = quicksum(energy[k] for k in members if k not in (*tech.STORES, tech.NETWORK))
            power_in[carrier], gas_in[carrier] = (
                quicksum(1 / efficiency[k] * energy[k] for k in members if k in efficiency)
                for efficiency in (tech.FROM_ELECTRICITY, tech.FROM_GAS)
            )
        determinant = made["electricity"] * made["gas"] - gas_in["electricity"] * power_in["gas"]
        power = (own["electricity"] * made["gas"] + gas_in["electricity"] * own["gas"]) / determinant
        gas = (own["gas"] + power_in["gas"] * power) / made["gas"]
        heat = (own["heat"] + power_in["heat"] * power + gas_in["heat"] * gas) / made["heat"]
        return {"electricity": power / _PER_MWH, "gas": gas / _PER_MWH, "heat": heat / _PER_MWH}
