"""The parameters of the Europe model. Costs are Table 1 of Reichenberg and Hedenus."""

import math
from typing import Annotated

from pydantic import Field

from repsweep.model.base import Parameters

Price = Annotated[float, Field(ge=0)]
Years = Annotated[float, Field(gt=0)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Share = Annotated[float, Field(ge=0, le=1)]


class EuropeParameters(Parameters):
    """Investment (`_cost`) is in €/kW, `_fixed_om` in €/kW a year, `_variable_om` in €/MWh of electricity,
    `_fuel_cost` in €/MWh of fuel and `_lifetime` in years. Batteries are priced by the kWh, and lines by the
    MW and km. `line_loss` is the share lost over 1000 km.
    """

    discount_rate: Share = 0.05
    vre_share: Share = 0.9
    potential_factor: Annotated[float, Field(ge=0)] = 4.0

    wind_cost: Price = 1000.0
    wind_fixed_om: Price = 44.0
    wind_lifetime: Years = 25.0

    solar_cost: Price = 600.0
    solar_fixed_om: Price = 19.0
    solar_lifetime: Years = 25.0

    battery_cost: Price = 150.0
    battery_fixed_om: Price = 0.0
    battery_lifetime: Years = 10.0
    battery_efficiency: Efficiency = 0.85

    gt_cost: Price = 380.0
    gt_fixed_om: Price = 50.0
    gt_variable_om: Price = 0.7
    gt_fuel_cost: Price = 30.0
    gt_efficiency: Efficiency = 0.4
    gt_lifetime: Years = 30.0

    ccgt_cost: Price = 160.0
    ccgt_fixed_om: Price = 50.0
    ccgt_variable_om: Price = 8.0
    ccgt_fuel_cost: Price = 30.0
    ccgt_efficiency: Efficiency = 0.7
    ccgt_lifetime: Years = 30.0

    coal_cost: Price = 1400.0
    coal_fixed_om: Price = 80.0
    coal_variable_om: Price = 0.0
    coal_fuel_cost: Price = 8.0
    coal_efficiency: Efficiency = 0.4
    coal_lifetime: Years = 35.0

    line_cost: Price = 750.0
    line_fixed_om: Price = 0.0
    line_lifetime: Years = 40.0
    line_loss: Share = 0.05

    def yearly_cost(self, technology: str) -> float:
        """investment × r / (1 − (1 + r)^−lifetime) + fixed O&M. In €/kW, which is M€/GW."""
        rate, years = self.discount_rate, getattr(self, f"{technology}_lifetime")
        annuity = rate / -math.expm1(-years * math.log1p(rate)) if rate else 1 / years
        return getattr(self, f"{technology}_cost") * annuity + getattr(self, f"{technology}_fixed_om")

    def running_cost(self, technology: str) -> float:
        """variable O&M + fuel price / efficiency, in M€/GWh."""
        fuel = getattr(self, f"{technology}_fuel_cost") / getattr(self, f"{technology}_efficiency")
        return (getattr(self, f"{technology}_variable_om") + fuel) / 1000
