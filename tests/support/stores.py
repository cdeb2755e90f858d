"""Stores with chosen numbers in them, made without solving."""

import numpy as np
from support.studies import toy_study

from repsweep import Study, open_results
from repsweep.status import Status
from repsweep.store.writer import Store
from repsweep.sweep.planning.plan import make_plan


def planned(folder, **study):
    return make_plan(Study.from_file(toy_study(folder, **study)), folder / "run")


def europe_plan(folder, **tables):
    return make_plan(Study({"model": {"name": "europe", "data": "synthetic"}, **tables}), folder / "run")


def fill(plan, case):
    """Store `case(parameters, timeline options)` for each cell: results, a status, or None to leave it pending."""
    plan.run.mkdir(exist_ok=True)
    store = Store(plan.run, plan.layout)
    options = {name: plan.layout.labels(name) for name in ("method", "n_periods", "period_hours")}
    for s, t in np.argwhere(plan.layout.fixed["in_study"].values).tolist():
        found = case(plan.ensemble.scenario(s), {name: values[t] for name, values in options.items()})
        if isinstance(found, Status):
            store.put("", (s, t), {"status": found, "message": "it went <wrong>"})
        elif found is not None:
            seconds = 0.01 * (options["n_periods"][t] or 1000)
            store.put(
                "",
                (s, t),
                {"status": Status.OPTIMAL, "solver": "builtin", "solve_seconds": seconds, "message": ".", **found},
            )
    store.flush()
    return open_results(plan.run)
