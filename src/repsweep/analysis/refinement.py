"""The report's account of `refined` and `segments`: their rounds, what they chose, and their bounds."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from repsweep.analysis.formats import number, percent
from repsweep.analysis.labels import scenario_names
from repsweep.analysis.titles import UNNAMED_CURRENCY, selection_titles
from repsweep.status import Status
from repsweep.store.layout import Reason
from repsweep.text_table import Table

_MOST_SELECTIONS = 4
_WHY = {
    Reason.CLUSTER: "Ward's choice, which no round improved on",
    Reason.SUMS: "with its weight, it matches the year's marginal values",
    Reason.SCARCITY: "it sizes the system, or load was lost without it",
}


def refinement_tables(results: xr.Dataset) -> Iterator[Table]:
    """Yield the tables of the first few selections that have been made by probes, and the bounds of all."""
    if "probe_score" not in results:
        return
    names, scenarios = selection_titles(results), scenario_names(results)
    was_probed = (results["selection_last_round"] >= 0) & results["probe_in_study"].any("probe")
    for selection in np.flatnonzero(was_probed.to_numpy())[:_MOST_SELECTIONS].tolist():
        selected, name = results.isel(selection=selection), names[selection]
        last = int(selected["selection_last_round"])
        if selected["selection_method"].item() == "segments":
            yield _segment_rounds(selected, name, last)
        elif np.isfinite(selected["selection_best"].to_numpy()[last]):
            yield _rounds(selected, name, last)
            yield _periods(selected, name, last)
    if "bounds_in_study" in results:
        has_word = results["cost_lower_bound"].notnull() | (results["bounds_status"] > Status.OPTIMAL)
        has_bounds = (results["bounds_in_study"] & has_word).any("scenario")
        for selection in np.flatnonzero(has_bounds.to_numpy()).tolist():
            yield _bounds(results.isel(selection=selection), names[selection], scenarios)


def _segment_rounds(selected: xr.Dataset, name: str, last: int) -> Table:
    is_proven = bool(selected["selection_max_gap"])
    passed_on = selected["selection_lengths"].count("segment").to_numpy()
    body = []
    for round_number in range(last + 1):
        solved = (selected["probe_round"].to_numpy() == round_number) & selected["probe_score"].notnull().to_numpy()
        score = selected["selection_score"].to_numpy()[round_number]
        gap = percent(score) if np.isfinite(score) else "none found"
        body.append([str(round_number), str(solved.sum()), gap, f"{passed_on[round_number]:,}"])
    meaning = (
        "The gap is the widest between a probe's bounds. Segments are added until it is small enough."
        if is_proven
        else "The gap is the most that a probe's design costs more on the full series than on the round's segments, "
        "with lost load and policy limits at prices. It is no proof."
    )
    return Table(
        f"Rounds of {name}",
        f"Round 0 tries segments that the inputs give. {meaning}",
        ["Round", "Probes", "Proven gap" if is_proven else "Estimated gap", "Segments after it"],
        body,
    )


def _rounds(selected: xr.Dataset, name: str, last: int) -> Table:
    """Tabulate the rounds of one selection by `refined`, up to its last."""
    best_round, scores = selected["selection_best"].to_numpy()[last], selected["selection_score"].to_numpy()
    body = []
    for round_number in range(last + 1):
        solved = (selected["probe_round"].to_numpy() == round_number) & selected["probe_score"].notnull().to_numpy()
        unserved = np.nansum(selected["probe_unserved"].to_numpy()[solved], axis=1).max(initial=0)
        kept = " (kept)" if round_number == best_round else ""
        body.append([f"{round_number}{kept}", str(solved.sum()), number(scores[round_number]), number(unserved)])
    unit = selected["probe_unserved"].attrs.get("units", "no unit")
    return Table(
        f"Rounds of {name}",
        "Round 0 has Ward's periods. The score is the misfit of the probes' marginal values and cost on the full "
        "series, plus their lost load: lower is better. Only the rounds with all probes compete.",
        ["Round", "Probes", "Score", f"Most unserved ({unit})"],
        body,
    )


def _periods(selected: xr.Dataset, name: str, last: int) -> Table:
    """Tabulate the periods that one selection chose, with their weights and reasons."""
    choice, reasons = selected["selection_choice"].to_numpy(), selected["selection_reason"].to_numpy()[last]
    periods, weights = np.unique(choice[choice >= 0], return_counts=True)
    body = [
        [str(period + 1), str(weight), _WHY[Reason(reasons[period])]]
        for period, weight in zip(periods, weights, strict=True)
    ]
    return Table(f"Periods of {name}", "They are counted from 1.", ["Period", "Weight", "Why"], body)


def _bounds(selected: xr.Dataset, name: str, scenarios: list[str]) -> Table:
    """Tabulate one selection's bounds on the benchmark's cost."""
    body, unit = [], selected["cost"].attrs.get("units") or UNNAMED_CURRENCY
    for scenario in np.flatnonzero(selected["bounds_in_study"].to_numpy()).tolist():
        lower, upper = (selected[f"cost_{side}_bound"].to_numpy()[scenario] for side in ("lower", "upper"))
        bounds = ["none found" if np.isinf(bound) else number(bound) for bound in (lower, upper)]
        status = Status(selected["bounds_status"].to_numpy()[scenario])
        if status != Status.OPTIMAL:
            bounds = [f"not solved: {status.label.replace('_', ' ')}"] * 2
        gap = percent((upper - lower) / abs(upper)) if np.isfinite(upper) and np.isfinite(lower) and upper else ""
        body.append([scenarios[scenario], *bounds, gap])
    return Table(
        f"Bounds from {name}",
        f"Each scenario's least cost on the full series, with no load lost ({unit}).",
        ["Scenario", "At least", "At most", "Gap"],
        body,
    )


def proof_sentence(results: xr.Dataset, timelines: list[int], title: str) -> str:
    """Say how closely the bounds from some timelines pin down the cost on the full series, if they have any."""
    if "cost_lower_bound" not in results or "selection" not in results.dims:
        return ""
    selected = results.isel(
        selection=np.isin(results["selection"], results["timeline_selection"].to_numpy()[timelines])
    )
    lower, upper = selected["cost_lower_bound"].to_numpy(), selected["cost_upper_bound"].to_numpy()
    proven = np.isfinite(lower) & np.isfinite(upper) & (upper != 0)
    if not proven.any():
        return ""
    gap = ((upper[proven] - lower[proven]) / abs(upper[proven])).max()
    n_scenarios = results.sizes["scenario"] * len(timelines)
    scenarios = f"{proven.sum():,} of {n_scenarios:,} scenarios" if n_scenarios > 1 else "the only scenario"
    return f"Bounds from {title} prove the cost on the full series to within {percent(gap)}, in {scenarios}."
