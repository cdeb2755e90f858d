"""Units, which a header or the study must state."""

from repsweep.errors import InputError

_WATTS = {"w": 1, "kw": 10**3, "mw": 10**6, "gw": 10**9, "tw": 10**12}


def per_gigawatt(place: str, in_header: str, in_study: str, option: str, step_hours: float | None = None) -> float:
    """What to divide by to get GW. Energy for each step is taken where there are steps."""
    stated = {unit.lower().replace("h/h", "") for unit in (in_header, in_study) if unit}
    if not stated:
        raise InputError(f'{place} has no unit. Add one such as [MW] to its heading, or {option} = "MW" under [data].')
    if len(stated) > 1:
        raise InputError(f"{place} is in {in_header}, but [data] says {option} = {in_study!r}. Correct one of them.")
    unit = stated.pop()
    if step_hours and unit.endswith("h") and unit[:-1] in _WATTS:
        return 10**9 / _WATTS[unit[:-1]] * step_hours
    if unit not in _WATTS:
        raise InputError(f"{place} is in {in_header}, which is no power. Use kW, MW or GW.")
    return 10**9 / _WATTS[unit]
