"""What a run says of one timeline beyond the size of its errors, in sentences made from its numbers."""

import numpy as np
import xarray as xr

from repsweep.analysis.advice import judged_by_default
from repsweep.analysis.comparison import rank_methods
from repsweep.analysis.deviations import deviation, worst
from repsweep.analysis.flatness import near_optimal
from repsweep.analysis.formats import listed, percent
from repsweep.analysis.labels import Selector, days, families, find_reference, steps_per_day
from repsweep.analysis.quantities import REGIONAL, shown, totals_of
from repsweep.analysis.sources import complete_timelines, variance_shares
from repsweep.analysis.titles import price_unit, quantity_titles, timeline_titles
from repsweep.errors import InputError
from repsweep.store.layout import BENCHMARK

_SAME_COST, _SAME_TOTAL, _OTHER_SITING = 1e-6, 1e-3, 0.05


def findings(results: xr.Dataset, timeline: int, reference: Selector = None) -> list[str]:
    """Say whether a timeline's errors matter and where they come from, as far as the run can tell."""
    return [
        *_flat_optimum(results, timeline),
        *_storage(results, timeline, reference),
        *_equal_sitings(results, reference),
        *_main_parameter(results, timeline, reference),
        *_best_method(results, timeline, reference),
    ]


def regret_in_words(results: xr.Dataset, timeline: int) -> list[str]:
    """Say what a timeline's designs cost on the full series, or those of the nearest one that was re-dispatched."""
    if "regret" not in results:
        return []
    operated = results["regret"].notnull().any("scenario").to_numpy() & (results["method"].to_numpy() != BENCHMARK)
    if not operated.any():
        return []
    if not operated[timeline]:
        distance = abs(np.log(days(results) / days(results)[timeline]))
        timeline = int(np.argmin(np.where(operated, distance, np.inf)))
    return [regret_sentence(results, [timeline], timeline_titles(results)[timeline].full_name)]


def regret_sentence(results: xr.Dataset, timelines: list[int], title: str) -> str:
    """Say what the designs of some timelines cost on the full series at worst, or nothing if none was operated."""
    if "regret" not in results:
        return ""
    regret, energy, hours = (
        np.fmax.reduce(results[name].to_numpy()[:, timelines], axis=None)
        for name in ("regret", "unserved_energy", "unserved_hours")
    )
    if np.isnan(regret):
        return ""
    unit = results["unserved_energy"].attrs.get("units", "")
    unserved = (
        f"leave up to {energy:,.0f} {unit} unserved, in up to {hours:,.0f} hours" if hours else "serve all demand"
    )
    price = f"{results.attrs['voll']:,g} {price_unit(results['cost'].attrs.get('units', ''))}"
    return (
        f"Operated on the full series, the designs of {title} {unserved}. "
        f"They cost up to {percent(regret)} more than the optimum, with lost load at {price}."
    )


def _flat_optimum(results: xr.Dataset, timeline: int) -> list[str]:
    if "near_optimal_value" not in results:
        return []
    flat, titles = near_optimal(results).isel(timeline=timeline, missing_dims="ignore"), quantity_titles(results)
    outside, inside = [], []
    for name, array in flat.data_vars.items():
        if not str(name).endswith("_outside") or not array.count():
            continue
        title = titles[str(name).removesuffix("_outside")]
        if array.sum():
            outside.append(f"{title} ({int(array.sum())} of {int(array.count())} explored)")
        else:
            inside.append(title)
    parts = [f"the errors in {listed(inside)} lie inside it, so a flat optimum can explain them"] if inside else []
    parts += [f"the errors in {listed(outside)} fall outside it: these designs are wrong"] if outside else []
    band = f"Designs within {100 * flat.attrs['slack']:g} % of the least cost span a range of capacities"
    return [f"{band}. With {timeline_titles(results)[timeline].full_name}, {'; '.join(parts)}."] if parts else []


def _storage(results: xr.Dataset, timeline: int, reference: Selector) -> list[str]:
    complete = complete_timelines(results)[timeline]
    if complete in (-1, *find_reference(results, reference).positions):
        return []
    deviations = shown(results, deviation(results, reference=reference))
    errors = {name: worst(deviations[name])[complete] for name in totals_of(deviations)}
    if np.isnan(errors["cost"]):
        return []
    name = max(judged_by_default(results, deviations), key=errors.__getitem__)
    return [
        f"Even with every period kept, the treatment of storage leaves {quantity_titles(results)[name]} "
        f"off by up to {percent(errors[name])}."
    ]


def _equal_sitings(results: xr.Dataset, reference: Selector) -> list[str]:
    """Point out regional errors in cases that have the reference's very cost and total, and so are likely no errors."""
    deviations = shown(results, deviation(results, reference=reference))
    has_same_cost = abs(deviations["cost"].to_numpy()) < _SAME_COST
    titles, differing = quantity_titles(results), []
    for name in totals_of(deviations):
        if REGIONAL + name in deviations:
            has_same_total = abs(deviations[name].to_numpy()) < _SAME_TOTAL
            if (abs(deviations[REGIONAL + name].to_numpy()[has_same_cost & has_same_total]) > _OTHER_SITING).any():
                differing.append(titles[name])
    if not differing:
        return []
    return [
        f"Some timelines have the very cost and total of the reference, but place {listed(differing)} differently. "
        "Several sitings are then likely to be equally good, and those regional errors say little. "
        "[near_optimal] with regional = true shows how far each can move."
    ]


def _main_parameter(results: xr.Dataset, timeline: int, reference: Selector) -> list[str]:
    try:
        shares = variance_shares(results, reference=reference)["cost"].isel(timeline=timeline)
    except InputError:
        return []
    of_parameters = shares.to_numpy()[:-1]
    if of_parameters.size < 2 or not of_parameters.max() > 0.5:
        return []
    name = shares["parameter"].item(int(np.argmax(of_parameters)))
    return [
        f"With {timeline_titles(results)[timeline].full_name}, {name} alone explains "
        f"{percent(of_parameters.max())} of how the error in system cost varies between scenarios."
    ]


def _best_method(results: xr.Dataset, timeline: int, reference: Selector) -> list[str]:
    ranking = rank_methods(results, reference=reference)
    if ranking.empty:
        return []
    size = ranking["days"].iloc[np.argmin(abs(np.log(ranking["days"] / days(results)[timeline])))]
    at_size = ranking[ranking["days"] == size]
    best, last = at_size.iloc[0], at_size.iloc[-1]
    if percent(best["totals"]) == percent(last["totals"]):
        return []
    titles = timeline_titles(results)
    title_of = {name: titles[members[0]].full_family for name, members in families(results).items()}
    return [
        f"At {size * steps_per_day(results):,.0f} time steps, {title_of[best['timelines']]} get the totals best, "
        f"with a mean error of {percent(best['totals'])}, and {title_of[last['timelines']]} worst, with "
        f"{percent(last['totals'])}."
    ]
