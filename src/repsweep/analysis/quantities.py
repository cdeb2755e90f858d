"""The quantities whose errors are reported, as the model declared them in the store."""

import json
import re
from collections.abc import Mapping
from typing import NamedTuple, TypedDict

import numpy as np
import xarray as xr

from repsweep.errors import InputError, suggest

REGIONAL = "regional_"
"""Put before a quantity's name for its values by region or line."""
SHARE_OF_LARGEST = "share_of_largest"
"""The relevance that needs no output: a region's value as a share of the largest region's."""
_MOST_SHOWN = 12
FAIR_SHARE = 0.002
"""Of many technologies, one matters if it takes this share of the system cost in some case."""
_ZERO = 1e-6
"""An interior-point method never gives exactly 0. A value under this share of its scale counts as none."""
_UNSEEN_SHARE = 1e-6
"""A solver cannot tell a capacity from none if it costs less than this share of the system."""
_TRACE = 1e-4
"""Such a capacity counts as none if it also stays under this share of its scale, and so is no existing plant."""
_POWER_OR_ENERGY = re.compile(r"([kMGT]?)Wh?\b")
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}

Thresholds = Mapping[str, float] | None
"""By quantity, the relevance from which a region counts."""


class _Declared(TypedDict):
    """A `repsweep.Quantity`, as the store holds it."""

    name: str
    output: str
    unit: str
    technology: str
    relevance: str
    threshold: float


class Measured(NamedTuple):
    """A quantity's values.

    Attributes:
        values: By scenario and timeline; for a regional one also by `place`.
        zero: Smaller values count as none.
        place: The third dimension, such as "region" or "line". It is empty for a total.
        relevance, threshold: A place counts where its relevance in the reference reaches the threshold.
        may_be_noise: Whether it counts as built on its own scale, though beside the capacities it would be none.
    """

    values: xr.DataArray
    unit: str
    zero: float
    place: str = ""
    relevance: xr.DataArray | None = None
    threshold: float = 0.0
    may_be_noise: bool = False

    @property
    def is_built(self) -> bool:
        """Whether any case has some of it."""
        return _largest(self.values) > self.zero


def measure(results: xr.Dataset, thresholds: Thresholds = None) -> dict[str, Measured]:
    """Return the cost, then each quantity's total, then each quantity by place where it has several."""
    thresholds = thresholds or {}
    known = [quantity["name"] for quantity in _declared(results)]
    unknown = sorted(thresholds.keys() - set(known))
    if unknown:
        raise InputError(f"There is no quantity {unknown[0]!r} to set a threshold for. {suggest(unknown[0], known)}")
    compared = _compared(results)
    # Without their indexes, arrays combine several times faster.
    results = results.drop_indexes([name for name in results.xindexes if name != "technology"])
    if "arbitrary" in results and "capacity" in results:
        results = results.assign(capacity=results["capacity"].where(results["arbitrary"] != 1))
    scales = _Scales(results, compared)
    cost_share = _cost_shares(results)[0] if _has_cost_shares(results) else {}

    cost = results["cost"]
    totals, regional = {"cost": Measured(cost, cost.attrs.get("units", ""), 0.0)}, {}
    for quantity in compared:
        name, values = quantity["name"], _pick(results, quantity["output"], quantity["technology"])
        if not values.size:
            continue
        unit = quantity["unit"] or values.attrs.get("units", "")
        scale = scales.of(quantity, values)
        is_unseen = quantity["output"] == "capacity" and 0 < cost_share.get(quantity["technology"], 0) < _UNSEEN_SHARE
        zero = _TRACE * scale if is_unseen and _largest(values) < _TRACE * scale else _ZERO * scale
        places = [str(dim) for dim in values.dims if dim not in cost.dims]
        total = values.sum(places, min_count=1) if places else values
        total = cost.copy(data=np.where(cost.isnull(), np.nan, total))
        may_be_noise = zero < _largest(values) < _ZERO * scales.largest_capacity
        totals[name] = Measured(total, unit, zero, may_be_noise=may_be_noise)
        if len(places) == 1 and values.sizes[places[0]] > 1:
            relevance = _relevance(results, quantity, values, places[0])
            threshold = thresholds.get(name, quantity["threshold"])
            regional[REGIONAL + name] = Measured(values, unit, zero, places[0], relevance, threshold)
    return totals | regional


