"""The periods that clustering tends to lose: the highest demand, the least wind and sun, and both at once."""

import numpy as np

from repsweep.errors import InputError

EXTREMES = ("peak_demand", "least_renewables", "peak_net_load")


def extreme_periods(kinds: list[str], demand: np.ndarray, weather: np.ndarray, length: int) -> list[int]:
    """The whole period that is most extreme in each way, the earliest on a tie.

    Net load is demand less what wind and sun would give if they were sized to match its yearly energy.
    """
    count = len(demand) // length
    missing = "demand" if not demand.any() else "wind and sun" if not weather.any() else ""
    scores = {
        "peak_demand": lambda: _by_period(demand, count, length).max(axis=1),
        "least_renewables": lambda: -_by_period(weather, count, length).mean(axis=1),
        "peak_net_load": lambda: _by_period(demand - weather * demand.sum() / weather.sum(), count, length).max(axis=1),
    }
    for kind in kinds:
        if (kind != "least_renewables" and not demand.any()) or (kind != "peak_demand" and not weather.any()):
            raise InputError(
                f"extremes = {kind!r} needs to know which series are {missing}, and the data show none. "
                "Name a column 'demand' or 'load', give capacity factors from 0 to 1, or give the model a `net_load`."
            )
    found = (scores[kind]() for kind in kinds)
    return [int(np.argmax((score / (abs(score).max() or 1)).round(10))) for score in found]


def _by_period(values: np.ndarray, count: int, length: int) -> np.ndarray:
    return values[: count * length].reshape(count, length)
