"""The timelines that a modeller can choose between, each with its size, its solve time and its errors.

A study with several weather years has each timeline once for every year. A modeller chooses one for all of them, so
here they are one candidate, and each pair of a scenario and a weather year is one of its cases.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from repsweep.analysis.deviations import worst_of
from repsweep.analysis.labels import (
    Reference,
    coordinates,
    scenario_names,
    steps,
    timeline_parameters,
    variants,
)
from repsweep.analysis.titles import timeline_titles
from repsweep.store.layout import BENCHMARK, Label


@dataclass(frozen=True)
class Candidate:
    """One way to reduce the time series.

    Attributes:
        title, family: In a reader's words.
        options: Those that apply to it, as `sel` takes them.
        timelines: Its position for each variant, such as a weather year, or -1 where the run lacks it.
        steps: Its time steps: the most, if they differ between variants.
    """

    title: str
    family: str
    options: dict[str, Label]
    timelines: np.ndarray
    steps: float

    @property
    def positions(self) -> list[int]:
        """The positions of the timelines that it has."""
        return self.timelines[self.timelines >= 0].tolist()

    @property
    def first_timeline(self) -> int:
        """The position of one of its timelines."""
        return self.positions[0]


class Candidates:
    """A run's candidates, family by family and from the shortest to the longest.

    Attributes:
        case_names: Of the cases, which are the rows of `by_case`.
        compared: A mask of the cases that have a result on the reference.
        complete: For each candidate, whether it has a result in each of those that the latest study asks for.
        advisable: Whether it is complete and has fewer steps than the reference, unless no candidate is both.
        seconds, reference_seconds: For each candidate, the mean solve time of its compared cases, and that of the
            reference in the same cases.
    """

    def __init__(self, results: xr.Dataset, reference: Reference) -> None:
        self.reference = reference
        titles, variant_of = timeline_titles(results), variants(results)
        first_of_variant: dict[tuple[Label, ...], int] = {}
        for timeline, variant in enumerate(variant_of):
            first_of_variant.setdefault(variant, timeline)
        self._references = reference.positions[list(first_of_variant.values())]
        self.all = _find_candidates(results, reference, list(first_of_variant))
        self.reference_steps = float(steps(results)[self._references].max())
        self.case_names = [
            ", ".join(filter(None, [scenario, titles[timeline].variant])).removeprefix("the only scenario, ")
            for scenario in scenario_names(results)
            for timeline in first_of_variant.values()
        ]

        cost, in_study = results["cost"].to_numpy(), results["in_study"].to_numpy()
        self.compared = np.isfinite(self.of_reference(cost))
        solved = np.isfinite(self.by_case(cost)) & self.compared[:, None]
        asked = [in_study[:, reference.positions == position].any(axis=1) for position in self._references]
        required = np.column_stack(asked).ravel() & self.compared
        self.complete = solved[required].all(axis=0) & solved.any(axis=0)
        is_smaller = np.array([candidate.steps < self.reference_steps for candidate in self.all], bool)
        self.advisable = self.complete & is_smaller if (self.complete & is_smaller).any() else self.complete
        times = results["solve_seconds"].to_numpy()
        self.seconds = _mean(self.by_case(times), solved)
        self.reference_seconds = _mean(self.of_reference(times)[:, None], solved)

    def by_case(self, values: np.ndarray) -> np.ndarray:
        """Rearrange an array by (scenario, timeline, …) to (case, candidate, …), with NaN where a case is lacking."""
        positions = np.array([candidate.timelines for candidate in self.all], int).reshape(-1, len(self._references)).T
        picked = values[:, positions].astype(float)
        picked[:, positions < 0] = np.nan
        return picked.reshape(len(self.case_names), len(self.all), *values.shape[2:])

    def of_reference(self, values: np.ndarray) -> np.ndarray:
        """Return the reference's values of an array by (scenario, timeline, …), as (case, …)."""
        return values[:, self._references].reshape(len(self.case_names), *values.shape[2:])

    def worst(self, deviations: xr.DataArray, quantile: float = 1.0) -> np.ndarray:
        """Return each candidate's absolute deviation in its worst case and place, or a quantile over its cases."""
        return worst_of(self.by_case(deviations.to_numpy()), quantile)

    def is_longest(self, number: int) -> bool:
        """Return whether no longer candidate of the same family is complete."""
        later = range(number + 1, len(self.all))
        return not any(self.complete[other] and self.all[other].family == self.all[number].family for other in later)

    def steady(self, errors: np.ndarray) -> np.ndarray:
        """Raise each candidate's error to the greatest of the longer ones in its family.

        Errors do not fall steadily with the size. A timeline that is good by luck would not be good for other data.
        """
        return self._with_longer(errors, np.fmax)

    def fastest_first(self) -> np.ndarray:
        """Return the candidates' numbers by solve time. Noise never puts one after a longer one of its family."""
        seconds = self._with_longer(np.where(self.complete, self.seconds, np.nan), np.fmin)
        return np.lexsort((np.array([candidate.steps for candidate in self.all]), seconds))

    def _with_longer(self, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
        """Combine each candidate's value with those of all longer ones in its family."""
        combined = values.copy()
        for number in reversed(range(len(self.all) - 1)):
            if self.all[number].family == self.all[number + 1].family:
                combined[number] = combine(combined[number], combined[number + 1])
        return combined


def _find_candidates(results: xr.Dataset, reference: Reference, order: list[tuple[Label, ...]]) -> list[Candidate]:
    """Group the reduced timelines that differ only in their variant. `order` lists the variants."""
    titles, variant_of, n_steps = timeline_titles(results), variants(results), steps(results)
    shared = timeline_parameters(results)
    columns = {name: values.tolist() for name, values in coordinates(results, "timeline").items() if name not in shared}
    references = set(reference.positions.tolist())
    groups: dict[tuple[Label, ...], list[int]] = {}
    for timeline, row in enumerate(zip(*columns.values(), strict=True)):
        if columns["method"][timeline] != BENCHMARK and timeline not in references:
            groups.setdefault(row, []).append(timeline)

    candidates = []
    for row, members in groups.items():
        timelines = np.full(len(order), -1)
        timelines[[order.index(variant_of[timeline]) for timeline in members]] = members
        options = dict(zip(columns, row, strict=True))
        title = titles[members[0]]
        candidates.append(Candidate(title.name, title.family, options, timelines, np.fmax.reduce(n_steps[members])))
    families = list(dict.fromkeys(candidate.family for candidate in candidates))
    return sorted(candidates, key=lambda one: (families.index(one.family), np.nan_to_num(one.steps, nan=np.inf)))


def _mean(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return the mean of each column over the rows in a mask, or NaN if there are none."""
    known = mask & np.isfinite(values)
    count = known.sum(axis=0)
    return np.where(count > 0, np.where(known, values, 0).sum(axis=0) / count.clip(1), np.nan)
