"""The parts of the model that depend on the formulation: weights, weeks, months and stores."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from pyomo.core import ConcreteModel

from repsweep.aggregation.timeline import Timeline
from repsweep.model.eoles.parameters import EolesParameters
from repsweep.model.eoles.technologies import SEASONAL, SHORT_TERM
from repsweep.model.expressions import Expr
from repsweep.model.storage import Level, add_storage

WEEK_HOURS = 168
Hours = dict[int, float]
"""The hours that each step stands for within a week or a month."""


class Rules:
    """The corrected formulation. The published one overrides parts of it.

    Attributes:
        weight: Each step's hours in the yearly sums of the cost and the limits.
        reported_weight: The same for the results.
        has_ramps, has_yearly_availability: Whether those limits apply.
        is_mean_weeks: Whether the timeline comes from the method `mean_weeks`.
    """

    def __init__(self, timeline: Timeline, p: EolesParameters) -> None:
        self.timeline, self.p = timeline, p
        self.weight: Sequence[float] = timeline.weight
        self.reported_weight: Sequence[float] = timeline.weight
        self.has_ramps = self.has_yearly_availability = True
        self.is_mean_weeks = set(timeline.repeats) != {1.0}

    def weeks(self) -> list[Hours]:
        """List the distinct weeks. Days left over at the end join the last one."""
        timeline = self.timeline
        if self.is_mean_weeks:
            return [{t: timeline.duration[t] for t in steps} for steps in timeline.periods]
        n_weeks = max(int(timeline.hours // WEEK_HOURS), 1)
        edges = [*range(0, n_weeks * WEEK_HOURS, WEEK_HOURS), timeline.hours]
        weeks = (timeline.hours_between(start, end) for start, end in pairwise(edges))
        distinct = {tuple(week.items()): week for week in weeks}
        return list(distinct.values())

    def battery_fills(self, week: Hours) -> float:
        """Return how often vehicles can fill their batteries in a week: once in 168 hours."""
        return sum(week.values()) / WEEK_HOURS

    def lake_months(self) -> list[tuple[Hours, float]]:
        """List each month's hours, with the GWh that flow into the lakes."""
        by_day = self.timeline.tables["lake_gwh_by_day"]
        day_edges = 24 * np.arange(len(by_day) + 1)
        inflow_so_far = np.cumsum([0, *by_day])
        months = []
        for start, end in self.timeline.months:
            at_start, at_end = np.interp([start, end], day_edges, inflow_so_far)
            months.append((self.timeline.hours_between(start, end), float(at_end - at_start)))
        return months

    def blending_hours(self, step: int) -> float:
        """Return the hours over which stored gas can take up its share of hydrogen."""
        return 1.0

    def add_stores(self, m: ConcreteModel, inflow: Callable[[str, int], Expr]) -> Level:
        """Add all levels, and return the lowest level of a seasonal store at a step's start."""
        add = partial(add_storage, m, inflow=inflow, volume=lambda s: m.volume[s])
        add("short_term", self.timeline, SHORT_TERM, across="year" if self.p.link_all_stores else "period")
        return add("seasonal", self.timeline, SEASONAL)
