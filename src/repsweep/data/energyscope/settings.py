"""Read misc.json, which holds the scalars of an EnergyScope folder."""

import json
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError, model_validator

from repsweep.data.text import read_text
from repsweep.errors import InputError

Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]


class _Cars(BaseModel):
    """The electric cars, as four lists with an entry for each. The keys are spelt as in the published files."""

    CAR: list[str]
    EVs_BATT: list[str]
    vehicule_capacity: list[Positive]
    batt_per_car: list[Amount]

    @model_validator(mode="after")
    def _parallel(self) -> "_Cars":
        if len({len(values) for _, values in self}) > 1:
            raise ValueError("its four lists must be equally long")
        return self


class _Settings(BaseModel):
    """The keys of misc.json. One with a default may be absent, and unknown ones are passed over."""

    model_config = ConfigDict(allow_inf_nan=False)

    i_rate: Share
    gwp_limit: float = 1e15
    carbon_price: Amount = 0.0
    re_share_primary: Share
    solar_area_rooftop: Amount
    solar_area_ground: Amount
    solar_area_ground_high_irr: Amount
    power_density_pv: Positive
    power_density_solar_thermal: Positive
    share_mobility_public_min: Share
    share_mobility_public_max: Share
    share_freight_train_min: Share
    share_freight_train_max: Share
    share_freight_road_min: Share
    share_freight_road_max: Share
    share_freight_boat_min: Share
    share_freight_boat_max: Share
    share_heat_dhn_min: Share
    share_heat_dhn_max: Share
    share_private_motorcycle_max: Share = 1.0
    share_ned: dict[str, Share]
    evs: _Cars
    state_of_charge_ev: dict[str, Annotated[list[Share], Field(min_length=24, max_length=24)]]
    loss_network: dict[str, Share]
    c_grid_extra: Amount
    import_capacity: Amount
    export_capacity: Amount
    STORAGE_DAILY: list[str]


def read_settings(path: Path) -> dict[str, JsonValue]:
    """Read and check the scalars.

    Raises:
        InputError: With every key that is missing or wrong.
    """

    def without_repeats(pairs: list[tuple[str, JsonValue]]) -> dict[str, JsonValue]:
        keys = [key for key, _ in pairs]
        twice = [key for key in keys if keys.count(key) > 1]
        if twice:
            raise InputError(f"{path}: the key {twice[0]!r} appears twice. Remove one.")
        return dict(pairs)

    try:
        return _Settings.model_validate(json.loads(read_text(path), object_pairs_hook=without_repeats)).model_dump()
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON ({error.msg}). Correct it.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply. Is it the right file?") from None
    except ValidationError as error:
        faults = []
        for detail in error.errors():
            key = ".".join(map(str, detail["loc"])) or "its content"
            problem = " is missing. Add it" if detail["type"] == "missing" else f": {detail['msg']}. Correct it"
            faults.append(f"{path}: {key}{problem}.")
        raise InputError(*faults) from None
