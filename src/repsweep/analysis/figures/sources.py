"""Figures of where the error comes from."""

import json
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from repsweep.analysis.colours import timeline_looks
from repsweep.analysis.deviations import deviation, worst
from repsweep.analysis.figures import style
from repsweep.analysis.formats import capitalised
from repsweep.analysis.labels import (
    Selector,
    as_results,
    days,
    find_reference,
    largest_family,
    timeline_names,
    typical_timeline,
)
from repsweep.analysis.quantities import choose, shown, totals_of
from repsweep.analysis.sources import complete_timelines, error_sources, variance_shares
from repsweep.analysis.titles import quantity_titles, reference_title, timeline_titles
from repsweep.data.inputs import START_TIME
from repsweep.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_SOURCES = {"periods": "Choice of periods", "storage": "Treatment of storage"}
_MOST_BARS = 12
_LEAST_PERCENT = 0.01
"""Where a logarithmic axis of errors ends."""


def plot_error_sources(
    results: xr.Dataset, quantity: str = "cost", ax: "Axes | None" = None, *, reference: Selector = None
) -> "Axes":
    """Draw the parts of a total's deviation that are due to the choice of periods and to storage."""
    results = as_results(results)
    split = error_sources(results, reference=reference)
    parts = 100 * choose(split, quantity)
    ax = style.axes(ax, results, f"sources of the error in {quantity_titles(results)[quantity]}")
    members = largest_family(split)[1]
    members = members[parts.notnull().any(["source", "scenario"]).to_numpy()[members]]
    if not members.size:
        return style.say(ax, "No case can be compared yet.")
    drawn = np.flatnonzero(complete_timelines(results) >= 0)[members]
    size = days(results)[drawn]
    for number, (source, label) in enumerate(_SOURCES.items()):
        part, colour = parts.isel(timeline=members).sel(source=source), style.colour(number)
        ax.fill_between(size, part.min("scenario"), part.max("scenario"), color=colour, alpha=0.2, linewidth=0)
        ax.plot(size, part.median("scenario"), style.line(number), color=colour, label=f"{label} (median, range)")
    ax.axhline(0, color="black", linewidth=0.8)
    lowest, highest = ax.get_ylim()
    ax.set_ylim(min(lowest, -0.1), max(highest, 0.1))  # So that the solver's noise does not fill the axes.
    style.size_axis(ax, results, drawn, of=timeline_titles(results)[drawn[0]].full_family)
    against = reference_title(results, find_reference(results, reference))
    ax.set_ylabel(style.literal(f"Deviation from {against} (%)"), fontsize=9)
    style.legend(ax)
    return ax


