"""[growth]: what it would cost to serve more demand. A whole stage in one file, as docs/contributing.md shows it."""

from dataclasses import dataclass, replace

from repsweep.store.layout import StageLayout, Variable
from repsweep.sweep.case import CaseKey
from repsweep.sweep.stages.base import Results, Stage, StagePlan, StoredResults, grid
from repsweep.sweep.stages.optimise import Optimise
from repsweep.sweep.stages.workspace import Problem, Workspace
from repsweep.sweep.study.faults import Table


class GrowthSettings(Table):
    share: float = 0.1


@dataclass(frozen=True)
class GrowthInputs:
    share: float
    cost_today: float


class Growth(Stage[GrowthInputs]):
    name = table = "growth"
    schema = GrowthSettings

    def plan(self) -> StagePlan:
        context = self.context
        results = {"growth_cost": Variable(unit=context.model.cost_unit)}
        return StagePlan(
            StageLayout(self.name, "timeline", results),
            grid(context.scenarios, list(context.timelines)),
            binding_attrs={"growth_share": self.settings(GrowthSettings).share},
        )

    def dependencies(self, key: CaseKey) -> list[CaseKey]:
        return [CaseKey(Optimise.name, key.row, key.column)]

    def inputs(self, key: CaseKey, results: StoredResults) -> GrowthInputs:
        (main,) = self.dependencies(key)
        return GrowthInputs(self.settings(GrowthSettings).share, results.number(main, "cost"))

    @staticmethod
    def solve(workspace: Workspace, inputs: GrowthInputs) -> Results:
        model = workspace.model
        lp, balances = model.constraints, model.demand_balances
        lower, upper = lp.row_lower.copy(), lp.row_upper.copy()
        lower[balances.rows] += inputs.share * balances.demand
        upper[balances.rows] += inputs.share * balances.demand
        grown = replace(lp, row_lower=lower, row_upper=upper)
        optimum = workspace.solve(Problem(model, grown, model.cost(workspace.parameters)))
        return {"growth_cost": optimum.value - inputs.cost_today}
