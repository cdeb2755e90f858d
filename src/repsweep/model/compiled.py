"""The compiled model: all that the rest of repsweep knows of a model on one timeline."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from repsweep.aggregation.timeline import Timeline
from repsweep.model.balances import DemandBalances
from repsweep.model.base import Model, Parameters, TimelineOptions
from repsweep.solver.problem import Constraints

DESIGN = "design"
"""The output that holds every capacity variable by name."""
QUADRATIC_REFUSAL = (
    "this needs linear costs, and the model has quadratic ones. Its optimum on each timeline can be found."
)


class LinearFunction(NamedTuple):
    """vector · x + constant, with an entry in `vector` for each column of the constraints."""

    vector: np.ndarray
    constant: float


class OutputValues(NamedTuple):
    """An output's numbers.

    Attributes:
        cells: By a tuple with one label for each of `dims`.
    """

    dims: tuple[str, ...]
    unit: str
    cells: dict[tuple[str, ...], float]


def has_labels(dims: tuple[str, ...], key: tuple[str, ...], labels: Mapping[str, str]) -> bool:
    """Return whether an output's cell has the given label along each of some dimensions.

    >>> has_labels(("technology", "region"), ("wind", "north"), {"technology": "wind"})
    True
    """
    return all(labels.get(dim, label) == label for dim, label in zip(dims, key, strict=True))


class CompiledModel(Protocol):
    """A model on one timeline, as a sparse linear programme. It serves all scenarios with the same constraints.

    Attributes:
        step_weights: For each step, the hours that it counts for in the cost.
        capacities: The column of each capacity, by its name, such as "size[wind]".
        demand_balances: The rows that may lose load when a fixed design is operated.
        policy_limits: The row of each yearly limit that is then replaced by its shadow price, by its name.
        structural_parameters: The parameters that the constraints depend on.
        operation_notices: What a user should know before a design is operated with its capacities fixed.
        region_coordinates: The longitude and latitude of those regions whose place is known.
    """

    timeline: Timeline
    constraints: Constraints
    step_weights: np.ndarray
    capacities: Mapping[str, int]
    demand_balances: DemandBalances
    policy_limits: Mapping[str, int]
    structural_parameters: frozenset[str]
    operation_notices: list[str]
    region_coordinates: Mapping[str, tuple[float, float]]

    def serves(self, parameters: Parameters) -> bool:
        """Return whether a scenario has exactly these constraints. If not, it needs a compilation of its own."""

    def cost(self, parameters: Parameters) -> LinearFunction:
        """Return the objective of a scenario that it serves.

        Raises:
            InputError: It is not linear.
        """

    def objective(self, parameters: Parameters) -> tuple[LinearFunction, np.ndarray | None]:
        """Return a scenario's linear cost and, if it has quadratic costs too, the factor on each column's square."""

    def outputs(self, parameters: Parameters, x: np.ndarray) -> dict[str, OutputValues]:
        """Return the outputs at a solution, with `DESIGN` among them."""

    def output_function(self, parameters: Parameters, name: str, labels: Mapping[str, str]) -> LinearFunction:
        """Return the sum of those cells of an output that have some labels.

        Raises:
            InputError: The sum is not linear.
        """

    def capacities_to_fix(
        self, design: Mapping[str, float], found_on: TimelineOptions, parameters: Parameters
    ) -> Mapping[str, float]:
        """Return the part of another timeline's design that is held when it is operated on this one."""

    def why_infeasible(self) -> str:
        """Return what to tell a user whose case on these constraints is infeasible. It may be empty."""

    def constraint_of(self, row: int) -> str:
        """Return the name of the constraint that a row belongs to, such as "balance"."""

    def variable_of(self, column: int) -> str:
        """Return the name of the variable that a column belongs to, such as "power"."""

    def row_names(self) -> list[str]:
        """Return each row's full name, such as "balance[north,17]". This may be slow."""

    def column_names(self) -> list[str]:
        """Return each column's full name, such as "power[wind,17]". This may be slow."""


def capacity_columns(model: CompiledModel) -> np.ndarray:
    """Return the columns of a model's capacities."""
    return np.array(list(model.capacities.values()), int)


def policy_rows(model: CompiledModel) -> np.ndarray:
    """Return the rows of a model's policy limits."""
    return np.array(list(model.policy_limits.values()), int)


def compile_model(model_class: type[Model], timeline: Timeline, parameters: Parameters) -> CompiledModel:
    """Build a model on a timeline for one scenario, and compile it.

    Raises:
        InputError: The model has a part that cannot be compiled.
    """
    if hasattr(model_class, "_is_projected"):
        from repsweep.model.existing.compiled import ProjectedModel

        return ProjectedModel(timeline, parameters)

    from repsweep.model.pyomo.compiled import CompiledPyomoModel

    return CompiledPyomoModel(model_class, timeline, parameters)
