"""Plan the stages that build on solved cases: [redispatch] and [near_optimal]."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from repsweep.errors import InputError, suggest
from repsweep.model.base import Model
from repsweep.model.instance import DESIGN
from repsweep.store.layout import BENCHMARK, Fixed, Layout, StageLayout, Variable, is_label
from repsweep.sweep.case import NEAR_OPTIMAL, REDISPATCH
from repsweep.sweep.planning import resume
from repsweep.sweep.planning.trial import Trial
from repsweep.sweep.study.ensemble import Ensemble
from repsweep.sweep.study.settings import NearOptimalSettings, RedispatchSettings


class Followup(NamedTuple):
    """A stage, the coordinates that it adds, and the cells that the study wants of it: a list, or an index."""

    stage: StageLayout
    fixed: dict[str, Fixed]
    cells: Any


def plan_redispatch(
    settings: RedispatchSettings,
    model: type[Model],
    trial: Trial,
    scenarios: list[int],
    timelines: Mapping[int, Mapping[str, Any]],
) -> Followup:
    """The chosen timelines' designs and, in the benchmark's column, the optimum that they are judged by."""
    if not model.demand_balances or DESIGN not in trial.outputs:
        raise InputError("the model needs sizes, and `demand_balances` to name the constraints that may lose load.")
    if trial.policies and trial.has_integers:
        raise InputError("a model with integer variables has no shadow prices. Leave its `policy_limits` empty.")
    reduced = {at: row for at, row in timelines.items() if row["method"] != BENCHMARK}
    chosen = list(reduced)
    for option, values in settings.timelines.items():
        known = {key for row in reduced.values() for key in row}
        if option not in known:
            raise InputError(f"unknown key {option!r}. {suggest(option, ['voll', *known])}")
        if absent := [value for value in values if not any(is_label(r.get(option), value) for r in reduced.values())]:
            raise InputError(f"no timeline has {option} = {absent[0]!r}. Add it to [[aggregation]], or remove it here.")
        chosen = [at for at in chosen if any(is_label(reduced[at].get(option), value) for value in values)]
    if not chosen:
        raise InputError("it matches no reduced timeline. Add one under [[aggregation]], or narrow it less.")
    results = {
        "redispatch_cost": Variable(unit=model.cost_unit),
        "regret": Variable(unit="1"),
        "unserved_energy": Variable(unit=model.energy_unit),
        "unserved_hours": Variable(unit="h/yr"),
        "unserved_peak": Variable(unit=model.energy_unit.removesuffix("h/yr")),
        **{f"redispatch_{name}": Variable(*trial.outputs[name][:2]) for name in model.operating_outputs},
    }
    fixed = {}
    if trial.policies:
        results["policy_price"] = Variable(("policy",), f"{model.cost_unit} per unit of the limit")
        fixed["policy"] = Fixed(("policy",), np.array(trial.policies, object))
    variants = {tuple(reduced[at][key] for key in model.timeline_parameters) for at in chosen}
    optima = [
        at
        for at in timelines.keys() - reduced.keys()
        if tuple(timelines[at][key] for key in model.timeline_parameters) in variants
    ]
    return Followup(StageLayout(REDISPATCH, "timeline", results), fixed, np.ix_(scenarios, [*chosen, *optima]))


def plan_near_optimal(
    settings: NearOptimalSettings,
    trial: Trial,
    old: Layout | None,
    ensemble: Ensemble,
    scenarios: list[int],
    benchmark: int,
) -> Followup:
    """Two solves on one benchmark for each quantity, and for each of its regions if asked, in each chosen scenario."""
    quantities = {quantity.name: quantity for quantity in trial.quantities}
    rows = []
    for name in dict.fromkeys(settings.quantities or [name for name in quantities if not trial.is_arbitrary(name)]):
        if name not in quantities:
            raise InputError(f"unknown quantity {name!r}. {suggest(name, quantities)}")
        values = trial.outputs[quantities[name].output]
        places = [axis for axis, dim in enumerate(values.dims) if dim != "technology"]
        cells = [key for key in values.cells if values.matches(key, quantities[name].selection)]
        regions = dict.fromkeys(key[places[0]] for key in cells) if settings.regional and len(places) == 1 else {}
        rows += [
            {
                "extreme_quantity": name,
                "extreme_region": region,
                "extreme_sense": sense,
                "extreme_slack": settings.slack,
                "extreme_timeline": benchmark,
            }
            for region, sense in product(["", *regions], ("least", "most"))
        ]
    if not rows:
        raise InputError("the model has no quantities. Give it an output `capacity`.")
    coordinates, columns = resume.merge_rows(old, "extreme", rows)
    fixed = {name: Fixed(("extreme",), values) for name, values in coordinates.items()}
    stage = StageLayout(NEAR_OPTIMAL, "extreme", {"near_optimal_value": Variable()})
    return Followup(stage, fixed, np.ix_(_chosen(settings.scenarios, ensemble, scenarios), columns))


def _chosen(wanted: Any, ensemble: Ensemble, scenarios: list[int]) -> list[int]:
    """All scenarios, those that match any of some tables, or by default the most central one."""
    if wanted == "all":
        return scenarios
    if wanted is None:
        columns = zip(*([-np.inf if v is None else v for v in ensemble.rows[s]] for s in scenarios), strict=True)
        ranks = [np.unique(values, return_inverse=True)[1] for values in columns]
        distance = sum(((rank - rank.max() / 2) / max(rank.max(), 1)) ** 2 for rank in ranks)
        return [scenarios[int(np.argmin(distance))]]
    found = set()
    for table in wanted:
        for key in table.keys() - {*ensemble.base, *ensemble.names, "scenario_name"}:
            raise InputError(f"unknown parameter {key!r} in scenarios. {suggest(key, ensemble.base)}")
        named = ((s, ensemble.scenario(s) | {"scenario_name": ensemble.titles.get(s)}) for s in scenarios)
        if not (matches := [s for s, values in named if all(values.get(key) == value for key, value in table.items())]):
            raise InputError(f"no scenario has {table}. Use values that [ensemble] has.")
        found.update(matches)
    return sorted(found)
