"""Figures of the error: how large it is, what it costs, and what less of it would cost."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from repsweep.analysis.bands import widest_band
from repsweep.analysis.candidates import Candidates
from repsweep.analysis.colours import timeline_looks
from repsweep.analysis.deviations import deviation
from repsweep.analysis.figures import style
from repsweep.analysis.formats import capitalised
from repsweep.analysis.labels import Positions, Reference, Selector, as_results, days, find_reference
from repsweep.analysis.quantities import REGIONAL, Thresholds, choose, measure, shown, totals_of
from repsweep.analysis.titles import output_title, quantity_titles, reference_title, relevance_in_words
from repsweep.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTHING = "No case can be compared yet."
_MOST_MARKED = 40
"""A line through more timelines than this gets no markers."""
_LEAST_PERCENT = 0.01
"""Where a logarithmic axis of errors ends."""


def plot_deviation(
    results: xr.Dataset, quantity: str = "cost", ax: "Axes | None" = None, *, reference: Selector = None
) -> "Axes":
    """Draw a total's ratio to the reference, with a thin line for each scenario and a colour for each method.

    These are the paper's Figures 1 and 2, and its supplement's Figure 2. A near-optimal band lies behind.
    """
    results = as_results(results)
    chosen = find_reference(results, reference)
    ratio = 1 + choose(deviation(results, reference=reference), quantity).to_numpy()
    if ratio.ndim != 2:
        raise InputError(f"{quantity!r} has a value for each region. Draw it with plot_regional.")
    ax = style.axes(ax, results, quantity_titles(results)[quantity])
    if not _draw_scenarios(ax, results, ratio, chosen.positions):
        return style.say(ax, _NOTHING)
    _finish_ratio(ax, results, quantity, chosen)
    return ax


def plot_regional(
    results: xr.Dataset,
    quantity: str,
    ax: "Axes | None" = None,
    *,
    reference: Selector = None,
    thresholds: Thresholds = None,
) -> "Axes":
    """Draw a dot for each region that counts, in each scenario, and the envelope of the dots.

    This is the paper's Figure 3 and, with `thresholds={"wind": 0.4}`, its supplement's Figures 3 and 4.
    """
    results = as_results(results)
    name, chosen = REGIONAL + quantity.removeprefix(REGIONAL), find_reference(results, reference)
    deviations = choose(deviation(results, reference=reference, thresholds=thresholds), name)
    rule = relevance_in_words(measure(results, thresholds)[name])
    ax = style.axes(ax, results, quantity_titles(results)[name], filter(None, [rule]))
    ratio = 1 + deviations.transpose("timeline", ...).to_numpy().reshape(deviations.sizes["timeline"], -1)
    size, families = days(results), list(style.drawn_families(results, chosen.positions))
    drawn = np.concatenate([np.zeros(0, int), *(family.members for family in families)])
    if not np.isfinite(ratio[drawn]).any():
        return style.say(ax, "No region counts, or no case can be compared yet.")
    for label, members, colour, marker, line in families:
        x, y = np.broadcast_arrays(size[members, None], ratio[members])
        known = np.isfinite(y)
        ax.plot(
            x[known],
            y[known],
            marker,
            color=colour,
            markersize=1.6 if len(members) > _MOST_MARKED else 3.5,
            markeredgewidth=0,
            alpha=0.3,
            rasterized=known.sum() > style.MOST_VECTOR_POINTS / 2,
        )
        ax.plot(size[members], np.fmin.reduce(y, axis=1), line, color=colour, linewidth=0.8, label=label)
        ax.plot(size[members], np.fmax.reduce(y, axis=1), line, color=colour, linewidth=0.8)
    style.size_axis(ax, results, drawn)
    _finish_ratio(ax, results, name, chosen)
    return ax


def plot_solve_time(results: xr.Dataset, ax: "Axes | None" = None, *, reference: Selector = None) -> "Axes":
    """Draw the worst error against the time that a case takes.

    With one family of timelines there is a line for each total. With several there is a line for each family, which
    shows the worst of the cost and the totals.
    """
    results = as_results(results)
    chosen, deviations = find_reference(results, reference), shown(results, deviation(results, reference=reference))
    candidates = Candidates(results, chosen)
    errors = {
        name: np.maximum(100 * candidates.worst(deviations[name]), _LEAST_PERCENT) for name in totals_of(deviations)
    }
    by_family: dict[str, list[int]] = {}
    for number in np.flatnonzero(np.isfinite(errors["cost"] + candidates.seconds)).tolist():
        by_family.setdefault(candidates.all[number].family, []).append(number)
    for numbers in by_family.values():
        numbers.sort(key=candidates.seconds.__getitem__)
    ax = style.axes(ax, results, "error against solve time", by_family if len(by_family) == 1 else ())
    if not by_family:
        return style.say(ax, _NOTHING)

    def draw(numbers: list[int], error: np.ndarray, label: str, colour: str, marker: int, line: int = 0) -> None:
        ax.plot(
            candidates.seconds[numbers],
            error[numbers],
            style.line(line),
            color=colour,
            marker=style.marker(marker),
            markersize=4 if len(numbers) < _MOST_MARKED else 0,
            linewidth=1.1,
            label=style.literal(label),
        )

    if len(by_family) == 1:
        (numbers,), titles = by_family.values(), quantity_titles(results)
        for series, name in enumerate(list(errors)[: len(style.MARKERS)]):
            draw(numbers, errors[name], capitalised(titles[name]), style.colour(series), series)
        _mark_sizes(ax, results, candidates, numbers)
    else:
        looks, worst = timeline_looks(results), np.fmax.reduce(list(errors.values()))
        for family, numbers in by_family.items():
            draw(numbers, worst, family, *looks[candidates.all[numbers[0]].first_timeline])
    against = reference_title(results, chosen)
    reference_seconds = np.fmax.reduce(candidates.reference_seconds)
    if np.isfinite(reference_seconds):
        ax.axvline(reference_seconds, color=style.GREY, linestyle=":", label=style.literal(f"Solve time of {against}"))
    least, greatest = ax.dataLim.intervaly
    ax.set_ylim(least / 1.5, 1.5 * greatest)
    style.log_scale(ax, "x")
    style.log_scale(ax, "y")
    worst_of = "" if len(by_family) == 1 else " of cost and totals"
    ax.set(xlabel="Mean solve time of a case (s)", ylabel=f"Worst error{worst_of} (%)")
    ax.grid(axis="y", color=style.GRID)
    style.legend(ax)
    return ax


def _mark_sizes(ax: "Axes", results: xr.Dataset, candidates: Candidates, numbers: list[int]) -> None:
    """Write the days of some timelines along the axis of solve time, as many as there is room for."""
    seconds = candidates.seconds[numbers].clip(1e-9)
    least_ratio, last = (seconds[-1] / seconds[0]) ** (1 / 9), 0.0
    for number, time in zip(numbers, seconds, strict=True):
        timeline = candidates.all[number].first_timeline
        if time >= least_ratio * last and results["period_hours"][timeline]:
            text, last = f"{days(results)[timeline]:g} d", time
            ax.text(time, 0.01, text, transform=ax.get_xaxis_transform(), ha="center", fontsize=8, color=style.GREY)


def plot_regret(results: xr.Dataset, quantity: str = "regret", ax: "Axes | None" = None) -> "Axes":
    """Draw what each design does on the full series: its `regret`, `unserved_energy` or `unserved_hours`."""
    results = as_results(results)
    if "regret" not in results:
        raise InputError("The run has no re-dispatch. Add [redispatch] to its study, and run again.")
    array = choose(results[["regret", "unserved_energy", "unserved_hours"]], quantity)
    is_regret = quantity == "regret"
    title = "Regret" if is_regret else output_title(quantity)
    ax = style.axes(ax, results, f"{title} on the full series")
    values = array.to_numpy() * (100 if is_regret else 1)
    if not _draw_scenarios(ax, results, values, but=()):
        return style.say(ax, "No design has been operated yet.")
    largest = np.nanmax(values)
    ax.set_yscale("symlog", linthresh=1 if is_regret else max(10 ** np.floor(np.log10(largest + 1) - 2), 1))
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    ax.set_ylim(0, 2 * largest or 1)
    ax.set_ylabel(style.literal(f"{title} ({'% of the optimum' if is_regret else array.attrs.get('units', '')})"))
    style.legend(ax)
    return ax


def _draw_scenarios(ax: "Axes", results: xr.Dataset, values: np.ndarray, but: Positions) -> bool:
    """Draw values by (scenario, timeline) over the size, with their median. Return whether there were any."""
    size, unknown = days(results), np.flatnonzero(~np.isfinite(values).any(axis=0))
    families = list(style.drawn_families(results, [*but, *unknown]))
    for label, members, colour, marker, line in families:
        x, y = size[members], values[:, members]
        # A value between two gaps would not show without a marker.
        needs_dots = len(x) == 1 or (np.isnan(y).any() and y.size < 1000)
        # One line with gaps draws far faster than a line for each scenario.
        ax.plot(
            np.tile(np.append(x, np.nan), len(y)),
            np.hstack([y, np.full((len(y), 1), np.nan)]).ravel(),
            color=colour,
            linewidth=0.6,
            alpha=0.45 if len(y) < 60 else 0.2,
            marker="." if needs_dots else "",
            markersize=3,
            rasterized=y.size > style.MOST_VECTOR_POINTS,
        )
        ax.plot(
            x,
            np.nanmedian(y, axis=0),
            line,
            color=colour,
            linewidth=1.6,
            marker=marker,
            markersize=4 if len(x) < _MOST_MARKED else 0,
            label=f"{label}: median" if label and len(y) > 1 else label,
        )
    if families:
        style.size_axis(ax, results, np.concatenate([family.members for family in families]))
    return bool(families)


def _finish_ratio(ax: "Axes", results: xr.Dataset, name: str, reference: Reference) -> None:
    """Give axes that show a ratio to the reference their y axis, their near-optimal band and their legend."""
    ax.axhline(1, color="black", linewidth=0.8)
    ax.set_ylabel(style.literal(f"Ratio to {reference_title(results, reference)}"), fontsize=9)
    low, high = ax.get_ylim()
    band = widest_band(results, name) if reference.is_benchmark else None
    if band is not None:
        least, most = 1 + band.least, 1 + band.most
        ax.axhspan(max(least, -1e6), min(most, 1e6), color="#F0E442", alpha=0.3, lw=0, zorder=0, label=band.label)
        low, high = min(low, max(least - 0.05, 0)), max(high, min(most + 0.05, 2 * high))
    ax.set_ylim(low, high)
    if high > 6:
        # A few wild ratios at very few days must not flatten the rest.
        ax.set_yscale("symlog", linthresh=2, linscale=1.5)
        ticks = [tick for tick in (0, 0.5, 1, 1.5, 2, 5, 10, 30, 100, 1000, 10000) if tick <= high]
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_ylim(-0.05, 1.3 * high)
        ax.set_ylabel(f"{ax.get_ylabel()}\nlogarithmic above 2")
    style.legend(ax)
