"""[near_optimal]: the least and the most of each quantity among the designs that cost nearly the optimum."""

from dataclasses import dataclass
from itertools import product
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from repsweep.errors import InputError, suggest
from repsweep.model.base import Quantity
from repsweep.model.compiled import LinearFunction, has_labels
from repsweep.model.variants import with_budget
from repsweep.store.layout import Fixed, StageLayout, Variable
from repsweep.sweep.case import CaseKey
from repsweep.sweep.coordinates import merge_rows
from repsweep.sweep.stages.base import Results, Stage, StagePlan, StoredResults, grid
from repsweep.sweep.stages.optimise import Optimise
from repsweep.sweep.stages.workspace import Problem, Workspace
from repsweep.sweep.study.faults import Table
from repsweep.sweep.study.scenario_table import NAME

_DIM = "extreme"


class NearOptimalSettings(Table):
    """[near_optimal]"""

    slack: Annotated[float, Field(gt=0, lt=1)] = 0.01
    quantities: Annotated[list[str], Field(min_length=1)] | None = None
    regional: bool = False
    scenarios: Literal["all"] | Annotated[list[dict[str, object]], Field(min_length=1)] | None = None


class _Extreme(NamedTuple):
    """One column. Its fields are the store's coordinates, after "extreme_". An empty region means the total."""

    quantity: str
    region: str
    sense: str
    slack: float
    timeline: int


@dataclass(frozen=True)
class NearOptimalInputs:
    """Which cells of which output to add up, whether to find their "least" or "most", and the cost allowed."""

    output: str
    labels: dict[str, str]
    sense: str
    budget: float


class NearOptimal(Stage[NearOptimalInputs]):
    """A case is a scenario, and one end of one quantity's range on one benchmark."""

    name = table = "near_optimal"
    schema = NearOptimalSettings
    needs_benchmark = True

    def plan(self) -> StagePlan:
        settings = self.settings(NearOptimalSettings)
        self._quantities = self._chosen_quantities(settings.quantities)
        extremes = [
            _Extreme(name, region, sense, settings.slack, benchmark)
            for benchmark in self.context.benchmarks
            for name, quantity in self._quantities.items()
            for region, sense in product(
                ["", *(self._regions(quantity) if settings.regional else [])], ("least", "most")
            )
        ]
        rows = [{f"{_DIM}_{field}": value for field, value in extreme._asdict().items()} for extreme in extremes]
        coordinates, columns = merge_rows(self.context.stored, _DIM, rows)
        self._extremes = dict(zip(columns, extremes, strict=True))
        return StagePlan(
            StageLayout(self.name, _DIM, {"near_optimal_value": Variable()}),
            grid(self._chosen_scenarios(settings), columns),
            arrays={name: Fixed((_DIM,), values) for name, values in coordinates.items()},
        )

    def _chosen_quantities(self, names: list[str] | None) -> dict[str, Quantity]:
        info = self.context.info
        known = {quantity.name: quantity for quantity in info.quantities}
        names = names or [name for name, quantity in known.items() if not info.is_arbitrary(quantity)]
        if not names:
            raise InputError("the model has no quantities. Give it an output `capacity`.")
        unknown = [name for name in names if name not in known]
        if unknown:
            raise InputError(f"unknown quantity {unknown[0]!r}. {suggest(unknown[0], known)}")
        return {name: known[name] for name in names}

    def _regions(self, quantity: Quantity) -> list[str]:
        """Return a quantity's regions: its labels along its output's one dimension besides the technology."""
        output = self.context.info.outputs[quantity.output]
        axes = [axis for axis, dim in enumerate(output.dims) if dim != "technology"]
        if len(axes) != 1:
            return []
        return list(
            dict.fromkeys(key[axes[0]] for key in output.cells if has_labels(output.dims, key, quantity.selection))
        )

    def _chosen_scenarios(self, settings: NearOptimalSettings) -> list[int]:
        """Return all scenarios, those that match any of some tables, or by default the most central one."""
        if settings.scenarios == "all":
            return self.context.scenarios
        if settings.scenarios is None:
            return [self._central_scenario()]
        return sorted({scenario for table in settings.scenarios for scenario in self._scenarios_with(table)})

    def _central_scenario(self) -> int:
        """Return the scenario whose values lie nearest the middle, each by its rank among its parameter's."""
        ensemble, scenarios = self.context.ensemble, self.context.scenarios
        distance = np.zeros(len(scenarios))
        for values in zip(*(ensemble.rows[scenario] for scenario in scenarios), strict=True):
            rank = np.unique([-np.inf if value is None else value for value in values], return_inverse=True)[1]
            distance += ((rank - rank.max() / 2) / max(rank.max(), 1)) ** 2
        return scenarios[int(np.argmin(distance))]

    def _scenarios_with(self, table: dict[str, object]) -> list[int]:
        ensemble = self.context.ensemble
        unknown = sorted(table.keys() - {*ensemble.base, *ensemble.names, NAME})
        if unknown:
            raise InputError(f"unknown parameter {unknown[0]!r} in scenarios. {suggest(unknown[0], ensemble.base)}")
        matches = []
        for scenario in self.context.scenarios:
            values = ensemble.scenario(scenario) | {NAME: ensemble.titles.get(scenario)}
            if all(values.get(name) == value for name, value in table.items()):
                matches.append(scenario)
        if not matches:
            raise InputError(f"no scenario has {table}. Use values that [ensemble] has.")
        return matches

    def timeline_of(self, column: int) -> int:
        return self._extremes[column].timeline

    def dependencies(self, key: CaseKey) -> list[CaseKey]:
        return [CaseKey(Optimise.name, key.row, self.timeline_of(key.column))]

    def inputs(self, key: CaseKey, results: StoredResults) -> NearOptimalInputs:
        extreme = self._extremes[key.column]
        quantity = self._quantities[extreme.quantity]
        labels = dict(quantity.selection)
        if extreme.region:
            dims = self.context.info.outputs[quantity.output].dims
            labels |= {dim: extreme.region for dim in dims if dim != "technology"}
        optimum = results.number(self.dependencies(key)[0], "cost")
        return NearOptimalInputs(quantity.output, labels, extreme.sense, optimum + extreme.slack * abs(optimum))

    @staticmethod
    def solve(workspace: Workspace, inputs: NearOptimalInputs) -> Results:
        model = workspace.model
        cost = model.cost(workspace.parameters)
        within_budget = with_budget(model.constraints, cost.vector, inputs.budget - cost.constant)
        quantity = model.output_function(workspace.parameters, inputs.output, inputs.labels)
        sign = 1 if inputs.sense == "least" else -1
        objective = LinearFunction(sign * quantity.vector, sign * quantity.constant)
        optimum = workspace.solve(Problem(model, within_budget, objective, added="budget"))
        return {"near_optimal_value": sign * optimum.value}
