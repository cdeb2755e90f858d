"""The interface of a model. Built-in models use exactly what a user's model does."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from repsweep.aggregation.reduction import Rescale, Storage
from repsweep.aggregation.timeline import Timeline
from repsweep.data.inputs import Inputs, Series
from repsweep.data.options import TimeOptions

TimelineOptions = Mapping[str, str | float]
"""A timeline's coordinates in the store, such as {"method": "ward", "n_periods": 10}."""


class Parameters(BaseModel):
    """The numbers and switches that a study can set or sweep. Subclass it, with a default for each.

    A `dict[str, float]` takes values by name, which a study writes as `field.name = value`.
    """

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


SHARE_OF_LARGEST = "share_of_largest"
"""The `relevance` that the analysis works out itself."""


@dataclass(frozen=True)
class Quantity:
    """Something whose error the analysis reports, in total and by region.

    Attributes:
        name: Its name in tables and figures.
        output: The output that holds it.
        unit: Where it differs from the output's.
        technology: The label to select, if the output has that dimension.
        relevance: The output that says whether a region counts, by being at least `threshold` in the
            benchmark. Empty for the quantity's own output. "share_of_largest" needs no output: it is a region's
            value as a share of the largest region's.
        threshold: See `relevance`.
    """

    name: str
    output: str = "capacity"
    _: KW_ONLY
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
    `Expression` components: those are compiled once, too. If `cost` changes a constraint or a variable, that
    counts, and the model is built anew for each scenario.

    Attributes:
        parameters: The model's subclass of `Parameters`.
        timeline_parameters: Those that `prepare` reads. Each value gets timelines and a benchmark of its own.
        data_options: The pydantic model that a study's [data] table fills.
        options: That table's values, for `read`.
        cost_unit: The unit of the objective.
        storage: How levels cross periods, unless the study says otherwise.
        rescale: Unless "", periods are rescaled by default. "unbounded" lets values leave their range.
        data_sets: The names that `data` may have in a study, besides a path. The first is the default.
        quantities: What the analysis reports besides cost. If empty, the capacity of every technology.
            Outputs by technology named `capacity_cost` and `arbitrary` say which matter and which mean nothing.
        advice: What to tell a user whose case is infeasible.
        design: The names of the variables that are capacities, which a re-dispatch holds fixed. If empty, all
            that are not indexed by `m.steps`, but for yearly totals that an equation ties to the operation.
        demand_balances: For [redispatch]: the constraints that may lose load. Each is in units of power, and
            indexed by `m.steps`.
        policy_limits: For [redispatch]: the yearly constraints to replace by their shadow prices.
        operating_outputs: For [redispatch]: the outputs to store again, as `redispatch_<name>`.
        price_unit: For [redispatch]: a price of 1 per MWh in the model's units. It is 0.001 for M€ and GWh.
        energy_unit: For [redispatch]: the unit of the energy unserved in a year.
        version: Of the equations. Results of different versions never mix.
    """

    parameters: ClassVar[type[Parameters]] = Parameters
    timeline_parameters: ClassVar[Sequence[str]] = ()
    data_options: ClassVar[type[BaseModel]] = TimeOptions
    options: Any = None
    cost_unit: ClassVar[str] = ""
    storage: ClassVar[Storage] = "cyclic"
    rescale: ClassVar[Rescale] = ""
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

    def read(self, path: Any) -> Inputs:
        """Read the data at a path, or those given from Python, raising `InputError` for what is wrong with them.

        By default they are one table with a row for each step, which becomes the series "data".
        """
        from repsweep.data.tables.series import read_plain

        return read_plain(path, self.options or TimeOptions())

    def defaults(self, inputs: Inputs) -> Mapping[str, Any]:
        """Return the values that the data give to parameters which the study leaves out."""
        return {}

    def quantities_of(self, inputs: Inputs) -> Sequence[Quantity]:
        """Return the `quantities`, for a model in which they depend on the data."""
        return self.quantities

    def prepare(self, inputs: Inputs, p: Any) -> Inputs:
        """Return the inputs for one value of each of the `timeline_parameters`, such as one weather year."""
        return inputs

    def features(self, inputs: Inputs, p: Any) -> Series:
        """Return the columns that periods are compared by: by default all series, each divided by its peak.

        All scenarios share their periods, so `p` has the values of the study's [model] table.
        """
        labels = [f"{name} {label}" for name, series in inputs.series.items() for label in series.labels]
        return Series(labels, np.hstack([series.values for series in inputs.series.values()])).scaled_to_peak()

    @abstractmethod
    def build(self, m: Any, timeline: Timeline, p: Any) -> None:
        """Add variables and constraints to the Pyomo model `m`, whose set `m.steps` numbers the steps."""

    @abstractmethod
    def cost(self, m: Any, timeline: Timeline, p: Any) -> Any:
        """Return the linear expression to minimise."""

    @abstractmethod
    def outputs(self, m: Any, timeline: Timeline, p: Any) -> Mapping[str, Output]:
        """Return what to store besides the cost, by name. The analysis looks for `capacity`."""

    def net_load(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
        """For the option `extremes`: return total demand, and the mean capacity factor of wind and sun, at each step.

        By default the columns with "demand" or "load" in their series' name or label are added up, and the
        others that stay between 0 and 1 are averaged.
        """
        demand, weather = [], []
        for name, series in inputs.series.items():
            for label in sorted(series.labels):
                column = series.column(label)
                if any(word in f"{name} {label}".lower() for word in ("demand", "load")):
                    demand.append(column)
                elif column.min() >= 0 and column.max() <= 1:
                    weather.append(column)
        zero = np.zeros(inputs.n_steps)
        return sum(demand, zero), sum(weather, zero) / max(len(weather), 1)

    def fixed_sizes(self, sizes: Mapping[str, float], found_on: TimelineOptions, p: Any) -> Mapping[str, float]:
        """For [redispatch]: return the capacities to hold, by default all. Those left out are optimised again.

        Args:
            sizes: A reduced design, by the names of its variables.
            found_on: The options of its timeline.
            p: The scenario.
        """
        return sizes
