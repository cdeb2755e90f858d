"""What each technology costs, the carbon that it emits, and the levelised cost of each carrier."""

from pyomo.core import ConcreteModel, quicksum

from repsweep.aggregation.timeline import Timeline
from repsweep.model.eoles import technologies as tech
from repsweep.model.eoles.parameters import EolesParameters
from repsweep.model.expressions import Expr
from repsweep.patterns import by_name

_PER_MWH = 1e-3
"""€/MWh in M€/GWh. It also turns €/t into M€/kt."""


class Costs:
    """One scenario's prices on a built model, in M€ a year.

    Attributes:
        capacity_cost: By technology. Existing capacity pays fixed costs, but no annuity.
        running: By technology, in M€/GWh, with the price of its carbon.
        is_free: Whether more of a technology's power would cost nothing.
    """

    def __init__(self, m: ConcreteModel, timeline: Timeline, p: EolesParameters) -> None:
        self._m = m
        tables = timeline.tables
        annuity = tables["annuity"] | by_name("annuity", p.annuity, tech.TECHNOLOGIES)
        fixed_om = tables["fixed_om"] | by_name("fixed_om", p.fixed_om, tech.TECHNOLOGIES)
        volume_annuity = tables["volume_annuity"] | by_name("volume_annuity", p.volume_annuity, tech.STORES)
        # The data have variable costs in M€/GWh, and a study in €/MWh.
        per_mwh = by_name("variable_om", p.variable_om, tech.TECHNOLOGIES)
        variable_om = tables["variable_om"] | {k: _PER_MWH * price for k, price in per_mwh.items()}
        cost_factor = by_name("cost_factor", p.cost_factor, tech.TECHNOLOGIES)

        self.capacity_cost: dict[str, Expr] = {}
        self.running: dict[str, float] = {}
        self.is_free: dict[str, bool] = {}
        for k in tech.TECHNOLOGIES:
            factor = cost_factor.get(k, 1.0)
            new_capacity = m.capacity[k] - tables["existing"].get(k, 0)
            power_cost = annuity[k] * new_capacity + fixed_om[k] * m.capacity[k]
            volume_cost = volume_annuity[k] * m.volume[k] if k in tech.STORES else 0
            self.capacity_cost[k] = factor * (power_cost + volume_cost)
            self.running[k] = variable_om[k] + _PER_MWH * p.carbon_price * tech.EMISSIONS.get(k, 0)
            self.is_free[k] = factor * (annuity[k] + fixed_om[k]) == 0 and k not in tech.FIXED_GW
        self._vehicle_batteries = p.vehicle_battery_annuity * m.vehicle_batteries

    def social(self) -> Expr:
        """Σ capacity cost + Σ running cost · energy + vehicle batteries  [M€ a year]."""
        running = quicksum(self.running[k] * self._m.energy[k] for k in tech.TECHNOLOGIES)
        return quicksum(self.capacity_cost.values()) + running + self._vehicle_batteries

    def levelised(self) -> dict[str, Expr]:
        """Return each carrier's cost in €/MWh: that of its technologies and their inputs, over what they make.

        Stores add cost and make nothing. An input is priced at its own carrier's levelised cost. Electricity
        and gas are made from each other, so theirs solve two equations:

            price[carrier] · made = direct cost + price[electricity] · power_in + price[gas] · gas_in
        """
        energy = self._m.reported_energy

        def taken(members: tuple[str, ...], efficiency: dict[str, float]) -> Expr:
            return quicksum(1 / efficiency[k] * energy[k] for k in members if k in efficiency)

        sectors = {"electricity": tech.ELECTRICITY, "gas": tech.GAS, "heat": (*tech.HEAT, tech.NETWORK)}
        direct, made, power_in, gas_in = {}, {}, {}, {}
        for carrier, members in sectors.items():
            direct[carrier] = quicksum(self.capacity_cost[k] + self.running[k] * energy[k] for k in members)
            made[carrier] = quicksum(energy[k] for k in members if k not in (*tech.STORES, tech.NETWORK))
            power_in[carrier] = taken(members, tech.FROM_ELECTRICITY)
            gas_in[carrier] = taken(members, tech.FROM_GAS)
        determinant = made["electricity"] * made["gas"] - gas_in["electricity"] * power_in["gas"]
        power = (direct["electricity"] * made["gas"] + gas_in["electricity"] * direct["gas"]) / determinant
        gas = (direct["gas"] + power_in["gas"] * power) / made["gas"]
        heat = (direct["heat"] + power_in["heat"] * power + gas_in["heat"] * gas) / made["heat"]
        return {"electricity": power / _PER_MWH, "gas": gas / _PER_MWH, "heat": heat / _PER_MWH}
