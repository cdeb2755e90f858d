"""The numbers and words that the report's script draws, as plain values for JSON.

Errors are in per cent, and None stands for a missing number. Lists "by candidate" follow `Candidates.all`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import tomli_w
import xarray as xr

from repsweep.aggregation.methods import METHODS
from repsweep.analysis import formats
from repsweep.analysis.advice import (
    LUCKY_DIP,
    MAY_BE_LUCK,
    applying,
    judged_by_default,
    scenarios_in_words,
    speed_in_words,
    what_to_try,
)
from repsweep.analysis.bands import widest_band
from repsweep.analysis.candidates import Candidate, Candidates
from repsweep.analysis.colours import timeline_looks
from repsweep.analysis.deviations import deviation
from repsweep.analysis.findings import regret_sentence
from repsweep.analysis.formats import capitalised
from repsweep.analysis.labels import SIZE_OPTIONS, Selector, distinguishing_options, find_reference
from repsweep.analysis.quantities import Measured, Thresholds, measure, shown
from repsweep.analysis.refinement import proof_sentence
from repsweep.analysis.report.outlines import outlines_around
from repsweep.analysis.titles import output_title, quantity_titles, reference_title, relevance_in_words

Json: TypeAlias = "Mapping[str, Json] | Sequence[Json] | str | float | None"

_MOST_DOTS = 1500
"""A chart with more cases than this shows only each timeline's least, median and greatest."""
_MOST_CELLS = 60_000
"""Of all heat maps together. Beyond it, each keeps its largest regions."""
_FEWEST_PLACES = 10
_EXACT = 5e-5
"""A quantity whose errors all round to 0.00 %, as one that stays at its bound, gets no row and no chart."""
_COSTS_OF_ERROR = {"regret": 100, "unserved_energy": 1}
"""What the re-dispatch gives, and the factor with which it is shown."""


