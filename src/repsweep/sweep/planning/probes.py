"""Plan the probes and bounds of `refined` in the store."""

from collections.abc import Mapping

import numpy as np

from repsweep.aggregation.methods import Refined
from repsweep.errors import InputError
from repsweep.model.base import Model
from repsweep.model.instance import DESIGN
from repsweep.store.layout import Fixed, Layout, StageLayout, Variable
from repsweep.sweep.case import BOUNDS, PROBE, SELECTION
from repsweep.sweep.planning import resume
from repsweep.sweep.planning.description import padded
from repsweep.sweep.planning.followups import Followup
from repsweep.sweep.planning.probe_scenarios import beyond, pick_probes
from repsweep.sweep.planning.selections import Selections
from repsweep.sweep.planning.trial import Trial
from repsweep.sweep.solving.refinement.probe import N_FEATURES, N_TOTALS
from repsweep.sweep.study.ensemble import Ensemble

SCENARIO, KNOWN = "probe_scenario", "selection_n_scenarios"
_FIRST_PROBES = (3, 5)
"""While the designs are still far off, a few probes are enough to find the way."""


def plan_refinement(
    old: Layout | None,
    selections: Selections,
    methods: Mapping[int, Refined],
    model: type[Model],
    trial: Trial,
    ensemble: Ensemble,
    scenarios: list[int],
) -> tuple[list[Followup], list[str]]:
    """The two stages, and warnings. A selection keeps the probes that it was first planned with."""
    stored = old.fixed if old and SCENARIO in old.fixed else {}
    if not methods and not stored:
        return [], []
    if not model.demand_balances or DESIGN not in trial.outputs:
        raise InputError("the model needs sizes, and `demand_balances` to name the constraints that may lose load.")
    if trial.has_integers:
        raise InputError("a model with integer variables has no marginal values. Use another method.")
    known = padded(stored[KNOWN].values if stored else [], selections.size, 0)
    owners = {}
    if old and stored:
        for row, at in np.argwhere(stored[SCENARIO].values >= 0).tolist():
            owners[old.labels("probe_round")[row], old.labels("probe_number")[row], at] = stored[SCENARIO].values[
                row, at
            ]
    for at, method in methods.items():
        if not known[at]:
            picked, known[at] = pick_probes(ensemble, scenarios, method.n_probes), len(ensemble.rows)
            for number in range(1 + method.max_rounds):
                own = picked[: _FIRST_PROBES[number]] if number < len(_FIRST_PROBES) else picked
                owners |= {(number, i, at): s for i, s in enumerate(own)}
    coordinates, rows = resume.merge_rows(old, PROBE, [{"probe_round": r, "probe_number": i} for r, i, _ in owners])
    table = np.full((len(coordinates["probe_round"]), selections.size), -1, np.int32)
    table[rows, [at for _, _, at in owners]] = list(owners.values())

    cells, bounded, notices = [], [], []
    for at in methods:
        probes, tried = np.unique(table[table[:, at] >= 0, at]).tolist(), np.flatnonzero(table[:, at] >= 0)
        if at in selections.chosen:
            tried = tried[coordinates["probe_round"][tried] <= selections.last_round[at]]
        cells += [(row, at) for row in tried.tolist()]
        bounded += [(s, at) for s in probes]
        if outside := beyond(ensemble, probes, [s for s in scenarios if s >= known[at]]):
            notices.append(
                f"Scenarios that were added after the refined periods were chosen lie outside the probes' range of "
                f"{', '.join(outside)}. The periods are kept, and may suit them badly. A new run chooses anew."
            )
    n_terms = len(trial.outputs[DESIGN].cells) + len(trial.policies)
    sizes = {"probe_feature": N_FEATURES, "probe_total": N_TOTALS, "probe_term": n_terms}
    fixed = {name: Fixed((PROBE,), values) for name, values in coordinates.items()}
    fixed |= {dim: Fixed((dim,), np.arange(size)) for dim, size in sizes.items()}
    fixed[SCENARIO] = Fixed((PROBE, SELECTION), table, coordinate=False)
    fixed[KNOWN] = Fixed((SELECTION,), known, coordinate=False)
    results = {
        "probe_score": Variable(unit="1"),
        "probe_cost": Variable(unit=model.cost_unit),
        "probe_unserved": Variable(("original_period",), model.energy_unit),
        "probe_shortfall": Variable(("original_period",), model.energy_unit),
        "probe_scarce": Variable(("original_period",)),
        "probe_features": Variable(("original_period", "probe_feature")),
        "probe_response": Variable(("probe_total", "probe_term")),
    }
    limits = {f"cost_{side}_bound": Variable(unit=model.cost_unit) for side in ("lower", "upper")}
    stages = StageLayout(PROBE, SELECTION, results, rows=PROBE), StageLayout(BOUNDS, SELECTION, limits)
    return [Followup(stages[0], fixed, cells), Followup(stages[1], {}, bounded)], list(dict.fromkeys(notices))
