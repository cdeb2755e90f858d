"""The parameters of the Europe model. Costs are Table 1 of Reichenberg and Hedenus."""

from typing import Annotated

from pydantic import Field

from repsweep.model.base import Parameters

Price = Annotated[float, Field(ge=0)]
Years = Annotated[float, Field(gt=0)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Loss = Annotated[float, Field(ge=0, lt=1)]


class EuropeParameters(Parameters):
    """What a study can set or sweep in the Europe model.

    Investment (`_cost`) is in €/kW, `_fixed_om` in €/kW a year, `_variable_om` in €/MWh of electricity,
    `_fuel_cost` in €/MWh of fuel and `_lifetime` in years. Batteries are priced by the kWh, and lines by the
    MW and km. `line_loss` is the share lost over 1000 km. The tables at the end set the same for any technology
    by name or pattern, the user's own included; `self_discharge` is the share of its level that a store loses in
    an hour. `weather_year` picks the year of the series that begins in that calendar year.
    """

    weather_year: Annotated[int, Field(ge=0)] = 0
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

    cost: dict[str, Price] = Field(default_factory=dict)
    fixed_om: dict[str, Price] = Field(default_factory=dict)
    variable_om: dict[str, Price] = Field(default_factory=dict)
    fuel_cost: dict[str, Price] = Field(default_factory=dict)
    self_discharge: dict[str, Loss] = Field(default_factory=dict)
