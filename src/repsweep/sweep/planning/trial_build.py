"""Build the model once on a few steps, to find its faults, its outputs and its size before any solve."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from repsweep.data.inputs import Inputs
from repsweep.errors import InputError
from repsweep.model.base import Parameters, Quantity
from repsweep.model.compiled import DESIGN, CompiledModel, OutputValues, compile_model
from repsweep.model.declarations import quantity_faults
from repsweep.model.parameters import field_of, make_parameters
from repsweep.solver.problem import CONTINUOUS_ONLY
from repsweep.sweep.case import ParameterValue
from repsweep.sweep.context import ModelInfo
from repsweep.sweep.study.study import Spec

_NAMES_IN_ANALYSIS = ("cost", "scenario", "scenario_name", "timeline", "modelled_hours", "bound", "n_scenarios")


def try_model(spec: Spec, inputs: Inputs) -> ModelInfo:
    """Build the first scenario on the first steps, and check what it gives.

    Raises:
        InputError: The model has a fault, or does not suit the study's solver.
    """
    model_class = spec.source.load()
    timeline = spec.source.trial_timeline(inputs)
    with spec.source.blamed():
        parameters = first_parameters(spec)
        model = compile_model(model_class, timeline, parameters)
        lp = model.constraints
        # Any point will do at which an output is unlikely to divide by zero.
        outputs = model.outputs(parameters, np.where(lp.lower == lp.upper, lp.lower, np.linspace(1, 2, len(lp.lower))))
        declared = model_class().quantities_of(inputs)

    if lp.integer.size and spec.settings.solver.name in CONTINUOUS_ONLY:
        raise InputError(
            f"the model has integer variables, which the solver {spec.settings.solver.name!r} cannot take. "
            "Use 'auto', 'highs' or 'gurobi'."
        )
    is_quadratic = model.objective(parameters)[1] is not None
    if is_quadratic and spec.settings.solver.name not in ("auto", "piqp"):
        raise InputError("the model has quadratic costs, which go to PIQP. Use the solver 'auto' or 'piqp'.")
    _check_outputs(outputs, declared, model_class.operating_outputs)
    if (lp.rows.step[model.demand_balances.rows] < 0).any():
        raise InputError("a constraint in `demand_balances` is not indexed by m.steps. Name only those that are.")
    if not outputs[DESIGN].cells:
        del outputs[DESIGN]
    return ModelInfo(
        outputs=outputs,
        structural_parameters=model.structural_parameters,
        entries_per_step=lp.matrix.nnz / len(timeline),
        quantities=_with_free_names(declared or _default_quantities(outputs), spec, outputs),
        policies=list(model.policy_limits),
        has_integers=bool(lp.integer.size),
        has_demand_balances=bool(model.demand_balances.rows.size or model_class.demand_balances),
        idle_parameters=_idle_parameters(spec, model),
        operation_notices=model.operation_notices,
        why_not_operable=spec.source.why_not_operable(inputs),
        is_quadratic=is_quadratic,
        region_coordinates=model.region_coordinates,
    )


def first_parameters(spec: Spec) -> Parameters:
    """Return the first scenario, with a value for every name that any scenario sets, so that all are tried."""
    return _parameters(spec, {name: values[0] for name, values in _swept_values(spec).items()})


def all_parameters(spec: Spec) -> Iterator[Parameters]:
    """Yield for each variant of the data: the values of [model], those of the trial build, and each scenario's."""
    schema, ensemble = spec.source.load().parameters, spec.ensemble
    first = {name: values[0] for name, values in _swept_values(spec).items()}
    for variant in dict.fromkeys(timeline.variant for timeline in spec.timelines):
        for values in ({}, first, *(dict(zip(ensemble.names, row, strict=True)) for row in ensemble.rows)):
            yield make_parameters(schema, {**ensemble.base, **values, **dict(variant)})


def _swept_values(spec: Spec) -> dict[str, list[ParameterValue]]:
    """Return each swept parameter's values, in the order of their first use. None, for unset, comes last."""
    by_name = zip(spec.ensemble.names, zip(*spec.ensemble.rows, strict=True), strict=True)
    return {name: sorted(dict.fromkeys(values), key=lambda value: value is None) for name, values in by_name}


def _parameters(spec: Spec, values: Mapping[str, ParameterValue]) -> Parameters:
    variant = dict(spec.timelines[0].variant)
    return make_parameters(spec.source.load().parameters, {**spec.ensemble.base, **values, **variant})


def _idle_parameters(spec: Spec, model: CompiledModel) -> list[str]:
    """Return the swept parameters that change neither the constraints nor the cost.

    Each is moved from the first values and from the last, as another's 0 may hide it in one of them.
    """
    swept = _swept_values(spec)
    idle = [name for name in swept if len(swept[name]) > 1 and field_of(name) not in model.structural_parameters]
    first = {name: values[0] for name, values in swept.items()}
    last = first | {name: swept[name][-1] for name in idle}

    def cost_with(values: Mapping[str, ParameterValue]) -> np.ndarray:
        try:
            return np.append(*model.cost(_parameters(spec, values)))
        except Exception:  # No scenario need have this mixture of values, so the model may refuse it in any way.
            return np.array(np.nan)

    for start, end in ((first, last), (last, first)):
        if idle:
            before = cost_with(start)
            idle = [name for name in idle if np.array_equal(before, cost_with(start | {name: end[name]}))]
    return idle


def _check_outputs(
    outputs: Mapping[str, OutputValues], quantities: Sequence[Quantity], operating: Sequence[str]
) -> None:
    """Check the outputs' names, and that the model's class names none that they lack."""
    for name in [*outputs, *(dim for output in outputs.values() for dim in output.dims)]:
        if not re.fullmatch(r"[A-Za-z]\w*", str(name), re.ASCII):
            raise InputError(f"name outputs and their dimensions with letters, digits and _, not {name!r}.")
    faults = list(quantity_faults(quantities, {name: _technologies(output) for name, output in outputs.items()}))
    if faults:
        raise InputError(*faults)
    missing = [name for name in operating if name not in outputs]
    if missing:
        raise InputError(f"the model's class names the output {missing[0]!r}, which `outputs` lacks. Add it.")


def _with_free_names(quantities: Sequence[Quantity], spec: Spec, outputs: Mapping[str, OutputValues]) -> list[Quantity]:
    """Rename the quantities that are called like a coordinate, as the analysis puts both into one Dataset."""
    taken = {*_NAMES_IN_ANALYSIS, *spec.source.load().parameters.model_fields}
    taken.update(option for timeline in spec.timelines for option in timeline.row)
    taken.update(dim for output in outputs.values() for dim in output.dims)
    return [replace(one, name=f"{one.name}_{one.output}") if one.name in taken else one for one in quantities]


def _default_quantities(outputs: Mapping[str, OutputValues]) -> list[Quantity]:
    if "capacity" not in outputs:
        return []
    if "technology" not in outputs["capacity"].dims:
        return [Quantity("capacity")]
    return [Quantity(name, technology=name) for name in _technologies(outputs["capacity"])]


def _technologies(output: OutputValues) -> list[str]:
    if "technology" not in output.dims:
        return []
    axis = output.dims.index("technology")
    return list(dict.fromkeys(key[axis] for key in output.cells))
