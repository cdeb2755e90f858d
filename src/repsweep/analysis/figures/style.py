"""What the static figures share: their axes, their legends, and the look of each family."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import xarray as xr

from repsweep.analysis.colours import PALETTE, timeline_looks
from repsweep.analysis.formats import capitalised
from repsweep.analysis.labels import Positions, days, families, steps_per_day
from repsweep.analysis.titles import timeline_titles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKERS = "os^Dv<P"
GREY = "#777777"
GRID = "#e4e4e4"
MOST_VECTOR_POINTS = 8000
"""More points than this are drawn as an image, also in SVG and PDF, to keep files small."""
_LINES = ("-", "--", ":", "-.")
_DAY_TICKS = (0.1, 0.5, 1, 2, 5, 10, 25, 50, 100, 200, 365, 1000, 3650)
_STEP_TICKS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000)
_LEGEND_OFFSET_INCHES = 0.5
"""Below the axes, past the tick labels and the axis label."""
_LEGEND_ROW_INCHES = 0.17
_LEGEND_CHARACTERS_PER_INCH = 16


class Family(NamedTuple):
    """A family of timelines as it is drawn. `label` is None for all of its weather years but the first."""

    label: str | None
    members: np.ndarray
    colour: str
    marker: str
    line: str


def drawn_families(results: xr.Dataset, but: Positions) -> Iterator[Family]:
    """Yield each family of reduced timelines, without those at the positions `but`."""
    titles, looks = timeline_titles(results), timeline_looks(results)
    labelled = set()
    for members in families(results, but).values():
        title, look = titles[members[0]].family, looks[members[0]]
        label = None if title in labelled else literal(title)
        labelled.add(title)
        yield Family(label, members, look.colour, marker(look.marker), line(look.dash))


def colour(number: int) -> str:
    """Return the colour of the n-th series, in a figure whose series are not methods."""
    return PALETTE[number % len(PALETTE)]


def marker(number: int) -> str:
    """Return Matplotlib's code for the n-th marker."""
    return MARKERS[number % len(MARKERS)]


def line(number: int) -> str:
    """Return Matplotlib's code for the n-th kind of line."""
    return _LINES[number % len(_LINES)]


def literal(text: object) -> str:
    """Escape text so that Matplotlib does not read it as a formula."""
    return str(text).replace("$", r"\$")


def axes(ax: "Axes | None", results: xr.Dataset, title: str, notes: Iterable[str] = ()) -> "Axes":
    """Return the axes to draw on, with a title that says so if the data are synthetic."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")[1]
    remarks = [*notes, *(["synthetic data"] if results.attrs.get("synthetic") else [])]
    suffix = f" ({', '.join(remarks)})" if remarks else ""
    ax.set_title(literal(capitalised(title) + suffix), loc="left", fontsize=11, y=1.0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def size_axis(ax: "Axes", results: xr.Dataset, drawn: np.ndarray, of: str = "") -> None:
    """Label the x axis, whose data are in days.

    It reads in time steps if a timeline has no representative periods, and is logarithmic if the points would
    otherwise crowd at the left.

    Args:
        ax: The axes.
        results: From `open_results`.
        drawn: The positions of the timelines that were drawn.
        of: What to add to the label.
    """
    size = days(results)[drawn]
    in_days = bool(results["period_hours"].to_numpy()[drawn].all())
    per_day = 1 if in_days else steps_per_day(results)
    ax.set_xlabel(literal(("Days modelled" if in_days else "Time steps") + (f": {of}" if of else "")))
    ax.grid(axis="y", color=GRID)
    if size.size and size.max() > 8 * size.min() and (np.median(size) < 0.3 * size.max() or not in_days):
        ax.set_xscale("log")
        ax.minorticks_off()
        round_sizes = np.array(_DAY_TICKS if in_days else _STEP_TICKS) / per_day
        ticks = round_sizes[(round_sizes >= 0.9 * size.min()) & (round_sizes <= 1.1 * size.max())]
    elif len(np.unique(size)) == 1:
        ticks = size[:1]
    else:
        from matplotlib.ticker import MaxNLocator

        low, high = ax.get_xlim()
        ticks = np.asarray(MaxNLocator(8, integer=True).tick_values(per_day * low, per_day * high)) / per_day
        ticks = ticks[(ticks >= low) & (ticks <= high)]
    ax.set_xticks(ticks, [f"{per_day * tick:,g}" for tick in ticks])


def log_scale(ax: "Axes", which: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain numbers. Over a short range, the powers of ten alone would be too few."""
    from matplotlib.ticker import LogLocator

    axis = ax.xaxis if which == "x" else ax.yaxis
    ax.set(**{f"{which}scale": "log"})
    low, high = axis.get_view_interval()
    if high < 200 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    ax.minorticks_off()


def legend(ax: "Axes") -> None:
    """Put a legend under the axes, where it covers no data, if anything has a label."""
    from matplotlib.transforms import offset_copy

    labels, figure = ax.get_legend_handles_labels()[1], ax.get_figure()
    if not labels or figure is None:
        return
    box = ax.get_position()
    width_inches, height_inches = np.array(figure.bbox.size) / figure.dpi
    room = int(box.width * width_inches * _LEGEND_CHARACTERS_PER_INCH)
    columns = min(max(room // (max(map(len, labels)) + 5), 1), len(labels))
    below = offset_copy(ax.transAxes, figure.figure, y=-_LEGEND_OFFSET_INCHES)
    ax.legend(
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=below,
        ncols=columns,
        fontsize=8,
        frameon=False,
        borderaxespad=0,
        columnspacing=1.2,
    )
    if figure.get_layout_engine() is None:
        # Nothing else will make room for it.
        needed = (math.ceil(len(labels) / columns) + 0.5) * _LEGEND_ROW_INCHES / height_inches
        lift = min(needed, box.height / 2)
        ax.set_position((box.x0, box.y0 + lift, box.width, box.height - lift))
        ax.set_in_layout(True)


def say(ax: "Axes", text: str) -> "Axes":
    """Explain on empty axes why they are empty."""
    ax.text(0.5, 0.5, literal(text), ha="center", va="center", transform=ax.transAxes, color=GREY, wrap=True)
    ax.set(xticks=[], yticks=[])
    return ax
