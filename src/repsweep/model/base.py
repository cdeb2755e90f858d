"""The interface of a model. Built-in models use exactly what a user's model does."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from repsweep.aggregation.timeline import Storage, Timeline
from repsweep.data.inputs import Inputs, Series


class Parameters(BaseModel):
    """The numbers and switches that a study can set or sweep. Subclass it, with a default for each."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


@dataclass(frozen=True)
class Output:
    """A result to store for each case.

    Attributes:
        values: A Pyomo expression or a number; with `dims`, a mapping from labels to those. One label for
            each dimension, in a tuple if there are several. Combinations left out are stored as NaN.
        unit: Such as "GW".
        dims: Such as ("technology", "region").
    """

    values: Any
    unit: str = ""
    dims: tuple[str, ...] = ()


@dataclass(frozen=True)
class Quantity:
    """Something whose error the analysis reports, in total and by region.

    Attributes:
        name: Its name in tables and figures.
        output: The output that holds it.
        unit: Where it differs from the output's.
        technology: The label to select, if the output has that dimension.
        relevance: The output that says whether a region counts, by being at least `threshold` in the
            benchmark. Empty for the quantity's own output.
        threshold: See `relevance`.
    """

    name: str
    output: str = "capacity"
    unit: str = ""
    technology: str = ""
    relevance: str = ""
    threshold: float = 0.0

    @property
    def selection(self) -> dict[str, str]:
        """The labels that pick it from its output."""
        return {"technology": self.technology} if self.technology else {}


class Model(ABC):
    """A capacity expansion model in plain Pyomo.

    `build` is called once for all scenarios that agree on the parameters it reads, and `cost` and `outputs`
    once for each scenario. So read prices in `cost` alone, and let `build` name the long sums over time as
    `Expression` components: those are compiled once, too.

    Attributes:
        parameters: The model's subclass of `Parameters`.
        cost_unit: The unit of the objective.
        storage: How levels cross periods, unless the study says otherwise.
        data_sets: The names that `data` may have in a study, besides a path. The first is the default.
        quantities: What the analysis reports besides cost. If empty, the capacity of every technology.
        advice: What to tell a user whose case is infeasible.
        design: The variables that are sizes. If empty, all that are not indexed by `m.steps`.
        demand_balances: For [redispatch]: the constraints, in power at each step, that may lose load.
        policy_limits: For [redispatch]: the yearly constraints to replace by their shadow prices.
        operating_outputs: For [redispatch]: the outputs to store again, as `redispatch_<name>`.
        price_unit: For [redispatch]: a price of 1 per MWh in the model's units. It is 0.001 for M€ and GWh.
        energy_unit: For [redispatch]: the unit of the energy unserved in a year.
        version: Of the equations. Results of different versions never mix.
    """

    parameters: ClassVar[type[Parameters]] = Parameters
    cost_unit: ClassVar[str] = ""
    storage: ClassVar[Storage] = "cyclic"
    data_sets: ClassVar[Sequence[str]] = ()
    quantities: ClassVar[Sequence[Quantity]] = ()
    advice: ClassVar[str] = ""
    design: ClassVar[Sequence[str]] = ()
    demand_balances: ClassVar[Sequence[str]] = ()
    policy_limits: ClassVar[Sequence[str]] = ()
    operating_outputs: ClassVar[Sequence[str]] = ()
    price_unit: ClassVar[float] = 1.0
    energy_unit: ClassVar[str] = "MWh/yr"
    version: ClassVar[int] = 1

    @abstractmethod
    def read(self, path: Path) -> Inputs:
        """Read the data at a path, raising `InputError` for what is wrong with them."""

    def features(self, inputs: Inputs) -> Series:
        """The columns that periods are compared by. By default all series, each divided by its peak."""
        labels = [f"{name} {label}" for name, series in inputs.series.items() for label in series.labels]
        return Series(labels, np.hstack([series.values for series in inputs.series.values()])).scaled_to_peak()

    @abstractmethod
    def build(self, m: Any, timeline: Timeline, p: Any) -> None:
        """Add variables and constraints to the Pyomo model `m`, whose set `m.steps` numbers the steps."""

    @abstractmethod
    def cost(self, m: Any, timeline: Timeline, p: Any) -> Any:
        """The linear expression to minimise."""

    @abstractmethod
    def outputs(self, m: Any, timeline: Timeline, p: Any) -> Mapping[str, Output]:
        """What to store besides the cost, by name. The analysis looks for `capacity`."""
