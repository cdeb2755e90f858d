"""Figures of where the error comes from."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from repsweep.analysis.deviations import deviation, worst
from repsweep.analysis.figures import style
from repsweep.analysis.labels import (
    Selector,
    as_results,
    days,
    find_reference,
    largest_family,
    timeline_names,
    typical_timeline,
)
from repsweep.analysis.quantities import choose, shown
from repsweep.analysis.sources import error_sources, variance_shares
from repsweep.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


def plot_error_sources(
    results: xr.Dataset, quantity: str = "cost", ax: "Axes | None" = None, *, reference: Selector = None
) -> "Axes":
    """The parts of a total's deviation that are due to the choice of periods and to storage."""
    results = as_results(results)
    split = error_sources(results, reference=reference)
    family, members = largest_family(split)
    ax = style.axes(ax, results, f"sources of the error in {quantity}")
    array = 100 * choose(split, quantity).isel(timeline=members)
    if not (array := array.isel(timeline=array.notnull().any(["source", "scenario"]).to_numpy())).size:
        return style.say(ax, "No case can be compared yet.")
    size = array["modelled_hours"].to_numpy() / 24
    for number, (source, label) in enumerate((("periods", "choice of periods"), ("storage", "treatment of storage"))):
        part, colour = array.sel(source=source), style.colour(number)
        ax.fill_between(size, part.min("scenario"), part.max("scenario"), color=colour, alpha=0.2, linewidth=0)
        ax.plot(
            size,
            part.median("scenario"),
            color=colour,
            linestyle=("-", "--")[number],
            label=f"{label}: median, range",
        )
    ax.axhline(0, color="black", linewidth=0.8)
    style.days_axis(ax, size)
    ax.set_xlabel(style.literal(f"Days modelled ({family})"))
    ax.set_ylabel(style.literal(f"Deviation from {split.attrs['reference']} (%)"), fontsize=9)
    style.legend(ax, "lower right" if abs(array.min()) > abs(array.max()) else "upper right")
    return ax


def plot_variance(
    results: xr.Dataset,
    of: str = "deviation",
    ax: "Axes | None" = None,
    *,
    timeline: Selector = None,
    reference: Selector = None,
) -> "Axes":
    """Each parameter's share of the variance: of the deviations on one timeline, or of the reference's results."""
    results = as_results(results)
    chosen, shares = find_reference(results, reference), variance_shares(results, of, reference=reference)
    shares, at = shown(results, shares), typical_timeline(results, timeline, chosen.positions)
    at = chosen.positions[at] if of == "result" and timeline is None else at
    ax = style.axes(ax, results, f"what drives the {of}s")
    table = 100 * shares.isel(timeline=at).to_dataarray().to_numpy()[:12]
    if np.isnan(table).any():
        return style.say(ax, "Not every scenario is solved yet.")
    names, left = [style.literal(name) for name in shares.data_vars][:12], np.zeros(len(table))
    for number, parameter in enumerate(shares["parameter"].to_numpy()):
        look: dict[str, Any] = (
            {"color": "#d9d9d9"}
            if parameter == "interactions"
            else {"color": style.colour(number), "hatch": "//" * (number // len(style.COLOURS))}
        )
        ax.barh(
            np.arange(len(names)),
            table[:, number],
            0.5,
            left=left,
            label=style.literal(parameter),
            edgecolor="white",
            **look,
        )
        left += table[:, number]
    for row, name in enumerate(names):
        ax.text(0, row - 0.25, f" {name}", va="bottom", fontsize=9)
    ax.set(xlim=(0, 100), ylim=(len(names) - 0.5, -1.3), yticks=[])
    ax.set_xlabel(style.literal(f"Share of the variance (%), on {timeline_names(results)[at]}"), fontsize=9)
    style.legend(ax, "upper left", search=False, ncols=4, columnspacing=1, borderaxespad=0)
    return ax


def plot_input_error(results: xr.Dataset, ax: "Axes | None" = None, *, reference: Selector = None) -> "Axes":
    """The error in the series' means, peaks and duration curves, beside the error in the results."""
    results = as_results(results)
    chosen = find_reference(results, reference)
    family, members = largest_family(results, chosen.positions)
    ax = style.axes(ax, results, "error in the inputs and in the results")
    if not members.size:
        return style.say(ax, "There is no reduced timeline.")
    size, errors = (
        days(results)[members],
        100 * abs(results["input_error"]).mean("input").isel(timeline=members),
    )
    for number, name in enumerate(errors["input_measure"].to_numpy()):
        label = f"inputs: {name.replace('_', ' ')}, mean of all series"
        ax.plot(
            size,
            errors.sel(input_measure=name).clip(0.01),
            color=style.colour(number),
            linestyle="--",
            label=label,
        )
    deviations = shown(results, deviation(results, reference=reference))
    sizes = [worst(array) for name, array in deviations.data_vars.items() if array.ndim == 2 and name != "cost"]
    outputs = [
        ("cost", worst(deviations["cost"]), "black"),
        *([("totals", np.fmax.reduce(sizes), style.colour(3))] if sizes else []),
    ]
    for name, error, colour in outputs:
        label = f"results: {name}, worst case" + ("" if chosen.is_benchmark else f" against {chosen.name}")
        ax.plot(
            size,
            np.maximum(100 * error[members], 0.01),
            color=colour,
            linewidth=1.6,
            label=style.literal(label),
        )
    style.days_axis(ax, size)
    style.log_scale(ax, "y")
    ax.set(xlabel=style.literal(f"Days modelled ({family})"), ylabel="Absolute error (%)")
    style.legend(ax, "lower left")
    return ax


def plot_calendar(results: xr.Dataset, timeline: Selector = None, ax: "Axes | None" = None) -> "Axes":
    """A row for each chosen period, with a mark on every period of the year that it stands for."""
    results = as_results(results)
    at = typical_timeline(results, timeline)
    own = results.isel(timeline=at)
    count, sequence = int(own["actual_periods"]), own["period_map"].to_numpy()
    if not (sequence := sequence[sequence >= 0]).size or not (length := float(own["period_hours"]) / 24):
        raise InputError(f"{timeline_names(results)[at]} has no chosen periods to show. Name another timeline.")
    ax = style.axes(ax, results, "the chosen periods")
    middle = (np.arange(len(sequence)) + 0.5) * length
    height = min(160 / count, 9)
    ax.plot(middle, sequence + 1, "|", color=style.colour(0), markersize=height, label="stood for")
    chosen = middle[own["period_source"].to_numpy()[:count]]
    ax.plot(chosen, np.arange(count) + 1, "o", color=style.colour(1), markersize=min(height, 5), label="chosen")
    if abs(len(sequence) * length - 365) <= max(length, 1):
        ax.set_xticks(_MONTH_STARTS, _MONTHS, fontsize=8, ha="left")
        ax.set_xlabel(style.literal(timeline_names(results)[at]))
    else:
        ax.set_xlabel(style.literal(f"Day of the series ({timeline_names(results)[at]})"))
    ax.set(xlim=(0, len(sequence) * length), ylim=(count + 1, -0.1 * count), ylabel="Representative period")
    ax.set_yticks(np.unique(np.linspace(1, count, 5).round()))
    style.legend(ax, search=False, ncols=2, borderaxespad=0)
    return ax
