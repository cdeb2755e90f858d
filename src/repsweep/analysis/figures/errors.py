"""Figures of the error: how large it is, what it costs, and what less of it would cost."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from repsweep.analysis.deviations import Thresholds, deviation, worst
from repsweep.analysis.figures import style
from repsweep.analysis.flatness import near_optimal
from repsweep.analysis.labels import (
    Positions,
    Reference,
    Selector,
    as_results,
    days,
    families,
    find_reference,
    largest_family,
    mean_solve_seconds,
)
from repsweep.analysis.quantities import REGIONAL, choose, measure, shown, title
from repsweep.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTHING = "No case can be compared yet."


def plot_deviation(
    results: xr.Dataset, quantity: str = "cost", ax: "Axes | None" = None, *, reference: Selector = None
) -> "Axes":
    """A total's ratio to the reference, with a line for each scenario and a colour for each family.

    These are the paper's Figures 1 and 2, and its supplement's Figure 2. A near-optimal band lies behind.
    """
    results = as_results(results)
    chosen = find_reference(results, reference)
    ratio = 1 + choose(deviation(results, reference=reference), quantity).to_numpy()
    if ratio.ndim != 2:
        raise InputError(f"{quantity!r} has a value for each region. Draw it with plot_regional.")
    unit = measure(results)[quantity].unit
    ax = style.axes(ax, results, f"total {quantity}" if quantity != "cost" else "system cost")
    if not _lines(ax, results, ratio, chosen.positions):
        return style.say(ax, _NOTHING)
    _finish_ratio(ax, results, quantity, chosen, unit)
    return ax


def plot_regional(
    results: xr.Dataset,
    quantity: str,
    ax: "Axes | None" = None,
    *,
    reference: Selector = None,
    thresholds: Thresholds = None,
) -> "Axes":
    """A dot for each region that counts, in each scenario, and the envelope of the dots.

    This is the paper's Figure 3 and, with `thresholds={"wind": 0.4}`, its supplement's Figures 3 and 4.
    """
    results = as_results(results)
    name, chosen = REGIONAL + quantity.removeprefix(REGIONAL), find_reference(results, reference)
    array = choose(deviation(results, reference=reference, thresholds=thresholds), name)
    measured = measure(results, thresholds)[name]
    rule = (
        [f"{measured.relevance.name} ≥ {measured.threshold:g}"]
        if measured.relevance is not None and measured.threshold
        else []
    )
    ax = style.axes(ax, results, title(name, measured.place), rule)
    ratio, size = (
        1 + array.transpose("timeline", ...).to_numpy().reshape(array.sizes["timeline"], -1),
        days(results),
    )
    groups = families(results, but=chosen.positions)
    drawn = np.concatenate([np.zeros(0, int), *groups.values()])
    if not np.isfinite(ratio[drawn]).any():
        return style.say(ax, "No region counts, or no case can be compared yet.")
    for number, (family, members) in enumerate(groups.items()):
        x, y = np.broadcast_arrays(size[members, None], ratio[members])
        known, colour = np.isfinite(y), style.colour(number)
        many = known.sum() > style.MOST_VECTOR_POINTS / 2
        dots: Any = {
            "markersize": 1.6 if len(members) > 40 else 3.5,
            "markeredgewidth": 0,
            "alpha": 0.3,
            "rasterized": many,
        }
        ax.plot(x[known], y[known], style.MARKERS[number % len(style.MARKERS)], color=colour, **dots)
        for bound, label in ((np.fmin, family), (np.fmax, None)):
            label = style.literal(label) if label and len(groups) > 1 else None
            ax.plot(size[members], bound.reduce(y, axis=1), color=colour, linewidth=0.8, label=label)
    style.days_axis(ax, size[drawn])
    _finish_ratio(ax, results, name, chosen, measured.unit)
    return ax


def plot_solve_time(results: xr.Dataset, ax: "Axes | None" = None, *, reference: Selector = None) -> "Axes":
    """The worst deviation of each total against the time that a case takes, for the largest family."""
    results = as_results(results)
    chosen, deviations = find_reference(results, reference), shown(results, deviation(results, reference=reference))
    family, members = largest_family(results, chosen.positions)
    ax = style.axes(ax, results, "error against solve time", filter(None, [family]))
    seconds = mean_solve_seconds(results)
    members = members[np.isfinite(worst(deviations["cost"])[members])]
    if not members.size:
        return style.say(ax, _NOTHING)
    totals = [str(name) for name, array in deviations.data_vars.items() if array.ndim == 2]
    order = members[np.argsort(seconds[members])]
    for number, name in enumerate(totals[: len(style.COLOURS)]):
        marker: Any = {"marker": style.MARKERS[number], "markersize": 4 if len(members) < 40 else 0}
        error = np.maximum(100 * worst(deviations[name])[order], 0.01)
        ax.plot(
            seconds[order],
            error,
            color=style.colour(number),
            linewidth=1.1,
            label=style.literal(name),
            **marker,
        )
    room, last = np.log(seconds[order[-1]] / seconds[order[0]]) / 9, -np.inf
    for at in order:
        if np.log(seconds[at]) >= last + room:
            last = np.log(seconds[at])
            place: Any = {"transform": ax.get_xaxis_transform(), "ha": "center", "fontsize": 8, "color": style.GREY}
            ax.text(seconds[at], 0.01, f"{days(results)[at]:g} d", **place)
    if np.isfinite(seconds[chosen.positions[members[0]]]):
        ax.axvline(
            seconds[chosen.positions[members[0]]], color=style.GREY, linestyle=":", label=style.literal(chosen.name)
        )
    style.log_scale(ax, "x")
    style.log_scale(ax, "y")
    ax.margins(y=0.1)
    ax.set(xlabel="Mean solve time of a case (s)", ylabel="Worst deviation (%)")
    ax.grid(axis="y", color="#e4e4e4")
    style.legend(ax, ncols=2, columnspacing=1)
    return ax


def plot_regret(results: xr.Dataset, quantity: str = "regret", ax: "Axes | None" = None) -> "Axes":
    """What each design does on the full series: its `regret`, `unserved_energy` or `unserved_hours`."""
    results = as_results(results)
    if "regret" not in results:
        raise InputError("The run has no re-dispatch. Add [redispatch] to its study, and run again.")
    array = choose(results[["regret", "unserved_energy", "unserved_hours"]], quantity)
    words, is_regret = quantity.replace("_", " "), quantity == "regret"
    ax = style.axes(ax, results, f"{words} on the full series")
    values = array.to_numpy() * (100 if is_regret else 1)
    if not _lines(ax, results, values, but=()):
        return style.say(ax, "No design has been operated yet.")
    ax.set_yscale("symlog", linthresh=1 if is_regret else max(10 ** np.floor(np.log10(np.nanmax(values) + 1) - 2), 1))
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    ax.set_ylim(0, 2 * np.nanmax(values) or 1)
    ax.set_ylabel(style.literal(f"{words.capitalize()} ({'% of the optimum' if is_regret else array.attrs['units']})"))
    style.legend(ax)
    return ax


def _lines(ax: "Axes", results: xr.Dataset, values: np.ndarray, but: Positions) -> bool:
    """Draw each scenario's values over the days, with their median. Return whether there were any."""
    size, known = days(results), np.isfinite(values).any(axis=0)
    groups = {name: members[known[members]] for name, members in families(results, but).items() if known[members].any()}
    for number, (family, members) in enumerate(groups.items()):
        x, y, colour = size[members], values[:, members], style.colour(number)
        # One line with gaps draws far faster than a line for each scenario.
        gap = np.full((len(y), 1), np.nan)
        thin: Any = {
            "linewidth": 0.6,
            "alpha": 0.45 if len(y) < 60 else 0.2,
            "rasterized": y.size > style.MOST_VECTOR_POINTS,
        }
        dots: Any = {"marker": ".", "markersize": 3} if len(x) == 1 or (np.isnan(y).any() and y.size < 1000) else {}
        ax.plot(np.tile(np.append(x, np.nan), len(y)), np.hstack([y, gap]).ravel(), color=colour, **thin, **dots)
        label = style.literal(f"{family}: median" if len(y) > 1 else family)
        marker: Any = {"marker": style.MARKERS[number % len(style.MARKERS)], "markersize": 4 if len(x) < 40 else 0}
        ax.plot(x, np.nanmedian(y, axis=0), color=colour, linewidth=1.6, label=label, **marker)
    if groups:
        style.days_axis(ax, size[np.concatenate(list(groups.values()))])
    return bool(groups)


