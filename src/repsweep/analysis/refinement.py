"""The report's account of `refined` and `segments`: their rounds, what they chose, and their bounds."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from repsweep.analysis.coverage import selection_names
from repsweep.analysis.formats import number, percent
from repsweep.analysis.labels import scenario_names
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
    names, scenarios = selection_names(results), scenario_names(results)
    was_probed = (results["selection_last_round"] >= 0) & results["probe_in_study"].any("probe")
    for selection in np.flatnonzero(was_probed.to_numpy())[:_MOST_SELECTIONS].tolist():
        own, name = results.isel(selection=selection), names[selection]
        last = int(own["selection_last_round"])
        if own["selection_method"].item() == "segments":
            yield _segment_rounds(own, name, last)
        elif np.isfinite(own["selection_best"].to_numpy()[last]):
            yield _rounds(own, name, last)
            yield _periods(own, name, last)
    if "bounds_in_study" in results:
        has_bounds = (results["bounds_in_study"] & results["cost_lower_bound"].notnull()).any("scenario")
        for selection in np.flatnonzero(has_bounds.to_numpy()).tolist():
            yield _bounds(results.isel(selection=selection), names[selection], scenarios)


def _segment_rounds(own: xr.Dataset, name: str, last: int) -> Table:
    is_proven = bool(own["selection_max_gap"])
    passed_on = own["selection_lengths"].count("segment").to_numpy()
    body = []
    for round_number in range(last + 1):
        solved = (own["probe_round"].to_numpy() == round_number) & own["probe_score"].notnull().to_numpy()
        score = own["selection_score"].to_numpy()[round_number]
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


def _rounds(own: xr.Dataset, name: str, last: int) -> Table:
    body = []
    for at in range(last + 1):
        solved = (own["probe_round"].to_numpy() == at) & own["probe_score"].notnull().to_numpy()
        lost = np.nansum(own["probe_unserved"].to_numpy()[solved], axis=1).max(initial=0)
        kept = " (kept)" if at == own["selection_best"].to_numpy()[last] else ""
        body.append([f"{at}{kept}", str(solved.sum()), number(own["selection_score"].to_numpy()[at]), number(lost)])
    unit = own["probe_unserved"].attrs["units"]
    return Table(
        f"Rounds of {name}",
        "Round 0 has Ward's periods. The score is the misfit of the probes' marginal values and cost on the full "
        "series, plus their lost load: lower is better. Only the rounds with all probes compete.",
        ["Round", "Probes", "Score", f"Most unserved ({unit})"],
        body,
    )


def _periods(own: xr.Dataset, name: str, last: int) -> Table:
    choice, reasons = own["selection_choice"].to_numpy(), own["selection_reason"].to_numpy()[last]
    chosen, weights = np.unique(choice[choice >= 0], return_counts=True)
    body = [[str(at + 1), str(weight), _WHY[Reason(reasons[at])]] for at, weight in zip(chosen, weights, strict=True)]
    return Table(f"Periods of {name}", "They are counted from 1.", ["Period", "Weight", "Why"], body)


def _bounds(own: xr.Dataset, name: str, scenarios: list[str]) -> Table:
    body, unit = [], own["cost"].attrs.get("units", "no unit")
    for at in np.flatnonzero(own["bounds_in_study"].to_numpy()).tolist():
        low, high = (own[f"cost_{side}_bound"].to_numpy()[at] for side in ("lower", "upper"))
        cells = ["none found" if np.isinf(bound) else number(bound) for bound in (low, high)]
        body.append(
            [scenarios[at], *cells, percent((high - low) / abs(high)) if np.isfinite(high - low) and high else ""]
        )
    return Table(
        f"Bounds from {name}",
        f"Each probe's least cost on the full series, with no load lost ({unit}).",
        ["Probe", "At least", "At most", "Gap"],
        body,
    )
