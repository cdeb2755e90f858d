"""[redispatch]: operate each reduced design on the full series, to find its regret and the load that it loses.

A design is judged against the optimum of the same problem with free capacities, which is the case in its
benchmark's column. It meets that optimum's shadow prices in place of the policy limits. By duality it then
cannot cost less than the optimum, and the optimum's own design costs the same.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from repsweep.errors import InputError, suggest
from repsweep.model.compiled import OutputValues
from repsweep.solver.check import ACCEPTED
from repsweep.store.layout import Fixed, StageLayout, Variable, is_label
from repsweep.sweep.case import CaseKey
from repsweep.sweep.stages.base import Results, Stage, StagePlan, StoredResults, grid
from repsweep.sweep.stages.operation import FixedDesign, check_operable, operate, stored_design
from repsweep.sweep.stages.optimise import Optimise
from repsweep.sweep.stages.workspace import Workspace
from repsweep.sweep.study.faults import Faults, Table


class RedispatchSettings(Table):
    """[redispatch]

    Attributes:
        voll: The value of lost load, for each MWh.
        timelines: The table's other keys. They are options of timelines, and say which designs to operate.
    """

    voll: Annotated[float, Field(gt=0)] = 10_000.0
    timelines: dict[str, list[object]]


@dataclass(frozen=True)
class RedispatchInputs:
    """The value of lost load, and for a reduced timeline its design and the cost that it is judged against."""

    voll: float
    design: FixedDesign | None = None
    optimum: float = np.nan


class Redispatch(Stage[RedispatchInputs]):
    """A case is a scenario, and the timeline whose design it operates."""

    name = table = "redispatch"
    schema = RedispatchSettings
    needs_benchmark = True

    @classmethod
    def read_table(cls, table: dict[str, object], faults: Faults) -> Table | None:
        own = {key: value for key, value in table.items() if key == "voll"}
        options = {key: faults.values(f"[{cls.table}] {key}", value) for key, value in table.items() if key != "voll"}
        return super().read_table({**own, "timelines": options}, faults)

    def plan(self) -> StagePlan:
        model, info = self.context.model, self.context.info
        check_operable(info)
        if info.policies and info.has_integers:
            raise InputError("a model with integer variables has no shadow prices. Leave its `policy_limits` empty.")
        results = {
            "redispatch_cost": Variable(unit=model.cost_unit),
            "regret": Variable(unit="1"),
            "unserved_energy": Variable(unit=model.energy_unit),
            "unserved_hours": Variable(unit="h/yr" if model.energy_unit.endswith("/yr") else "h"),
            "unserved_peak": Variable(unit=model.energy_unit.removesuffix("/yr").removesuffix("h")),
        }
        for name in model.operating_outputs:
            results[f"redispatch_{name}"] = Variable(info.outputs[name].dims, info.outputs[name].unit)
        arrays = {}
        if info.policies:
            results["policy_price"] = Variable(("policy",), f"{model.cost_unit} per unit of the limit")
            arrays["policy"] = Fixed(("policy",), np.array(info.policies, object))

        designs = self._chosen_timelines()
        self._benchmark_of = {timeline: self.context.benchmark_of(timeline) for timeline in designs}
        return StagePlan(
            StageLayout(self.name, "timeline", results),
            grid(self.context.scenarios, [*designs, *self._benchmark_of.values()]),
            arrays=arrays,
            binding_attrs={"voll": self.settings(RedispatchSettings).voll},
            notices=info.operation_notices,
        )

    def _chosen_timelines(self) -> list[int]:
        """Return the reduced timelines that match every option in the table."""
        timelines = self.context.timelines
        rows = {position: timeline.spec.row for position, timeline in timelines.items() if not timeline.is_benchmark}
        known_options = {option for row in rows.values() for option in row}
        chosen = set(rows)
        for option, values in self.settings(RedispatchSettings).timelines.items():
            if option not in known_options:
                raise InputError(f"unknown key {option!r}. {suggest(option, ['voll', *known_options])}")
            matching: set[int] = set()
            for value in values:
                with_value = {position for position, row in rows.items() if is_label(row.get(option), value)}
                if not with_value:
                    raise InputError(
                        f"no timeline has {option} = {value!r}. Add it to [[aggregation]], or remove it here."
                    )
                matching |= with_value
            chosen &= matching
        if not chosen:
            raise InputError("it matches no reduced timeline. Add one under [[aggregation]], or narrow it less.")
        return sorted(chosen)

    def timeline_of(self, column: int) -> int:
        return self._benchmark_of.get(column, column)

    def fixes_capacities(self, column: int) -> bool:
        return column in self._benchmark_of

    def dependencies(self, key: CaseKey) -> list[CaseKey]:
        if not self.fixes_capacities(key.column):
            return []
        return [CaseKey(Optimise.name, key.row, key.column), key._replace(column=self.timeline_of(key.column))]

    def inputs(self, key: CaseKey, results: StoredResults) -> RedispatchInputs:
        voll = self.settings(RedispatchSettings).voll
        if not self.fixes_capacities(key.column):
            return RedispatchInputs(voll)
        _, optimum = self.dependencies(key)
        policies = self.context.info.policies
        prices = results.by_label(optimum, "policy_price") if policies else {}
        design = stored_design(self.context, results, key.row, key.column)
        design = design._replace(policy_duals=np.array([-prices[name] for name in policies]))
        return RedispatchInputs(voll, design, results.number(optimum, "redispatch_cost"))

    @staticmethod
    def solve(workspace: Workspace, inputs: RedispatchInputs) -> Results:
        operation = operate(workspace, inputs.design, inputs.voll * workspace.model_class.price_unit)
        model = operation.model
        regret = 0.0
        if inputs.design is not None:
            regret = (operation.total - inputs.optimum) / (abs(inputs.optimum) or 1)
        results: dict[str, float | OutputValues] = {
            "redispatch_cost": operation.total,
            "regret": 0.0 if -ACCEPTED < regret < 0 else regret,
            "unserved_energy": float(model.step_weights @ operation.lost_power),
            "unserved_hours": float(model.step_weights @ (operation.lost_power > 0)),
            "unserved_peak": float(operation.lost_power.max()),
        }
        outputs = model.outputs(workspace.parameters, operation.x)
        for name in workspace.model_class.operating_outputs:
            results[f"redispatch_{name}"] = outputs[name]
        if model.policy_limits:
            prices: dict[tuple[str, ...], float]
            prices = {(name,): -operation.y.item(row) for name, row in model.policy_limits.items()}
            results["policy_price"] = OutputValues(("policy",), "", prices)
        return results
