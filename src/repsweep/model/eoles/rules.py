"""How the model meets a timeline: its weights, weeks, months and stores, in their right forms."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from repsweep.aggregation.timeline import Timeline
from repsweep.model.eoles.parameters import EolesParameters
from repsweep.model.eoles.technologies import SEASONAL, SHORT_TERM
from repsweep.model.storage import Level, add_storage

WEEK_HOURS = 168
Hours = dict[int, float]
"""The hours that each step stands for within a week or a month."""


class Rules:
    """The corrected formulation. The published one overrides parts of it.

    Attributes:
        weight: For yearly sums in the cost and the limits.
        reported_weight: For yearly sums in the results.
        has_ramps, has_yearly_availability: Whether those limits apply.
    """

    def __init__(self, timeline: Timeline, p: EolesParameters) -> None:
        self.timeline, self.p = timeline, p
        self.weight: Sequence[float] = timeline.weight
        self.reported_weight: Sequence[float] = timeline.weight
        self.has_ramps = self.has_yearly_availability = True
        self.is_mean_weeks = set(timeline.repeats) != {1.0}

    def weeks(self) -> list[Hours]:
        """The distinct weeks. Days left over at the end join the last one."""
        timeline = self.timeline
        if self.is_mean_weeks:
            return [{t: timeline.duration[t] for t in steps} for steps in timeline.periods]
        edges = [*range(0, max(int(timeline.hours // WEEK_HOURS), 1) * WEEK_HOURS, WEEK_HOURS), timeline.hours]
        weeks = (timeline.hours_between(start, end) for start, end in pairwise(edges))
        return list({tuple(week.items()): week for week in weeks}.values())

    def battery_fills(self, week: Hours) -> float:
        """How often vehicles can fill their batteries in a week: once in 168 hours."""
        return sum(week.values()) / WEEK_HOURS

    def lake_months(self) -> list[tuple[Hours, float]]:
        """Each month, with the GWh that flow into the lakes."""
        by_day = self.timeline.tables["lake_gwh_by_day"]
        hours, total = 24 * np.arange(len(by_day) + 1), np.cumsum([0, *by_day])
        return [
            (self.timeline.hours_between(start, end), np.diff(np.interp([start, end], hours, total)).item())
            for start, end in self.timeline.months
        ]

    def blending_hours(self, step: int) -> float:
        """The time over which stored gas can take up its share of hydrogen."""
        return 1.0

    def add_stores(self, m: Any, inflow: Callable[[str, int], Any]) -> Level:
        """Add all levels, and return the lowest level of a seasonal store at a step's start."""
        common: Any = {"inflow": inflow, "volume": lambda s: m.volume[s]}
        across: Any = "year" if self.p.link_all_stores else "period"
        add_storage(m, "short_term", self.timeline, SHORT_TERM, across=across, **common)
        return add_storage(m, "seasonal", self.timeline, SEASONAL, **common)
