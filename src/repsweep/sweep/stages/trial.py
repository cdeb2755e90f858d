"""A trial solve, which `plan` times. A solving process takes it like a case, but it has no place in the store."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from repsweep.model.base import TimelineOptions
from repsweep.model.compiled import policy_rows
from repsweep.status import Status
from repsweep.sweep.stages.base import Results
from repsweep.sweep.stages.operation import FixedDesign, operate
from repsweep.sweep.stages.workspace import CaseFailed, Optimum, Problem, Workspace

_VALUE_OF_LOST_LOAD = 10_000.0
"""For each MWh. The time of a solve hardly depends on it."""


@dataclass(frozen=True)
class TrialInputs:
    """What to time.

    Attributes:
        seconds: On the clock, for the whole trial. A solve that takes longer is stopped.
        operate_as: If the design is to be operated too, the options of the timeline that it counts as found on.
    """

    seconds: float
    operate_as: TimelineOptions | None


class Timing(NamedTuple):
    """What a trial took, in seconds of CPU time, which other work on the machine does not stretch.

    Attributes:
        build: Compiling the model.
        setup: The solver's work that all cases with these constraints share.
        solve: The rest of a case, with its costs and its outputs.
        operation: Operating the design, set-up included. NaN if that was not asked for, or did not end well.
        finished: False if the solve was stopped, so that `solve` and `iterations` say only how far it got.
    """

    build: float
    setup: float
    solve: float
    operation: float
    iterations: float
    finished: bool


class Trial:
    """Has the part of a `Stage` that a worker uses."""

    name = "trial"
    needs_model = False

    @staticmethod
    def solve(workspace: Workspace, inputs: TrialInputs) -> Results:
        """Solve the scenario as a main case does, and return the fields of a `Timing`."""
        workspace.limit_time(inputs.seconds)
        start = time.process_time()
        model = workspace.model
        built = time.process_time()

        clock_start = time.monotonic()
        cost, squares = model.objective(workspace.parameters)
        optimum = None
        try:
            optimum = workspace.solve(Problem(model, model.constraints, cost, squares=squares))
            model.outputs(workspace.parameters, optimum.x)
        except CaseFailed as failure:
            if failure.status != Status.TIME_LIMIT:
                raise
        seconds = time.process_time() - built
        solution = workspace.last_solution
        setup = seconds * solution.setup_seconds / (time.monotonic() - clock_start)

        operation = np.nan
        if optimum is not None and inputs.operate_as is not None:
            operation = _time_operation(workspace, optimum, inputs.operate_as)
        timing = Timing(built - start, setup, seconds - setup, operation, solution.iterations, optimum is not None)
        return timing._asdict()


def _time_operation(workspace: Workspace, optimum: Optimum, found_on: TimelineOptions) -> float:
    model = workspace.model
    capacities = {name: optimum.x.item(column) for name, column in model.capacities.items()}
    duals = None if workspace.info.has_integers else optimum.y[policy_rows(model)]
    price = _VALUE_OF_LOST_LOAD * workspace.model_class.price_unit
    start = time.process_time()
    try:
        operate(workspace, FixedDesign(capacities, duals, found_on), price, is_trial=True)
    except CaseFailed:
        return np.nan
    return time.process_time() - start
