"""The technologies of a system, and their costs: from the parameters, or from the user's table."""

from repsweep.data.inputs import Tables
from repsweep.model.annuity import annuity_factor
from repsweep.model.europe.parameters import EuropeParameters
from repsweep.patterns import by_name

BUILT_IN = {
    "wind": "renewable",
    "solar": "renewable",
    "battery": "storage",
    "gt": "thermal",
    "ccgt": "thermal",
    "coal": "thermal",
    "line": "line",
}
"""The kind of each technology that has parameters of its own."""


class Technologies:
    """The values of each technology.

    A parameter is read only when it is asked for, so that `build` depends on no price.

    Attributes:
        kinds: The kind of each technology that is enabled.
    """

    def __init__(self, tables: Tables, p: EuropeParameters) -> None:
        self._table = tables.get("technologies", {})
        self._p = p
        kinds = BUILT_IN | {name: row["kind"] for name, row in self._table.items() if name not in BUILT_IN}
        self.kinds = {name: kind for name, kind in kinds.items() if self._table.get(name, {}).get("enabled", True)}

    def of_kind(self, kind: str) -> list[str]:
        """List the technologies of one kind: "renewable", "thermal", "storage" or "line"."""
        return [name for name in self.kinds if self.kinds[name] == kind]

    def value(self, name: str, column: str) -> float:
        """Return one of a technology's values, such as its "cost". A value set by name or pattern comes first."""
        if column not in ("efficiency", "lifetime"):
            by_pattern = by_name(column, getattr(self._p, column), self.kinds)
            if name in by_pattern:
                return by_pattern[name]
        return getattr(self._p, f"{name}_{column}") if name in BUILT_IN else self._table[name].get(column, 0.0)

    def self_discharge(self) -> dict[str, float]:
        """Return the share of its level that each store loses in an hour."""
        stores = self.of_kind("storage")
        from_table = {name: self._table.get(name, {}).get("self_discharge", 0.0) for name in stores}
        return from_table | by_name("self_discharge", self._p.self_discharge, stores)

    def yearly_cost(self, name: str) -> float:
        """Return investment × annuity + fixed O&M, in €/kW a year, which is M€/GW a year."""
        annuity = annuity_factor(self._p.discount_rate, self.value(name, "lifetime"))
        return self.value(name, "cost") * annuity + self.value(name, "fixed_om")

    def running_cost(self, name: str) -> float:
        """Return variable O&M + fuel price / efficiency, in M€/GWh."""
        per_mwh = self.value(name, "variable_om") + self.value(name, "fuel_cost") / self.value(name, "efficiency")
        return per_mwh / 1000
