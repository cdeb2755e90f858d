"""Which timeline to use: the fastest that meets a tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from repsweep.aggregation.methods import METHODS
from repsweep.analysis import formats
from repsweep.analysis.candidates import Candidate, Candidates
from repsweep.analysis.deviations import check_tolerance, deviation
from repsweep.analysis.formats import counted, listed, percent
from repsweep.analysis.labels import Selector, as_results, find_reference
from repsweep.analysis.quantities import Thresholds, choose, negligible, shown, totals_of
from repsweep.analysis.refinement import proof_sentence
from repsweep.analysis.titles import quantity_titles, reference_title
from repsweep.errors import InputError
from repsweep.store.layout import Label
from repsweep.text_table import Table, paragraphs

MAY_BE_LUCK = "No longer timeline of its kind was tried, so its small error may be luck."
LUCKY_DIP = "It is within the tolerance, but a longer timeline of its kind is not, so that is luck."
_MOST_NAMED = 5
_LEAST_NAMED_ERROR = 5e-5
_MOST_ROWS = 25
_WORTHWHILE = 1.1
"""A smaller ratio of two solve times is within their noise."""
_LARGEST_USEFUL_SHARE = 0.6
"""A timeline with more of the full series' steps saves too little to be suggested."""


@dataclass(frozen=True)
class Advice:
    """The answer of `recommend`. Print it, or let a notebook show it.

    Attributes:
        timeline: The options of the timeline to use, as `sel` takes them. None if no timeline is good enough.
        table: A row for each timeline, the fastest first: its `steps`, mean `solve_seconds`, `speedup` over the
            reference, `error` in the worst of the judged quantities, the name of that `worst_quantity`, and whether
            it `meets_tolerance`.
        sentences: The answer in words.
    """

    timeline: dict[str, Label] | None
    table: pd.DataFrame = field(repr=False)
    sentences: list[str]

    def __str__(self) -> str:
        return "\n".join(self.sentences)

    def _repr_html_(self) -> str:
        rows = self.table.head(_MOST_ROWS).itertuples()
        body = [
            [
                row.Index,
                formats.number(row.steps),
                formats.seconds(row.solve_seconds),
                percent(row.error),
                row.worst_quantity,
                "yes" if row.meets_tolerance else "no",
            ]
            for row in rows
        ]
        more = (
            f"The fastest {_MOST_ROWS} of {len(self.table)}. `.table` has all." if len(self.table) > _MOST_ROWS else ""
        )
        head = ["Timeline", "Time steps", "Solve time", "Worst error", "In", "Good enough"]
        return paragraphs(self.sentences) + Table("", more, head, body).to_html()


def recommend(
    results: xr.Dataset,
    tolerance: float = 0.1,
    *,
    quantities: Sequence[str] | None = None,
    quantile: float = 1.0,
    reference: Selector = None,
    thresholds: Thresholds = None,
) -> Advice:
    """Find the timeline with the least solve time, of any method, whose errors stay under a tolerance.

    Solve times are noisy, so within a family the shortest timeline is taken to be the fastest. A timeline counts only
    if every longer one of its family also stays under the tolerance, and if it has a result wherever the reference has
    one. With several weather years it must do so in all of them. One that keeps every step is passed over.

    Args:
        results: From `open_results`.
        tolerance: The absolute deviation to stay under, as a fraction.
        quantities: The variables of `deviation` to judge, such as ["cost", "regional_wind"]. By default the cost and
            the totals that `summary` shows, without technologies that never take 0.2 % of the cost.
        quantile: The share of the scenarios that must stay under the tolerance, in each quantity. 1 is the worst case.
        reference, thresholds: As for `deviation`.
    """
    check_tolerance(tolerance, quantile)
    results = as_results(results)
    deviations = deviation(results, reference=reference, thresholds=thresholds)
    if quantities is None:
        quantities = judged_by_default(results, deviations)
    judged = [quantities] if isinstance(quantities, str) else list(quantities)
    if not judged:
        raise InputError("`quantities` is empty. Name at least one, such as 'cost'.")
    chosen = find_reference(results, reference)
    candidates = Candidates(results, chosen)
    errors = np.array([candidates.worst(choose(deviations, name), quantile) for name in judged])
    worst = np.fmax.reduce(errors, axis=0)
    # A quantity that counts in no region has no error, and cannot make a timeline good enough by itself.
    eligible = candidates.advisable & np.isfinite(worst)
    steady = candidates.steady(worst)
    meets = eligible & (steady < tolerance)

    by_time = candidates.fastest_first()
    columns = {
        "steps": [candidate.steps for candidate in candidates.all],
        "solve_seconds": candidates.seconds,
        "speedup": candidates.reference_seconds / candidates.seconds.clip(1e-9),
        "error": worst,
        "worst_quantity": np.where(np.isnan(worst), "", np.array(judged)[np.nan_to_num(errors).argmax(axis=0)]),
        "meets_tolerance": meets,
    }
    table = pd.DataFrame(columns, pd.Index([candidate.title for candidate in candidates.all], name="timeline"))
    table = table.iloc[by_time]

    against, titles = reference_title(results, chosen), quantity_titles(results)
    of_reference = list(filter(None, [proof_sentence(results, np.unique(chosen.positions).tolist(), against)]))
    if not eligible.any():
        return Advice(None, table, [*of_reference, f"No reduced timeline can be compared with {against} yet."])
    what = listed([titles[name] for name in judged]) if len(judged) <= _MOST_NAMED else f"{len(judged)} quantities"
    what = f"system cost and {len(judged) - 1} totals" if _are_many_totals(judged, deviations) else what
    goal = f"{what} within {100 * tolerance:g} % of {against} {_in_cases(candidates, quantile)}"
    if meets.any():
        best = by_time[meets[by_time]][0]
        candidate = candidates.all[best]
        sentences = [f"Use {candidate.title}: the fastest timeline that keeps {goal}."]
    else:
        # A lucky dip does not make a timeline the closest either. Ties are common, as at 100 %, so the rest decide.
        best = min(by_time[eligible[by_time]], key=lambda number: (steady[number], np.nansum(errors[:, number])))
        candidate = candidates.all[best]
        sentences = [f"No timeline that was tried reliably keeps {goal}. The closest is {candidate.title}."]
        sentences += [LUCKY_DIP] if worst[best] < tolerance else []
    sentences.append(speed_in_words(results, candidates, best, against))
    worst_first = np.argsort(-errors[:, best])[:_MOST_NAMED]
    largest = [worst_first[0], *(number for number in worst_first[1:] if errors[number, best] >= _LEAST_NAMED_ERROR)]
    parts = [f"{percent(errors[number, best])} in {titles[judged[number]]}" for number in largest]
    sentences.append(f"It is off by up to {listed(parts)}.")
    if not meets.any():
        sentences.append(f"Try {'; or '.join(what_to_try(candidates, candidate))}.")
    elif candidates.is_longest(best):
        sentences.append(MAY_BE_LUCK)
    sentences += filter(None, [proof_sentence(results, candidate.positions, candidate.title), *of_reference])
    return Advice(applying(candidate) if meets.any() else None, table, sentences)


