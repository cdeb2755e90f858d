"""Which cases of a run are solved, missing or failed."""

import json
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from repsweep.analysis.labels import SIZE_OPTIONS, coordinates, scenario_names, timeline_names
from repsweep.status import Status
from repsweep.store.layout import SYNTHETIC_NOTICE


class Failure(NamedTuple):
    """A failed case: its stage and cell, the same in words, and what happened."""

    stage: str
    scenario: int
    column: int
    case: str
    status: str
    message: str


def stages(results: xr.Dataset) -> dict[str, str]:
    """Return each stage of the run with the prefix of its arrays, such as "redispatch_"."""
    prefixes = {name: f"{name}_" if name else "" for name in json.loads(results.attrs["stages"])}
    return {name: prefix for name, prefix in prefixes.items() if f"{prefix}status" in results}


def counts(results: xr.Dataset) -> dict[str, int]:
    """Count the study's cases by status."""
    by_status: Counter[int] = Counter()
    for prefix in stages(results).values():
        status, in_study = results[f"{prefix}status"].to_numpy(), results[f"{prefix}in_study"].to_numpy()
        by_status.update(status[in_study].tolist())
    return {Status(number).label: count for number, count in sorted(by_status.items())}


class CaseNames:
    """Puts cases into words."""

    def __init__(self, results: xr.Dataset) -> None:
        self._results = results
        self._names: dict[str, list[str]] = {}

    def _along(self, stage: str, axis: int) -> list[str]:
        dim = str(self._results[f"{stages(self._results)[stage]}status"].dims[axis])
        if dim not in self._names:
            self._names[dim] = _NAMES[dim](self._results)
        return self._names[dim]

    def rows(self, stage: str) -> list[str]:
        """Name each position along a stage's first dimension."""
        return self._along(stage, 0)

    def columns(self, stage: str) -> list[str]:
        """Name each position along a stage's second dimension."""
        return self._along(stage, 1)

    def __call__(self, stage: str, row: int, column: int) -> str:
        return f"{stage}{': ' if stage else ''}{self.columns(stage)[column]}; {self.rows(stage)[row]}"


def failures(results: xr.Dataset) -> list[Failure]:
    """List the study's failed cases."""
    failed, names = [], CaseNames(results)
    for stage, prefix in stages(results).items():
        status, message, in_study = (results[prefix + name].to_numpy() for name in ("status", "message", "in_study"))
        for row, column in np.argwhere((status > Status.OPTIMAL) & in_study).tolist():
            label = Status(status[row, column]).label
            failed.append(Failure(stage, row, column, names(stage, row, column), label, str(message[row, column])))
    return failed


def _extreme_names(results: xr.Dataset) -> list[str]:
    parts = coordinates(results, "extreme")
    rows = zip(parts["extreme_sense"], parts["extreme_quantity"], parts["extreme_region"], strict=True)
    return [f"{sense} {quantity}{f' in {region}' if region else ''}" for sense, quantity, region in rows]


def selection_names(results: xr.Dataset) -> list[str]:
    """Name each choice of periods that workers make, by its method, its size and the options that vary."""
    options = {name.removeprefix("selection_"): values for name, values in coordinates(results, "selection").items()}
    methods = options.pop("method")
    named = {name: values for name, values in options.items() if name in SIZE_OPTIONS or len(set(values)) > 1}
    return [
        ", ".join([method, *(f"{name}={values[selection]}" for name, values in named.items() if values[selection])])
        for selection, method in enumerate(methods)
    ]


_NAMES: dict[str, Callable[[xr.Dataset], list[str]]] = {
    "scenario": scenario_names,
    "timeline": timeline_names,
    "extreme": _extreme_names,
    "selection": selection_names,
    "probe": lambda results: [
        f"round {number}, probe {probe}"
        for number, probe in zip(results["probe_round"].to_numpy(), results["probe_number"].to_numpy(), strict=True)
    ],
    "selection_round": lambda results: [f"round {number}" for number in range(results.sizes["selection_round"])],
}


def _missed_gaps(results: xr.Dataset) -> list[str]:
    """Say which segments ran out of rounds before their probes' proven gap was under `max_gap`."""
    if "selection_max_gap" not in results.coords or "selection" not in results.dims:
        return []
    scores, asked = results["selection_score"].to_numpy(), results["selection_max_gap"].to_numpy()
    sentences = []
    for selection, last in enumerate(results["selection_last_round"].to_numpy().tolist()):
        if asked[selection] and last >= 0 and scores[last, selection] > asked[selection]:
            gap = scores[last, selection]
            reached = f"reached only {100 * gap:.2g} %" if np.isfinite(gap) else "proved none"
            sentences.append(
                f"The segments for a gap of {100 * asked[selection]:g} % {reached} in {last + 1} "
                f"round{'s' if last else ''}. Raise max_rounds or max_gap."
            )
    return sentences


def notes(results: xr.Dataset) -> list[str]:
    """List what a reader must know of the data, and of the cases that are not in the numbers."""
    sentences = [SYNTHETIC_NOTICE] if results.attrs.get("synthetic") else []
    for kind in ("data", "selection", "store"):
        sentences += results.attrs.get(f"{kind}_notices", "").splitlines()
    gap = np.fmax.reduce(results["selection_gap"].to_numpy(), axis=None) if "selection_gap" in results else 0
    if gap > 0:
        sentences.append(
            f"A choice of periods reached its time limit, and is proven only to within {100 * gap:.2g} % of the best."
        )
    sentences += _missed_gaps(results)
    by_status = counts(results)
    missing = {label: count for label, count in by_status.items() if label != Status.OPTIMAL.label}
    if missing:
        reasons = ", ".join(f"{count:,} {label}" for label, count in missing.items())
        n_missing, n_cases = sum(missing.values()), sum(by_status.values())
        sentences.append(f"{n_missing:,} of {n_cases:,} cases have no result ({reasons}) and are left out.")
    return sentences
