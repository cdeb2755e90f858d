"""How far each case is from the reference timeline, at the same parameters."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real

import numpy as np
import xarray as xr

from repsweep.analysis import coverage
from repsweep.analysis.labels import Reference, Selector, as_results, find_reference
from repsweep.analysis.quantities import (
    Measured,
    Thresholds,
    arbitrary,
    leading,
    measure,
    relative,
)
from repsweep.errors import InputError

__all__ = ["Thresholds", "check_tolerance", "deviation", "envelope", "remembered", "worst", "worst_of"]

_cache: ContextVar[tuple[xr.Dataset, dict[str, xr.Dataset]] | None] = ContextVar("deviations", default=None)
"""Within `remembered`: the results, and their deviations by reference and thresholds."""


def deviation(results: xr.Dataset, *, reference: Selector = None, thresholds: Thresholds = None) -> xr.Dataset:
    """Compute reduced / reference − 1 for the cost, each quantity's total, and each quantity by region.

    Building none of what the reference builds is −1. Building some of what it has none of has no ratio, and
    counts as +1.

    Args:
        results: From `open_results`.
        reference: The options of the timeline to compare with, as in `{"n_periods": 100}`. By default it is the
            benchmark or, in a run without one, the longest timeline.
        thresholds: By quantity, the relevance from which a region counts, as in `{"wind": 0.4}`.

    Returns:
        `cost` and the totals by scenario and timeline; `regional_<quantity>` also by region or line. A value
        is NaN where either case is unsolved, or the region is under its threshold. The attribute `notes`
        says which of these occur, and `reference` names the reference.
    """
    cached_results, cached = _cache.get() or (None, {})
    if cached_results is not results:
        return _compute(as_results(results), reference, thresholds)
    key = repr((reference, thresholds or None))
    if key not in cached:
        cached[key] = _compute(results, reference, thresholds)
    return cached[key].copy()


@contextmanager
def remembered(results: xr.Dataset) -> Iterator[None]:
    """Compute each set of deviations only once within this block, in which the results must not change."""
    token = _cache.set((results, {}))
    try:
        yield
    finally:
        _cache.reset(token)


def _compute(results: xr.Dataset, selector: Selector, thresholds: Thresholds) -> xr.Dataset:
    reference = find_reference(results, selector)
    measured = measure(results, thresholds)
    arrays, built_from_nothing = {}, []
    for name, quantity in measured.items():
        values = quantity.values.to_numpy()
        reference_values = values[:, reference.positions]
        deviations = relative(values, reference_values, quantity.zero)
        built_in_reference = abs(reference_values) > quantity.zero
        attrs: dict[str, str | float] = {"units": "1"}
        if quantity.relevance is not None:
            counts = quantity.relevance.to_numpy()[:, reference.positions] >= quantity.threshold
            deviations = np.where(counts & built_in_reference, deviations, np.nan)
            attrs["threshold"] = quantity.threshold
        elif ((deviations == 1) & ~built_in_reference).any():
            built_from_nothing.append(name)
        arrays[name] = xr.Variable(quantity.values.dims, deviations, attrs)

    notes = "\n".join(_notes(results, reference, measured, built_from_nothing))
    dims = {dim for array in arrays.values() for dim in array.dims}
    coordinates = results.drop_dims([dim for dim in results.dims if dim not in dims]).coords
    about = {"reference": reference.name, "reference_positions": reference.positions, "notes": notes}
    return xr.Dataset(arrays, coordinates, about).assign_coords(modelled_hours=results["modelled_hours"].variable)


def _notes(
    results: xr.Dataset, reference: Reference, measured: dict[str, Measured], built_from_nothing: list[str]
) -> Iterator[str]:
    """Yield what a reader of the deviations must know."""
    yield from coverage.notes(results)
    yield from reference.notes
    n_unsolved = int(np.isnan(results["cost"].to_numpy()[:, reference.positions]).any(axis=1).sum())
    if n_unsolved:
        n_scenarios = results.sizes["scenario"]
        yield f"{n_unsolved:,} of {n_scenarios:,} scenarios have no result on {reference.name}, so no deviation."
    free = arbitrary(results)
    if free:
        yield f"These capacities cost nothing, so their values are arbitrary and not compared: {', '.join(free)}."
    shown = [name for name in leading(results) if name in measured]
    tiny = [name for name in shown if measured[name].may_be_noise]
    if tiny:
        yield (
            f"These stay under a millionth of the largest capacity, and are judged on their own scale: "
            f"{', '.join(tiny)}. If they are never built, their deviations are only the solver's noise."
        )
    named = [name for name in shown if name in built_from_nothing]
    if named:
        yield f"Some cases build {', '.join(named)} where {reference.name} has none. That counts as +100 %."


def envelope(results: xr.Dataset, *, reference: Selector = None, thresholds: Thresholds = None) -> xr.Dataset:
    """Find the least and the greatest deviation over the scenarios and the regions, for each reduced timeline.

    Args:
        results: From `open_results`.
        reference, thresholds: As for `deviation`.

    Returns:
        The variables of `deviation`, by timeline and `bound` ("min" or "max"). The coordinate `n_scenarios`
        says how many scenarios each timeline's bounds rest on.
    """
    deviations = deviation(results, reference=reference, thresholds=thresholds)
    arrays = {}
    for name, array in deviations.data_vars.items():
        values = array.transpose("timeline", ...).to_numpy().reshape(array.sizes["timeline"], -1)
        bounds = np.column_stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])
        arrays[name] = xr.Variable(("timeline", "bound"), bounds, array.attrs)
    n_scenarios = deviations["cost"].count("scenario")
    bounded = xr.Dataset(arrays, n_scenarios.coords, deviations.attrs)
    bounded = bounded.assign_coords(bound=["min", "max"], n_scenarios=n_scenarios.variable)
    references = bounded.attrs.pop("reference_positions")
    return bounded.isel(timeline=np.delete(np.arange(n_scenarios.size), references))


def worst(deviations: xr.DataArray, quantile: float = 1.0) -> np.ndarray:
    """Return, for each timeline, a quantile over the scenarios of the absolute deviation in their worst region."""
    return worst_of(deviations.transpose("scenario", "timeline", ...).to_numpy(), quantile)


def worst_of(deviations: np.ndarray, quantile: float = 1.0) -> np.ndarray:
    """Do the same as `worst` for a plain array by (scenario, timeline, …)."""
    in_worst_region = np.fmax.reduce(abs(deviations), axis=tuple(range(2, deviations.ndim)))
    ordered = np.sort(in_worst_region, axis=0)
    # The smallest value that at least this share of the solved scenarios stay within. NaN sorts last.
    rank = np.ceil(quantile * np.isfinite(ordered).sum(axis=0) - 1e-9).astype(int) - 1
    return ordered[rank.clip(0), np.arange(ordered.shape[1])]


def check_tolerance(tolerance: float, quantile: float = 1.0) -> None:
    """Raise an InputError unless both are fractions in their range."""
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise InputError(f"The tolerance is {tolerance!r}. Give a fraction between 0 and 1, such as 0.05 for 5 %.")
    if not (isinstance(quantile, Real) and 0 < float(quantile) <= 1):
        raise InputError(f"The quantile is {quantile!r}. Give a share above 0 and at most 1, such as 0.9.")
