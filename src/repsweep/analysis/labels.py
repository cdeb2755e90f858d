"""Name scenarios and timelines by their coordinates, and find timelines by their options.

These names spell options as a study does. They label the tables that the public functions return. For the words of
the report, see `titles`.
"""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from repsweep.errors import InputError, suggest
from repsweep.status import Status
from repsweep.store.layout import BENCHMARK, Label, is_label

THE_BENCHMARK = "the benchmark"
SIZE_OPTIONS = ("n_periods", "step_hours", "months", "n_segments", "max_gap")
"""The options that make a timeline longer or shorter. Timelines that differ in no other are a family."""
_TYPICAL_DAYS = 25
_BY_TIMELINE_ONLY = (
    "period_source",
    "period_weight",
    "period_map",
    "actual_periods",
    "modelled_hours",
    "input_error",
    "segment_length",
    "segment_start",
    "segment_weighting",
    "timeline_selection",
)
"""Arrays that describe a timeline, and are neither results nor options."""
_WITHOUT_SCENARIO = (*_BY_TIMELINE_ONLY, "region_longitude", "region_latitude")

Selector = Mapping[str, Label] | None
"""Options that name a timeline, such as {"n_periods": 25}."""
Positions = np.ndarray | Sequence[int]


def as_results(results: xr.Dataset) -> xr.Dataset:
    """Return the results by scenario and timeline, in that order, also after a selection of one scenario."""
    if not isinstance(results, xr.Dataset) or "status" not in results or "timeline" not in results.dims:
        raise InputError("Pass the Dataset from repsweep.open_results, with more than one timeline left in it.")
    if "scenario" in results.dims:
        return results if results["status"].dims[0] == "scenario" else results.transpose("scenario", "timeline", ...)
    by_case = {
        name: array.variable.set_dims(("scenario", *array.dims))
        for name, array in results.data_vars.items()
        if name not in _WITHOUT_SCENARIO and "selection" not in array.dims
    }
    return results.drop_vars("scenario", errors="ignore").assign(by_case)


def coordinates(results: xr.Dataset, dim: str) -> dict[str, np.ndarray]:
    """Return the coordinates along a flat dimension by name, without the one that numbers its positions."""
    return {
        str(name): array.to_numpy()
        for name, array in results.coords.items()
        if array.dims == (dim,) and name not in (dim, *_BY_TIMELINE_ONLY)
    }


def parameters(results: xr.Dataset) -> dict[str, np.ndarray]:
    """Return each parameter that varies between scenarios, with its value in each."""
    along = coordinates(results, "scenario")
    along.pop("scenario_name", None)
    return {name: values for name, values in along.items() if len(set(map(str, values))) > 1}


def label_text(value: object) -> str:
    """Write one value of a coordinate."""
    if isinstance(value, float):
        return "unset" if np.isnan(value) else f"{value:g}"
    return str(value)


def timeline_parameters(results: xr.Dataset) -> list[str]:
    """List the model's parameters that change the series, such as the weather year. Each value has a benchmark."""
    return json.loads(results.attrs.get("timeline_parameters", "[]"))


def variants(results: xr.Dataset) -> list[tuple[Label, ...]]:
    """Return each timeline's values of the `timeline_parameters`."""
    columns = [results[name].to_numpy().tolist() for name in timeline_parameters(results)]
    return list(zip(*columns, strict=True)) if columns else [()] * results.sizes["timeline"]


def scenario_names(results: xr.Dataset) -> list[str]:
    """Name each scenario by the name that the user gave it, and by its parameters unless that is enough."""
    count = results.sizes["scenario"]
    given = coordinates(results, "scenario").get("scenario_name", np.full(count, ""))
    if len(set(given)) == count and all(given):
        return list(map(str, given))
    varying, names = parameters(results), []
    for scenario in range(count):
        parts = [str(given[scenario]), *(f"{name}={label_text(values[scenario])}" for name, values in varying.items())]
        names.append(", ".join(filter(None, parts)) or "the only scenario")
    return names


def distinguishing_options(results: xr.Dataset) -> list[dict[str, Label]]:
    """Return, for each timeline, the options that set its family apart from others of the same method.

    An option does so if it varies within the method, and a timeline parameter if it varies at all. Options that are
    switched off are left out, and so are the size and the length of a period.
    """
    options = coordinates(results, "timeline")
    methods, shared = options["method"], timeline_parameters(results)
    others = [name for name in options if name not in ("method", "period_hours", *SIZE_OPTIONS)]
    varying = {}
    for method in set(methods):
        varying[method] = [n for n in others if len(set(options[n][(methods == method) | (n in shared)])) > 1]
    return [
        {name: options[name].item(timeline) for name in varying[method] if options[name][timeline]}
        for timeline, method in enumerate(methods)
    ]


def family_names(results: xr.Dataset) -> list[str]:
    """Name each timeline's family, as in "ward, 24 h periods, storage linked"."""
    options, names = coordinates(results, "timeline"), []
    for method, hours, own in zip(
        options["method"], options["period_hours"], distinguishing_options(results), strict=True
    ):
        length = [f"{hours:g} h periods"] if hours else []
        words = [name if value is True else f"{name} {label_text(value)}" for name, value in own.items()]
        names.append(", ".join([str(method), *length, *words]))
    return names


