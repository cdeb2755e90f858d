"""Call a model's `build`, `cost` and `outputs` on one Pyomo model, and keep track of what they change."""

import gc
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Expression, Set

from repsweep.aggregation.timeline import Timeline
from repsweep.errors import InputError
from repsweep.model.base import Model, Output, Parameters
from repsweep.model.compiled import DESIGN, LinearFunction
from repsweep.model.parameters import WatchedParameters
from repsweep.model.pyomo.changes import ConstraintsNeeded, MutableParams, Snapshot, params_in_matrix, release
from repsweep.model.pyomo.components import all_components, members, refuse_unknown_components
from repsweep.model.pyomo.labels import step_position
from repsweep.model.pyomo.linear import Expressions, Nonlinear
from repsweep.model.pyomo.matrix import read_matrix


class BuiltModel:
    """A Pyomo model, set to one scenario at a time.

    The matrix is read after `build` and the first call of `cost`, so it has all that either of them did.

    Attributes:
        model: The user's object. It is new, so nothing kept from another scenario can reach `build`.
        m: The Pyomo model.
        parameters, cost: The scenario that it is set to, and its objective.
        structural_parameters: Those that the matrix depends on.
    """

    def __init__(self, model_class: type[Model], timeline: Timeline, parameters: Parameters) -> None:
        self.model = model_class()
        self._timeline = timeline
        self.m = m = ConcreteModel()
        m.steps = Set(initialize=range(len(timeline)))
        read_by_build: set[str] = set()
        with _no_garbage_collection(), _no_logged_errors():
            self.model.build(m, timeline, WatchedParameters(parameters, read_by_build))
            as_built = Snapshot(m)
            self._params_as_built = MutableParams(m)
            objective = self.model.cost(m, timeline, parameters)

            refuse_unknown_components(m)
            self.matrix = read_matrix(m, m.steps)
            named = [one for part in all_components(m) if part.ctype is Expression for one in members(part).values()]
            self.expressions = Expressions(self.matrix.column_of, len(self.matrix.constraints.lower), named)
            self._accept(parameters, objective)

            # Looking through all constraints is slow, so it is done only for a `cost` that sets a Param.
            params_set = self._params_as_built.changed()
            self._params_in_matrix = params_in_matrix(m, self.matrix.variables) if params_set else None
            cost_shapes_matrix = not as_built.is_current() or self._reach_matrix(params_set)
            self._snapshot = Snapshot(m) if cost_shapes_matrix else as_built
        self.structural_parameters = frozenset(type(parameters).model_fields if cost_shapes_matrix else read_by_build)
        self._initial_values = [variable._value for variable in self.matrix.variables]
        self._fixed_columns = [column for column, variable in enumerate(self.matrix.variables) if variable._fixed]

    def release_constraints(self) -> None:
        """Free the constraints by step. From now on, code that reaches for them raises `ConstraintsNeeded`."""
        constraints = [part for part in all_components(self.m) if part.ctype is Constraint and not part.is_reference()]
        release(part for part in constraints if step_position(part, self.m.steps) is not None)
        self._snapshot = Snapshot(self.m)

    def _reach_matrix(self, params: set[int]) -> bool:
        """Return whether the matrix may depend on any of some mutable Params."""
        if self._params_in_matrix is None:
            return bool(params)
        return bool(params & self._params_in_matrix)

    def is_unchanged(self) -> bool:
        """Return whether the Pyomo model is still the one that the matrix was read from."""
        return self._snapshot.is_current()

    def set_scenario(self, parameters: Parameters) -> bool:
        """Call `cost` for a scenario with the same structural parameters. Return whether the matrix still holds."""
        self._params_as_built.restore()
        try:
            objective = self.model.cost(self.m, self._timeline, parameters)
        except ConstraintsNeeded:
            return False
        if not self.is_unchanged() or self._reach_matrix(self._params_as_built.changed()):
            return False
        if self._params_in_matrix is not None:
            self.expressions.forget()
        self._accept(parameters, objective)
        return True

    def _accept(self, parameters: Parameters, objective: Any) -> None:
        """Make a scenario the current one, with what its `cost` returned."""
        if objective is None:
            raise InputError("`cost` returned nothing. Return the expression to minimise.")
        try:
            cost = LinearFunction(*self.expressions.vector(objective))
        except Nonlinear as error:
            raise InputError(f"The cost is not linear: it has {error}.") from None
        if not (np.isfinite(cost.vector).all() and np.isfinite(cost.constant)):
            raise InputError("The cost has a coefficient that is NaN or infinite.")
        self.parameters, self.cost = parameters, cost
        self._params_of_scenario = MutableParams(self.m)

    @contextmanager
    def outputs_at(self, x: np.ndarray) -> Iterator[tuple[Mapping[str, Output], np.ndarray]]:
        """Call `outputs` with a solution in the variables, so that `value(m.x)` is right too.

        Yields:
            The outputs, and the point to evaluate them at. It differs from x where `outputs` set a fixed variable.
        """
        variables = self.matrix.variables
        self._params_of_scenario.restore()
        _set_values(variables, x.tolist())
        try:
            outputs = self.model.outputs(self.m, self._timeline, self.parameters)
            self._check_outputs(outputs)
            if self._params_of_scenario.changed() or not self._snapshot.has_same_expressions():
                self.expressions.forget()
            point = x.copy()
            point[self._fixed_columns] = [variables[column]._value for column in self._fixed_columns]
            yield outputs, point
        finally:
            _set_values(variables, self._initial_values)
            if self._params_of_scenario.changed():
                self._params_of_scenario.restore()
                self.expressions.forget()

    def _check_outputs(self, outputs: object) -> None:
        if not self._snapshot.has_same_components():
            raise InputError("`outputs` added a component to the model, where it has no effect. Add it in `build`.")
        if not isinstance(outputs, Mapping):
            raise InputError('`outputs` must return a dictionary, such as {"capacity": repsweep.Output(…)}.')
        if DESIGN in outputs:
            raise InputError(f"repsweep itself stores every capacity under the name {DESIGN!r}. Rename that output.")


def _set_values(variables: list[Any], values: Sequence[float | None]) -> None:
    """Give each variable a value, at a tenth of the cost of Pyomo's `set_value`."""
    for variable, value in zip(variables, values, strict=False):  # Columns that hold domains have no variable.
        variable._value = value


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the collector. A model is millions of small objects, and searching them for cycles doubles the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextmanager
def _no_logged_errors() -> Iterator[None]:
    """Hide Pyomo's errors, which it prints twice before it raises them. Its warnings still show."""

    def is_warning(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    logger = logging.getLogger("pyomo.core")
    logger.addFilter(is_warning)
    try:
        yield
    finally:
        logger.removeFilter(is_warning)
