"""The study's [data] table, which says how to read a user's own files."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

PowerUnit = Literal["", "W", "kW", "MW", "GW", "TW"]


def _checked_zone(name: str) -> str:
    try:
        return name and ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise ValueError("no such time zone. Write one such as 'UTC', 'Europe/Berlin' or 'Etc/GMT-1'") from None


class TimeOptions(BaseModel):
    """The options for reading times, where a table does not state them.

    Attributes:
        timezone: Of times that name none.
        date_order: Where 01/02/2021 could be either.
        step_hours: Of tables without dates.
        fill_gaps_hours: The longest gap to fill with a straight line.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)

    timezone: Annotated[str, AfterValidator(_checked_zone)] = ""
    date_order: Literal["", "day_first", "month_first"] = ""
    step_hours: Annotated[float, Field(ge=1 / 3600, le=24)] | None = None
    fill_gaps_hours: Annotated[float, Field(ge=0)] = 0.0


class SystemOptions(TimeOptions):
    """The options for reading a system's folder of tables. The units are for headings that state none.

    Attributes:
        align_years: Match series of different years by day and hour.
        year_start_month: The month in which each weather year begins, such as 7 for years from July to June.
    """

    align_years: bool = False
    year_start_month: Annotated[int, Field(ge=1, le=12)] = 1
    demand_unit: Literal[PowerUnit, "Wh", "kWh", "MWh", "GWh", "TWh"] = ""
    potential_unit: PowerUnit = ""
    capacity_factor_unit: Literal["", "%"] = ""
