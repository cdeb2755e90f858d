"""Project a network or a function's model onto timelines, and solve it there, without a run."""

import numpy as np

from repsweep import Study
from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.timeline import Timeline
from repsweep.model.compiled import compile_model
from repsweep.model.parameters import make_parameters
from repsweep.solver.quadratic import solve_quadratic
from repsweep.solver.solve import Solver
from repsweep.sweep.planning.plan import make_plan


class Built:
    """A study's model, built once. Tables are those of a study, and by default have no timeline but the benchmark."""

    def __init__(self, model, folder=".", **tables):
        self.plan = make_plan(Study({"model": model, **tables}, folder))
        self.inputs = next(iter(self.plan.run_context.inputs.values()))
        self.n_steps = self.inputs.n_steps
        self.per_day = round(24 / self.inputs.step_hours)

    def parameters(self, **values):
        return make_parameters(self.plan.context.model.parameters, {**self.plan.run_context.base, **values})

    def on(self, reduction=None, **values):
        timeline = Timeline(self.inputs, reduction or Reduction.first(self.n_steps))
        return compile_model(self.plan.context.model, timeline, self.parameters(**values))

    def solve(self, reduction=None, **values):
        """Return the cost and the outputs."""
        model, parameters = self.on(reduction, **values), self.parameters(**values)
        (cost, constant), squares = model.objective(parameters)
        lp = model.constraints
        solution = Solver(lp).solve(cost) if squares is None else solve_quadratic(lp, cost, squares, np.inf)
        assert solution.status.label == "optimal", solution.message
        return solution.objective + constant, model.outputs(parameters, solution.x)

    def cost(self, reduction=None, **values):
        return self.solve(reduction, **values)[0]

    def days(self, representative, storage="linked"):
        """Return the timeline on which each day is replaced by the day `representative[day]`."""
        sources, sequence, counts = np.unique(representative, return_inverse=True, return_counts=True)
        return Reduction(self.per_day, sources, counts.astype(float), sequence, storage)

    def all_days(self, storage="linked"):
        return self.days(np.arange(self.n_steps // self.per_day), storage)

    def merged(self, lengths):
        """Return the whole series in steps of one length, or of some lengths."""
        lengths = np.full(self.n_steps // lengths, lengths) if np.isscalar(lengths) else np.array(lengths)
        one, group = np.zeros(1, int), np.repeat(np.arange(len(lengths)), lengths)
        return Reduction(self.n_steps, one, np.ones(1), one, lengths=lengths, group=group)


def network_model(network, **keys):
    return {"name": "pypsa", "data": network, **keys}
