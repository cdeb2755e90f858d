"""What is left of a plan, and what it will take."""

from typing import Any, NamedTuple

import numpy as np

from repsweep.errors import InputError
from repsweep.status import Status
from repsweep.store.reader import read, values
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.forecast import Forecast
from repsweep.sweep.planning.plan import Plan


class Line(NamedTuple):
    """One column of cases. `seconds` and `memory_mb` are for one case, and `work` for all that are pending."""

    name: str
    cases: int
    pending: int
    failed: int
    seconds: float
    memory_mb: float
    work: float


def outlook(plan: Plan) -> tuple[list[Line], bool]:
    """A line for each column, and whether any estimate rests on a measurement. Nothing is written."""
    graph = CaseGraph(plan)
    forecast = Forecast(graph)
    status = {name: np.zeros(graph.wanted(name).shape, int) for name in plan.layout.stages}

    def recall(group: Any) -> None:
        for name, stage in plan.layout.stages.items():
            if stage.key("status") in group:
                stored = values(group[stage.key("status")])
                status[name][: stored.shape[0], : stored.shape[1]] = stored
                forecast.recall(name, {key: values(group[stage.key(key)]) for key in Forecast.RECALLED})

    if plan.stored_sizes is not None:
        try:
            read(plan.run, recall)
        except InputError:
            plan.notices.append("The store is damaged. A run will repair it, and solve again what was lost.")
    options = {dim: _options(plan, dim) for dim in {stage.dim for stage in plan.layout.stages.values()}}
    lines = []
    for column in graph.columns:
        stage, at = column
        own = status[stage][graph.wanted(stage)[:, at], at]
        pending, failed = int((own == Status.PENDING).sum()), int((own > Status.OPTIMAL).sum())
        name = f"{stage}{': ' if stage else ''}{options[plan.layout.stages[stage].dim][at]}"
        work = pending * forecast.seconds(column) + bool(pending) * forecast.build_seconds(column)
        lines.append(Line(name, len(own), pending, failed, forecast.seconds(column), forecast.memory_mb(column), work))
    return lines, forecast.measured


def _options(plan: Plan, dim: str) -> list[str]:
    """Each position along a dimension, by its coordinates that apply."""
    names = [name for name, array in plan.layout.fixed.items() if array.coordinate and array.dims == (dim,)]
    return [
        " ".join(v if isinstance(v, str) else f"{name}={v:g}" for name, v in zip(names, row, strict=True) if v)
        for row in zip(*map(plan.layout.labels, names), strict=True)
    ]
