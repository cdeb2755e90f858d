"""How far each case is from the reference timeline, at the same parameters."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import xarray as xr

from repsweep.analysis import coverage
from repsweep.analysis.labels import Selector, as_results, find_reference
from repsweep.analysis.quantities import arbitrary, leading, measure, relative

Thresholds = Mapping[str, float] | None

_memory: ContextVar[tuple[xr.Dataset, dict[str, xr.Dataset]] | None] = ContextVar("deviations", default=None)


def deviation(results: xr.Dataset, *, reference: Selector = None, thresholds: Thresholds = None) -> xr.Dataset:
    """reduced / reference − 1 for the cost, each quantity's total, and each quantity by region.

    Building none of what the reference builds is −1. Building some of what it has none of has no ratio, and
    counts as +1.

    Returns:
        `cost` and the totals by scenario and timeline; `regional_<quantity>` also by region or line. A value
        is NaN where either case is unsolved, or the region is under its threshold. The attribute `notes`
        says which of these occur, and `reference` names the reference.
    """
    if (memory := _memory.get()) is None or memory[0] is not results:
        return _deviation(as_results(results), reference, thresholds)
    if (key := repr((reference, thresholds or None))) not in memory[1]:
        memory[1][key] = _deviation(results, reference, thresholds)
    return memory[1][key].copy()


@contextmanager
def remembered(results: xr.Dataset) -> Iterator[None]:
    """Compute each set of deviations once, for as long as the caller promises not to change the results."""
    token = _memory.set((results, {}))
    try:
        yield
    finally:
        _memory.reset(token)


def _deviation(results: xr.Dataset, reference: Selector, thresholds: Thresholds) -> xr.Dataset:
    chosen = find_reference(results, reference)
    arrays, from_nothing = {}, []
    for name, quantity in measure(results, thresholds).items():
        values, at = quantity.values.to_numpy(), chosen.positions
        array, had = relative(values, values[:, at], quantity.zero), abs(values[:, at]) > quantity.zero
        about: dict[str, Any] = {"units": "1"}
        if quantity.relevance is not None:
            array = np.where((quantity.relevance.to_numpy()[:, at] >= quantity.threshold) & had, array, np.nan)
            about["threshold"] = quantity.threshold
        elif ((array == 1) & ~had).any():
            from_nothing.append(name)
        arrays[name] = xr.Variable(quantity.values.dims, array, about)
    notes = [*coverage.notes(results), *chosen.notes]
    if unsolved := int(np.isnan(results["cost"].to_numpy()[:, chosen.positions]).any(axis=1).sum()):
        notes.append(
            f"{unsolved:,} of {results.sizes['scenario']:,} scenarios have no result on {chosen.name}, so no deviation."
        )
    if free := arbitrary(results):
        notes.append(f"These sizes cost nothing, so their values are arbitrary and not compared: {', '.join(free)}.")
    if from_nothing := [name for name in leading(results) if name in from_nothing] if from_nothing else []:
        notes.append(f"Some cases build {', '.join(from_nothing)} where {chosen.name} has none. That counts as +100 %.")
    attrs = {"reference": chosen.name, "reference_positions": chosen.positions, "notes": "\n".join(notes)}
    dims = {dim for array in arrays.values() for dim in array.dims}
    coordinates = results.drop_dims([dim for dim in results.dims if dim not in dims]).coords
    return xr.Dataset(arrays, coordinates, attrs).assign_coords(modelled_hours=results["modelled_hours"].variable)


def envelope(results: xr.Dataset, *, reference: Selector = None, thresholds: Thresholds = None) -> xr.Dataset:
    """The least and the greatest deviation over the ensemble and the regions, for each reduced timeline.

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
    counted = deviations["cost"].count("scenario")
    bounded = xr.Dataset(arrays, counted.coords, deviations.attrs)
    bounded = bounded.assign_coords(bound=["min", "max"], n_scenarios=counted.variable)
    return bounded.isel(timeline=np.delete(np.arange(counted.size), bounded.attrs.pop("reference_positions")))


def worst(array: xr.DataArray, quantile: float = 1.0) -> np.ndarray:
    """For each timeline, a quantile over the scenarios of the absolute deviation in their worst region."""
    values = abs(array.transpose("scenario", "timeline", ...).to_numpy())
    values = np.sort(np.fmax.reduce(values.reshape(*values.shape[:2], -1), axis=2), axis=0)
    # The smallest value that at least this share of the solved scenarios stay within. NaN sorts last.
    rank = np.ceil(quantile * np.isfinite(values).sum(axis=0) - 1e-9).astype(int) - 1
    return values[rank.clip(0), np.arange(values.shape[1])]
