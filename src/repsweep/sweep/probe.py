"""Build the model once on a few steps, to find its faults, its outputs and its size before any solve."""

import re
from typing import NamedTuple

import numpy as np

from repsweep.aggregation.timeline import Reduction, Timeline
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError
from repsweep.model.base import Quantity
from repsweep.model.instance import DESIGN, Instance, Values
from repsweep.sweep.study import Spec

_STEPS = 24


class Probe(NamedTuple):
    """What the trial build showed.

    Attributes:
        outputs: With their labels, but no meaningful numbers.
        structural: The parameters that the constraints depend on.
        entries_per_step: The size of the matrix.
        quantities: The model's, or else the capacity of each technology.
        policies: The names of the rows that are policy limits.
    """

    outputs: dict[str, Values]
    structural: set[str]
    entries_per_step: float
    quantities: list[Quantity]
    policies: list[str]
    has_integers: bool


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
    needed = [name for quantity in model.quantities for name in (quantity.output, quantity.relevance) if name]
    if missing := {*needed, *model.operating_outputs} - outputs.keys():
        raise InputError(f"the model's class names the output {missing.pop()!r}, which `outputs` lacks. Add it.")
    if "cost" in outputs:
        raise InputError("the store has another use for the name 'cost'. Rename that output.")
    if (instance.constraints.rows.step[instance.rows(model.demand_balances)] < 0).any():
        raise InputError("a constraint in `demand_balances` is not indexed by m.steps. Name only those that are.")
    if not outputs[DESIGN].cells:
        del outputs[DESIGN]
    lp, quantities = instance.constraints, list(model.quantities) or _default_quantities(outputs)
    size = lp.matrix.nnz / len(timeline)
    return Probe(outputs, instance.structural, size, quantities, instance.policy_names, bool(lp.integer.size))


def _default_quantities(outputs: dict[str, Values]) -> list[Quantity]:
    if (capacity := outputs.get("capacity")) is None:
        return []
    if "technology" not in capacity.dims:
        return [Quantity("capacity")]
    axis = capacity.dims.index("technology")
    return [Quantity(name, technology=name) for name in dict.fromkeys(key[axis] for key in capacity.cells)]
