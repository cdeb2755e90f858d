"""Timelines side by side: their results in one table, their mean error, and which method does best."""

import json
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
import xarray as xr

from repsweep.analysis.deviations import deviation, worst
from repsweep.analysis.labels import Selector, as_results, days, families, find_reference, timeline_names
from repsweep.analysis.quantities import arbitrary, relative, shown, totals_of
from repsweep.analysis.tables import naming_reference
from repsweep.errors import InputError, suggest

_NONE = 1e-5
"""A technology under this share of the largest counts as not built."""
_NEAR = 1.15
"""A timeline stands for sizes within this factor of its own."""
_STAGES = {"totals": "", "redispatch": "redispatch"}


def _output(results: xr.Dataset, name: str, also: Sequence[str] = ()) -> xr.DataArray:
    """Return an output that has labels, summed over regions. `also` lists other valid names, for the error."""
    known = [str(key) for key, array in results.data_vars.items() if array.ndim > 2 and array.dims[0] == "scenario"]
    if name not in known:
        raise InputError(f"There is no output {name!r} with labels. {suggest(name, [*known, *also])}")
    array = results[name].reset_coords(drop=True)
    return array.sum("region", min_count=1) if array.ndim > 3 and "region" in array.dims else array


def by_timeline(results: xr.Dataset, of: str = "totals") -> pd.DataFrame:
    """Tabulate results with a column for each timeline, as the mean over the scenarios.

    Args:
        results: From `open_results`.
        of: "totals" for cost, every single number that the model gives, and solve time; "redispatch" for the
            same of the designs operated on the full series; or an output, such as "capacity" or "energy".

    Returns:
        A row for each number or label. A timeline with unsolved scenarios has NaN. `attrs["units"]` has each
        row's unit.
    """
    results, stages = as_results(results), json.loads(results.attrs["stages"])
    if of in _STAGES:
        if _STAGES[of] not in stages:
            raise InputError("The run has no re-dispatch. Add [redispatch] to its study, and run again.")
        names = [name for name in stages[_STAGES[of]]["results"] if results[name].ndim == 2]
        names += ["solve_seconds"] if of == "totals" else []
        means = {name: results[name].where(results[names[0]].notnull()).to_numpy().mean(axis=0) for name in names}
        table = pd.DataFrame(means).T
        units = {name: results[name].attrs.get("units", "") for name in names}
    else:
        array = _output(results, of, list(_STAGES))
        levels = [array[dim].to_numpy() for dim in array.dims[2:]]
        index = pd.MultiIndex.from_product(levels) if len(levels) > 1 else pd.Index(levels[0])
        values = array.to_numpy().mean(axis=0).reshape(array.sizes["timeline"], -1).T
        table = pd.DataFrame(values, index.set_names(list(array.dims[2:]))).dropna(how="all")
        units = dict.fromkeys(table.index, results[of].attrs.get("units", ""))
    table.columns = pd.Index(timeline_names(results), name="timeline")
    table.attrs = {"units": units}
    return table


def mape(
    results: xr.Dataset,
    of: str = "capacity",
    technologies: Sequence[str | Sequence[str]] | None = None,
    *,
    reference: Selector = None,
) -> xr.DataArray:
    """Compute the mean absolute deviation of the technologies' totals, as a fraction.

    Args:
        results: From `open_results`.
        of: An output by technology, such as "capacity" or "energy".
        technologies: Each is a name, a pattern or a list of those, whose matches are added up first. One that
            neither case builds then counts as no error. By default: all that either case builds, except
            capacities that are arbitrary.
        reference: As for `deviation`.

    Returns:
        By scenario and timeline.
    """
    results = as_results(results)
    array = _output(results, of)
    if array.dims[2:] != ("technology",):
        raise InputError(f"The output {of!r} is not by technology. Use one that is, such as 'capacity'.")
    labels, values = array["technology"].to_numpy().tolist(), np.nan_to_num(array.to_numpy())
    if technologies is None:
        free = arbitrary(results) if of == "capacity" else []
        groups = [[position] for position, label in enumerate(labels) if label not in free]
    else:
        groups = [_matching([group] if isinstance(group, str) else group, labels) for group in technologies]
    totals = np.stack([values[:, :, group].sum(axis=2) for group in groups], axis=2)
    positions = find_reference(results, reference).positions
    zero = _NONE * abs(totals).max(initial=0)
    errors = abs(relative(totals, totals[:, positions], zero))
    built_in_either = (abs(totals) > zero) | (abs(totals[:, positions]) > zero)
    n_counted = built_in_either.sum(axis=2) if technologies is None else len(groups)
    solved = results["cost"].notnull().to_numpy()
    mean = np.where(solved & solved[:, positions], errors.sum(axis=2) / np.maximum(n_counted, 1), np.nan)
    return results["cost"].copy(data=mean).rename(f"{of}_mape").assign_attrs(units="1")


def _matching(patterns: Sequence[str], technologies: list[str]) -> list[int]:
    """Return the positions of the technologies that any of these names or patterns matches."""
    positions = set()
    for pattern in patterns:
        matches = [n for n, name in enumerate(technologies) if name == pattern or fnmatchcase(name, pattern)]
        if not matches:
            raise InputError(f"There is no technology {pattern!r}. {suggest(pattern, technologies)}")
        positions.update(matches)
    return sorted(positions)


def rank_methods(results: xr.Dataset, *, reference: Selector = None) -> pd.DataFrame:
    """Rank the families of timelines by their error, at each size that at least two of them have.

    Extreme periods make a timeline a little longer than was asked for. So between two sizes that a family has,
    its error is interpolated on the logarithm of the days, and one within 15 % of a size counts for it.

    Returns:
        A row for each size and family: `days`, `timelines`, `rank`, the worst deviation of `cost`, and
        `totals`, the mean over the quantities of their worst deviation, by which they are ranked.
    """
    results = as_results(results)
    deviations, size = shown(results, deviation(results, reference=reference)), days(results)
    cost_error = worst(deviations["cost"])
    errors = np.array([worst(deviations[name]) for name in totals_of(deviations)[1:]])
    mean_error = np.nansum(errors, axis=0) / np.isfinite(errors).sum(axis=0).clip(1) if errors.size else cost_error
    lacks_cases = (results["in_study"].to_numpy() & deviations["cost"].isnull().to_numpy()).any(axis=0)
    complete = ~lacks_cases & np.isfinite(cost_error)
    groups = families(results, but=[*deviations.attrs["reference_positions"], *np.flatnonzero(~complete)])
    days_asked = (results["n_periods"] * results["period_hours"] / 24).to_numpy()
    sizes = {days_asked[timeline] or size[timeline] for members in groups.values() for timeline in members}

    rows = []
    for n_days in sorted(sizes):
        entries = []
        for family, members in groups.items():
            if size[members[0]] / _NEAR <= n_days <= size[members[-1]] * _NEAR:
                cost, totals = (_interpolate(n_days, size[members], e[members]) for e in (cost_error, mean_error))
                entries.append((family, cost, totals))
        if len(entries) > 1:
            entries.sort(key=lambda entry: entry[2])
            rows += [(n_days, family, rank, cost, totals) for rank, (family, cost, totals) in enumerate(entries, 1)]
    return naming_reference(pd.DataFrame(rows, columns=["days", "timelines", "rank", "cost", "totals"]), deviations)


def _interpolate(size: float, sizes: np.ndarray, errors: np.ndarray) -> float:
    return float(np.interp(np.log(size), np.log(sizes), errors))