def page_data(
    results: xr.Dataset, candidates: Candidates, tolerance: float, reference: Selector, thresholds: Thresholds
) -> dict[str, Json]:
    """Gather all that the page's script needs."""
    chosen = find_reference(results, reference)
    against = reference_title(results, chosen)
    deviations = shown(results, deviation(results, reference=reference, thresholds=thresholds))
    measured, titles = measure(results, thresholds), quantity_titles(results)
    compared = [str(name) for name, array in deviations.data_vars.items() if array.notnull().any()]
    n_regional = sum(bool(measured[name].place) for name in compared)
    most_places = max(_MOST_CELLS // (len(candidates.all) * max(n_regional, 1)), _FEWEST_PLACES)

    judged, quantities = judged_by_default(results, deviations), []
    for name in compared:
        quantity, errors = measured[name], 100 * candidates.by_case(deviations[name].to_numpy())
        if np.isnan(errors).all():
            continue
        worst = candidates.worst(deviations[name])
        entry: dict[str, Json] = {
            "name": name,
            "title": capitalised(titles[name]),
            "words": titles[name],
            "unit": quantity.unit,
            "built": name == "cost" or quantity.is_built,
            "judged": name in judged,
            "exact": name != "cost" and bool(np.nanmax(worst) < _EXACT),
            # Unrounded fractions, so that the page and `recommend` agree for every tolerance.
            "error": _plain(worst, digits=17),
            "steady": _plain(candidates.steady(worst), digits=17),
        }
        if quantity.place:
            entry |= _by_place(results, candidates, quantity, errors, most_places)
        else:
            band = widest_band(results, name) if chosen.is_benchmark else None
            entry |= _spread(errors)
            if band:
                ends = _plain(100 * np.clip(band[:2], -1e6, 1e6))
                entry["band"] = {"ends": ends, "words": band.label[0].lower() + band.label[1:]}
        quantities.append(entry)

    looks = timeline_looks(results)
    families = {one.family: looks[one.first_timeline]._asdict() for one in candidates.all}
    return {
        "tolerance": tolerance,
        "reference": against,
        "reference_steps": candidates.reference_steps,
        "reference_seconds": _plain(np.fmax.reduce(candidates.reference_seconds[candidates.complete])),
        "reference_proof": proof_sentence(results, np.unique(chosen.positions).tolist(), against),
        "lucky_dip": LUCKY_DIP,
        "cases": candidates.case_names,
        "in_cases": scenarios_in_words(int(candidates.compared.sum()), len(candidates.compared)),
        "families": [{"title": title, **look} for title, look in families.items()],
        "candidates": _candidates(results, candidates, list(families), against),
        "fastest_first": candidates.fastest_first().tolist(),
        "quantities": quantities,
        "costs_of_error": _costs_of_error(results, candidates),
        "map": _map(results),
    }


def _candidates(results: xr.Dataset, candidates: Candidates, families: list[str], reference: str) -> list[Json]:
    distinguishing, entries = distinguishing_options(results), list[Json]()
    for number, candidate in enumerate(candidates.all):
        own_seconds = candidates.seconds[number]
        entries.append(
            {
                "title": candidate.title,
                "family": families.index(candidate.family),
                "complete": bool(candidates.complete[number]),
                "advisable": bool(candidates.advisable[number]),
                "steps": _plain(candidate.steps, digits=9),
                "seconds": _plain(own_seconds),
                "time": formats.seconds(own_seconds),
                "speedup": _plain(candidates.reference_seconds[number] / max(own_seconds, 1e-9), digits=2),
                "speed": speed_in_words(results, candidates, number, reference),
                "size": _size_in_words(candidate),
                "caveat": MAY_BE_LUCK if candidates.is_longest(number) else "",
                "regret": regret_sentence(results, candidate.positions, candidate.title),
                "proof": proof_sentence(results, candidate.positions, candidate.title),
                "to_try": what_to_try(candidates, candidate),
                "study": _study_table(candidate, list(distinguishing[candidate.first_timeline])),
            }
        )
    return entries


def _size_in_words(candidate: Candidate) -> str:
    count, hours = float(candidate.options["n_periods"]), candidate.options["period_hours"]
    if count:
        return formats.counted(count, "day" if hours == 24 else "period")
    return formats.counted(candidate.steps, "step")


def _study_table(candidate: Candidate, distinguishing: list[str]) -> str:
    """Write the table that asks for a candidate in a study, with the options that are not its method's defaults."""
    method = METHODS.get(str(candidate.options["method"]))
    defaults = {name: field.default for name, field in method.model_fields.items()} if method else {}
    options = {}
    for name, value in applying(candidate).items():
        # The model may have other defaults for these than the method has.
        is_needed = name in ("storage", *distinguishing) or value != defaults.get(name)
        if is_needed and value != "" and (value or name not in SIZE_OPTIONS):
            options[name] = int(value) if isinstance(value, float) and value.is_integer() else value
    return "[[aggregation]]\n" + tomli_w.dumps(options)


def _spread(values: np.ndarray) -> dict[str, Json]:
    """Describe values by (case, candidate): each candidate's least, median and greatest, and all if they are few."""
    unknown = np.isnan(values)
    return {
        "least": _plain(np.fmin.reduce(values, axis=0)),
        "greatest": _plain(np.fmax.reduce(values, axis=0)),
        "median": _plain(np.ma.median(np.ma.masked_invalid(values), axis=0).filled(np.nan)),
        "least_case": np.where(unknown, np.inf, values).argmin(axis=0).tolist(),
        "greatest_case": np.where(unknown, -np.inf, values).argmax(axis=0).tolist(),
        "all": _plain(values.T) if (~unknown).sum() <= _MOST_DOTS and values.size <= 10 * _MOST_DOTS else None,
    }


def _by_place(
    results: xr.Dataset, candidates: Candidates, quantity: Measured, errors: np.ndarray, most_places: int
) -> dict[str, Json]:
    """Describe errors by (case, candidate, place): for each candidate and place, its worst case.

    Places that never count are left out, and the others are ordered by their size in the reference.
    """
    values = quantity.values.to_numpy()
    reference_values = candidates.of_reference(values)
    size = np.fmax.reduce(abs(reference_values), axis=0)
    counting = np.flatnonzero(np.isfinite(errors).any(axis=(0, 1)))
    kept = counting[np.argsort(-size[counting], kind="stable")][:most_places]
    worst_case = np.nan_to_num(abs(errors[:, :, kept]), nan=-1).argmax(axis=0)
    candidate = np.arange(len(candidates.all))[:, None]
    return {
        "place": quantity.place,
        "rule": relevance_in_words(quantity),
        "places": results[quantity.place].to_numpy()[kept].astype(str).tolist(),
        "n_places": len(counting),
        "sizes": _plain(size[kept]),
        "least": _plain(np.fmin.reduce(errors, axis=(0, 2))),
        "greatest": _plain(np.fmax.reduce(errors, axis=(0, 2))),
        "worst": _plain(errors[worst_case, candidate, kept]),
        "worst_case": worst_case.tolist(),
        "reference_value": _plain(reference_values[worst_case, kept], digits=3),
    }


def _costs_of_error(results: xr.Dataset, candidates: Candidates) -> list[Json]:
    entries: list[Json] = []
    for name, factor in _COSTS_OF_ERROR.items():
        values = factor * candidates.by_case(results[name].to_numpy()) if name in results else np.full(1, np.nan)
        if not np.isnan(values).all():
            unit = "%" if name == "regret" else results[name].attrs.get("units", "")
            entries.append({"name": name, "title": output_title(name), "unit": unit, **_spread(values)})
    return entries


def _map(results: xr.Dataset) -> Json:
    """Return where each region lies, and the coasts and borders around them. None if the model does not say."""
    if "region_longitude" not in results or "region_latitude" not in results:
        return None
    points = np.column_stack([results["region_longitude"], results["region_latitude"]]).astype(float)
    located = np.isfinite(points).all(axis=1)
    # A network without coordinates has all its buses at 0, 0.
    if len(np.unique(points[located], axis=0)) < 2:
        return None
    bounds, outlines = outlines_around(points[located])
    return {
        "regions": results["region"].to_numpy()[located].astype(str).tolist(),
        "points": _plain(points[located], digits=7),
        "bounds": _plain(bounds, digits=7),
        "outlines": None if outlines is None else _plain(outlines.T, digits=5),
    }


def _plain(values: np.ndarray | float, digits: int = 4) -> Json:
    """Round numbers to some significant digits, as nested lists in which None stands for NaN."""
    if isinstance(values, np.ndarray):
        return [_plain(value, digits) for value in (values if values.ndim > 1 else values.tolist())]
    return float(f"{values:.{digits}g}") if math.isfinite(values) else None
