"""A model built on one timeline, ready for every scenario that leaves its constraints alone."""

import gc
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Expression, Set, Var

from repsweep.aggregation.timeline import Timeline
from repsweep.errors import InputError, suggest
from repsweep.model.base import Model, Output, Parameters
from repsweep.model.compile import compile_model
from repsweep.model.linear import Expressions, Nonlinear
from repsweep.model.parameters import Watched
from repsweep.model.variants import with_sizes_fixed
from repsweep.solver.problem import Constraints

DESIGN = "design"


class Values(NamedTuple):
    """An output's numbers, by their labels."""

    dims: tuple[str, ...]
    unit: str
    cells: dict[tuple[str, ...], Any]

    def matches(self, key: tuple[str, ...], labels: Mapping[str, str]) -> bool:
        """Whether a cell has the given label along each of some dimensions."""
        return all(labels.get(dim, label) == label for dim, label in zip(self.dims, key, strict=True))


def _labelled(name: str, output: Output) -> Values:
    """An output's expressions, by a tuple of labels."""
    if not isinstance(output, Output) or (output.dims and not hasattr(output.values, "items")):
        raise InputError(
            f'Write the output {name!r} as repsweep.Output(m.energy, "MWh") if it is one number, or as '
            'repsweep.Output(m.size, "MW", ("technology",)) if it is a mapping by labels.'
        )
    cells = {}
    for key, expression in output.values.items() if output.dims else [((), output.values)]:
        labels = tuple(map(str, key)) if isinstance(key, tuple) else (str(key),)
        if len(labels) != len(output.dims):
            raise InputError(f"The output {name!r} has the key {key!r}. Give a label for each of {output.dims}.")
        cells[labels] = expression
    return Values(tuple(output.dims), output.unit, cells)


