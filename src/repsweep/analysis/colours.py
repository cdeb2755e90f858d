"""One colour for each method, the same in the report, the figures and the dashboard."""

from collections import Counter
from typing import NamedTuple

import xarray as xr

from repsweep.analysis.titles import timeline_titles

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""
_OF_METHOD = {
    "ward": "#0072B2",
    "refined": "#D55E00",
    "resample": "#009E73",
    "segments": "#CC79A7",
    "kmeans": "#E69F00",
    "kmedoids": "#56B4E9",
    # The next three are from Paul Tol's muted scheme.
    "mean_weeks": "#999933",
    "tsam": "#332288",
    "given": "#882255",
}
_OWN_METHOD = "#666666"
_SHADES = (1.0, 0.5, 0.75)
"""The brightness of a method's first, second and third family."""


class Look(NamedTuple):
    """How a family of timelines is drawn. Colour never stands alone: each family also has a marker of its own.

    Attributes:
        colour: Its method's, darker for the method's later families.
        marker: The family's number in the run, which picks its marker.
        dash: Its number within its method, which picks its kind of line.
    """

    colour: str
    marker: int
    dash: int


def timeline_looks(results: xr.Dataset) -> list[Look]:
    """Return the look of each timeline's family. All weather years of a family look the same."""
    methods = results["method"].to_numpy().tolist()
    families = [title.family for title in timeline_titles(results)]
    look_of: dict[str, Look] = {}
    seen: Counter[str] = Counter()
    for method, family in zip(methods, families, strict=True):
        if family not in look_of:
            colour = _OF_METHOD.get(method, _OWN_METHOD)
            shade = _SHADES[seen[colour] % len(_SHADES)]
            look_of[family] = Look(_darker(colour, shade), len(look_of), seen[colour])
            seen[colour] += 1
    return [look_of[family] for family in families]


def _darker(colour: str, brightness: float) -> str:
    return "#" + "".join(f"{round(brightness * part):02X}" for part in bytes.fromhex(colour[1:]))
