"""The parameters of EOLES_mv."""

from typing import Annotated, Literal

from pydantic import Field

from repsweep.model.base import Parameters

Amount = Annotated[float, Field(ge=0)]


class EolesParameters(Parameters):
    """What a study can set or sweep in EOLES_mv.

    The tables replace the data's costs for the technologies that they name or match.
    `annuity` and `fixed_om` are in €/kW a year, `volume_annuity` and `vehicle_battery_annuity` in €/kWh a year,
    `variable_om` in €/MWh of output and `carbon_price` in €/t. `cost_factor` multiplies a technology's annuities
    and its fixed cost.
    """

    formulation: Literal["corrected", "published"] = "corrected"
    nuclear: bool = True
    fossil_gas: bool = True
    train_batteries: bool = True
    link_all_stores: bool = False

    carbon_price: Amount = 200.0
    vehicle_battery_annuity: Amount = 12.64
    annuity: dict[str, Amount] = Field(default_factory=dict)
    fixed_om: dict[str, Amount] = Field(default_factory=dict)
    variable_om: dict[str, Amount] = Field(default_factory=dict)
    volume_annuity: dict[str, Amount] = Field(default_factory=dict)
    cost_factor: dict[str, Amount] = Field(default_factory=dict)