def judged_by_default(results: xr.Dataset, deviations: xr.Dataset) -> list[str]:
    """List the cost and the leading totals, but for technologies that are too small to decide the answer."""
    too_small = negligible(results)
    return [name for name in totals_of(shown(results, deviations)) if name not in too_small]


def _are_many_totals(judged: list[str], deviations: xr.Dataset) -> bool:
    return len(judged) > _MOST_NAMED and "cost" in judged and set(judged) <= set(totals_of(deviations))


def _in_cases(candidates: Candidates, quantile: float) -> str:
    n_compared, n_cases = int(candidates.compared.sum()), len(candidates.compared)
    if quantile < 1:
        return f"in {100 * quantile:g} % of {counted(n_compared, 'scenario')}"
    return scenarios_in_words(n_compared, n_cases)


def scenarios_in_words(n_compared: int, n_cases: int) -> str:
    """Say how many scenarios an answer rests on."""
    if n_compared < n_cases:
        return f"in the {n_compared:,} of {n_cases:,} scenarios that can be compared"
    return {1: "in the only scenario", 2: "in both scenarios"}.get(n_cases, f"in all {n_cases:,} scenarios")


def applying(candidate: Candidate) -> dict[str, Label]:
    """Return the options of a candidate that its method takes, which tell it from every other."""
    method = METHODS.get(str(candidate.options["method"]))
    taken = method.model_fields if method else ()
    return {name: value for name, value in candidate.options.items() if value or name in taken}


def speed_in_words(results: xr.Dataset, candidates: Candidates, number: int, reference: str) -> str:
    """Say how much smaller and faster than the reference a candidate is."""
    candidate = candidates.all[number]
    own, full = candidates.seconds[number], candidates.reference_seconds[number]
    size = f"It has {counted(candidate.steps, 'time step')} instead of {candidates.reference_steps:,.0f}"
    if not (own > 0 and full > 0):
        return f"{size}."
    times = f"{formats.seconds(own)} against {formats.seconds(full)} for each scenario"
    if full / own < _WORTHWHILE:
        return f"{size}, but solves no faster than {reference}: {times}."
    choosing = _choosing_seconds(results, candidate)
    once = f" Choosing it took another {formats.seconds(choosing)}, once for all scenarios." if choosing else ""
    return f"{size}, and solves {formats.factor(full / own)} times faster: {times}.{once}"


def _choosing_seconds(results: xr.Dataset, candidate: Candidate) -> float:
    """Return the solve time that went into choosing a candidate's periods on the workers."""
    if "timeline_selection" not in results or "selection" not in results.dims:
        return 0.0
    selections = results["timeline_selection"].to_numpy()[candidate.positions]
    own = np.isin(results["selection"].to_numpy(), selections)
    stages = [name for name in ("selection_solve_seconds", "probe_solve_seconds") if name in results]
    return sum(float(results[name].isel(selection=own).sum()) for name in stages)


def what_to_try(candidates: Candidates, closest: Candidate) -> list[str]:
    """List changes to the study that may bring a timeline under the tolerance, given the one that came closest."""
    options, ideas = closest.options, []
    longest = [candidate for candidate in candidates.all if candidate.family == closest.family][-1]
    is_worth_doubling = 2 * longest.steps <= _LARGEST_USEFUL_SHARE * candidates.reference_steps
    if is_worth_doubling or not candidates.reference.is_benchmark:
        for size in ("n_periods", "n_segments"):
            if longest.options.get(size):
                ideas.append(f"a longer timeline, such as {size} = {2 * int(longest.options[size])}")
        if longest.options.get("step_hours"):
            ideas.append("a smaller step_hours")
    tried = [candidate.options for candidate in candidates.all]
    if options.get("storage") == "cyclic" and not any(one.get("storage") == "linked" for one in tried):
        ideas.append('storage = "linked", which lets storage carry energy from one period to the next')
    untried = METHODS.keys() - {one["method"] for one in tried}
    if "segments" in untried:
        ideas.append('method = "segments", which keeps the steps in their order')
    elif options["method"] == "segments" and not any(one.get("guide") == "prices" for one in tried):
        ideas.append('guide = "prices", which lets the model choose its segments')
    if "refined" in untried:
        ideas.append('method = "refined", which lets the model choose its days')
    return [*ideas, "the full time series" if ideas else "a wider tolerance, or the full time series"]
