"""What the Europe model derives from its series: one weather year, and the columns that periods are compared by."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from repsweep.data.calendar import step_starts
from repsweep.data.inputs import Inputs, Series
from repsweep.errors import InputError

_GOOD_SITE = {"wind": 0.25, "solar": 0.15}
"""The mean capacity factor above which a site takes part in the choice of periods."""
_SHORTEST_YEAR = timedelta(days=364)


def weather_year(inputs: Inputs, year: int) -> Inputs:
    """Cut out the twelve months that begin in `year`: in January, unless the data's calendar says otherwise."""
    if inputs.start is None:
        raise InputError(f"weather_year = {year} needs series with dates. Remove it, or add the dates.")
    month = inputs.tables.get("calendar", {}).get("year_start_month", 1)
    times = step_starts(inputs.start, inputs.step_hours, inputs.n_steps, inputs.skips_leap_days)
    start, end = times[0].item(), times[-1].item() + timedelta(hours=inputs.step_hours)

    def is_covered(year: int) -> bool:
        return min(end, datetime(year + 1, month, 1)) - max(start, datetime(year, month, 1)) >= _SHORTEST_YEAR

    covered = list(filter(is_covered, range(start.year - 1, end.year + 1)))
    if year not in covered:
        remedy = f"Use one of {covered[0]} to {covered[-1]}" if covered else "Remove it"
        raise InputError(f"weather_year = {year}: the series do not cover that year. {remedy}.")
    bounds = np.array([datetime(year, month, 1), datetime(year + 1, month, 1)], "M8[s]")
    first, last = np.searchsorted(times, bounds)
    return replace(inputs.at(np.arange(first, last)), start=times[first].item())


def mean_weather(inputs: Inputs) -> np.ndarray:
    """Return the mean capacity factor at each step. Sites count by their potentials, and each technology alike."""
    sites = inputs.tables["sites"]
    technologies = sorted({site["technology"] for site in sites.values() if site["potential"] > 0})
    profiles = [
        _weighted_profile(inputs, [name for name in sorted(sites) if sites[name]["technology"] == technology])
        for technology in technologies
    ]
    return sum(profiles, np.zeros(inputs.n_steps)) / max(len(profiles), 1)


def features(inputs: Inputs) -> Series:
    """Return each region's demand and the profile of its good sites by technology, all divided by their peaks."""
    demand, factor, sites = inputs.series["demand"], inputs.series["capacity_factor"], inputs.tables["sites"]
    columns = {f"demand {region}": demand.column(region) for region in demand.labels}
    mean_factor = {name: factor.column(name).mean() for name in sorted(sites) if sites[name]["potential"] > 0}
    technologies = sorted({site["technology"] for site in sites.values()})
    for region in demand.labels:
        in_region = [name for name in mean_factor if sites[name]["region"] == region]
        for technology in technologies:
            candidates = [name for name in in_region if sites[name]["technology"] == technology]
            if not candidates:
                continue
            good = [name for name in candidates if mean_factor[name] > _GOOD_SITE.get(technology, 0)]
            best = max(candidates, key=mean_factor.__getitem__)
            columns[f"{technology} {region}"] = _weighted_profile(inputs, good or [best])
    return Series(list(columns), np.column_stack(list(columns.values()))).scaled_to_peak()


def _weighted_profile(inputs: Inputs, names: list[str]) -> np.ndarray:
    """Average the capacity factors of some sites, weighted by their potentials."""
    factor, sites = inputs.series["capacity_factor"], inputs.tables["sites"]
    potentials = [sites[name]["potential"] for name in names]
    return np.average([factor.column(name) for name in names], axis=0, weights=potentials)
