"""Where the error comes from: periods or storage, and which parameter."""

import numpy as np
import xarray as xr

from repsweep.analysis.deviations import deviation
from repsweep.analysis.labels import Selector, as_results, families, parameters
from repsweep.analysis.quantities import measure, totals_of
from repsweep.errors import InputError

_MOST_LEVELS = 12
"""A parameter with more values than this is taken as sampled, and its effect as a smooth curve."""


def complete_timelines(results: xr.Dataset) -> np.ndarray:
    """Return, for each timeline, the position of the one in its family that keeps every period, or -1."""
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
    splittable = np.flatnonzero(complete >= 0)
    if not splittable.size:
        raise InputError(
            "No timeline keeps every period. Add that count, such as 365 days, to n_periods, and run again."
        )
    deviations = deviation(results, reference=reference)
    totals = deviations[totals_of(deviations)]
    split = totals.isel(timeline=splittable).assign_coords(source=["periods", "storage"])
    for name, array in totals.data_vars.items():
        values = array.to_numpy()
        storage = np.where(np.isnan(values[:, splittable]), np.nan, values[:, complete[splittable]])
        split[name] = ("source", *array.dims), np.stack([values[:, splittable] - storage, storage])
    del split.attrs["reference_positions"]
    return split


def variance_shares(results: xr.Dataset, of: str = "deviation", *, reference: Selector = None) -> xr.Dataset:
    """Compute each parameter's share of the variance, over the ensemble, of each total or of its deviation.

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
    in_study = results["in_study"].to_numpy().any(axis=1)
    if not in_study.all():
        results = results.isel(scenario=in_study)
    bases = {name: _basis(values) for name, values in parameters(results).items()}
    regressors = np.hstack([np.empty((results.sizes["scenario"], 0)), *bases.values()])
    if not bases or np.linalg.matrix_rank(regressors) < regressors.shape[1]:
        raise InputError(
            "The ensemble has too few scenarios to tell its parameters apart. Use a grid, or a larger sample."
        )
    deviations, measured = deviation(results, reference=reference), measure(results)
    least_squares = np.linalg.pinv(regressors)
    ends_of_bases = np.cumsum([basis.shape[1] for basis in bases.values()])
    shares = {}
    for name in totals_of(deviations):
        if of == "deviation":
            values, noise = deviations[name].to_numpy(), 1e-6
        else:
            values = measured[name].values.to_numpy()
            noise = np.maximum(measured[name].zero, 1e-7 * abs(values).max(axis=0))
        centred = values - values.mean(axis=0)
        variance = (centred**2).mean(axis=0)
        coefficients = np.split(least_squares @ centred, ends_of_bases[:-1])
        effects = [basis @ own for basis, own in zip(bases.values(), coefficients, strict=True)]
        explained = [(effect * centred).mean(axis=0) for effect in effects]
        explained.append(np.maximum(variance - sum(explained), 0))
        # Where only the solver's noise varies, every share is 0.
        shares[name] = ("parameter", "timeline"), np.array(explained) / np.where(variance <= noise**2, np.inf, variance)
    attrs = {"of": of, "reference": deviations.attrs["reference"], "notes": deviations.attrs["notes"]}
    return xr.Dataset(shares, results["modelled_hours"].coords, attrs).assign_coords(parameter=[*bases, "interactions"])


def _basis(values: np.ndarray) -> np.ndarray:
    """Return centred regressors for one parameter, by (scenario, regressor): one for each level, or a cubic's three."""
    if values.dtype.kind == "f" and np.isnan(values).any():
        values = values.astype(str)  # "Unset" is a level like any other.
    levels, level_of = np.unique(values, return_inverse=True)
    is_grid = len(levels) <= _MOST_LEVELS and len(levels) < len(values)
    if values.dtype.kind not in "if" or is_grid or len(levels) < 4:
        regressors = (level_of[:, None] == np.arange(1, len(levels))).astype(float)
    else:
        regressors = ((values - values.mean()) / values.std())[:, None] ** np.arange(1, 4)
    return regressors - regressors.mean(axis=0)
