"""An island with wind, sun, a battery and diesel, in MW, MWh and € a year. `repsweep check` tests your edits."""

from typing import Any

from pyomo.environ import NonNegativeReals, Var

import repsweep


class MyParameters(repsweep.Parameters):
    wind_cost: float = 120_000.0  # € a year for each MW
    solar_cost: float = 50_000.0  # € a year for each MW
    battery_cost: float = 20_000.0  # € a year for each MWh
    diesel_cost: float = 60_000.0  # € a year for each MW
    fuel_price: float = 200.0  # €/MWh


class MyModel(repsweep.Model):
    parameters = MyParameters
    cost_unit = "€/yr"
    demand_balances = ("balance",)  # The constraints that may lose load in a re-dispatch.

    def build(self, m: Any, timeline: repsweep.Timeline, p: MyParameters) -> None:
        data = timeline.series["data"]  # The columns of the study's table, on this timeline's steps.
        m.size = Var(["wind", "solar", "battery", "diesel"], within=NonNegativeReals)
        m.power = Var(["diesel", "charge", "discharge"], m.steps, within=NonNegativeReals)

        @m.Constraint(m.steps)
        def balance(m: Any, t: int) -> Any:
            weather = data[t, "wind"] * m.size["wind"] + data[t, "solar"] * m.size["solar"]
            return weather + m.power["diesel", t] + m.power["discharge", t] >= data[t, "load"] + m.power["charge", t]

        @m.Constraint(m.steps)
        def diesel_limit(m: Any, t: int) -> Any:
            return m.power["diesel", t] <= m.size["diesel"]

        @m.Expression()
        def diesel_energy(m: Any) -> Any:  # A step stands for `weight` hours of the year.
            return sum(timeline.weight[t] * m.power["diesel", t] for t in m.steps)

        def inflow(store: str, t: int) -> Any:
            return 0.9 * m.power["charge", t] - m.power["discharge", t]

        repsweep.add_storage(m, "storage", timeline, ["battery"], inflow=inflow, volume=lambda store: m.size[store])

    def cost(self, m: Any, timeline: repsweep.Timeline, p: MyParameters) -> Any:
        sizes = sum(getattr(p, f"{technology}_cost") * size for technology, size in m.size.items())
        return sizes + p.fuel_price * m.diesel_energy

    def outputs(self, m: Any, timeline: repsweep.Timeline, p: MyParameters) -> dict[str, repsweep.Output]:
        return {
            "capacity": repsweep.Output(m.size, "MW (battery: MWh)", ("technology",)),
            "diesel_energy": repsweep.Output(m.diesel_energy, "MWh/yr"),
        }
