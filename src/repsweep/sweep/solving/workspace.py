"""What a case that takes several solves works with."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.reduction import Reduction
from repsweep.model.base import Quantity
from repsweep.model.instance import Instance
from repsweep.solver.problem import Constraints, SolverName, Threads
from repsweep.solver.solve import Solution, Solver
from repsweep.status import Status


class Unsolved(Exception):
    """One of a case's solves has no optimum, so the case ends with its status."""

    def __init__(self, what: str, solution: Solution) -> None:
        super().__init__(f"{what}: {solution.message}")
        self.status = solution.status


@dataclass
class Workspace:
    """One scenario, its model on any timeline, and solves that share one deadline.

    Attributes:
        compiled: Gives the model on a timeline, or with None on the case's own.
        solved: Every solution so far.
    """

    parameters: Any
    aggregator: Aggregator
    quantities: list[Quantity]
    compiled: Callable[[Reduction | None], Instance]
    solver: SolverName
    deadline: float
    threads: Threads
    solved: list[Solution] = field(default_factory=list)
    _engine: Solver | None = None

    def solve(self, what: str, constraints: Constraints, cost: np.ndarray) -> Any:
        """The optimal solution.

        Raises:
            Unsolved: There is none. `what` names the problem in its message.
        """
        if self._engine is None or self._engine.constraints is not constraints:
            self._engine = Solver(constraints, self.solver)
        solution = self._engine.solve(cost, max(self.deadline - time.monotonic(), 0), self.threads)
        self.solved.append(solution)
        if solution.status != Status.OPTIMAL:
            raise Unsolved(what, solution)
        return solution
