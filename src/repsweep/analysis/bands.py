"""The near-optimal range of a quantity over all scenarios and regions, as figures show it behind the errors."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from repsweep.analysis.flatness import near_optimal


class Band(NamedTuple):
    """The least and the most of a quantity, as deviations from the benchmark, and the words for its legend."""

    least: float
    most: float
    label: str


def widest_band(results: xr.Dataset, name: str) -> Band | None:
    """Return the range outside which a deviation is outside every scenario's and region's band, if it was explored."""
    if "near_optimal_value" not in results:
        return None
    flat = near_optimal(results)
    band = flat.get(f"{name}_band")
    if band is None or not band.notnull().all("bound").any():
        return None
    by_scenario = band.transpose("scenario", ...).to_numpy().reshape(band.sizes["scenario"], -1)
    n_explored, n_scenarios = int(np.isfinite(by_scenario).any(axis=1).sum()), len(by_scenario)
    label = f"Within {100 * flat.attrs['slack']:g} % of the least cost"
    if n_explored < n_scenarios:
        label += f" ({n_explored} of {n_scenarios} scenarios)"
    return Band(float(band.min()), float(band.max()), label)
