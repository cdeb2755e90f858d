"""End-use demand, and the balance of each layer."""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Var, quicksum

from repsweep.data.energyscope.folder import MOBILITY
from repsweep.model.energyscope.storage import Stores
from repsweep.model.energyscope.system import System

_SHARES = {
    "public": "share_mobility_public",
    "rail": "share_freight_train",
    "road": "share_freight_road",
    "boat": "share_freight_boat",
    "dhn": "share_heat_dhn",
}


def low_heat(s: System) -> np.ndarray:
    """Hot water and space heating  [GW]."""
    return s.demand("HEAT_LOW_T_HW") + s.demand("HEAT_LOW_T_SH")


def _end_uses(s: System) -> dict[str, tuple[np.ndarray, Any]]:
    """For each layer, a profile in GW and the share of it that falls on the layer."""
    share = s.m.share
    passengers, freight = s.demand("MOBILITY_PASSENGER"), s.demand("MOBILITY_FREIGHT")
    return {
        "ELECTRICITY": (s.demand("ELECTRICITY") + s.demand("ELECTRICITY_VAR"), 1),
        "HEAT_LOW_T_DHN": (low_heat(s), share["dhn"]),
        "HEAT_LOW_T_DECEN": (low_heat(s), 1 - share["dhn"]),
        **{layer: (s.demand(layer), 1) for layer in ("HEAT_HIGH_T", "PROCESS_COOLING", "SPACE_COOLING")},
        "MOB_PUBLIC": (passengers, share["public"]),
        "MOB_PRIVATE": (passengers, 1 - share["public"]),
        **{f"MOB_FREIGHT_{mode.upper()}": (freight, share[mode]) for mode in ("rail", "road", "boat")},
        **{layer: (s.demand("NON_ENERGY") * part, 1) for layer, part in s.settings["share_ned"].items()},
    }


def add(s: System, stores: Stores) -> None:
    """Add the constraints."""
    m, layers, losses = s.m, s.timeline.tables["layers"], s.settings["loss_network"]
    m.share = Var(list(_SHARES), bounds=lambda _, k: (s.settings[f"{_SHARES[k]}_min"], s.settings[f"{_SHARES[k]}_max"]))
    uses = _end_uses(s)
    # Networks lose a share of what is made or imported, but nothing of what comes out of storage.
    entries = {
        layer: [(i, f * (1 - losses.get(layer, 0)) if f > 0 else f) for i in s.running if (f := s.flows[i].get(layer))]
        for layer in layers
    }
    stored = {layer: [k for k, row in s.stores.items() if row["layer"] == layer] for layer in layers}

    def balance(layer: str, t: int) -> Any:
        """Σ entry · operation + Σ (discharge − charge) = end use  [GW]."""
        profile, share = uses.get(layer, (None, 0))
        demand = 0 if profile is None else profile.item(t) * share
        supply = [s.flow(i, t, entry) for i, entry in entries[layer]]
        supply += [stores.discharge(k, t) - stores.charge(k, t) for k in stored[layer]]
        # A layer with nothing on it still needs a variable, for its demand to be found unmet.
        return quicksum(supply or [0 * m.share["dhn"]]) == demand

    others = [k for k in layers if k not in (*MOBILITY, *s.fuels.values(), "ELECTRICITY") and (entries[k] or k in uses)]
    m.electricity_balance = Constraint(m.steps, rule=lambda _, t: balance("ELECTRICITY", t))
    heat = [layer for layer in others if layer.startswith("HEAT_") or layer.endswith("_COOLING")]
    m.heat_balance = Constraint(heat, m.steps, rule=lambda _, layer, t: balance(layer, t))
    m.fuel_balance = Constraint([k for k in others if k not in heat], m.steps, rule=lambda _, k, t: balance(k, t))

    @m.Constraint([layer for layer in MOBILITY if uses[layer][0].any()])
    def mobility_balance(m: Any, layer: str) -> Any:
        """Σ the vehicles' shares = the mode's. All follow the demand's profile, so one row serves all steps."""
        return quicksum(m.steady[j] for j, _ in entries[layer]) == uses[layer][1]

    @m.Constraint()
    def freight_modes(m: Any) -> Any:
        """rail + road + boat = 1."""
        return m.share["rail"] + m.share["road"] + m.share["boat"] == 1

    @m.Expression(layers)
    def end_use(m: Any, layer: str) -> Any:
        """Demand and network losses  [GWh a year]."""
        profile, share = uses.get(layer, (np.zeros(len(s.timeline)), 0))
        made = (s.flows[i][layer] * m.energy[i] for i, entry in entries[layer] if entry > 0)
        return float(profile @ s.timeline.weight) * share + (losses[layer] * quicksum(made) if layer in losses else 0)
