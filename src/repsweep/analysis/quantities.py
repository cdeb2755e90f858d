"""The quantities whose errors are reported, as the model declared them in the store."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from repsweep.errors import InputError, suggest

REGIONAL = "regional_"
_MOST_SHOWN = 12
_FAIR_SHARE = 0.002
_ZERO = 1e-6
"""An interior-point method never gives exactly 0. A size under this share of the largest counts as none."""


class Measured(NamedTuple):
    """A quantity's values.

    Attributes:
        values: By scenario and timeline; for a regional one also by `place`, the region or line.
        zero: Smaller values count as none.
        relevance, threshold: A place counts where its relevance in the reference reaches the threshold.
    """

    values: xr.DataArray
    unit: str
    zero: float
    place: str = ""
    relevance: xr.DataArray | None = None
    threshold: float = 0.0


def measure(results: xr.Dataset, thresholds: Mapping[str, float] | None = None) -> dict[str, Measured]:
    """Cost, then each quantity's total, then each by region where there are several."""
    declared = {quantity["name"]: quantity for quantity in json.loads(results.attrs.get("quantities", "[]"))}
    for name in (thresholds or {}).keys() - declared.keys():
        raise InputError(f"There is no quantity {name!r} to set a threshold for. {suggest(name, declared)}")
    # Without their indexes, arrays combine several times faster.
    results = results.drop_indexes([name for name in results.xindexes if name != "technology"])
    if "arbitrary" in results and "capacity" in results:
        free = results["arbitrary"] == 1
        always = set(arbitrary(results))
        declared = {
            name: q for name, q in declared.items() if not (q["output"] == "capacity" and q["technology"] in always)
        }
        results = results.assign(capacity=results["capacity"].where(~free))
    outputs = {quantity["output"] for quantity in declared.values()} | ({"capacity"} & set(results))
    largest = {name: float(np.fmax.reduce(abs(results[name].to_numpy()), axis=None, initial=0)) for name in outputs}
    cost = results["cost"]
    totals, regional = {"cost": Measured(cost, cost.attrs.get("units", ""), 0.0)}, {}
    for name, quantity in declared.items():

        def pick(output: str, technology: str = quantity["technology"]) -> xr.DataArray:
            array = results[output]
            return array.sel(technology=technology, drop=True) if technology and "technology" in array.dims else array

        values = pick(quantity["output"])
        places = [str(dim) for dim in values.dims if dim not in cost.dims]
        if not values.size:
            continue
        unit = quantity["unit"] or values.attrs.get("units", "")
        zero = _ZERO * max(largest[quantity["output"]], largest.get("capacity", 0))
        total = values.sum(places, min_count=1) if places else values
        totals[name] = Measured(cost.copy(data=np.where(cost.isnull(), np.nan, total)), unit, zero)
        if len(places) == 1 and values.sizes[places[0]] > 1:
            relevance = pick(quantity["relevance"] or quantity["output"])
            threshold = (thresholds or {}).get(name, quantity["threshold"])
            regional[REGIONAL + name] = Measured(values, unit, zero, places[0], relevance, threshold)
    return totals | regional


def arbitrary(results: xr.Dataset) -> list[str]:
    """The technologies whose size costs nothing in any solved case, so that its value says nothing."""
    if "arbitrary" not in results:
        return []
    flags = results["arbitrary"].transpose("technology", ...).to_numpy().reshape(results.sizes["technology"], -1)
    return results["technology"].to_numpy()[np.fmin.reduce(flags, axis=1) == 1].tolist()


def leading(results: xr.Dataset) -> list[str]:
    """The quantities that matter: all, unless there are many and the model says what each costs.

    Of those that take a fair share of the cost in some case, the ones come first whose cost differs most
    between timelines.
    """
    free = arbitrary(results)
    declared = [
        q
        for q in json.loads(results.attrs.get("quantities", "[]"))
        if q["output"] != "capacity" or q["technology"] not in free
    ]
    if len(declared) <= _MOST_SHOWN or "capacity_cost" not in results:
        return [quantity["name"] for quantity in declared]
    share = results["capacity_cost"].to_numpy() / abs(results["cost"].to_numpy()[:, :, None]).clip(1e-300)
    highest, lowest = np.fmax.reduce(share, axis=1), np.fmin.reduce(share, axis=1)
    size, spread = (np.fmax.reduce(array, axis=0, initial=0) for array in (highest, highest - lowest))
    at = {name: i for i, name in enumerate(results["technology"].to_numpy().tolist())}
    ranked = [
        (q["name"], at[q["technology"]])
        for q in declared
        if q["technology"] in at and size[at[q["technology"]]] >= _FAIR_SHARE
    ]
    ranked.sort(key=lambda pair: (-round(spread[pair[1]], 6), -size[pair[1]]))
    return [name for name, _ in ranked[:_MOST_SHOWN]]


def shown(results: xr.Dataset, deviations: xr.Dataset) -> xr.Dataset:
    """The deviations of the cost and of the leading quantities."""
    names = leading(results)
    return deviations[[name for name in ("cost", *names, *(REGIONAL + name for name in names)) if name in deviations]]


def relative(values: np.ndarray, reference: np.ndarray, zero: float) -> np.ndarray:
    """values / reference − 1. Where the reference has none: 0 if `values` has none either, and otherwise 1."""
    has, had = abs(values) > zero, abs(reference) > zero
    ratio = np.where(had, (values * has - reference) / np.where(had, abs(reference), 1), has)
    return np.where(np.isnan(values) | np.isnan(reference), np.nan, ratio)


def title(name: str, place: str = "region") -> str:
    """A quantity's name in a sentence or a table."""
    return f"{name.removeprefix(REGIONAL)} by {place}" if name.startswith(REGIONAL) else name


def choose(deviations: xr.Dataset, name: str) -> xr.DataArray:
    """One quantity's deviations."""
    if name not in deviations.data_vars:
        raise InputError(f"There is no quantity {name!r}. {suggest(name, map(str, deviations.data_vars))}")
    return deviations[name]
