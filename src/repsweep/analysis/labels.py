"""Scenarios and timelines in words, and which timelines belong together."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from repsweep.errors import InputError, suggest
from repsweep.status import Status

BENCHMARK = "benchmark"
_TYPICAL_DAYS = 25
_SIZES = ("n_periods", "step_hours")
"""The options that make a timeline longer or shorter. Timelines that differ in no other are a family."""

_OF_TIMELINES = (
    "period_source",
    "period_weight",
    "period_map",
    "actual_periods",
    "modelled_hours",
    "input_error",
)

Selector = Mapping[str, Any] | None


def as_results(results: xr.Dataset) -> xr.Dataset:
    """The results with both dimensions, also after a selection of one scenario."""
    if not isinstance(results, xr.Dataset) or "status" not in results or "timeline" not in results.dims:
        raise InputError("Pass the Dataset from repsweep.open_results, with more than one timeline left in it.")
    if "scenario" in results.dims:
        return results if results["status"].dims[0] == "scenario" else results.transpose("scenario", "timeline", ...)
    by_case = [name for name in results.data_vars if name not in _OF_TIMELINES]
    return results.drop_vars("scenario", errors="ignore").assign(
        {name: results[name].variable.set_dims(("scenario", *results[name].dims)) for name in by_case}
    )


def coordinates(results: xr.Dataset, dim: str) -> dict[str, np.ndarray]:
    """The coordinates along a flat dimension, but for its positions."""
    return {
        str(name): array.to_numpy()
        for name, array in results.coords.items()
        if array.dims == (dim,) and name not in (dim, *_OF_TIMELINES)
    }


def parameters(results: xr.Dataset) -> dict[str, np.ndarray]:
    """The ensemble's parameters that vary."""
    found = coordinates(results, "scenario")
    return {name: values for name, values in found.items() if name != "scenario_name" and len(set(values)) > 1}


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def scenario_names(results: xr.Dataset) -> list[str]:
    """Each scenario's name, if the user gave one, and the parameters that tell it from its namesakes."""
    count, varying = results.sizes["scenario"], parameters(results)
    titles = coordinates(results, "scenario").get("scenario_name", np.full(count, ""))
    if len(set(titles)) == count and all(titles):
        return list(map(str, titles))
    described = (
        [str(titles[s]), *(f"{name}={_text(values[s])}" for name, values in varying.items())] for s in range(count)
    )
    return [", ".join(filter(None, parts)) or "the only scenario" for parts in described]


def family_names(results: xr.Dataset) -> list[str]:
    """For each timeline, its method and whatever else sets its family apart."""
    options = coordinates(results, "timeline")
    reduced = options["method"] != BENCHMARK
    telling = [
        name
        for name, values in options.items()
        if name not in ("method", "period_hours", *_SIZES) and len(set(values[reduced])) > 1
    ]
    names = []
    for t, method in enumerate(options["method"]):
        length = [f"{options['period_hours'][t]:g} h periods"] if options["period_hours"][t] else []
        names.append(
            ", ".join(
                [
                    str(method),
                    *length,
                    *(f"{name} {_text(options[name][t])}" for name in telling if options[name][t]),
                ]
            )
        )
    return names


def timeline_names(results: xr.Dataset) -> list[str]:
    """Each timeline in words."""
    options = coordinates(results, "timeline")
    return [
        ", ".join([family, *(f"{name}={_text(options[name][t])}" for name in _SIZES if options[name][t])])
        for t, family in enumerate(family_names(results))
    ]


def days(results: xr.Dataset) -> np.ndarray:
    """Each timeline's size, in days' worth of modelled hours."""
    return results["modelled_hours"].to_numpy() / 24


def mean_solve_seconds(results: xr.Dataset) -> np.ndarray:
    """The mean time of each timeline's solved cases."""
    return results["solve_seconds"].where(results["cost"].notnull()).mean("scenario").to_numpy()


class Reference(NamedTuple):
    """The timeline that the others are compared with."""

    position: int
    name: str
    is_benchmark: bool

    @property
    def notes(self) -> list[str]:
        """What every output must say if it is not the benchmark."""
        note = f"The reference is {self.name}, not the full series: its own error is unknown and is not included."
        return [] if self.is_benchmark else [note]


def find_reference(results: xr.Dataset, selector: Selector) -> Reference:
    """The one timeline that a selector names; by default the benchmark, or else the longest."""
    options = coordinates(results, "timeline")
    is_benchmark = options["method"] == BENCHMARK
    if selector is None:
        # A benchmark that has left the study unsolved would make every deviation wait for ever.
        alive = (results["in_study"] | (results["status"] == Status.OPTIMAL)).any("scenario").to_numpy()
        at = int(np.lexsort((days(results), is_benchmark, alive))[-1])
    else:
        at = find_timeline(results, selector)
    name = "the benchmark" if is_benchmark[at] else timeline_names(results)[at]
    return Reference(at, name, bool(is_benchmark[at]))


def find_timeline(results: xr.Dataset, selector: Mapping[str, Any]) -> int:
    """The position of the one timeline that has some options."""
    options, match = coordinates(results, "timeline"), np.ones(results.sizes["timeline"], bool)
    for name, value in selector.items():
        if name not in options:
            raise InputError(f"Timelines have no option {name!r}. {suggest(name, options)}")
        match &= np.array([own == value for own in options[name].tolist()])
    if match.sum() != 1:
        names = np.array(timeline_names(results))[match if match.any() else slice(None)]
        raise InputError(f"{dict(selector)} names {match.sum()} timelines. Name one of: {'; '.join(names[:12])}.")
    return int(np.argmax(match))


def families(results: xr.Dataset, but: int = -1) -> dict[str, np.ndarray]:
    """The reduced timelines of each family, from the shortest to the longest."""
    names, size = family_names(results), days(results)
    members: dict[str, list[int]] = {}
    for t in np.flatnonzero(results["method"].to_numpy() != BENCHMARK).tolist():
        if t != but:
            members.setdefault(names[t], []).append(t)
    return {name: np.array(sorted(own, key=size.__getitem__)) for name, own in members.items()}


def largest_family(results: xr.Dataset, but: int = -1) -> tuple[str, np.ndarray]:
    """The family with the most timelines, and its members."""
    return max(families(results, but).items(), key=lambda item: len(item[1]), default=("", np.zeros(0, int)))


def typical_timeline(results: xr.Dataset, selector: Mapping[str, Any] | None = None, but: int = -1) -> int:
    """The timeline that a selector names, or else the largest family's nearest to 25 days."""
    if selector is not None:
        return find_timeline(results, selector)
    members = largest_family(results, but)[1]
    return int(members[np.argmin(abs(np.log(days(results)[members] / _TYPICAL_DAYS)))]) if members.size else 0
