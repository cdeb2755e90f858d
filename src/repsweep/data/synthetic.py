"""A made-up year for four regions, in the layout of `europe8`, for demos and tests."""

from itertools import combinations

import numpy as np

from repsweep.data.inputs import HOURS_PER_YEAR, Inputs, Series

# Region: km east, km north, mean demand in GW, mean wind speed in m/s.
_REGIONS = {
    "north": (100, 900, 25, 8.4),
    "west": (-550, 100, 45, 7.8),
    "east": (500, 0, 55, 6.8),
    "south": (0, -850, 40, 6.2),
}
_LONGEST_LINE_KM = 1200
_CORRELATION_KM = 1100
_FRONT_KM_PER_HOUR = 45


def synthetic_year(seed: int = 0) -> Inputs:
    """Make one hourly year with seasons, fronts that move east, and calm spells that cover all regions."""
    # The legacy generator is the one whose stream NumPy promises never to change.
    random = np.random.RandomState(seed)
    east, north, mean_demand, mean_speed = np.array(list(_REGIONS.values()), dtype=float).T
    km = np.hypot(east[:, None] - east, north[:, None] - north)
    hour = np.arange(HOURS_PER_YEAR)[:, None]
    winter = np.cos(2 * np.pi * (hour / HOURS_PER_YEAR - 0.04))

    def weather(memory_hours: float) -> np.ndarray:
        """Make unit noise, shape (hours, regions), that lasts, is alike nearby, and reaches the east later."""
        shocks = random.standard_normal((HOURS_PER_YEAR, len(km)))
        shocks = shocks @ np.linalg.cholesky(np.exp(-km / _CORRELATION_KM)).T
        response = np.exp(-hour / memory_hours) * (1 - np.exp(-hour / 4))
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(HOURS_PER_YEAR)[:, None] * east / _FRONT_KM_PER_HOUR)
        field = np.fft.irfft(np.fft.rfft(shocks, axis=0) * np.fft.rfft(response, axis=0) * delay, axis=0)
        return (field - field.mean(axis=0)) / field.std(axis=0)

    # Three calm spells of a few days, in late winter, summer and autumn: 1 in their middle, and 0 outside.
    calm = np.zeros_like(winter)
    for first_day, last_day in ((10, 45), (170, 230), (315, 350)):
        middle, half_width = 24 * random.uniform(first_day, last_day), 24 * random.uniform(2, 4)
        calm += np.exp(-(((hour - middle) / half_width) ** 4))

    # Wind in m/s, and sun as a capacity factor. Fronts bring both wind and clouds.
    fronts = weather(36)
    speed = mean_speed * (1 + 0.16 * winter) * np.exp(0.36 * fronts - 0.065) * (1 - 0.55 * calm)
    clear = 1 / (1 + np.exp(-(0.5 - north / 1200 - 0.5 * winter - 0.5 * fronts + weather(20))))
    sun = _sun_height(hour, latitude=np.radians(48 + north / 111)) ** 0.8 * (0.25 + 0.7 * clear)

    # Demand relative to its mean: peaks by day, less at weekends, more in the cold.
    daily = -0.12 * np.cos(2 * np.pi * (hour - 2) / 24) - 0.06 * np.cos(4 * np.pi * (hour - 2.5) / 24)
    weekend = 0.09 * (hour // 24 % 7 >= 5)
    cold = winter * (0.11 + north / 15000 + 0.07 * calm) + 0.025 * weather(90)
    load = 1 + daily - weekend + cold

    sites, factors = {}, []
    for r, region in enumerate(_REGIONS):
        for technology, grade, factor, potential in (
            ("wind", 1, _turbine(0.85 * speed[:, r]), 1.2),
            ("wind", 2, _turbine(speed[:, r]), 0.3),
            ("solar", 1, sun[:, r], 1.5),
        ):
            gw = round(float(potential * mean_demand[r]), 1)
            sites[f"{technology}_{region}_{grade}"] = {
                "technology": technology,
                "region": region,
                "potential": gw,
            }
            factors.append(factor)
    lines = {
        f"{start}-{end}": {"from": start, "to": end, "km": round(float(km[a, b]))}
        for (a, start), (b, end) in combinations(enumerate(_REGIONS), 2)
        if km[a, b] < _LONGEST_LINE_KM
    }
    # Rounding makes the year the same on every processor, so that a run can move between machines.
    return Inputs(
        series={
            "demand": Series(list(_REGIONS), (mean_demand * load / load.mean(axis=0)).round(3)),
            "capacity_factor": Series(list(sites), np.column_stack(factors).round(4)),
        },
        tables={"sites": sites, "lines": lines},
        synthetic=True,
        source=f"repsweep's synthetic year, seed {seed}",
    )


def _sun_height(hour: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Return the sine of the sun's elevation, and 0 at night."""
    declination = -np.radians(23.44) * np.cos(2 * np.pi * (hour + 240) / HOURS_PER_YEAR)
    turn = -np.cos(2 * np.pi * (hour + 0.5) / 24)
    return np.maximum(np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * turn, 0)


def _turbine(speed: np.ndarray) -> np.ndarray:
    """Return the capacity factor on a power curve that starts at 3 m/s and is full at 12."""
    return 0.95 * np.clip((speed**2 - 3**2) / (12**2 - 3**2), 0, 1)
