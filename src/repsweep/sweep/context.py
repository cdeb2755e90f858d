"""What the planner finds out about a study, for the stages and the workers to use."""

from collections.abc import Mapping
from typing import NamedTuple

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.reduction import Reduction
from repsweep.data.inputs import Inputs
from repsweep.model.base import Quantity
from repsweep.model.compiled import DESIGN, OutputValues
from repsweep.model.registry import ModelSource
from repsweep.solver.problem import SolverName
from repsweep.sweep.case import Variant
from repsweep.sweep.study.timelines import TimelineSpec


class PlannedTimeline(NamedTuple):
    """A timeline with its periods. If workers must still choose them, `reduction` only stands in for their size."""

    spec: TimelineSpec
    aggregator: Aggregator
    reduction: Reduction

    @property
    def is_benchmark(self) -> bool:
        """Whether it is the full series."""
        return self.spec.options is None


class ModelInfo(NamedTuple):
    """What a trial build showed of a model.

    Attributes:
        outputs: With their labels, but no meaningful numbers.
        structural_parameters: Those that the constraints depend on.
        entries_per_step: The size of the matrix.
        quantities: The model's, or else the capacity of each technology.
        policies: The names of the rows that are policy limits.
        idle_parameters: The swept parameters that change neither the constraints nor the cost.
        operation_notices: What a user should know if designs are operated with their capacities fixed.
        region_coordinates: The longitude and latitude of those regions whose place is known.
        is_quadratic: Whether the cost has squares, so that only the main stage can be solved.
    """

    outputs: dict[str, OutputValues]
    structural_parameters: frozenset[str]
    entries_per_step: float
    quantities: list[Quantity]
    policies: list[str]
    has_integers: bool
    has_demand_balances: bool
    idle_parameters: list[str]
    operation_notices: list[str]
    region_coordinates: Mapping[str, tuple[float, float]] = {}
    is_quadratic: bool = False
    why_not_operable: str = ""

    @property
    def n_capacities(self) -> int:
        """The number of variables that make up a design."""
        return len(self.outputs[DESIGN].cells) if DESIGN in self.outputs else 0

    @property
    def notices(self) -> list[str]:
        """What the user should know of the model, whatever the study does with it."""
        if not self.idle_parameters:
            return []
        return [
            f"Sweeping {', '.join(self.idle_parameters)} changed neither the cost nor a constraint in a trial on the "
            "first steps, so it may only repeat cases. Check that the model uses it, and that the data have what it "
            "applies to."
        ]

    def is_arbitrary(self, quantity: Quantity) -> bool:
        """Return whether the model says that a quantity's capacity costs nothing, and so can have any value."""
        flags = self.outputs.get("arbitrary")
        return bool(flags and quantity.output == "capacity" and flags.cells.get((quantity.technology,)))


class RunContext(NamedTuple):
    """What all cases of a run share. It goes to each worker once.

    Attributes:
        inputs: For each value of the model's timeline parameters.
        base: Every parameter's value where the ensemble gives none.
        labels: The store's labels along each dimension of a result.
        shapes: For each stage, the shape that each of its results has in the store, for one case.
        time_limit: Seconds for each case.
    """

    source: ModelSource
    info: ModelInfo
    inputs: Mapping[Variant, Inputs]
    base: Mapping[str, object]
    labels: Mapping[str, list[str]]
    shapes: Mapping[str, Mapping[str, tuple[int, ...]]]
    solver: SolverName
    time_limit: float
