"""Wrong design, or flat optimum? Compare each deviation with the range of designs that cost nearly the same."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from repsweep.analysis.deviations import Thresholds, deviation
from repsweep.analysis.labels import as_results, coordinates
from repsweep.analysis.quantities import REGIONAL, measure, relative
from repsweep.errors import InputError
from repsweep.status import Status

_EDGE = 1e-4
"""A deviation this near the band's edge is inside it."""


def near_optimal(results: xr.Dataset, slack: float | None = None, *, thresholds: Thresholds = None) -> xr.Dataset:
    """The band of near-optimal sizes around the benchmark, and which deviations fall outside it.

    Outside the band, no design with that size costs within the slack of the optimum: the error is real.
    Inside it, some design does, though the reduced model's own need not be one.

    Args:
        results: Of a study with [near_optimal].
        slack: Which band, if the run holds several. By default that of its latest study.
        thresholds: As for `deviation`.

    Returns:
        For each quantity that was explored, `<name>_band` by scenario and `bound`, as deviations from the
        benchmark, and `<name>_outside` by scenario and timeline, 1 or 0. Regional ones have a region too.
        Both are NaN where no band was solved. A size that can grow for nothing has an infinite band.

    Raises:
        InputError: The run has no such band.
    """
    results = as_results(results)
    if "near_optimal_value" not in results:
        raise InputError("The run has no near-optimal designs. Add [near_optimal] to its study, and run again.")
    extremes = coordinates(results, "extreme")
    slacks = extremes["extreme_slack"]
    latest = results["near_optimal_in_study"].any("scenario").to_numpy()
    if slack is None:
        slack = float(slacks[np.argmax(latest)])
    if slack not in slacks:
        raise InputError(f"The run has no band for slack = {slack}. It has: {sorted(set(slacks.tolist()))}.")
    numbers = extremes["extreme_timeline"]
    number = numbers[np.argmax((slacks == slack) * (1 + latest))]
    if not (found_at := np.flatnonzero(results["timeline"].to_numpy() == number)).size:
        raise InputError("The band belongs to a benchmark that is not among these timelines. Keep it in the selection.")
    deviations, at = deviation(results, thresholds=thresholds), found_at[0]
    its_own = (deviations.attrs["reference_positions"] == at)[None]
    values, status = results["near_optimal_value"].to_numpy(), results["near_optimal_status"].to_numpy()
    is_most = extremes["extreme_sense"] == "most"
    values = np.where(status == Status.UNBOUNDED, np.where(is_most, np.inf, -np.inf), values)
    arrays: dict[str, tuple[tuple[Hashable, ...], np.ndarray]] = {}
    for name, quantity in measure(results, thresholds).items():
        own = (extremes["extreme_quantity"] == name.removeprefix(REGIONAL)) & (slacks == slack) & (numbers == number)
        if not (columns := np.flatnonzero(own & ((extremes["extreme_region"] != "") == bool(quantity.place)))).size:
            continue
        found = quantity.values.to_numpy()
        base = found[:, [at]]
        sizes = np.full((len(found), 2, *found.shape[2:]), np.nan)
        places = results[quantity.place].to_numpy().tolist() if quantity.place else []
        for column in columns:
            place = [places.index(extremes["extreme_region"][column])] if places else []
            sizes[(slice(None), int(is_most[column]), *place)] = values[:, column]
        # Sizes are compared, and not their ratios, which say little where the benchmark has none.
        least, most, edge = sizes[:, :1], sizes[:, 1:], _EDGE * abs(base) + quantity.zero
        known = deviations[name].notnull().to_numpy() & ~np.isnan(least) & ~np.isnan(most)
        known &= its_own[(..., *[None] * len(found.shape[2:]))]
        outside = np.where(known, (found < least - edge) | (found > most + edge), np.nan)
        dims = quantity.values.dims
        arrays[f"{name}_band"] = ("scenario", "bound", *dims[2:]), relative(sizes, base, quantity.zero)
        arrays[f"{name}_outside"] = dims, outside
    attrs = {"slack": slack, "notes": deviations.attrs["notes"]}
    return xr.Dataset(arrays, deviations.coords, attrs).assign_coords(bound=["min", "max"])
