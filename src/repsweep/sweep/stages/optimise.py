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
        labels = self._output_labels()
        return StagePlan(
            StageLayout(self.name, "timeline", results),
            grid(context.scenarios, list(context.timelines)),
            arrays=labels | self._region_coordinates(labels),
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

    def _region_coordinates(self, labels: dict[str, Fixed]) -> dict[str, Fixed]:
        """Return each region's place, for maps, if the model knows any."""
        known = self.context.info.region_coordinates
        stored = self.context.stored
        if "region" not in labels or not (known or (stored and "region_longitude" in stored.fixed)):
            return {}
        places = np.array([known.get(region, (np.nan, np.nan)) for region in labels["region"].values.tolist()])
        return {
            "region_longitude": Fixed(("region",), places[:, 0], "degrees_east", coordinate=False),
            "region_latitude": Fixed(("region",), places[:, 1], "degrees_north", coordinate=False),
        }

    def inputs(self, key: CaseKey, results: StoredResults) -> None:
        return None

    @staticmethod
    def solve(workspace: Workspace, inputs: None) -> Results:
        model = workspace.model
        cost, squares = model.objective(workspace.parameters)
        try:
            optimum = workspace.solve(Problem(model, model.constraints, cost, squares=squares))
        except CaseFailed as failure:
            if failure.status == Status.INFEASIBLE:
                raise CaseFailed(failure.status, f"{failure} {model.why_infeasible()}".strip()) from None
            raise
        outputs = model.outputs(workspace.parameters, optimum.x)
        unplanned = [name for name, output in outputs.items() if output.cells and name not in workspace.info.outputs]
        if unplanned:
            raise InputError(
                f"`outputs` gives {unplanned[0]!r} in this case, but not in the first scenario on a short timeline. "
                "Give the same outputs in every case."
            )
        return {"cost": optimum.value, **{name: output for name, output in outputs.items() if output.cells}}
