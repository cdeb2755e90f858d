"""The technologies of a system, and their costs: from the parameters, or from the user's table."""

from collections.abc import Mapping
from typing import Any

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


class Technologies:
    """Reads each parameter only when it is asked for, so that `build` depends on no price.

    Attributes:
        kinds: Of each technology that is enabled.
    """

    def __init__(self, tables: Mapping[str, Any], p: EuropeParameters) -> None:
        self._table, self._p = tables.get("technologies", {}), p
        kinds = BUILT_IN | {name: row["kind"] for name, row in self._table.items() if name not in BUILT_IN}
        self.kinds = {name: kind for name, kind in kinds.items() if self._table.get(name, {}).get("enabled", True)}

    def of_kind(self, kind: str) -> list[str]:
        """The "renewable", "thermal" or "storage" ones."""
        return [name for name, own in self.kinds.items() if own == kind]

    def value(self, name: str, word: str) -> float:
        """One of a technology's values, such as its "cost"."""
        if word not in ("efficiency", "lifetime") and name in (
            given := by_name(word, getattr(self._p, word), self.kinds)
        ):
            return given[name]
        return getattr(self._p, f"{name}_{word}") if name in BUILT_IN else self._table[name].get(word, 0.0)

    def yearly_cost(self, name: str) -> float:
        """investment × annuity + fixed O&M. In €/kW, which is M€/GW."""
        annuity = annuity_factor(self._p.discount_rate, self.value(name, "lifetime"))
        return self.value(name, "cost") * annuity + self.value(name, "fixed_om")

    def running_cost(self, name: str) -> float:
        """variable O&M + fuel price / efficiency, in M€/GWh."""
        return (self.value(name, "variable_om") + self.value(name, "fuel_cost") / self.value(name, "efficiency")) / 1000
