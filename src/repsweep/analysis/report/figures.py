"""The report's static figures: those in the page, and the files for papers."""

import base64
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from repsweep.analysis.figures.errors import plot_deviation, plot_regional, plot_regret, plot_solve_time
from repsweep.analysis.figures.sources import plot_calendar, plot_error_sources, plot_input_error, plot_variance
from repsweep.analysis.labels import Selector, families, find_reference, parameters
from repsweep.analysis.quantities import REGIONAL, Measured, Thresholds, leading, measure
from repsweep.analysis.sources import complete_timelines
from repsweep.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Plot = Callable[..., "Axes"]
"""Draws a figure on the axes `ax`."""

FORMATS = ("svg", "pdf", "png")
_MOST_QUANTITIES = 8
_MOST_SPLIT = 5
_MOST_LEGEND_ROWS = 9
_STRICT_SHARE = 0.4
"""The supplement's stricter threshold, for quantities whose regions count by their share of demand."""


def embedded_figures(results: xr.Dataset, reference: Selector) -> dict[str, str]:
    """Draw the figures of where the error comes from. Return each as SVG in base 64, by its title."""
    plots, images = _source_plots(results, reference), {}
    if len(parameters(results)) < 2:
        plots = {name: plot for name, plot in plots.items() if not name.startswith("variance")}
    for _, figure in _drawn(plots):
        svg = io.BytesIO()
        _save(figure, svg, "svg")
        images[figure.axes[0].get_title("left")] = base64.b64encode(svg.getvalue()).decode()
    return images


def save_figures(results: xr.Dataset, folder: Path, reference: Selector, thresholds: Thresholds) -> None:
    """Write every figure that the run can give to a folder, in each of the `FORMATS`."""
    if not families(results, but=find_reference(results, reference).positions):
        return
    folder.mkdir(exist_ok=True)
    for name, figure in _drawn(_error_plots(results, reference, thresholds) | _source_plots(results, reference)):
        stem = re.sub(r"[^\w-]", lambda match: f"%{ord(match[0]):02x}", name)
        for suffix in FORMATS:
            _save(figure, folder / f"{stem}.{suffix}", suffix)


def _main_totals(results: xr.Dataset, measured: dict[str, Measured]) -> list[str]:
    """List the leading quantities, with those that are never built last."""
    names = [name for name in leading(results) if name in measured]
    names.sort(key=lambda name: not measured[name].is_built)
    return names[:_MOST_QUANTITIES]


def _error_plots(results: xr.Dataset, reference: Selector, thresholds: Thresholds) -> dict[str, Plot]:
    measured = measure(results, thresholds)
    plots: dict[str, Plot] = {
        "cost": partial(plot_deviation, results, "cost", reference=reference),
        "solve_time": partial(plot_solve_time, results, reference=reference),
    }
    for name in _main_totals(results, measured):
        plots[f"total_{name}"] = partial(plot_deviation, results, name, reference=reference)
        regional = measured.get(REGIONAL + name)
        if regional is None:
            continue
        plot = partial(plot_regional, results, name, reference=reference)
        plots[REGIONAL + name] = partial(plot, thresholds=thresholds)
        if regional.relevance is not None and regional.relevance.name == "demand_share":
            plots[f"major_{name}"] = partial(plot, thresholds={name: _STRICT_SHARE})
    return plots | {name: partial(plot_regret, results, name) for name in ("regret", "unserved_energy")}


def _source_plots(results: xr.Dataset, reference: Selector) -> dict[str, Plot]:
    plots: dict[str, Plot] = {}
    if (complete_timelines(results) >= 0).any():
        measured = measure(results)
        built = [name for name in _main_totals(results, measured) if measured[name].is_built]
        for name in ["cost", *built[:_MOST_SPLIT]]:
            plots[f"sources_{name}"] = partial(plot_error_sources, results, name, reference=reference)
    for of in ("result", "deviation"):
        plots[f"variance_of_{of}"] = partial(plot_variance, results, of, reference=reference)
    plots["input_error"] = partial(plot_input_error, results, reference=reference)
    plots["calendar"] = partial(plot_calendar, results)
    return plots


def _drawn(plots: dict[str, Plot]) -> Iterator[tuple[str, "Figure"]]:
    """Draw each plot on a figure of its own, and leave out those that the run cannot give."""
    from matplotlib.figure import Figure

    for name, plot in plots.items():
        # Fixed margins halve the time that a figure takes.
        figure = Figure(figsize=(6.2, 4.2), dpi=150)
        try:
            plot(ax=figure.add_axes((0.14, 0.125, 0.83, 0.8)))
        except InputError:
            continue
        yield name, figure


def _save(figure: "Figure", target: Path | io.BytesIO, suffix: str) -> None:
    import matplotlib

    legend = figure.axes[0].get_legend()
    # A legend of very many families reaches under the figure, which is then made taller.
    is_long = legend is not None and len(legend.get_texts()) > _MOST_LEGEND_ROWS
    box = "tight" if is_long else None
    # Text stays text, which can be edited, and the same figure gives the same file.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "repsweep", "pdf.fonttype": 42}):
        if suffix == "svg":
            figure.savefig(target, format=suffix, bbox_inches=box, metadata={"Date": None})
        else:
            figure.savefig(target, format=suffix, bbox_inches=box, dpi=200)
