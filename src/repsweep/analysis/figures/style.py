"""What the figures share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
MARKERS = "os^Dv<P"
GREY = "#777777"
MOST_VECTOR_POINTS = 8000
"""More points than this are drawn as an image, also in SVG and PDF, to keep files small."""
_MOST_SEARCHED = 1000


def colour(number: int) -> str:
    """The colour of the n-th series."""
    return COLOURS[number % len(COLOURS)]


def literal(text: object) -> str:
    """Text that Matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def axes(ax: "Axes | None", results: xr.Dataset, title: str, notes: Iterable[str] = ()) -> "Axes":
    """The axes to draw on, with a title that says so if the data are synthetic."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]
    remarks = [*notes, *(["synthetic data"] if results.attrs.get("synthetic") else [])]
    suffix = f" ({', '.join(remarks)})" if remarks else ""
    ax.set_title(literal(title[:1].upper() + title[1:] + suffix), loc="left", fontsize=11, y=1.0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def days_axis(ax: "Axes", days: np.ndarray) -> None:
    """Days along x: on a logarithmic scale if they would otherwise crowd at the left."""
    ax.set_xlabel("Days modelled")
    ax.grid(axis="y", color="#e4e4e4")
    if days.size and days.max() > 8 * days.min() and np.median(days) < 0.3 * days.max():
        ax.set_xscale("log")
        ticks = [
            n
            for n in (0.1, 0.5, 1, 2, 5, 10, 25, 50, 100, 200, 365, 1000, 3650)
            if 0.9 * days.min() <= n <= 1.1 * days.max()
        ]
        ax.set_xticks(ticks, [f"{n:g}" for n in ticks])
        ax.minorticks_off()
    elif len(only := np.unique(days)) == 1:
        ax.set_xticks(only, [f"{only[0]:g}"])
    else:
        ax.locator_params(axis="x", integer=True)


def log_scale(ax: "Axes", axis: str) -> None:
    """A logarithmic scale with plain numbers. Over a short range, the powers of ten alone would be too few."""
    from matplotlib.ticker import LogLocator

    getattr(ax, f"set_{axis}scale")("log")
    low, high = getattr(ax, f"get_{axis}lim")()
    if high < 200 * low:
        getattr(ax, f"{axis}axis").set_major_locator(LogLocator(subs=(1, 2, 5)))
    getattr(ax, f"{axis}axis").set_major_formatter(lambda value, _: f"{value:,.10g}")
    ax.minorticks_off()


def legend(ax: "Axes", place: Any = "upper right", search: bool = True, **options: Any) -> None:
    """A legend, if anything has a label. It goes to `place` where the search for the best would be slow."""
    if search and sum(np.size(line.get_xdata()) for line in ax.lines) < _MOST_SEARCHED:
        place = "best"
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=place, fontsize=8, framealpha=0.85, edgecolor="none", **options)


def say(ax: "Axes", text: str) -> "Axes":
    """Explain why axes are empty."""
    ax.text(0.5, 0.5, literal(text), ha="center", va="center", transform=ax.transAxes, color=GREY, wrap=True)
    ax.set(xticks=[], yticks=[])
    return ax