def timeline_names(results: xr.Dataset) -> list[str]:
    """Name each timeline, as in "ward, 24 h periods, n_periods=25"."""
    options = coordinates(results, "timeline")
    sizes = {name: options[name] for name in SIZE_OPTIONS if name in options}
    names = []
    for timeline, family in enumerate(family_names(results)):
        size = [f"{name}={label_text(values[timeline])}" for name, values in sizes.items() if values[timeline]]
        names.append(", ".join([family, *size]))
    return names


def days(results: xr.Dataset) -> np.ndarray:
    """Return each timeline's size in days: as many days of the full series have as many time steps."""
    return results["modelled_hours"].to_numpy() / 24


def steps_per_day(results: xr.Dataset) -> float:
    """Return the time steps in a day of the full series. Runs of 0.1.0 do not say, and are taken as hourly."""
    return 24 / results.attrs.get("data_step_hours", 1.0)


def steps(results: xr.Dataset) -> np.ndarray:
    """Return each timeline's number of time steps, by which methods of every kind can be compared."""
    return np.round(days(results) * steps_per_day(results))


def mean_solve_seconds(results: xr.Dataset) -> np.ndarray:
    """Return the mean solve time of each timeline's solved cases."""
    return results["solve_seconds"].where(results["cost"].notnull()).mean("scenario").to_numpy()


class Reference(NamedTuple):
    """What timelines are compared with.

    Attributes:
        positions: For each timeline, its reference: the one with the same weather year, or the like.
    """

    positions: np.ndarray
    name: str
    is_benchmark: bool

    @property
    def notes(self) -> list[str]:
        """What every output must say if the reference is not the benchmark."""
        note = f"The reference is {self.name}, not the full series: its own error is unknown and is not included."
        return [] if self.is_benchmark else [note]


def find_reference(results: xr.Dataset, selector: Selector) -> Reference:
    """Find the timelines that a selector names. By default they are the benchmarks, or else the longest timelines."""
    is_benchmark, variant_of = results["method"].to_numpy() == BENCHMARK, variants(results)
    if selector is None and not is_benchmark.any() and json.loads(results.attrs["study"])["benchmark"]["solve"]:
        raise InputError(
            "The selection has dropped the benchmark, which deviations are measured from. Select after the analysis, "
            "keep it as in results.isel(timeline=(results.n_periods > 9) | (results.method == 'benchmark')), "
            "or name another timeline with reference=."
        )
    if selector is None:
        # A benchmark that has left the study unsolved would make every deviation wait for ever.
        in_use = (results["in_study"] | (results["status"] == Status.OPTIMAL)).any("scenario").to_numpy()
        least_fit_first = np.lexsort((days(results), is_benchmark, in_use))
        reference_of = {variant_of[timeline]: timeline for timeline in least_fit_first.tolist()}
    else:
        names = timeline_parameters(results)
        reference_of = {
            variant: find_timeline(results, dict(zip(names, variant, strict=True)) | dict(selector))
            for variant in dict.fromkeys(variant_of)
        }
    chosen = list(reference_of.values())
    positions = np.array([reference_of[variant] for variant in variant_of])
    if is_benchmark[chosen].all():
        return Reference(positions, THE_BENCHMARK, True)
    names = timeline_names(results)
    return Reference(positions, "; ".join(dict.fromkeys(names[timeline] for timeline in chosen)), False)


def matching(results: xr.Dataset, selector: Mapping[str, Label]) -> np.ndarray:
    """Return a mask of the timelines that have these options."""
    options, match = coordinates(results, "timeline"), np.ones(results.sizes["timeline"], bool)
    for name, value in selector.items():
        if name not in options:
            raise InputError(f"Timelines have no option {name!r}. {suggest(name, options)}")
        match &= np.array([is_label(stored, value) for stored in options[name].tolist()])
    return match


def find_timeline(results: xr.Dataset, selector: Mapping[str, Label]) -> int:
    """Return the position of the one timeline that has these options."""
    match = matching(results, selector)
    if match.sum() != 1:
        names = np.array(timeline_names(results))[match if match.any() else slice(None)]
        raise InputError(f"{dict(selector)} names {match.sum()} timelines. Name one of: {'; '.join(names[:12])}.")
    return int(np.argmax(match))


def families(results: xr.Dataset, but: Positions = ()) -> dict[str, np.ndarray]:
    """Return the positions of each family's reduced timelines, from the shortest to the longest.

    Args:
        results: From `open_results`.
        but: Timelines to leave out, such as the reference.
    """
    names, size, left_out = family_names(results), days(results), set(but)
    members: dict[str, list[int]] = {}
    for timeline in np.flatnonzero(results["method"].to_numpy() != BENCHMARK).tolist():
        if timeline not in left_out:
            members.setdefault(names[timeline], []).append(timeline)
    return {name: np.array(sorted(positions, key=size.__getitem__)) for name, positions in members.items()}


def largest_family(results: xr.Dataset, but: Positions = ()) -> tuple[str, np.ndarray]:
    """Return the name and the members of the family with the most timelines."""
    return max(families(results, but).items(), key=lambda item: len(item[1]), default=("", np.zeros(0, int)))


def typical_timeline(results: xr.Dataset, selector: Selector = None, but: Positions = ()) -> int:
    """Return the position of the timeline that a selector names, or else of the largest family's nearest 25 days."""
    if selector is not None:
        return find_timeline(results, selector)
    members = largest_family(results, but)[1]
    if not members.size:
        return 0
    return int(members[np.argmin(abs(np.log(days(results)[members] / _TYPICAL_DAYS)))])
