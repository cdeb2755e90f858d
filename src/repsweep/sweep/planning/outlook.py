"""What is left of a plan, and what it will take."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import zarr

from repsweep.aggregation.reduction import Reduction
from repsweep.errors import InputError
from repsweep.status import Status
from repsweep.store.layout import Layout
from repsweep.store.reader import read, values
from repsweep.sweep.case import Column
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.extrapolation import Basis, Estimate
from repsweep.sweep.planning.forecast import Forecast
from repsweep.sweep.planning.plan import Plan


class Line(NamedTuple):
    """One column of cases. `seconds` and `memory_mb` are for one case, and `build_seconds` for what all share."""

    column: Column
    name: str
    cases: int
    pending: int
    failed: int
    seconds: float
    build_seconds: float
    memory_mb: float
    basis: Basis

    @property
    def work(self) -> float:
        """The time for all that are pending, on one core."""
        return self.pending * self.seconds + self.build_seconds if self.pending else 0.0


class Outlook:
    """Reads what a run has stored, and writes nothing."""

    def __init__(self, graph: CaseGraph) -> None:
        self._graph = graph
        self._stored = _read_stored_cases(graph.plan)
        self._status = {name: np.zeros(graph.wanted(name).shape, int) for name in graph.plan.layout.stages}
        for name, stored in self._stored.items():
            n_rows, n_columns = stored["status"].shape
            self._status[name][:n_rows, :n_columns] = stored["status"]

    def _statuses(self, column: Column) -> np.ndarray:
        """Return the status of each of a column's cases that belongs to the study."""
        stage, position = column
        return self._status[stage][self._graph.wanted(stage)[:, position], position]

    def needs_trials(self) -> bool:
        """Return whether the model is still to be solved in a column that has no solved case to go by."""
        return any(
            stage.needs_model
            and (self._statuses(column) == Status.PENDING).any()
            and not (self._status[stage.name][:, column[1]] == Status.OPTIMAL).any()
            for column, stage in self._graph.stage_of.items()
        )

    def lines(self, estimates: Mapping[Column, Estimate]) -> list[Line]:
        """Return a line for each column, given what trial solves say of some."""
        graph, plan = self._graph, self._graph.plan
        forecast = Forecast(graph, estimates)
        for name, stored in self._stored.items():
            forecast.recall(name, stored)
        stages = plan.layout.stages
        names = {dim: _names_along(plan.layout, dim) for dim in {stage.dim for stage in stages.values()}}
        lines = []
        built: set[tuple[str, Reduction]] = set()
        for column, reduction in graph.columns.items():
            stage, position = column
            statuses = self._statuses(column)
            pending = int((statuses == Status.PENDING).sum())
            # A stage's columns on one timeline, such as the re-dispatches of all designs, share a compiled model.
            build_seconds = 0.0 if (stage, reduction) in built else forecast.build_seconds(column)
            if pending:
                built.add((stage, reduction))
            lines.append(
                Line(
                    column=column,
                    name=": ".join(filter(None, [stage, names[stages[stage].dim][position]])),
                    cases=len(statuses),
                    pending=pending,
                    failed=int((statuses > Status.OPTIMAL).sum()),
                    seconds=min(forecast.seconds(column), plan.run_context.time_limit),
                    build_seconds=build_seconds,
                    memory_mb=forecast.memory_mb(column),
                    basis=forecast.basis(column),
                )
            )
        return lines


def _read_stored_cases(plan: Plan) -> dict[str, dict[str, np.ndarray]]:
    """Return the arrays that a forecast learns from, for each stage that the store has."""
    stored: dict[str, dict[str, np.ndarray]] = {}

    def recall(group: zarr.Group) -> None:
        for name, stage in plan.layout.stages.items():
            if stage.key("status") in group:
                stored[name] = {key: values(group[stage.key(key)]) for key in Forecast.RECALLED}

    if plan.stored_sizes is not None:
        try:
            read(plan.run, recall)
        except InputError:
            plan.notices.append("The store is damaged. A run will repair it, and solve again what was lost.")
    return stored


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
