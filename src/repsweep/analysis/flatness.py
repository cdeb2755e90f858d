"""Wrong design, or flat optimum? Compare each deviation with the range of designs that cost nearly the same."""

from collections.abc import Hashable, Mapping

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
    """The band of near-optimal capacities around the benchmark, and which deviations fall outside it.

    Outside the band, no design with that capacity costs within the slack of the optimum: the error is real.
    Inside it, some design does, though the reduced model's own need not be one.

    Args:
        results: Of a study with [near_optimal].
        slack: Which band, if the run holds several. By default that of its latest study.
        thresholds: As for `deviation`.

    Returns:
        For each quantity that was explored, `<name>_band` by scenario and `bound`, as deviations from the
        benchmark, and `<name>_outside` by scenario and timeline, 1 or 0. Regional ones have a region too.
        Both are NaN where no band was solved. A capacity that can grow for nothing has an infinite band.
        If several benchmarks have bands, such as one for each weather year, `<name>_band` is by timeline too, and
        each timeline has its own benchmark's. Select one year first for a band without that dimension.

    Raises:
        InputError: The run has no such band.
    """
    results = as_results(results)
    if "near_optimal_value" not in results:
        raise InputError("The run has no near-optimal designs. Add [near_optimal] to its study, and run again.")
    extremes = coordinates(results, "extreme")
    slacks = extremes["extreme_slack"]
    if slack is None:
        is_latest = results["near_optimal_in_study"].any("scenario").to_numpy()
        slack = float(slacks[np.argmax(is_latest)])
    if slack not in slacks:
        raise InputError(f"The run has no band for slack = {slack}. It has: {sorted(set(slacks.tolist()))}.")
    timelines = results["timeline"].to_numpy()
    is_usable = (slacks == slack) & np.isin(extremes["extreme_timeline"], timelines)
    if not is_usable.any():
        raise InputError("The band belongs to a benchmark that is not among these timelines. Keep it in the selection.")
    benchmarks = np.flatnonzero(np.isin(timelines, extremes["extreme_timeline"][is_usable]))

    deviations = deviation(results, thresholds=thresholds)
    references = np.asarray(deviations.attrs["reference_positions"])
    arrays: dict[str, tuple[tuple[Hashable, ...], np.ndarray]] = {}
    for name, quantity in measure(results, thresholds).items():
        is_own = is_usable & (extremes["extreme_quantity"] == name.removeprefix(REGIONAL))
        is_own &= (extremes["extreme_region"] != "") == bool(quantity.place)
        if not is_own.any():
            continue
        # Each array is by scenario, timeline and perhaps region. A timeline has its own benchmark's ends.
        capacities = quantity.values.to_numpy()
        optimum = capacities[:, references]
        regions = results[quantity.place].to_numpy().tolist() if quantity.place else []
        least, most = _ends(results, extremes, np.flatnonzero(is_own), timelines[references], regions)

        # Capacities are compared, and not their ratios, which say little where the benchmark has none.
        edge = _EDGE * abs(optimum) + quantity.zero
        is_known = deviations[name].notnull().to_numpy() & ~np.isnan(least) & ~np.isnan(most)
        is_outside = (capacities < least - edge) | (capacities > most + edge)
        dims = quantity.values.dims
        band = np.stack([relative(end, optimum, quantity.zero) for end in (least, most)], axis=2)
        if len(benchmarks) == 1:
            arrays[f"{name}_band"] = ("scenario", "bound", *dims[2:]), band[:, benchmarks[0]]
        else:
            arrays[f"{name}_band"] = (*dims[:2], "bound", *dims[2:]), band
        arrays[f"{name}_outside"] = dims, np.where(is_known, is_outside, np.nan)
    attrs = {"slack": slack, "notes": deviations.attrs["notes"]}
    return xr.Dataset(arrays, deviations.coords, attrs).assign_coords(bound=["min", "max"])


def _ends(
    results: xr.Dataset,
    extremes: Mapping[str, np.ndarray],
    columns: np.ndarray,
    benchmark_of: np.ndarray,
    regions: list[str],
) -> np.ndarray:
    """Return the least and the most of one quantity, each by scenario, timeline and region, if it has regions.

    Args:
        results, extremes: The run, and its coordinates along `extreme`.
        columns: The quantity's positions along that dimension.
        benchmark_of: For each timeline, the number of its benchmark.
        regions: The labels of the last dimension, or none.
    """
    values, status = results["near_optimal_value"].to_numpy(), results["near_optimal_status"].to_numpy()
    ends = np.full((2, len(values), len(benchmark_of), max(len(regions), 1)), np.nan)
    for column in columns:
        is_most = extremes["extreme_sense"][column] == "most"
        end = np.where(status[:, column] == Status.UNBOUNDED, np.inf if is_most else -np.inf, values[:, column])
        region = regions.index(extremes["extreme_region"][column]) if regions else 0
        ends[int(is_most), ..., region][:, benchmark_of == extremes["extreme_timeline"][column]] = end[:, None]
    return ends if regions else ends[..., 0]
