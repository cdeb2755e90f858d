"""Build the model once on a few steps, to find its faults, its outputs and its size before any solve."""

import re
from typing import NamedTuple

import numpy as np

from repsweep.aggregation.timeline import Reduction, Timeline
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError
from repsweep.model.instance import DESIGN, Instance, Values
from repsweep.sweep.study import Spec

_STEPS = 24


class Probe(NamedTuple):
    """What the trial build showed.

    Attributes:
        outputs: With their labels, but no meaningful numbers.
        structural: The parameters that the constraints depend on.
        entries_per_step: The size of the matrix.
    """

    outputs: dict[str, Values]
    structural: set[str]
    entries_per_step: float


def probe(spec: Spec, inputs: Inputs) -> Probe:
    """Build the first scenario on the first steps."""
    model = spec.source.load()
    timeline = Timeline(inputs, Reduction.first(min(_STEPS, inputs.n_steps)))
    with spec.source.blamed():
        parameters = model.parameters(**spec.ensemble.scenario(0))
        instance = Instance(model, timeline, parameters)
        cost, _ = instance.cost(parameters)
        outputs = instance.outputs(parameters, np.ones_like(cost))
    if instance.constraints.integer.size and spec.settings.solver.name in ("builtin", "piqp"):
        raise InputError(
            f"the model has integer variables, which the solver {spec.settings.solver.name!r} cannot take. "
            "Use 'auto', 'highs' or 'gurobi'."
        )
    names = [*outputs, *(dim for values in outputs.values() for dim in values.dims)]
    if wrong := [name for name in names if not re.fullmatch(r"[A-Za-z]\w*", str(name), re.ASCII)]:
        raise InputError(f"name outputs and their dimensions with letters, digits and _, not {wrong[0]!r}.")
    for quantity in model.quantities:
        if missing := {quantity.output, quantity.relevance or quantity.output} - outputs.keys():
            raise InputError(f"the quantity {quantity.name!r} needs the output {missing.pop()!r}. Add it.")
    if not outputs[DESIGN].cells:
        del outputs[DESIGN]
    return Probe(outputs, instance.structural, instance.constraints.matrix.nnz / len(timeline))
