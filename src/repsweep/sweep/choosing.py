"""The cases that choose periods, as a worker solves them."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.kmedoids import kmedoids
from repsweep.status import Status
from repsweep.sweep.case import Outcome


def choose(aggregator: Aggregator, given: Mapping[str, Any], solver: str, time_limit: float) -> Outcome:
    """Make a selection. At its time limit the best one found counts, with the gap that was proven."""
    method, start, name = given["method"], time.monotonic(), "gurobi" if solver == "gurobi" else "highs"
    distances = method.periods(aggregator).squared_distances
    found = kmedoids(distances, method.n_periods, min(method.time_limit, time_limit), name)
    chosen = np.full(given["width"], np.nan)
    chosen[: len(distances)] = found.representative
    results = {"selection_map": chosen, "selection_score": found.objective, "selection_final": 1.0}
    return Outcome(Status.OPTIMAL, results=results, solver=name, solve_seconds=time.monotonic() - start, gap=found.gap)
