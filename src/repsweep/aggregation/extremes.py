"""Find the periods that clustering tends to lose: the highest demand, the least wind and sun, and both at once."""

import numpy as np

from repsweep.errors import InputError

EXTREMES = ("peak_demand", "least_renewables", "peak_net_load")


def extreme_periods(kinds: list[str], demand: np.ndarray, weather: np.ndarray, period_steps: int) -> list[int]:
    """Return the index of the most extreme whole period of each kind. The earliest wins a tie.

    Args:
        kinds: Names from `EXTREMES`.
        demand: Total demand at each step.
        weather: The mean capacity factor of wind and sun at each step.
        period_steps: The length of a period.
    """
    periods = []
    for kind in kinds:
        _check_series(kind, demand, weather)
        score = _score(kind, demand, weather, period_steps)
        # Rounding lets the earliest of equal periods win on every machine.
        relative = (score / (abs(score).max() or 1)).round(10)
        periods.append(int(np.argmax(relative)))
    return periods


def _check_series(kind: str, demand: np.ndarray, weather: np.ndarray) -> None:
    if kind != "least_renewables" and not demand.any():
        missing = "demand"
    elif kind != "peak_demand" and not weather.any():
        missing = "wind and sun"
    else:
        return
    raise InputError(
        f"extremes = {kind!r} needs to know which series are {missing}, and the data show none. "
        "Name a column 'demand' or 'load', give capacity factors from 0 to 1, or give the model a `net_load`."
    )


def _score(kind: str, demand: np.ndarray, weather: np.ndarray, period_steps: int) -> np.ndarray:
    """Return a number for each whole period, which is highest for the most extreme."""
    if kind == "peak_demand":
        return _by_period(demand, period_steps).max(axis=1)
    if kind == "least_renewables":
        return -_by_period(weather, period_steps).mean(axis=1)
    # Wind and sun are sized to give as much energy in a year as is demanded.
    net_load = demand - weather * demand.sum() / weather.sum()
    return _by_period(net_load, period_steps).max(axis=1)


def _by_period(values: np.ndarray, period_steps: int) -> np.ndarray:
    count = len(values) // period_steps
    return values[: count * period_steps].reshape(count, period_steps)
