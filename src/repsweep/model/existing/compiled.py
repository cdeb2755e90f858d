"""A user's own LP on one timeline, as the rest of repsweep sees a model."""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from repsweep.aggregation.timeline import Timeline
from repsweep.errors import InputError
from repsweep.model.balances import find_balances
from repsweep.model.base import Parameters, TimelineOptions
from repsweep.model.compiled import DESIGN, QUADRATIC_REFUSAL, LinearFunction, OutputValues, has_labels
from repsweep.model.existing.builds import Scenario
from repsweep.model.existing.conflicts import explain_infeasible
from repsweep.model.existing.inputs import BuiltInputs
from repsweep.model.existing.labelled import Name, full_name
from repsweep.model.existing.meaning import LinearOutput
from repsweep.model.existing.packing import Packed, unpack
from repsweep.model.existing.reducing.projection import Projection
from repsweep.model.existing.reducing.steps import StepMap

logger = logging.getLogger(__name__)


class ProjectedModel:
    """The LP that a user's tool wrote for the full series, projected onto a timeline.

    `repsweep.model.compiled.CompiledModel` describes the attributes and methods.
    """

    def __init__(self, timeline: Timeline, parameters: Parameters) -> None:
        start, steps = time.monotonic(), StepMap(timeline)
        inputs = steps.inputs
        assert isinstance(inputs, BuiltInputs)
        self._builds, self._blank_outputs = inputs.builds, inputs.blank_outputs
        self._scenario = inputs.builds.scenario(parameters)
        build = self._scenario.build
        structure, meaning = build.structure, build.meaning
        if reason := build.refusal(steps):
            raise InputError(reason)
        self._projection = None
        if steps.is_full_series or isinstance(structure.pattern, str):
            self.constraints = unpack(structure.constraints)
            self._row_names, self._column_names = structure.row_names, structure.column_names
            self._times = structure.clock.labels
            self.step_weights, self._energy_weights = structure.clock.weights, meaning.energy_weights
        else:
            self._projection = projection = Projection(structure.pattern, steps)
            self.constraints = projection.constraints
            self._row_names, self._column_names = projection.row_names, projection.column_names
            self._times = [structure.clock.labels[step] for step in steps.sources.tolist()]
            self.step_weights = structure.clock.weights[0] * steps.counts
            self._energy_weights = meaning.energy_weights[0] * steps.counts
        self._set_limits()

        lp = self.constraints
        timeless = np.flatnonzero(lp.columns.step < 0)
        column_of = dict(zip(lp.columns.kind[timeless].tolist(), timeless.tolist(), strict=True))
        balances = self._rows_of([structure.row_names[kind] for kind in meaning.demand_balances])
        policies = self._rows_of(list(inputs.policies)).tolist()
        self.timeline = timeline
        self.capacities: Mapping[str, int] = {name: column_of[kind] for name, kind in meaning.design.items()}
        self.demand_balances = find_balances(lp, balances)
        self.policy_limits: Mapping[str, int] = dict(sorted((self.row_name(row), row) for row in policies))
        self.structural_parameters = inputs.builds.structural_parameters
        self.operation_notices: list[str] = []
        self.region_coordinates = inputs.coordinates
        self._conflict: str | None = None
        logger.info("Projected the model onto %d steps in %.2f s: %s", len(timeline), time.monotonic() - start, lp)

    def _rows_of(self, names: list[Name]) -> np.ndarray:
        wanted = set(names)
        return np.flatnonzero(np.array([name in wanted for name in self._row_names])[self.constraints.rows.kind])

    def _set_limits(self) -> None:
        build, lp = self._scenario.build, self.constraints
        if build.levers is None or not self._scenario.limit:
            return
        shift = np.zeros(len(lp.row_lower))
        for name, constant in self._scenario.limit.items():
            limit = build.levers.limits[name]
            rows = self._rows_of([build.structure.row_names[limit.kind]])
            if not rows.size:
                raise InputError(f"limit.{name} has no row on this timeline. Use linked storage.")
            shift[rows] = constant - limit.constant
        self.constraints = replace(lp, row_lower=lp.row_lower + shift, row_upper=lp.row_upper + shift)

    def serves(self, parameters: Parameters) -> bool:
        scenario, own = self._builds.scenario(parameters), self._scenario
        return scenario.build.structure is own.build.structure and scenario.limit == own.limit

    def _served(self, parameters: Parameters) -> Scenario:
        if not self.serves(parameters):
            raise ValueError("This scenario has other constraints, and needs a compilation of its own.")
        return self._builds.scenario(parameters)

    def cost(self, parameters: Parameters) -> LinearFunction:
        if self._served(parameters).build.squares is not None:
            raise InputError(QUADRATIC_REFUSAL)
        return self._linear_cost(parameters)

    def objective(self, parameters: Parameters) -> tuple[LinearFunction, np.ndarray | None]:
        squares = self._served(parameters).build.squares
        return self._linear_cost(parameters), None if squares is None else self._projected(squares)

    def _projected(self, cost: Packed) -> np.ndarray:
        return cost.unpack() if self._projection is None else self._projection.cost(cost.unpack())

    def _linear_cost(self, parameters: Parameters) -> LinearFunction:
        scenario = self._served(parameters)
        build = scenario.build
        cost = self._projected(build.cost)
        if build.levers is not None:
            by_kind = np.ones(len(self._column_names))
            for factors, shares in (
                (scenario.cost_factor, build.levers.investment),
                (scenario.marginal_cost_factor, build.levers.marginal),
            ):
                for carrier, factor in factors.items():
                    for kind, share in shares[carrier].items():
                        by_kind[kind] = factor * share + (1 - share)
            cost *= by_kind[self.constraints.columns.kind]
        return LinearFunction(cost, build.constant)

    def _per_unit(self, output: LinearOutput, cost: np.ndarray) -> np.ndarray:
        """Return what one unit of each column adds to its kind's total."""
        step = self.constraints.columns.step
        return cost if output.of == "cost" else np.where(step < 0, 1.0, self._energy_weights[step])

    def _matrix(self, output: LinearOutput) -> sparse.csr_array:
        """Return an output's factors, by cell and kind."""
        cells = output.terms.values()
        kinds = np.array([kind for terms in cells for kind in terms], int)
        factors = np.array([factor for terms in cells for factor in terms.values()], float)
        return sparse.csr_array(
            (factors, kinds, np.cumsum([0, *map(len, cells)])), (len(cells), len(self._column_names))
        )

    def outputs(self, parameters: Parameters, x: np.ndarray) -> dict[str, OutputValues]:
        meaning, cost = self._served(parameters).build.meaning, self._linear_cost(parameters).vector
        kinds, n_kinds = self.constraints.columns.kind, len(self._column_names)
        found = {}
        for name, output in meaning.outputs.items():
            sums = self._matrix(output) @ np.bincount(kinds, self._per_unit(output, cost) * x, n_kinds)
            cells = {
                key: total + output.constants.get(key, 0.0)
                for key, total in zip(output.terms, sums.tolist(), strict=True)
            }
            found[name] = OutputValues(output.dims, output.unit, cells)
        if "capacity_cost" in found:
            matters = np.bincount(kinds, abs(cost), n_kinds) > 0
            matters[list(meaning.tied)] = True
            by_technology = meaning.outputs["capacity_cost"].terms.items()
            is_free = {key: float(bool(terms) and not matters[list(terms)].any()) for key, terms in by_technology}
            found["arbitrary"] = OutputValues(("technology",), "", is_free)
        design: dict[tuple[str, ...], float] = {(name,): x.item(column) for name, column in self.capacities.items()}
        found[DESIGN] = OutputValues(("design_variable",), "", design)
        # The store has the labels of all scenarios. It is told of them here, by whichever is tried first.
        for name, blank in self._blank_outputs.items():
            found[name] = blank._replace(cells=blank.cells | found.get(name, blank).cells)
        return {name: output for name, output in found.items() if output.cells or name == DESIGN}

    def output_function(self, parameters: Parameters, name: str, labels: Mapping[str, str]) -> LinearFunction:
        output = self._served(parameters).build.meaning.outputs.get(name)
        if output is None:
            raise InputError(f"The output {name!r} has no range.")
        is_wanted = np.array([has_labels(output.dims, key, labels) for key in output.terms], float)
        by_kind = self._matrix(output).T @ is_wanted
        vector = by_kind[self.constraints.columns.kind] * self._per_unit(output, self._linear_cost(parameters).vector)
        constant = sum(value for key, value in output.constants.items() if has_labels(output.dims, key, labels))
        return LinearFunction(vector, constant)

    def capacities_to_fix(
        self, design: Mapping[str, float], found_on: TimelineOptions, parameters: Parameters
    ) -> Mapping[str, float]:
        return {name: design[name] for name in self.capacities}

    def why_infeasible(self) -> str:
        if self._conflict is None:
            self._conflict = explain_infeasible(self.constraints, self.row_name, self.demand_balances.rows)
        return self._conflict

    def constraint_of(self, row: int) -> str:
        return self._row_names[self.constraints.rows.kind[row]].component

    def variable_of(self, column: int) -> str:
        return self._column_names[self.constraints.columns.kind[column]].component

    def row_name(self, row: int) -> str:
        """Return one row's full name, with the time that its step was taken from."""
        return full_name(self._row_names, self.constraints.rows, row, self._times)

    def row_names(self) -> list[str]:
        return [self.row_name(row) for row in range(len(self.constraints.row_lower))]

    def column_names(self) -> list[str]:
        columns = self.constraints.columns
        return [full_name(self._column_names, columns, column, self._times) for column in range(len(columns.step))]
