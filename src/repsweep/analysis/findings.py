"""What a run shows, in plain sentences made from its numbers."""

from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from repsweep.analysis.comparison import rank_methods
from repsweep.analysis.deviations import deviation, worst
from repsweep.analysis.flatness import near_optimal
from repsweep.analysis.labels import (
    Selector,
    days,
    find_reference,
    mean_solve_seconds,
    timeline_names,
    typical_timeline,
)
from repsweep.analysis.quantities import REGIONAL, shown
from repsweep.analysis.sources import complete_timelines, variance_shares
from repsweep.analysis.tables import NO_RESULTS, NOT_REACHED, percent
from repsweep.errors import InputError
from repsweep.store.layout import BENCHMARK


def findings(results: xr.Dataset, table: pd.DataFrame, reference: Selector = None) -> list[str]:
    """The findings, most important first. `table` is the run's summary."""
    chosen, deviations = find_reference(results, reference), shown(results, deviation(results, reference=reference))
    at = typical_timeline(results, but=chosen.positions)
    if at in chosen.positions or table.empty or table["note"].eq(NO_RESULTS).all():
        return [f"No reduced timeline can be compared with {chosen.name} yet."]
    errors = {str(name): worst(array) for name, array in deviations.data_vars.items()}
    said = _size_of_error(results, errors, at, chosen.name) + _days_needed(table)
    seconds = mean_solve_seconds(results)
    if np.isfinite(ratio := seconds[chosen.positions[at]] / seconds[at]):
        said.append(
            f"A case takes {seconds[at]:.2g} s with {days(results)[at]:g} days, "
            f"and {ratio:,.0f} times as long on {chosen.name}."
        )
    said += _ranking(results, reference) + regret_in_words(results, at) + _flatness(results, at)
    if (complete := complete_timelines(results)[at]) not in (-1, *chosen.positions) and np.isfinite(
        errors["cost"][complete]
    ):
        name = max(
            (name for name in errors if not name.startswith(REGIONAL)),
            key=lambda name: errors[name][complete],
        )
        said.append(
            f"Even with every period kept, the treatment of storage "
            f"leaves {name} off by up to {percent(errors[name][complete])}."
        )
    with suppress(InputError):
        shares = variance_shares(results, reference=reference)["cost"].isel(timeline=at)
        if shares.size > 2 and float(shares[:-1].max()) > 0.5:
            name = shares["parameter"].item(int(np.argmax(shares.to_numpy())))
            said.append(f"{percent(float(shares.max()))} of the variance of the error in cost is due to {name} alone.")
    return said


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _size_of_error(results: xr.Dataset, errors: dict[str, np.ndarray], at: int, reference: str) -> list[str]:
    known = {name: error[at] for name, error in errors.items() if np.isfinite(error[at])}
    if "cost" not in known:
        return []
    said = [
        f"With {days(results)[at]:g} days ({timeline_names(results)[at]}), cost is at most "
        f"{percent(known.pop('cost'))} away from {reference}."
    ]
    for opening, regional in (("Totals are off by up to", False), ("Single regions are off by up to", True)):
        own = sorted((name for name in known if name.startswith(REGIONAL) == regional), key=lambda name: -known[name])
        if own:
            said.append(
                f"{opening} {_listed([f'{percent(known[n])} for {n.removeprefix(REGIONAL)}' for n in own[:5]])}."
            )
    return said


def _days_needed(table: pd.DataFrame) -> list[str]:
    said, tolerance = [], f"{100 * table.attrs['tolerance']:g} %"
    for family, rows in table.groupby("timelines", sort=False):
        rows = rows.rename(index=lambda name: name.replace(REGIONAL, "regional ", 1))
        reached = [f"{needed:g} for {name}" for name, needed in rows["days_needed"].dropna().items()]
        never = rows.index[rows["note"] == NOT_REACHED].tolist()
        parts = [f"the days needed to stay under {tolerance} are {_listed(reached[:8])}"] if reached else []
        parts += [f"no number of days tried keeps {_listed(never[:8])} under {tolerance}"] if never else []
        if parts:
            said.append(f"With {family}, {'; '.join(parts)}.")
    return said


def _ranking(results: xr.Dataset, reference: Selector) -> list[str]:
    table = rank_methods(results, reference=reference)
    if table.empty:
        return []
    size = table["days"].iloc[np.argmin(abs(np.log(table["days"] / 25)))]
    best, worst_one = (table[table["days"] == size].iloc[at] for at in (0, -1))
    return [
        f"At {size:g} days, the totals are nearest with {best['timelines']} (off by {percent(best['totals'])} on "
        f"average), and furthest with {worst_one['timelines']} ({percent(worst_one['totals'])})."
    ]


def _nearest(results: xr.Dataset, known: np.ndarray, at: int) -> int | None:
    """The reduced timeline with results that is most like a given one."""
    candidates = np.flatnonzero(known & (results["method"].to_numpy() != BENCHMARK))
    distance = abs(np.log(days(results)[candidates] / days(results)[at])) + (candidates != at) * 1e-6
    return int(candidates[np.argmin(distance)]) if candidates.size else None


def regret_in_words(results: xr.Dataset, at: int) -> list[str]:
    """What the designs of the operated timeline nearest to a given one cost, if there are any."""
    if (
        "regret" not in results
        or (own := _nearest(results, results["regret"].notnull().any("scenario").to_numpy(), at)) is None
    ):
        return []
    cases = results[["regret", "unserved_energy", "unserved_hours"]].isel(timeline=own)
    regret, energy, hours = (float(array.max()) for array in cases.data_vars.values())
    unit = results["unserved_energy"].attrs["units"]
    unserved = (
        f"leave up to {energy:,.0f} {unit} unserved, in up to {hours:,.0f} hours" if hours else "serve all demand"
    )
    return [
        f"Operated on the full series, the designs of {timeline_names(results)[own]} {unserved}. With lost load at "
        f"{results.attrs['voll']:,g} per MWh they cost up to {percent(regret)} more than the optimum."
    ]


def _flatness(results: xr.Dataset, at: int) -> list[str]:
    if "near_optimal_value" not in results:
        return []
    flat = near_optimal(results).isel(timeline=at, missing_dims="ignore")
    outside, inside = [], []
    for name, array in flat.data_vars.items():
        if str(name).endswith("_outside") and (count := int(array.count())):
            words = str(name).removesuffix("_outside").replace(REGIONAL, "regional ", 1)
            if beyond := int(array.sum()):
                outside.append(f"{words} ({beyond} of {count} explored)")
            else:
                inside.append(words)
    parts = [f"the errors in {_listed(inside)} lie inside it, so a flat optimum can explain them"] if inside else []
    parts += [f"the errors in {_listed(outside)} fall outside it: these designs are wrong"] if outside else []
    band = f"the range of sizes that cost within {100 * flat.attrs['slack']:g} % of the optimum"
    return [f"Set against {band}, at {days(results)[at]:g} days: {'; '.join(parts)}."] if parts else []
