"""Build the model once on a few steps, to find its faults, its outputs and its size before any solve."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.timeline import Timeline
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError
from repsweep.model.base import Quantity
from repsweep.model.declarations import quantity_faults
from repsweep.model.instance import DESIGN, Instance, Values
from repsweep.model.parameters import field_of, make
from repsweep.sweep.study.study import Spec

_STEPS = 24
_OWN_NAMES = ("cost", "scenario", "scenario_name", "timeline", "modelled_hours", "bound", "n_scenarios")


class Trial(NamedTuple):
    """What the trial build showed.

    Attributes:
        outputs: With their labels, but no meaningful numbers.
        structural: The parameters that the constraints depend on.
        entries_per_step: The size of the matrix.
        quantities: The model's, or else the capacity of each technology.
        policies: The names of the rows that are policy limits.
        idle: The swept parameters that change neither the constraints nor the cost.
    """

    outputs: dict[str, Values]
    structural: set[str]
    entries_per_step: float
    quantities: list[Quantity]
    policies: list[str]
    has_integers: bool
    idle: list[str]

    @property
    def notices(self) -> list[str]:
        """What the user should know of it."""
        said = (
            f"Sweeping {', '.join(self.idle)} changed neither the cost nor a constraint in a trial on the first steps, "
            "so it may only repeat cases. Check that the model uses it, and that the data have what it applies to."
        )
        return [said] if self.idle else []

    def is_arbitrary(self, name: str) -> bool:
        """Whether the model says that a quantity's size costs nothing."""
        quantity, flags = next(q for q in self.quantities if q.name == name), self.outputs.get("arbitrary")
        return bool(flags and quantity.output == "capacity" and flags.cells.get((quantity.technology,)))


def _swept(spec: Spec) -> dict[str, list[Any]]:
    """Each swept parameter's values, in the order of their first use. None, for unset, comes last."""
    by_name = zip(spec.ensemble.names, zip(*spec.ensemble.rows, strict=True), strict=True)
    return {name: sorted(dict.fromkeys(values), key=lambda value: value is None) for name, values in by_name}


def _parameters(spec: Spec, values: Mapping[str, Any]) -> Any:
    return make(spec.source.load().parameters, spec.ensemble.base | dict(values) | dict(spec.timelines[0].variant))


def first_parameters(spec: Spec) -> Any:
    """The first scenario, with a value for every name that any scenario sets, so that all are tried."""
    return _parameters(spec, {name: values[0] for name, values in _swept(spec).items()})


def _idle(spec: Spec, instance: Instance) -> list[str]:
    """Each price is moved from the first values and from the last, as another's 0 may hide it in one of them."""
    swept = _swept(spec)
    first = {name: values[0] for name, values in swept.items()}
    prices = [name for name, values in swept.items() if len(values) > 1 and field_of(name) not in instance.structural]
    last = first | {name: swept[name][-1] for name in prices}

    def cost(values: Mapping[str, Any]) -> np.ndarray:
        try:
            return np.append(*instance.cost(_parameters(spec, values)))
        except Exception:  # No scenario need have this mixture of values, so the model may refuse it in any way.
            return np.array(np.nan)

    for start, end in ((first, last), (last, first)):
        before = cost(start) if prices else np.zeros(0)
        prices = [name for name in prices if np.array_equal(before, cost(start | {name: end[name]}))]
    return prices


def try_model(spec: Spec, inputs: Inputs) -> Trial:
    """Build one scenario on the first steps."""
    model, steps = spec.source.load(), np.arange(min(_STEPS, inputs.n_steps))
    timeline = Timeline(inputs.at(steps), Reduction.first(len(steps)))
    with spec.source.blamed():
        parameters = first_parameters(spec)
        instance = Instance(model, timeline, parameters)
        cost, _ = instance.cost(parameters)
        outputs = instance.outputs(parameters, np.ones_like(cost))
        declared = model().quantities_of(inputs)
    idle = _idle(spec, instance)
    if instance.constraints.integer.size and spec.settings.solver.name in ("builtin", "piqp"):
        raise InputError(
            f"the model has integer variables, which the solver {spec.settings.solver.name!r} cannot take. "
            "Use 'auto', 'highs' or 'gurobi'."
        )
    names = [*outputs, *(dim for values in outputs.values() for dim in values.dims)]
    if wrong := [name for name in names if not re.fullmatch(r"[A-Za-z]\w*", str(name), re.ASCII)]:
        raise InputError(f"name outputs and their dimensions with letters, digits and _, not {wrong[0]!r}.")
    if faults := list(quantity_faults(declared, {name: _technologies(values) for name, values in outputs.items()})):
        raise InputError(*faults)
    if missing := set(model.operating_outputs) - outputs.keys():
        raise InputError(f"the model's class names the output {missing.pop()!r}, which `outputs` lacks. Add it.")
    if "cost" in outputs:
        raise InputError("the store has another use for the name 'cost'. Rename that output.")
    if (instance.constraints.rows.step[instance.rows(model.demand_balances)] < 0).any():
        raise InputError("a constraint in `demand_balances` is not indexed by m.steps. Name only those that are.")
    if not outputs[DESIGN].cells:
        del outputs[DESIGN]
    lp, quantities = instance.constraints, declared or _default_quantities(outputs)
    # In the analysis a quantity is a variable beside the coordinates, so it cannot have the name of one.
    taken = {*_OWN_NAMES, *model.parameters.model_fields, *(key for t in spec.timelines for key in t.row)}
    taken.update(dim for values in outputs.values() for dim in values.dims)
    quantities = [replace(q, name=f"{q.name}_{q.output}") if q.name in taken else q for q in quantities]
    size = lp.matrix.nnz / len(timeline)
    return Trial(outputs, instance.structural, size, quantities, instance.policy_names, bool(lp.integer.size), idle)


def _default_quantities(outputs: dict[str, Values]) -> list[Quantity]:
    if (capacity := outputs.get("capacity")) is None:
        return []
    if "technology" not in capacity.dims:
        return [Quantity("capacity")]
    return [Quantity(name, technology=name) for name in _technologies(capacity)]


def _technologies(output: Values) -> list[str]:
    if "technology" not in output.dims:
        return []
    return list(dict.fromkeys(key[output.dims.index("technology")] for key in output.cells))
