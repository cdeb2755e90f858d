"""Everything that `formulation = "published"` does differently, to give the paper's numbers.

The tags M1 to M10 are those of the manual's list.
"""

from collections.abc import Callable, Mapping

import numpy as np
from pyomo.core import Block, ConcreteModel, NonNegativeReals, Var

from repsweep.aggregation.timeline import Timeline
from repsweep.data.inputs import HOURS_PER_YEAR, Days, Inputs
from repsweep.model.eoles.parameters import EolesParameters
from repsweep.model.eoles.rules import WEEK_HOURS, Hours, Rules
from repsweep.model.eoles.technologies import SEASONAL, STORES
from repsweep.model.expressions import Expr, Relation
from repsweep.model.storage import Level

MONTH_DAYS = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 30)
"""M1: a leap year's February, on the 365 days of 2006."""
_TWO_MONTH_HOURS = (1440, 1464, 1464, 1464, 1464, 1464)
"""M1: the fourth and the sixth of these periods really hold 1488 and 1440 hours."""


class PublishedInputs(Inputs):
    """The same series on the authors' calendar."""

    def days(self) -> Days:
        """M7: a day's number loses its trailing zeros before its weekday is found."""
        count = len(super().days().month)
        weekday = [(int(str(day).rstrip("0")) - 1) % 7 for day in range(1, count + 1)]
        return Days(np.repeat(np.arange(12), MONTH_DAYS)[:count], np.array(weekday))


class PublishedRules(Rules):
    """The authors' forms. Their weekly runs have rules of their own, which apply to mean weeks alone."""

    def __init__(self, timeline: Timeline, p: EolesParameters) -> None:
        super().__init__(timeline, p)
        self._repeats = timeline.repeats
        if self.is_mean_weeks:
            if len(timeline.periods) == len(_TWO_MONTH_HOURS) and timeline.hours == HOURS_PER_YEAR:
                self._repeats = [hours / WEEK_HOURS for hours in _TWO_MONTH_HOURS]
            # M8: equal weights in the model and true ones in the results; and no yearly availability.
            self.weight = [HOURS_PER_YEAR / len(timeline)] * len(timeline)
            self.reported_weight = np.repeat(self._repeats, WEEK_HOURS) * (HOURS_PER_YEAR / timeline.hours)
            self.has_yearly_availability = False
            self._week_per_month = max(timeline.repeats) < 5
            self.has_ramps = not self._week_per_month

    def battery_fills(self, week: Hours) -> float:
        """M5: batteries fill once a week, also in the last week, which has 192 hours."""
        return 1.0

    def lake_months(self) -> list[tuple[Hours, float]]:
        """Give each mean week the inflow of its months, and the authors' count of its repeats."""
        months = super().lake_months()
        if not self.is_mean_weeks:
            return months
        parts = zip(self.timeline.periods, self._repeats, months, strict=True)
        return [(dict.fromkeys(steps, repeats), inflow) for steps, repeats, (_, inflow) in parts]

    def blending_hours(self, step: int) -> float:
        """M4: the limit tightens with the length of a step."""
        return self.timeline.duration[step]

    def add_stores(self, m: ConcreteModel, inflow: Callable[[str, int], Expr]) -> Level:
        """M9: one chain through all weeks, in which seasonal stores are empty before each week's last hour."""
        if not self.is_mean_weeks or self.timeline.storage == "cyclic":
            return super().add_stores(m, inflow)
        timeline, count = self.timeline, len(self.timeline)
        b = Block(concrete=True)
        m.chain = b
        b.stock = Var(list(STORES), m.steps, within=NonNegativeReals)
        for store in SEASONAL:
            for steps in timeline.periods[:-1]:
                b.stock[store, steps[-1]].fix(0)

        @b.Constraint(list(STORES), m.steps)
        def balance(b: Block, s: str, t: int) -> Relation:
            """stock[t+1] = stock[t] + inflow[t]  [GWh]."""
            return b.stock[s, (t + 1) % count] == b.stock[s, t] + inflow(s, t)

        @b.Constraint(list(STORES), m.steps)
        def limit(b: Block, s: str, t: int) -> Relation:
            """repeats · stock ≤ volume, but stock ≤ volume with a week for each month  [GWh]."""
            repeats = 1 if self._week_per_month else self._repeats[timeline.period_of(t)]
            return repeats * b.stock[s, t] <= m.volume[s]

        return lambda s, t: b.stock[s, t]


def lost_in_redispatch(found_on: Mapping[str, object]) -> dict[str, float]:
    """M10: the design from four-hour steps is operated without its methanation."""
    return {"capacity[methanation]": 0.0} if found_on["step_hours"] == 4 else {}