def _relevance(results: xr.Dataset, quantity: _Declared, values: xr.DataArray, place: str) -> xr.DataArray:
    """Return the numbers that decide which places count, in the shape of the quantity's `values`."""
    name = quantity["relevance"] or quantity["output"]
    if name == SHARE_OF_LARGEST and name not in results:
        largest = abs(values).fillna(0).max(place)
        return (abs(values) / largest.where(largest > 0)).rename(name).assign_attrs(units="1")
    return _pick(results, name, quantity["technology"])


class _Scales:
    """Finds the size against which a quantity's values count as none.

    That is the largest value of its output in the same unit. If the quantity is a power or an energy, it is at least
    the largest capacity, as the solver's noise grows with that. A quantity in any other unit has only its own scale.
    """

    def __init__(self, results: xr.Dataset, quantities: list[_Declared]) -> None:
        self._results, self._quantities = results, quantities
        self._largest: dict[str, float] = {}
        self.largest_capacity = self._of_output("capacity") if "capacity" in results else 0.0

    def of(self, quantity: _Declared, values: xr.DataArray) -> float:
        output_unit = values.attrs.get("units", "")
        unit = quantity["unit"] or output_unit
        shares_the_unit = _same_size(unit, output_unit) or not quantity["technology"]
        scale = self._of_output(quantity["output"]) if shares_the_unit else _largest(values)
        if "capacity" in self._results:
            capacity_unit = self._results["capacity"].attrs.get("units", "")
            own_watts, capacity_watts = _watts(unit), _watts(capacity_unit)
            if own_watts and capacity_watts:
                scale = max(scale, self.largest_capacity * min(capacity_watts / own_watts, 1))
            elif unit and unit == capacity_unit:
                scale = max(scale, self.largest_capacity)
        return scale

    def _of_output(self, output: str) -> float:
        """Return an output's largest value, without the technologies that are declared to have another unit."""
        if output not in self._largest:
            array = self._results[output]
            unit = array.attrs.get("units", "")
            others = [
                quantity["technology"]
                for quantity in self._quantities
                if quantity["output"] == output and not _same_size(quantity["unit"] or unit, unit)
            ]
            if "technology" in array.dims:
                array = array.isel(technology=~np.isin(array["technology"], others))
            self._largest[output] = _largest(array)
        return self._largest[output]


def _watts(unit: str) -> float | None:
    """Return the size of a unit of power in W, or of energy in Wh. None for any other unit."""
    match = _POWER_OR_ENERGY.match(unit)
    return _PREFIXES[match[1]] if match else None


def _same_size(unit: str, other: str) -> bool:
    """Return whether values in two units can be set against each other, as those in GW and in GWh can."""
    return unit == other or (_watts(unit) is not None and (_watts(unit) == _watts(other) or not other))


def _largest(array: xr.DataArray) -> float:
    return float(np.fmax.reduce(abs(array.to_numpy()), axis=None, initial=0))


def _pick(results: xr.Dataset, output: str, technology: str) -> xr.DataArray:
    array = results[output]
    return array.sel(technology=technology, drop=True) if technology and "technology" in array.dims else array


def _declared(results: xr.Dataset) -> list[_Declared]:
    return json.loads(results.attrs.get("quantities", "[]"))


def _compared(results: xr.Dataset) -> list[_Declared]:
    """Return the declared quantities, but for the capacities that are arbitrary."""
    free = arbitrary(results)
    return [q for q in _declared(results) if q["output"] != "capacity" or q["technology"] not in free]


def technology_units(results: xr.Dataset, output: str) -> dict[str, str]:
    """Return the unit of each technology in an output, where the model declared one."""
    return {q["technology"]: q["unit"] for q in _declared(results) if q["output"] == output and q["unit"]}


