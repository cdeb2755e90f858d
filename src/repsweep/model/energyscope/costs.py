"""One scenario's prices on a built model, in MUSD a year."""

from typing import Any

from pyomo.core import quicksum

from repsweep.aggregation.timeline import Timeline
from repsweep.model.annuity import annuity_factor
from repsweep.model.energyscope.parameters import EnergyScopeParameters
from repsweep.model.energyscope.system import column
from repsweep.patterns import by_name

_INTERMITTENT = ("WIND_ONSHORE", "WIND_OFFSHORE", "PV_ROOFTOP", "PV_UTILITY")
_FOLLOWERS = ("DHN", "H2_INFRASTRUCTURE", "GRID", "EFFICIENCY")


class Costs:
    """The parts of the cost.

    Attributes:
        sizes: Of every technology, those that are no variables included.
        investment, maintenance: By technology.
        resources: By resource. Exports earn, so theirs is negative.
        is_free: Whether a size costs nothing, and nothing else settles it.
    """

    def __init__(self, m: Any, timeline: Timeline, p: EnergyScopeParameters) -> None:
        tables, settings = timeline.tables, timeline.tables["settings"]
        technologies, resources = tables["technologies"], tables["resources"]
        rate = settings["i_rate"] if p.discount_rate is None else p.discount_rate
        factor = by_name("cost_factor", p.cost_factor, technologies)
        c_inv, c_maint = (
            {j: factor.get(j, 1.0) * value for j, value in column(tables, "technologies", name, p).items()}
            for name in ("c_inv", "c_maint")
        )
        f_min, f_max = (column(tables, "technologies", name, p) for name in ("f_min", "f_max"))
        self.sizes: dict[str, Any] = dict(m.capacity.items()) | {"EFFICIENCY": 1 / (1 + rate)}
        if "GRID" in technologies:
            # The grid as it is counts 1, and each new GW of wind or sun adds c_grid_extra to its cost.
            added = quicksum(m.capacity[j] - f_min[j] for j in _INTERMITTENT if j in technologies)
            self.sizes["GRID"] = 1 + (settings["c_grid_extra"] / c_inv["GRID"] * added if c_inv["GRID"] else 0)
        self.sizes = {j: self.sizes[j] for j in technologies}
        self.investment = {
            j: annuity_factor(rate, row["lifetime"]) * c_inv[j] * self.sizes[j] for j, row in technologies.items()
        }
        self.maintenance = {j: c_maint[j] * size for j, size in self.sizes.items()}
        scale, c_op = by_name("price_factor", p.price_factor, resources), column(tables, "resources", "c_op", p)
        sign = {r: -1 if row["Category"] in ("Export", "Export_e_fuels") else 1 for r, row in resources.items()}
        self.resources = {r: sign[r] * scale.get(r, 1.0) * c_op[r] * m.energy[r] for r in resources}
        self.carbon = (settings["carbon_price"] if p.carbon_price is None else p.carbon_price) * m.emissions
        settled = {*_FOLLOWERS, *settings["evs"]["EVs_BATT"]}
        self.is_free = {j: not (c_inv[j] or c_maint[j] or j in settled) and f_min[j] < f_max[j] for j in technologies}

    def parts(self) -> dict[str, Any]:
        """The four sums that make up the cost."""
        return {
            "investment": quicksum(self.investment.values()),
            "maintenance": quicksum(self.maintenance.values()),
            "resources": quicksum(self.resources.values()),
            "carbon": self.carbon,
        }