def plot_variance(
    results: xr.Dataset,
    of: str = "deviation",
    ax: "Axes | None" = None,
    *,
    timeline: Selector = None,
    reference: Selector = None,
) -> "Axes":
    """Draw each parameter's share of the variance: of the deviations on one timeline, or of the reference's results."""
    results = as_results(results)
    chosen = find_reference(results, reference)
    position = typical_timeline(results, timeline, chosen.positions)
    if of == "result" and timeline is None:
        position = chosen.positions[position]
    shares = shown(results, variance_shares(results, of, reference=reference)).isel(timeline=position)
    ax = style.axes(ax, results, f"what drives the {'errors' if of == 'deviation' else 'results'}")
    names = [str(name) for name in shares.data_vars][:_MOST_BARS]
    table = 100 * shares[names].to_dataarray().to_numpy()
    if np.isnan(table).any():
        return style.say(ax, "Not every scenario is solved yet.")
    rows, starts = np.arange(len(names)), np.cumsum(table, axis=1) - table
    for number, parameter in enumerate(shares["parameter"].to_numpy()):
        is_rest = parameter == "interactions"
        ax.barh(
            rows,
            table[:, number],
            0.45,
            left=starts[:, number],
            label=style.literal(parameter),
            color="#d9d9d9" if is_rest else style.colour(number),
            hatch="" if is_rest else "//" * (number // len(style.MARKERS)),
            edgecolor="white",
        )
    titles = quantity_titles(results)
    for row, name in enumerate(names):
        label = style.literal(f" {capitalised(titles[name])}")
        ax.text(0, row - 0.22, label, va="bottom", fontsize=9 if len(names) < 8 else 7)
    ax.set(xlim=(0, 100), ylim=(len(names) - 0.5, -0.9), yticks=[])
    title = timeline_titles(results)[position].full_name
    ax.set_xlabel(style.literal(f"Share of the variance between scenarios (%): {title}"), fontsize=9)
    style.legend(ax)
    return ax


def plot_input_error(results: xr.Dataset, ax: "Axes | None" = None, *, reference: Selector = None) -> "Axes":
    """Draw the error in the series' means, peaks and duration curves, beside the error in the results."""
    results = as_results(results)
    chosen = find_reference(results, reference)
    members = largest_family(results, chosen.positions)[1]
    ax = style.axes(ax, results, "error in the inputs and in the results")
    if not members.size:
        return style.say(ax, "There is no reduced timeline.")
    size = days(results)[members]
    input_errors = 100 * abs(results["input_error"]).mean("input").isel(timeline=members)
    for number, name in enumerate(input_errors["input_measure"].to_numpy()):
        error = input_errors.sel(input_measure=name).clip(_LEAST_PERCENT)
        ax.plot(size, error, style.line(number + 1), color=style.GREY, label=f"Inputs: {name.replace('_', ' ')}")

    deviations = shown(results, deviation(results, reference=reference))
    cost, *totals = (100 * worst(deviations[name])[members] for name in totals_of(deviations))
    against = "" if chosen.is_benchmark else style.literal(f" against {reference_title(results, chosen)}")
    ax.plot(size, cost.clip(_LEAST_PERCENT), color="black", linewidth=1.6, label=f"Results: system cost{against}")
    if totals:
        error = np.fmax.reduce(totals).clip(_LEAST_PERCENT)
        colour = timeline_looks(results)[members[0]].colour
        ax.plot(size, error, color=colour, linewidth=1.6, label=f"Results: worst total{against}")
    style.log_scale(ax, "y")
    style.size_axis(ax, results, members, of=timeline_titles(results)[members[0]].full_family)
    ax.set_ylabel("Absolute error (%)\ninputs: mean of all series", fontsize=9)
    style.legend(ax)
    return ax


def plot_calendar(results: xr.Dataset, timeline: Selector = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a row for each chosen period, with a mark on every period of the year that it stands for."""
    results = as_results(results)
    position = typical_timeline(results, timeline)
    periods = results.isel(timeline=position)
    period_days, period_map = float(periods["period_hours"]) / 24, periods["period_map"].to_numpy()
    period_map = period_map[period_map >= 0]
    if not period_map.size or not period_days:
        raise InputError(f"{timeline_names(results)[position]} has no chosen periods to show. Name another timeline.")
    ax = style.axes(ax, results, "the chosen periods")
    count, n_days = int(periods["actual_periods"]), len(period_map) * period_days
    middles, height = (np.arange(len(period_map)) + 0.5) * period_days, min(160 / count, 9)
    colour = timeline_looks(results)[position].colour
    ax.plot(middles, period_map + 1, "|", color=colour, markersize=height, label="Stands for")
    sources = middles[periods["period_source"].to_numpy()[:count]]
    ax.plot(sources, np.arange(count) + 1, "o", color="black", markersize=min(height, 5), label="Chosen")
    title = timeline_titles(results)[position].full_name
    ax.set_xlabel(style.literal(f"Day of the series: {title}"))
    if abs(n_days - 365) <= max(period_days, 1) and _starts_in_january(results):
        ax.set_xticks(_MONTH_STARTS, _MONTHS, fontsize=8, ha="left")
        ax.set_xlabel(style.literal(title))
    ax.set(xlim=(0, n_days), ylim=(count + 1, 0), ylabel="Representative period")
    ax.set_yticks(np.unique(np.linspace(1, count, 5).round()))
    style.legend(ax)
    return ax


def _starts_in_january(results: xr.Dataset) -> bool:
    """Return whether the series begin within a day of New Year, as those without a date are taken to."""
    start = json.loads(results.attrs["identity"])["data"].get(START_TIME, "")
    return not start[:1].isdigit() or start[5:10] in ("12-31", "01-01")
