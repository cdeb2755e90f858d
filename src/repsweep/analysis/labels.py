"""Scenarios and timelines in words, and which timelines belong together."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from repsweep.errors import InputError, suggest
from repsweep.status import Status
from repsweep.store.layout import BENCHMARK, is_label

THE_BENCHMARK = "the benchmark"
_TYPICAL_DAYS = 25
_SIZES = ("n_periods", "step_hours", "months", "n_segments")
"""The options that make a timeline longer or shorter. Timelines that differ in no other are a family."""

_OF_TIMELINES = (
    "period_source",
    "period_weight",
    "period_map",
    "actual_periods",
    "modelled_hours",
    "input_error",
    "segment_length",
    "segment_start",
    "timeline_selection",
)

Selector = Mapping[str, Any] | None
Positions = np.ndarray | Sequence[int]


def as_results(results: xr.Dataset) -> xr.Dataset:
    """The results with both dimensions, also after a selection of one scenario."""
    if not isinstance(results, xr.Dataset) or "status" not in results or "timeline" not in results.dims:
        raise InputError("Pass the Dataset from repsweep.open_results, with more than one timeline left in it.")
    if "scenario" in results.dims:
        return results if results["status"].dims[0] == "scenario" else results.transpose("scenario", "timeline", ...)
    by_case = [
        name for name in results.data_vars if name not in _OF_TIMELINES and "selection" not in results[name].dims
    ]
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
    return {
        name: values for name, values in found.items() if name != "scenario_name" and len(set(map(str, values))) > 1
    }


def _text(value: Any) -> str:
    return str(value) if not isinstance(value, float) else "unset" if np.isnan(value) else f"{value:g}"


def variants(results: xr.Dataset) -> list[tuple[Any, ...]]:
    """For each timeline, its values of the parameters that change the series or the calendar."""
    names = json.loads(results.attrs.get("timeline_parameters", "[]"))
    columns = [results[name].to_numpy().tolist() for name in names]
    return list(zip(*columns, strict=True)) if names else [()] * results.sizes["timeline"]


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
    methods, shared = options["method"], json.loads(results.attrs.get("timeline_parameters", "[]"))
    others = [name for name in options if name not in ("method", "period_hours", *_SIZES)]
    # An option tells families apart if it varies within their method. A parameter does if it varies at all.
    telling = {
        method: [name for name in others if len(set(options[name][(methods == method) | (name in shared)])) > 1]
        for method in set(methods)
    }
    names = []
    for t, method in enumerate(methods):
        length = [f"{options['period_hours'][t]:g} h periods"] if options["period_hours"][t] else []
        own = {name: options[name][t] for name in telling[method] if options[name][t]}
        words = [name if value is np.True_ else f"{name} {_text(value)}" for name, value in own.items()]
        names.append(", ".join([str(method), *length, *words]))
    return names


def timeline_names(results: xr.Dataset) -> list[str]:
    """Each timeline in words."""
    options = coordinates(results, "timeline")
    return [
        ", ".join(
            [family, *(f"{name}={_text(options[name][t])}" for name in _SIZES if name in options and options[name][t])]
        )
        for t, family in enumerate(family_names(results))
    ]


def days(results: xr.Dataset) -> np.ndarray:
    """Each timeline's size: its steps, in days' worth of the series' own."""
    return results["modelled_hours"].to_numpy() / 24


def mean_solve_seconds(results: xr.Dataset) -> np.ndarray:
    """The mean time of each timeline's solved cases."""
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
        """What every output must say if it is not the benchmark."""
        note = f"The reference is {self.name}, not the full series: its own error is unknown and is not included."
        return [] if self.is_benchmark else [note]


def find_reference(results: xr.Dataset, selector: Selector) -> Reference:
    """The timelines that a selector names; by default the benchmarks, or else the longest."""
    is_benchmark, own = results["method"].to_numpy() == BENCHMARK, variants(results)
    if selector is None and not is_benchmark.any() and json.loads(results.attrs["study"])["benchmark"]["solve"]:
        raise InputError(
            "The selection has dropped the benchmark, which deviations are measured from. Select after the analysis, "
            "keep it as in results.isel(timeline=(results.n_periods > 9) | (results.method == 'benchmark')), "
            "or name another timeline with reference=."
        )
    # A benchmark that has left the study unsolved would make every deviation wait for ever.
    alive = (results["in_study"] | (results["status"] == Status.OPTIMAL)).any("scenario").to_numpy()
    order, names = (
        np.lexsort((days(results), is_benchmark, alive)),
        json.loads(results.attrs.get("timeline_parameters", "[]")),
    )
    best = {own[at]: at for at in order.tolist()}
    if selector is not None:
        best = {
            variant: find_timeline(results, dict(zip(names, variant, strict=True)) | dict(selector)) for variant in best
        }
    chosen = list(best.values())
    name = (
        THE_BENCHMARK
        if is_benchmark[chosen].all()
        else "; ".join(dict.fromkeys(timeline_names(results)[at] for at in chosen))
    )
    return Reference(np.array([best[variant] for variant in own]), name, bool(is_benchmark[chosen].all()))


def matching(results: xr.Dataset, selector: Mapping[str, Any]) -> np.ndarray:
    """Which timelines have some options."""
    options, match = coordinates(results, "timeline"), np.ones(results.sizes["timeline"], bool)
    for name, value in selector.items():
        if name not in options:
            raise InputError(f"Timelines have no option {name!r}. {suggest(name, options)}")
        match &= np.array([is_label(own, value) for own in options[name].tolist()])
    return match


def find_timeline(results: xr.Dataset, selector: Mapping[str, Any]) -> int:
    """The position of the one timeline that has some options."""
    if (match := matching(results, selector)).sum() != 1:
        names = np.array(timeline_names(results))[match if match.any() else slice(None)]
        raise InputError(f"{dict(selector)} names {match.sum()} timelines. Name one of: {'; '.join(names[:12])}.")
    return int(np.argmax(match))


def families(results: xr.Dataset, but: Positions = ()) -> dict[str, np.ndarray]:
    """The reduced timelines of each family, from the shortest to the longest."""
    names, size = family_names(results), days(results)
    members: dict[str, list[int]] = {}
    left_out = set(but)
    for t in np.flatnonzero(results["method"].to_numpy() != BENCHMARK).tolist():
        if t not in left_out:
            members.setdefault(names[t], []).append(t)
    return {name: np.array(sorted(own, key=size.__getitem__)) for name, own in members.items()}


def largest_family(results: xr.Dataset, but: Positions = ()) -> tuple[str, np.ndarray]:
    """The family with the most timelines, and its members."""
    return max(families(results, but).items(), key=lambda item: len(item[1]), default=("", np.zeros(0, int)))


def typical_timeline(results: xr.Dataset, selector: Mapping[str, Any] | None = None, but: Positions = ()) -> int:
    """The timeline that a selector names, or else the largest family's nearest to 25 days."""
    if selector is not None:
        return find_timeline(results, selector)
    members = largest_family(results, but)[1]
    return int(members[np.argmin(abs(np.log(days(results)[members] / _TYPICAL_DAYS)))]) if members.size else 0
