"""One scenario's prices on a built model, in MUSD a year."""

from pyomo.core import ConcreteModel, quicksum

from repsweep.aggregation.timeline import Timeline
from repsweep.model.annuity import annuity_factor
from repsweep.model.energyscope.parameters import EnergyScopeParameters
from repsweep.model.energyscope.system import column
from repsweep.model.expressions import Expr
from repsweep.patterns import by_name

_INTERMITTENT = ("WIND_ONSHORE", "WIND_OFFSHORE", "PV_ROOFTOP", "PV_UTILITY")
_FOLLOWERS = ("DHN", "H2_INFRASTRUCTURE", "GRID", "EFFICIENCY")
"""Their capacities follow from others."""
_EXPORTS = ("Export", "Export_e_fuels")


class Costs:
    """The parts of the cost.

    Attributes:
        capacities: Of every technology, those that are no variables included.
        investment, maintenance: By technology.
        resources: By resource. Exports earn, so theirs is negative.
        carbon: The price of all emissions.
        is_free: Whether a capacity costs nothing, and nothing else settles it.
    """

    def __init__(self, m: ConcreteModel, timeline: Timeline, p: EnergyScopeParameters) -> None:
        tables, settings = timeline.tables, timeline.tables["settings"]
        technologies, resources = tables["technologies"], tables["resources"]
        rate = settings["i_rate"] if p.discount_rate is None else p.discount_rate
        cost_factor = by_name("cost_factor", p.cost_factor, technologies)

        def scaled(name: str) -> dict[str, float]:
            return {j: cost_factor.get(j, 1.0) * cost for j, cost in column(tables, "technologies", name, p).items()}

        c_inv, c_maint = scaled("c_inv"), scaled("c_maint")
        f_min = column(tables, "technologies", "f_min", p)
        f_max = column(tables, "technologies", "f_max", p)

        capacities = dict(m.capacity.items()) | {"EFFICIENCY": 1 / (1 + rate)}
        if "GRID" in technologies:
            # The grid as it is counts 1, and each new GW of wind or sun adds c_grid_extra to its cost.
            added = quicksum(m.capacity[j] - f_min[j] for j in _INTERMITTENT if j in technologies)
            capacities["GRID"] = 1 + (settings["c_grid_extra"] / c_inv["GRID"] * added if c_inv["GRID"] else 0)
        self.capacities: dict[str, Expr] = {j: capacities[j] for j in technologies}
        self.investment = {
            j: annuity_factor(rate, row["lifetime"]) * c_inv[j] * capacities[j] for j, row in technologies.items()
        }
        self.maintenance = {j: c_maint[j] * capacities[j] for j in technologies}

        price_factor = by_name("price_factor", p.price_factor, resources)
        c_op = column(tables, "resources", "c_op", p)
        sign = {r: -1 if row["Category"] in _EXPORTS else 1 for r, row in resources.items()}
        self.resources = {r: sign[r] * price_factor.get(r, 1.0) * c_op[r] * m.energy[r] for r in resources}
        carbon_price = settings["carbon_price"] if p.carbon_price is None else p.carbon_price
        self.carbon = carbon_price * m.emissions

        settled = {*_FOLLOWERS, *settings["evs"]["EVs_BATT"]}
        self.is_free = {j: not (c_inv[j] or c_maint[j] or j in settled) and f_min[j] < f_max[j] for j in technologies}

    def parts(self) -> dict[str, Expr]:
        """Return the four sums that make up the cost."""
        return {
            "investment": quicksum(self.investment.values()),
            "maintenance": quicksum(self.maintenance.values()),
            "resources": quicksum(self.resources.values()),
            "carbon": self.carbon,
        }
