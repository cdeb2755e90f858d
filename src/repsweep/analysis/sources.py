"""Where the error comes from: periods or storage, and which parameter."""

import numpy as np
import xarray as xr

from repsweep.analysis.deviations import deviation
from repsweep.analysis.labels import Selector, as_results, families, parameters
from repsweep.analysis.quantities import measure
from repsweep.errors import InputError

_MOST_LEVELS = 12
"""A parameter with more values than this is taken as sampled, and its effect as a smooth curve."""


def complete_timelines(results: xr.Dataset) -> np.ndarray:
    """For each timeline, the one of its family that keeps every period, or -1."""
    weights = results["period_weight"].to_numpy()
    # Steps left over at the end add less than one period's weight.
    whole = results["modelled_hours"] == results["actual_periods"] * results["period_hours"]
    keeps_all = (np.fmax.reduce(weights, axis=1) < 2) & whole.to_numpy()
    complete = np.full(len(weights), -1)
    for members in families(results).values():
        if keeps_all[members[-1]]:
            complete[members] = members[-1]
    return complete


def error_sources(results: xr.Dataset, *, reference: Selector = None) -> xr.Dataset:
    """Split each total's deviation in two, through the timeline that keeps every period.

    That timeline chooses nothing, so its deviation comes from cutting the year into periods, which is to say
    from the treatment of storage. The rest of a shorter timeline's comes from the choice of periods.

    Returns:
        Each total by `source` ("periods" or "storage"), scenario and timeline, for the timelines whose family
        has such a member. The two add up to the deviation.

    Raises:
        InputError: No timeline keeps every period.
    """
    results = as_results(results)
    complete = complete_timelines(results)
    if not (own := np.flatnonzero(complete >= 0)).size:
        raise InputError(
            "No timeline keeps every period. Add that count, such as 365 days, to n_periods, and run again."
        )
    deviations = deviation(results, reference=reference)
    totals = deviations[[name for name, array in deviations.data_vars.items() if array.ndim == 2]]
    split = totals.isel(timeline=own).assign_coords(source=["periods", "storage"])
    for name, array in totals.data_vars.items():
        values = array.to_numpy()
        storage = np.where(np.isnan(values[:, own]), np.nan, values[:, complete[own]])
        split[name] = ("source", *array.dims), np.stack([values[:, own] - storage, storage])
    del split.attrs["reference_positions"]
    return split


def variance_shares(results: xr.Dataset, of: str = "deviation", *, reference: Selector = None) -> xr.Dataset:
    """Each parameter's share of the variance, over the ensemble, of each total or of its deviation.

    A sum of one function for each parameter is fitted by least squares: any function of a parameter with
    few values, and a cubic of a sampled one. On a full grid the shares are exactly the first-order Sobol
    indices. What the sum leaves unexplained is the parameter "interactions".

    Args:
        results: From `open_results`.
        of: "deviation" or "result".
        reference: As for `deviation`.

    Returns:
        Each total by parameter and timeline. The shares add up to 1, or are all 0 where nothing varies. They
        are NaN for a timeline with unsolved scenarios.

    Raises:
        InputError: The ensemble has too few scenarios to tell its parameters apart.
    """
    if of not in ("deviation", "result"):
        raise InputError(f"of = {of!r}: choose 'deviation' or 'result'.")
    results = as_results(results)
    if not (current := results["in_study"].to_numpy().any(axis=1)).all():
        results = results.isel(scenario=current)
    bases = {name: _basis(values) for name, values in parameters(results).items()}
    design = np.hstack([np.empty((results.sizes["scenario"], 0)), *bases.values()])
    if not bases or np.linalg.matrix_rank(design) < design.shape[1]:
        raise InputError(
            "The ensemble has too few scenarios to tell its parameters apart. Use a grid, or a larger sample."
        )
    deviations = deviation(results, reference=reference)
    inverse, ends = np.linalg.pinv(design), np.cumsum([basis.shape[1] for basis in bases.values()])
    shares = {}
    for name, quantity in measure(results).items():
        if not quantity.place:
            values = (deviations[name] if of == "deviation" else quantity.values).to_numpy()
            noise = 1e-6 if of == "deviation" else np.maximum(quantity.zero, 1e-7 * abs(values).max(axis=0))
            centred = values - values.mean(axis=0)
            variance = (centred**2).mean(axis=0)
            parts = zip(bases.values(), np.split(inverse @ centred, ends[:-1]), strict=True)
            explained = [((basis @ weights) * centred).mean(axis=0) for basis, weights in parts]
            explained.append(np.maximum(variance - sum(explained), 0))
            scale = np.where(variance <= noise**2, np.inf, variance)
            shares[name] = ("parameter", "timeline"), np.array(explained) / scale
    along = results["modelled_hours"].coords
    attrs = {"of": of, "reference": deviations.attrs["reference"], "notes": deviations.attrs["notes"]}
    return xr.Dataset(shares, along, attrs).assign_coords(parameter=[*bases, "interactions"])


def _basis(values: np.ndarray) -> np.ndarray:
    values = values.astype(str) if values.dtype.kind == "f" and np.isnan(values).any() else values
    levels, level = np.unique(values, return_inverse=True)
    if values.dtype.kind not in "if" or (len(levels) <= _MOST_LEVELS and len(levels) < len(values)) or len(levels) < 4:
        columns = (level[:, None] == np.arange(1, len(levels))).astype(float)
    else:
        columns = ((values - values.mean()) / values.std())[:, None] ** np.arange(1, 4)
    return columns - columns.mean(axis=0)
