"""End-use demand, and the balance of each layer."""

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Var, quicksum

from repsweep.data.energyscope.folder import MOBILITY
from repsweep.model.energyscope.storage import Stores
from repsweep.model.energyscope.system import System
from repsweep.model.expressions import Expr, Relation

_SHARES = {
    "public": "share_mobility_public",
    "rail": "share_freight_train",
    "road": "share_freight_road",
    "boat": "share_freight_boat",
    "dhn": "share_heat_dhn",
}
"""The shares that the model chooses, each with the stem of its bounds' keys in misc.json."""


def low_heat(system: System) -> np.ndarray:
    """Return the demand for hot water and space heating  [GW]."""
    return system.demand("HEAT_LOW_T_HW") + system.demand("HEAT_LOW_T_SH")


def _end_uses(system: System) -> dict[str, tuple[np.ndarray, Expr]]:
    """Return, for each layer, a profile in GW and the share of it that falls on the layer."""
    share = system.m.share
    passengers, freight = system.demand("MOBILITY_PASSENGER"), system.demand("MOBILITY_FREIGHT")
    return {
        "ELECTRICITY": (system.demand("ELECTRICITY") + system.demand("ELECTRICITY_VAR"), 1),
        "HEAT_LOW_T_DHN": (low_heat(system), share["dhn"]),
        "HEAT_LOW_T_DECEN": (low_heat(system), 1 - share["dhn"]),
        **{layer: (system.demand(layer), 1) for layer in ("HEAT_HIGH_T", "PROCESS_COOLING", "SPACE_COOLING")},
        "MOB_PUBLIC": (passengers, share["public"]),
        "MOB_PRIVATE": (passengers, 1 - share["public"]),
        **{f"MOB_FREIGHT_{mode.upper()}": (freight, share[mode]) for mode in ("rail", "road", "boat")},
        **{layer: (system.demand("NON_ENERGY") * part, 1) for layer, part in system.settings["share_ned"].items()},
    }


def _net_entries(system: System, layer: str) -> list[tuple[str, float]]:
    """List the units on a layer, each with what it gives to the layer, or takes if negative, for each GW that it runs.

    Networks lose a share of what is made or imported, but nothing of what comes out of storage.
    """
    kept = 1 - system.settings["loss_network"].get(layer, 0)
    entries = [(i, system.flows[i][layer]) for i in system.running if layer in system.flows[i]]
    return [(i, entry * kept if entry > 0 else entry) for i, entry in entries]


def add(system: System, stores: Stores) -> None:
    """Add the shares of the modes, and the balance of every layer."""
    m, settings = system.m, system.settings
    layers, losses = system.timeline.tables["layers"], settings["loss_network"]
    bounds = {mode: (settings[f"{key}_min"], settings[f"{key}_max"]) for mode, key in _SHARES.items()}
    m.share = Var(list(_SHARES), bounds=lambda _, mode: bounds[mode])
    uses = _end_uses(system)
    entries = {layer: _net_entries(system, layer) for layer in layers}
    stored = {layer: [k for k, row in system.stores.items() if row["layer"] == layer] for layer in layers}

    def balance(layer: str, t: int) -> Relation:
        """Σ entry · operation + Σ (discharge − charge) = end use  [GW]."""
        profile, share = uses.get(layer, (None, 0))
        demand = 0 if profile is None else profile.item(t) * share
        supply = [system.flow(i, t, entry) for i, entry in entries[layer]]
        supply += [stores.discharge(k, t) - stores.charge(k, t) for k in stored[layer]]
        # A layer with nothing on it still needs a variable, for its demand to be found unmet.
        return quicksum(supply or [0 * m.share["dhn"]]) == demand

    balanced_apart = (*MOBILITY, *system.fuels.values(), "ELECTRICITY")
    others = [layer for layer in layers if layer not in balanced_apart and (entries[layer] or layer in uses)]
    heat = [layer for layer in others if layer.startswith("HEAT_") or layer.endswith("_COOLING")]
    fuels = [layer for layer in others if layer not in heat]
    m.electricity_balance = Constraint(m.steps, rule=lambda _, t: balance("ELECTRICITY", t))
    m.heat_balance = Constraint(heat, m.steps, rule=lambda _, layer, t: balance(layer, t))
    m.fuel_balance = Constraint(fuels, m.steps, rule=lambda _, layer, t: balance(layer, t))

    @m.Constraint([layer for layer in MOBILITY if uses[layer][0].any()])
    def mobility_balance(m: ConcreteModel, layer: str) -> Relation:
        """Σ the vehicles' shares = the mode's. All follow the demand's profile, so one row serves all steps."""
        return quicksum(m.steady[j] for j, _ in entries[layer]) == uses[layer][1]

    @m.Constraint()
    def freight_modes(m: ConcreteModel) -> Relation:
        """rail + road + boat = 1."""
        return m.share["rail"] + m.share["road"] + m.share["boat"] == 1

    @m.Expression(layers)
    def end_use(m: ConcreteModel, layer: str) -> Expr:
        """demand + network losses  [GWh a year]."""
        profile, share = uses.get(layer, (np.zeros(len(system.timeline)), 0))
        made = (system.flows[i][layer] * m.energy[i] for i, entry in entries[layer] if entry > 0)
        lost = losses[layer] * quicksum(made) if layer in losses else 0
        return float(profile @ system.timeline.weight) * share + lost