def _finish_ratio(ax: "Axes", results: xr.Dataset, name: str, reference: Reference, unit: str) -> None:
    ax.axhline(1, color="black", linewidth=0.8)
    units = f" ({unit} ÷ {unit})" if unit and "(" not in unit else ""
    ax.set_ylabel(style.literal(f"Ratio to {reference.name}" + units), fontsize=9)
    low, high = ax.get_ylim()
    if reference.is_benchmark and "near_optimal_value" in results:
        flat = near_optimal(results)
        if f"{name}_band" in flat and (band := flat[f"{name}_band"]).notnull().all("bound").any():
            # What lies outside the widest band is outside every scenario's and region's.
            ends = 1 + float(band.min()), 1 + float(band.max())
            explored = int(np.isfinite(band.to_numpy()).reshape(len(band), -1).any(axis=1).sum())
            label = f"within {100 * flat.attrs['slack']:g} % of the least cost"
            label += f" ({explored} of {len(band)} scenarios)" if explored < len(band) else ""
            ax.axhspan(
                max(ends[0], -1e6),
                min(ends[1], 1e6),
                color="#F0E442",
                alpha=0.3,
                linewidth=0,
                zorder=0,
                label=label,
            )
            low, high = min(low, max(ends[0] - 0.05, 0)), max(high, min(ends[1] + 0.05, 2 * high))
    ax.set_ylim(low, high)
    if high > 6:
        # A few wild ratios at very few days must not flatten the rest.
        ax.set_yscale("symlog", linthresh=2, linscale=1.5)
        ticks = [n for n in (0, 0.5, 1, 1.5, 2, 5, 10, 30, 100, 1000, 10000) if n <= high]
        ax.set_yticks(ticks, [f"{n:g}" for n in ticks])
        ax.set_ylim(-0.05, 1.3 * high)
        ax.set_ylabel(f"{ax.get_ylabel()}\nlogarithmic above 2")
    style.legend(ax, "lower right" if 1 - low > high - 1 else "upper right")
