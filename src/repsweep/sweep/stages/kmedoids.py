"""The method `kmedoids`: one case finds the exact medoids, as that can take minutes."""

from dataclasses import dataclass

from repsweep.aggregation.kmedoids import kmedoids
from repsweep.aggregation.methods import KMedoids
from repsweep.sweep.case import CaseKey
from repsweep.sweep.stages.base import Results, StoredResults
from repsweep.sweep.stages.selection import Choose
from repsweep.sweep.stages.workspace import Workspace


@dataclass(frozen=True)
class MedoidInputs:
    """The method's options."""

    method: KMedoids


class ChooseMedoids(Choose[KMedoids, MedoidInputs]):
    """At its time limit the best choice so far counts, and the gap that was proven is stored with it."""

    method = KMedoids

    def inputs(self, key: CaseKey, results: StoredResults) -> MedoidInputs:
        return MedoidInputs(self.methods[key.column])

    @staticmethod
    def solve(workspace: Workspace, inputs: MedoidInputs) -> Results:
        method = inputs.method
        solver = "gurobi" if workspace.solver_name == "gurobi" else "highs"
        distances = method.periods(workspace.aggregator).squared_distances
        medoids = kmedoids(distances, method.n_periods, min(method.time_limit, workspace.seconds_left()), solver)
        workspace.report_search(solver, medoids.gap)
        return {"selection_map": medoids.representative, "selection_score": medoids.objective, "selection_final": 1.0}
