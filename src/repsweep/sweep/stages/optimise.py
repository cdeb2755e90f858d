"""The main stage: find the cheapest capacities and dispatch for each scenario on each timeline."""

import numpy as np

from repsweep.errors import InputError
from repsweep.status import Status
from repsweep.store.layout import RECORD, Fixed, StageLayout, Variable
from repsweep.sweep.case import CaseKey
from repsweep.sweep.stages.base import Results, Stage, StagePlan, StoredResults, grid
from repsweep.sweep.stages.workspace import CaseFailed, Problem, Workspace


class Optimise(Stage[None]):
    """A case stores its cost and the model's outputs."""

    name = ""
    is_main = True

    def plan(self) -> StagePlan:
        context = self.context
        taken = [name for name in context.info.outputs if name in ("cost", *RECORD)]
        if taken:
            raise InputError(f"the store has another use for the name {taken[0]!r}. Rename that output.")
        results = {"cost": Variable(unit=context.model.cost_unit)}
        results |= {name: Variable(output.dims, output.unit) for name, output in context.info.outputs.items()}
        return StagePlan(
            StageLayout(self.name, "timeline", results),
            grid(context.scenarios, list(context.timelines)),
            arrays=self._output_labels(),
        )

    def _output_labels(self) -> dict[str, Fixed]:
        """Return the labels along each dimension of an output, the stored ones first."""
        stored = self.context.stored
        labels: dict[str, list[str]] = {}
        for output in self.context.info.outputs.values():
            for axis, dim in enumerate(output.dims):
                labels.setdefault(dim, stored.labels(dim) if stored else [])
                labels[dim] += [key[axis] for key in output.cells]
        return {dim: Fixed((dim,), np.array(list(dict.fromkeys(own)), object)) for dim, own in labels.items()}

    def inputs(self, key: CaseKey, results: StoredResults) -> None:
        return None

    @staticmethod
    def solve(workspace: Workspace, inputs: None) -> Results:
        model = workspace.model
        try:
            optimum = workspace.solve(Problem(model, model.constraints, model.cost(workspace.parameters)))
        except CaseFailed as failure:
            if failure.status == Status.INFEASIBLE:
                raise CaseFailed(failure.status, f"{failure} {workspace.model_class.advice}".strip()) from None
            raise
        outputs = model.outputs(workspace.parameters, optimum.x)
        unplanned = [name for name, output in outputs.items() if output.cells and name not in workspace.info.outputs]
        if unplanned:
            raise InputError(
                f"`outputs` gives {unplanned[0]!r} in this case, but not in the first scenario on a short timeline. "
                "Give the same outputs in every case."
            )
        return {"cost": optimum.value, **{name: output for name, output in outputs.items() if output.cells}}
