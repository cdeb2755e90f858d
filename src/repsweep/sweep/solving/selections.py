"""The cases that choose periods, as a worker solves them."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from repsweep.aggregation.kmedoids import kmedoids
from repsweep.aggregation.methods import Refined
from repsweep.status import Status
from repsweep.sweep.case import BOUNDS, PROBE, Outcome
from repsweep.sweep.solving.refinement.bounds import bounds
from repsweep.sweep.solving.refinement.probe import probe
from repsweep.sweep.solving.refinement.rounds import conclude
from repsweep.sweep.solving.workspace import Unsolved, Workspace


def solve_selection(stage: str, workspace: Workspace, given: Mapping[str, Any]) -> Outcome:
    """Solve a selection, a probe or its bounds. Results by period may be shorter than the store's arrays."""
    start, method = time.monotonic(), given["method"]
    if stage in (PROBE, BOUNDS):
        try:
            outcome = Outcome(Status.OPTIMAL, results=(probe if stage == PROBE else bounds)(workspace, given))
            outcome.gap = float(np.nanmax([solution.gap for solution in workspace.solved]))
        except Unsolved as error:
            outcome = Outcome(error.status, str(error))
        outcome.solver, outcome.iterations = workspace.solved[0].solver, sum(one.iterations for one in workspace.solved)
        outcome.solve_seconds = sum(solution.seconds for solution in workspace.solved)
        return outcome
    if isinstance(method, Refined):
        if not any(one.probes for one in given["rounds"]):
            return Outcome(Status.SKIPPED, "None of its probes was solved.")
        outcome = Outcome(
            Status.OPTIMAL, results=conclude(workspace.aggregator, method, given["rounds"], given["n_probes"])
        )
    else:
        # At its time limit the best choice found counts, with the gap that was proven.
        name, distances = (
            "gurobi" if workspace.solver == "gurobi" else "highs",
            method.periods(workspace.aggregator).squared_distances,
        )
        found = kmedoids(distances, method.n_periods, min(method.time_limit, workspace.deadline - start), name)
        results = {"selection_map": found.representative, "selection_score": found.objective, "selection_final": 1.0}
        outcome = Outcome(Status.OPTIMAL, results=results, solver=name, gap=found.gap)
    outcome.solve_seconds = time.monotonic() - start
    return outcome
