"""What is left of a plan, and what it will take."""

from typing import NamedTuple

import numpy as np
import zarr

from repsweep.errors import InputError
from repsweep.status import Status
from repsweep.store.layout import Layout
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
    """Return a line for each column, and whether any estimate rests on a measurement. Nothing is written."""
    graph = CaseGraph(plan)
    forecast = Forecast(graph)
    status = _read_stored_cases(graph, forecast)
    stages = plan.layout.stages
    names = {dim: _names_along(plan.layout, dim) for dim in {stage.dim for stage in stages.values()}}
    lines = []
    for column in graph.columns:
        stage, position = column
        statuses = status[stage][graph.wanted(stage)[:, position], position]
        pending = int((statuses == Status.PENDING).sum())
        lines.append(
            Line(
                name=": ".join(filter(None, [stage, names[stages[stage].dim][position]])),
                cases=len(statuses),
                pending=pending,
                failed=int((statuses > Status.OPTIMAL).sum()),
                seconds=forecast.seconds(column),
                memory_mb=forecast.memory_mb(column),
                work=pending * forecast.seconds(column) + forecast.build_seconds(column) if pending else 0.0,
            )
        )
    return lines, forecast.measured


def _read_stored_cases(graph: CaseGraph, forecast: Forecast) -> dict[str, np.ndarray]:
    """Teach the forecast the stored cases, and return the status of every case by stage."""
    plan = graph.plan
    status = {name: np.zeros(graph.wanted(name).shape, int) for name in plan.layout.stages}

    def recall(group: zarr.Group) -> None:
        for name, stage in plan.layout.stages.items():
            if stage.key("status") in group:
                stored = {key: values(group[stage.key(key)]) for key in Forecast.RECALLED}
                n_rows, n_columns = stored["status"].shape
                status[name][:n_rows, :n_columns] = stored["status"]
                forecast.recall(name, stored)

    if plan.stored_sizes is not None:
        try:
            read(plan.run, recall)
        except InputError:
            plan.notices.append("The store is damaged. A run will repair it, and solve again what was lost.")
    return status


def _names_along(layout: Layout, dim: str) -> list[str]:
    """Name each position along a dimension by the coordinates that apply to it."""
    coordinates = [name for name, array in layout.fixed.items() if array.coordinate and array.dims == (dim,)]
    names = []
    for row in zip(*map(layout.labels, coordinates), strict=True):
        applying = {name: value for name, value in zip(coordinates, row, strict=True) if value}
        names.append(
            " ".join(value if isinstance(value, str) else f"{name}={value:g}" for name, value in applying.items())
        )
    return names
