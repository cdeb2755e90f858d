"""A `repsweep.Model`, compiled on one timeline."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from pyomo.core import Var

from repsweep.aggregation.timeline import Timeline
from repsweep.errors import InputError, suggest
from repsweep.model.balances import find_balances
from repsweep.model.base import Model, Output, Parameters, TimelineOptions
from repsweep.model.capacities import find_capacities
from repsweep.model.compiled import DESIGN, LinearFunction, OutputValues, has_labels
from repsweep.model.pyomo.built import BuiltModel
from repsweep.model.pyomo.changes import ConstraintsNeeded
from repsweep.model.pyomo.components import active_constraints, all_components, enclosing_blocks
from repsweep.model.pyomo.linear import Nonlinear

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_MOST_NAMED = 5


class CompiledPyomoModel:
    """The matrix of a Pyomo model, and the variables that its costs and outputs are written in.

    `repsweep.model.compiled.CompiledModel` describes the attributes and methods.
    """

    def __init__(self, model_class: type[Model], timeline: Timeline, parameters: Parameters) -> None:
        start = time.monotonic()
        self._model_class = model_class
        self._built = BuiltModel(model_class, timeline, parameters)
        self._is_spent = False
        self._outputs_were_called = False

        self.timeline = timeline
        self.step_weights = np.array(timeline.weight)
        self.constraints = self._built.matrix.constraints
        self.structural_parameters = self._built.structural_parameters
        self.demand_balances = find_balances(self.constraints, self._rows(self._built.model.demand_balances))
        self.policy_limits = self._find_policy_limits()
        self.operation_notices: list[str] = []
        self.region_coordinates: Mapping[str, tuple[float, float]] = {}
        self.capacities = self._find_capacities()
        self._built.release_constraints()
        seconds = time.monotonic() - start
        logger.info("Built %s on %d steps in %.2f s", model_class.__name__, len(timeline), seconds)

    def _rows(self, constraints: Sequence[str]) -> np.ndarray:
        """Return the rows of some constraints that the model's class names."""
        rows_of = self._built.matrix.rows_of
        unknown = [name for name in constraints if name not in rows_of]
        if unknown:
            hint = suggest(unknown[0], rows_of)
            raise InputError(f"the model's class names a constraint {unknown[0]!r} that it lacks. {hint}")
        return np.array([row for name in constraints for row in rows_of[name]], int)

    def _find_policy_limits(self) -> Mapping[str, int]:
        declared = self._built.model.policy_limits
        rows = self._rows(declared).tolist()
        limits = [self._built.m.find_component(name) for name in declared]
        names = [member.name for limit in limits for member in limit._data.values() if member.active]
        return dict(zip(names, rows, strict=True))

    def _find_capacities(self) -> Mapping[str, int]:
        """Return the variables that `Model.design` lists, or else those that the constraints show to be capacities."""
        matrix, declared = self._built.matrix, self._built.model.design
        variables = matrix.variables
        without_step = np.flatnonzero(self.constraints.columns.step[: len(variables)] < 0).tolist()
        if declared:
            self._check_declared_design(without_step)
            return {variables[column].name: column for column in without_step if self.variable_of(column) in declared}

        candidates = np.array([column for column in without_step if not _is_internal(variables[column])], int)
        roles = find_capacities(self.constraints, matrix.pattern, candidates)
        doubtful = list(dict.fromkeys(map(self.variable_of, roles.doubtful.tolist())))
        if doubtful:
            self.operation_notices.append(
                f"When a design is operated, {', '.join(doubtful[:_MOST_NAMED])} will be held fixed as a capacity, "
                "though it limits only a sum over time or a single step. If it is part of the operation, the regret "
                "will be too high. List the variables that are capacities in the model's `design`."
            )
        return {variables[column].name: column for column in roles.capacities.tolist()}

    def _check_declared_design(self, without_step: list[int]) -> None:
        possible = set(map(self.variable_of, without_step))
        empty = {part.name for part in all_components(self._built.m) if part.ctype is Var and not len(part)}
        unknown = sorted(set(self._built.model.design) - possible - empty)
        if unknown:
            hint = suggest(unknown[0], possible)
            raise InputError(f"`design` has {unknown[0]!r}, which is no variable outside m.steps. {hint}")

    def serves(self, parameters: Parameters) -> bool:
        built = self._built
        if self._is_spent:
            return False
        if parameters == built.parameters:
            return True
        if any(getattr(parameters, name) != getattr(built.parameters, name) for name in self.structural_parameters):
            return False
        # If `cost` raises, it may have left the Pyomo model half changed.
        self._is_spent = True
        self._is_spent = not built.set_scenario(parameters)
        self._outputs_were_called = False
        return not self._is_spent

    def cost(self, parameters: Parameters) -> LinearFunction:
        self._set_scenario(parameters)
        return self._built.cost

    def objective(self, parameters: Parameters) -> tuple[LinearFunction, np.ndarray | None]:
        return self.cost(parameters), None

    def _set_scenario(self, parameters: Parameters) -> None:
        if not self.serves(parameters):
            raise ValueError("This scenario has other constraints, and needs a compilation of its own.")

    def outputs(self, parameters: Parameters, x: np.ndarray) -> dict[str, OutputValues]:
        def evaluate(outputs: Mapping[str, Output], point: np.ndarray) -> dict[str, OutputValues]:
            evaluated = {}
            for name, output in outputs.items():
                cells = _cells(name, output)
                values = {key: self._built.expressions.evaluate(cell, point) for key, cell in cells.items()}
                evaluated[name] = OutputValues(tuple(output.dims), output.unit, values)
            return evaluated

        design: dict[tuple[str, ...], float] = {(name,): x.item(column) for name, column in self.capacities.items()}
        return self._with_outputs(parameters, x, evaluate) | {DESIGN: OutputValues(("design_variable",), "", design)}

    def output_function(self, parameters: Parameters, name: str, labels: Mapping[str, str]) -> LinearFunction:
        def add_up(outputs: Mapping[str, Output], point: np.ndarray) -> LinearFunction:
            cells = _cells(name, outputs[name])
            total = sum(cell for key, cell in cells.items() if has_labels(tuple(outputs[name].dims), key, labels))
            return LinearFunction(*self._built.expressions.vector(total))

        # An output that was computed with `value` is a mere number. It shows by changing from one point to another.
        lp = self.constraints
        points = np.ones(len(lp.lower)), np.geomspace(1e3, 1e9, len(lp.lower))
        try:
            first, second = (
                self._with_outputs(parameters, np.where(lp.lower == lp.upper, lp.lower, x), add_up) for x in points
            )
        except Nonlinear as error:
            raise InputError(f"The output {name!r} is not linear, so it has no range: it has {error}.") from None
        if first.constant != second.constant or not np.array_equal(first.vector, second.vector):
            raise InputError(f"The output {name!r} is computed from values, so it has no range. Give its expression.")
        return first

    def _with_outputs(
        self, parameters: Parameters, x: np.ndarray, read: Callable[[Mapping[str, Output], np.ndarray], Result]
    ) -> Result:
        """Call the model's `outputs` at x, and pass them to `read` while the Pyomo model is as they left it."""
        self._set_scenario(parameters)
        if self._outputs_were_called and not self._built.is_unchanged():
            self._build_again()
        self._outputs_were_called = True
        try:
            with self._built.outputs_at(x) as (outputs, point):
                return read(outputs, point)
        except ConstraintsNeeded:
            self._build_again()
            with self._built.outputs_at(x) as (outputs, point):
                return read(outputs, point)

    def _build_again(self) -> None:
        """Replace the Pyomo model with a fresh one that has all its constraints."""
        built = BuiltModel(self._model_class, self.timeline, self._built.parameters)
        matrix = built.matrix.constraints.matrix
        if matrix.shape != self.constraints.matrix.shape or (matrix != self.constraints.matrix).nnz:
            raise InputError("`build` gave other constraints when it was called again. Seed what is random in it.")
        self._built = built

    def capacities_to_fix(
        self, design: Mapping[str, float], found_on: TimelineOptions, parameters: Parameters
    ) -> Mapping[str, float]:
        unknown = [name for name in self.capacities if not np.isfinite(design.get(name, np.nan))]
        if unknown:
            raise InputError(
                f"The reduced design has no value for {unknown[0]}, which is a capacity on the full series. "
                "List the variables that are capacities on every timeline in the model's `design`."
            )
        return self._built.model.fixed_sizes({name: design[name] for name in self.capacities}, found_on, parameters)

    def why_infeasible(self) -> str:
        return self._model_class.advice

    def constraint_of(self, row: int) -> str:
        matrix = self._built.matrix
        n_own = len(self.constraints.row_lower) - len(matrix.domain_rows)
        if row >= n_own:
            return f"domain of {self.variable_of(matrix.domain_rows[row - n_own])}"
        return next(name for name, rows in matrix.rows_of.items() if row in rows)

    def variable_of(self, column: int) -> str:
        matrix = self._built.matrix
        if column >= len(matrix.variables):
            column = matrix.domain_columns[column - len(matrix.variables)]
        return matrix.variables[column].parent_component().name

    def row_names(self) -> list[str]:
        self._build_again()
        matrix = self._built.matrix
        own = [member.name for _, active in active_constraints(self._built.m) for member in active.values()]
        return own + [f"domain({matrix.variables[column].name})" for column in matrix.domain_rows]

    def column_names(self) -> list[str]:
        own = [variable.name for variable in self._built.matrix.variables]
        return own + [f"count({own[column]})" for column in self._built.matrix.domain_columns]


def _is_internal(variable: Any) -> bool:
    """Return whether a variable was added by `add_storage` or by one of Pyomo's transformations."""
    blocks = enclosing_blocks(variable.parent_component())
    return any(hasattr(block, "belongs_to_timeline") or block.local_name.startswith("_pyomo_") for block in blocks)


def _cells(name: str, output: Output) -> dict[tuple[str, ...], Any]:
    """Return an output's expressions, by a tuple of labels."""
    if not isinstance(output, Output) or (output.dims and not hasattr(output.values, "items")):
        raise InputError(
            f'Write the output {name!r} as repsweep.Output(m.energy, "MWh") if it is one number, or as '
            'repsweep.Output(m.size, "MW", ("technology",)) if it is a mapping by labels.'
        )
    if not output.dims:
        return {(): output.values}
    cells = {}
    for key, expression in output.values.items():
        labels = tuple(map(str, key)) if isinstance(key, tuple) else (str(key),)
        if len(labels) != len(output.dims):
            raise InputError(f"The output {name!r} has the key {key!r}. Give a label for each of {output.dims}.")
        if labels in cells:
            raise InputError(f"The output {name!r} has two keys that both read {labels}. Give each its own labels.")
        cells[labels] = expression
    return cells
