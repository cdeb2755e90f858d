"""The parameters of EnergyScope TD."""

from typing import Annotated

from pydantic import Field

from repsweep.model.base import Parameters

Amount = Annotated[float, Field(ge=0)]


class EnergyScopeParameters(Parameters):
    """What a study can set or sweep in EnergyScope TD.

    The tables replace the data's column of the same name, in its units, for the rows that they name or match.
    `cost_factor` multiplies a technology's `c_inv` and `c_maint`, and `price_factor` a resource's `c_op`. A bound
    above 1e14 is none. `gwp_limit` is in kt a year. The discount rate and the carbon price default to misc.json's.
    """

    gwp_limit: float = 1e15
    discount_rate: Annotated[float, Field(ge=0, le=1)] | None = None
    carbon_price: Amount | None = None
    charging_stations: bool = False
    link_all_stores: bool = False

    c_inv: dict[str, Amount] = Field(default_factory=dict)
    c_maint: dict[str, Amount] = Field(default_factory=dict)
    cost_factor: dict[str, Amount] = Field(default_factory=dict)
    f_min: dict[str, Amount] = Field(default_factory=dict)
    f_max: dict[str, Amount] = Field(default_factory=dict)
    c_op: dict[str, float] = Field(default_factory=dict)
    price_factor: dict[str, Amount] = Field(default_factory=dict)
    avail: dict[str, Amount] = Field(default_factory=dict)