@contextmanager
def _no_collection() -> Iterator[None]:
    """A model is millions of small objects and no garbage. Searching them for cycles doubles the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextmanager
def _no_logged_errors() -> Iterator[None]:
    """Pyomo prints an error twice before it raises it. Its warnings still show."""

    def is_warning(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    logger = logging.getLogger("pyomo.core")
    logger.addFilter(is_warning)
    try:
        yield
    finally:
        logger.removeFilter(is_warning)


class Instance:
    """The compiled constraints, and the Pyomo variables that costs and outputs are written in.

    Attributes:
        constraints: For the solver.
        design: The column of each size, by its name.
        policy_names: Of the rows that are policy limits.
    """

    def __init__(self, model_class: type[Model], timeline: Timeline, parameters: Parameters) -> None:
        # A new object, so that nothing kept from another scenario can reach `build`.
        self.model, self.timeline = model_class(), timeline
        self._m = m = ConcreteModel()
        m.steps = Set(initialize=range(len(timeline)))
        read: set[str] = set()
        with _no_collection(), _no_logged_errors():
            self.model.build(m, timeline, Watched(parameters, read))
            self.constraints, self._variables, self._rows_of = compile_model(m)
            self.rows(self.model.policy_limits)
            limits = (m.find_component(name) for name in self.model.policy_limits)
            self.policy_names = [row.name for limit in limits for row in limit.values() if row.active]
            for component in list(m.component_objects(Constraint)):
                component.clear()
            column_of = {id(variable): column for column, variable in enumerate(self._variables)}
            self._expressions = Expressions(column_of, list(m.component_data_objects(Expression)))
        self._read, self._parameters = read, parameters
        self._components = self._count_components()
        unstepped = np.flatnonzero(self.constraints.columns.step < 0).tolist()
        self.design = {self._variables[at].name: at for at in unstepped if self._is_size(self._variables[at])}
        sizes = {self.column_name(at) for at in unstepped}
        for name in set(self.model.design) - sizes - {own.name for own in m.component_objects(Var) if not len(own)}:
            raise InputError(f"`design` has {name!r}, which is no variable outside m.steps. {suggest(name, sizes)}")

    def _is_size(self, variable: Any) -> bool:
        if self.model.design:
            return variable.parent_component().name in self.model.design
        return not getattr(variable.parent_block(), "belongs_to_timeline", False)

    def rows(self, components: Sequence[str]) -> np.ndarray:
        """The rows of some constraints, by name."""
        for name in set(components) - self._rows_of.keys():
            raise InputError(
                f"the model's class names a constraint {name!r} that it lacks. {suggest(name, self._rows_of)}"
            )
        return np.array([row for name in components for row in self._rows_of[name]], int)

    def row_name(self, row: int) -> str:
        """The constraint that a row belongs to."""
        return next(name for name, rows in self._rows_of.items() if row in rows)

    def column_name(self, column: int) -> str:
        """The variable that a column belongs to."""
        return self._variables[column].parent_component().name

    @property
    def structural(self) -> set[str]:
        """The parameters that `build` read. No other can have touched the constraints."""
        return set(self._read)

    def serves(self, parameters: Parameters) -> bool:
        """Whether `build` would do exactly the same with these parameters."""
        return all(getattr(parameters, name) == getattr(self._parameters, name) for name in self._read)

    def cost(self, parameters: Parameters) -> tuple[np.ndarray, float]:
        """The cost of each column, and the constant part of the objective."""
        expression = self.model.cost(self._m, self.timeline, parameters)
        self._refuse_additions("cost")
        if expression is None:
            raise InputError("`cost` returned nothing. Return the expression to minimise.")
        try:
            vector, constant = self._expressions.vector(expression)
        except Nonlinear as error:
            raise InputError(f"The cost is not linear: it has {error}.") from None
        if not np.isfinite(vector).all() or not np.isfinite(constant):
            raise InputError("The cost has a coefficient that is NaN or infinite.")
        return vector, constant

    def outputs(self, parameters: Parameters, x: np.ndarray) -> dict[str, Values]:
        """The model's outputs at a solution, and the design."""
        outputs = self.model.outputs(self._m, self.timeline, parameters)
        self._refuse_additions("outputs")
        if not isinstance(outputs, Mapping):
            raise InputError('`outputs` must return a dictionary, such as {"capacity": repsweep.Output(…)}.')
        values = {name: _labelled(name, output) for name, output in outputs.items()}
        for output in values.values():
            output.cells.update({key: self._expressions.evaluate(cell, x) for key, cell in output.cells.items()})
        design: dict[tuple[str, ...], float] = {(label,): x.item(column) for label, column in self.design.items()}
        return values | {DESIGN: Values(("design_variable",), "", design)}

    def holding(
        self, lp: Constraints, sizes: Mapping[str, float], found_on: Mapping[str, Any], parameters: Parameters
    ) -> Constraints:
        """A variant of the constraints, with those sizes of another timeline's design fixed that the model holds."""
        held = self.model.fixed_sizes({name: sizes[name] for name in self.design}, found_on, parameters)
        columns = np.array([self.design[name] for name in held], int)
        return with_sizes_fixed(lp, columns, np.array(list(held.values()), float))

    def output_vector(self, parameters: Parameters, name: str, labels: Mapping[str, str]) -> tuple[np.ndarray, float]:
        """The sum of an output's cells that have some labels: each column's coefficient, and the constant."""
        output = _labelled(name, self.model.outputs(self._m, self.timeline, parameters)[name])
        try:
            return self._expressions.vector(sum(e for key, e in output.cells.items() if output.matches(key, labels)))
        except Nonlinear as error:
            raise InputError(
                f"The output {name!r} is not linear, so its range cannot be found: it has {error}."
            ) from None

    def _count_components(self) -> int:
        return len(self._m.component_map())

    def _refuse_additions(self, method: str) -> None:
        if self._count_components() != self._components:
            raise InputError(f"`{method}` added a component to the model, where it has no effect. Add it in `build`.")