def arbitrary(results: xr.Dataset) -> list[str]:
    """List the technologies whose capacity costs nothing in any solved case, so that its value says nothing."""
    if "arbitrary" not in results:
        return []
    flags = results["arbitrary"].transpose("technology", ...).to_numpy().reshape(results.sizes["technology"], -1)
    return results["technology"].to_numpy()[np.fmin.reduce(flags, axis=1) == 1].tolist()


def leading(results: xr.Dataset) -> list[str]:
    """List the quantities that matter: all, unless there are many and the model says what each costs.

    Of those that take a fair share of the cost in some case, the ones come first whose cost differs most
    between timelines.
    """
    compared = _compared(results)
    if len(compared) <= _MOST_SHOWN or not _has_cost_shares(results):
        return [quantity["name"] for quantity in compared]
    largest_share, spread = _cost_shares(results)
    costly = [quantity for quantity in compared if largest_share.get(quantity["technology"], 0) >= FAIR_SHARE]
    costly.sort(key=lambda q: (-round(spread[q["technology"]], 6), -largest_share[q["technology"]]))
    return [quantity["name"] for quantity in costly[:_MOST_SHOWN]]


def _cost_shares(results: xr.Dataset) -> tuple[dict[str, float], dict[str, float]]:
    """Return each technology's largest share of the system cost, and the most that it differs between timelines."""
    costs = results["capacity_cost"]
    others = [dim for dim in costs.dims[2:] if dim != "technology"]
    costs = costs.sum(others, min_count=1) if others else costs
    share = costs.to_numpy() / abs(results["cost"].to_numpy()[:, :, None]).clip(1e-300)
    highest, lowest = np.fmax.reduce(share, axis=1), np.fmin.reduce(share, axis=1)
    technologies = results["technology"].to_numpy().tolist()
    largest_share = dict(zip(technologies, np.fmax.reduce(highest, axis=0, initial=0), strict=True))
    spread = dict(zip(technologies, np.fmax.reduce(highest - lowest, axis=0, initial=0), strict=True))
    return largest_share, spread


def _has_cost_shares(results: xr.Dataset) -> bool:
    return "capacity_cost" in results and "technology" in results["capacity_cost"].dims


def negligible(results: xr.Dataset) -> list[str]:
    """List the quantities whose technology has a cost, but never a fair share of the system's."""
    if not _has_cost_shares(results):
        return []
    largest_share = _cost_shares(results)[0]
    return [q["name"] for q in _compared(results) if 0 < largest_share.get(q["technology"], 0) < FAIR_SHARE]


def shown(results: xr.Dataset, deviations: xr.Dataset) -> xr.Dataset:
    """Keep the deviations of the cost and of the leading quantities."""
    names = leading(results)
    return deviations[[name for name in ("cost", *names, *(REGIONAL + name for name in names)) if name in deviations]]


def totals_of(deviations: xr.Dataset) -> list[str]:
    """List the variables of `deviation` that are not by region. The cost comes first."""
    return [str(name) for name, array in deviations.data_vars.items() if array.ndim == 2]


def relative(values: np.ndarray, reference: np.ndarray, zero: float) -> np.ndarray:
    """Return values / reference − 1. Where the reference has none: 0 if `values` has none either, and otherwise 1."""
    built, built_in_reference = abs(values) > zero, abs(reference) > zero
    ratio = (values * built - reference) / np.where(built_in_reference, abs(reference), 1)
    ratio = np.where(built_in_reference, ratio, built)
    return np.where(np.isnan(values) | np.isnan(reference), np.nan, ratio)


def choose(deviations: xr.Dataset, name: str) -> xr.DataArray:
    """Return one quantity's deviations, or raise an InputError that lists the choices."""
    if name not in deviations.data_vars:
        raise InputError(f"There is no quantity {name!r}. {suggest(name, map(str, deviations.data_vars))}")
    return deviations[name]
