"""Units of power and energy, which a heading or the study must state."""

from typing import NamedTuple

from repsweep.errors import InputError

_WATTS = {"w": 1, "kw": 10**3, "mw": 10**6, "gw": 10**9, "tw": 10**12}


class PowerUnit(NamedTuple):
    """How many of a unit make a GW, or a GWh if it is one of energy for each step."""

    per_gigawatt: float
    is_energy: bool


def power_unit(place: str, in_heading: str, in_study: str, option: str, may_be_energy: bool = False) -> PowerUnit:
    """Return the unit that a heading, the study's key `option`, or both state. `place` begins any error."""
    stated = {unit.lower().replace("h/h", "") for unit in (in_heading, in_study) if unit}
    if not stated:
        raise InputError(f'{place} has no unit. Add one such as [MW] to its heading, or {option} = "MW" under [data].')
    if len(stated) > 1:
        raise InputError(f"{place} is in {in_heading}, but [data] says {option} = {in_study!r}. Correct one of them.")
    unit = stated.pop()
    is_energy = may_be_energy and unit.endswith("h")
    power = unit[:-1] if is_energy else unit
    if power not in _WATTS:
        raise InputError(f"{place} is in {in_heading}, which is no power. Use kW, MW or GW.")
    return PowerUnit(10**9 / _WATTS[power], is_energy)
