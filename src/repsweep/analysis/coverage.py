"""Which cases of a run are solved, missing or failed."""

import json
from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from repsweep.analysis.labels import coordinates, scenario_names, timeline_names
from repsweep.status import Status

SYNTHETIC = "The data are synthetic: these results describe no real system."


class Failure(NamedTuple):
    """A failed case: its stage and cell, the same in words, and what happened."""

    stage: str
    scenario: int
    column: int
    case: str
    status: str
    message: str


def stages(results: xr.Dataset) -> dict[str, str]:
    """Each stage of the run, with what stands before the names of its arrays."""
    prefixes = {name: f"{name}_" if name else "" for name in json.loads(results.attrs["stages"])}
    return {name: prefix for name, prefix in prefixes.items() if f"{prefix}status" in results}


def counts(results: xr.Dataset) -> dict[str, int]:
    """The study's cases by status."""
    found: Counter[int] = Counter()
    for prefix in stages(results).values():
        found.update(results[f"{prefix}status"].to_numpy()[results[f"{prefix}in_study"].to_numpy()].tolist())
    return {Status(number).label: count for number, count in sorted(found.items())}


class CaseNames:
    """Puts cases into words."""

    def __init__(self, results: xr.Dataset) -> None:
        self._results = results
        self._columns: dict[str, list[str]] = {}

    @cached_property
    def scenarios(self) -> list[str]:
        """Each scenario's name."""
        return scenario_names(self._results)

    def columns(self, stage: str) -> list[str]:
        """The name of each position along a stage's second dimension."""
        if stage not in self._columns:
            by_timeline = "timeline" in self._results[f"{stages(self._results)[stage]}status"].dims
            self._columns[stage] = (timeline_names if by_timeline else _extreme_names)(self._results)
        return self._columns[stage]

    def __call__(self, stage: str, scenario: int, column: int) -> str:
        return f"{stage}{': ' if stage else ''}{self.columns(stage)[column]}; {self.scenarios[scenario]}"


def failures(results: xr.Dataset) -> list[Failure]:
    """The study's failed cases."""
    found, names = [], CaseNames(results)
    for stage, prefix in stages(results).items():
        status, message, wanted = (results[prefix + name].to_numpy() for name in ("status", "message", "in_study"))
        for s, c in np.argwhere((status > Status.OPTIMAL) & wanted).tolist():
            found.append(Failure(stage, s, c, names(stage, s, c), Status(status[s, c]).label, str(message[s, c])))
    return found


def _extreme_names(results: xr.Dataset) -> list[str]:
    parts = coordinates(results, "extreme")
    rows = zip(parts["extreme_sense"], parts["extreme_quantity"], parts["extreme_region"], strict=True)
    return [f"{sense} {quantity}{f' in {region}' if region else ''}" for sense, quantity, region in rows]


def notes(results: xr.Dataset) -> list[str]:
    """What a reader must know of the data, and of the cases that are not in the numbers."""
    said = [SYNTHETIC] if results.attrs.get("synthetic") else []
    by_status = counts(results)
    if missing := {label: count for label, count in by_status.items() if label != Status.OPTIMAL.label}:
        listed = ", ".join(f"{count:,} {label}" for label, count in missing.items())
        absent, total = sum(missing.values()), sum(by_status.values())
        said.append(f"{absent:,} of {total:,} cases have no result ({listed}) and are left out.")
    return said
