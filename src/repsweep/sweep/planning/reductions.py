"""From the timelines that a study asks for to their inputs and their periods."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import NamedTuple

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.reduction import Reduction
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError
from repsweep.model.parameters import Watched, field_of, make
from repsweep.sweep.case import Variant
from repsweep.sweep.study.faults import Faults
from repsweep.sweep.study.study import Spec
from repsweep.sweep.study.timelines import Wanted


class Reduced(NamedTuple):
    """A timeline with its periods. Those of a method that workers must still run only stand in for their size."""

    wanted: Wanted
    aggregator: Aggregator
    reduction: Reduction


def prepare_variants(spec: Spec, inputs: Inputs) -> dict[Variant, Aggregator]:
    """The inputs for each value of the model's timeline parameters."""
    model, prepared = spec.source.load(), {}
    swept = set(map(field_of, spec.ensemble.names))
    for variant in dict.fromkeys(timeline.variant for timeline in spec.timelines):
        read: set[str] = set()
        with spec.source.blamed():
            parameters = make(model.parameters, spec.ensemble.base | dict(variant))
            own = model().prepare(inputs, Watched(parameters, read))
        if not isinstance(own, Inputs):
            raise InputError(f"{spec.source.origin}: `prepare` must return repsweep.Inputs.")
        for name in read & swept:
            raise InputError(f"`prepare` reads {name}, which the ensemble sweeps. Add it to `timeline_parameters`.")
        prepared[variant] = spec.source.aggregator(own, parameters, spec.folder)
    return prepared


def reduce_all(spec: Spec, aggregators: Mapping[Variant, Aggregator], faults: Faults) -> list[Reduced]:
    """Each timeline that has no fault."""
    found = []
    for timeline in spec.timelines:
        aggregator = aggregators[timeline.variant]
        with (
            faults.at(f"[[aggregation]] {timeline.name}"),
            timeline.source.blamed() if timeline.source else nullcontext(),
        ):
            options = timeline.options
            reduction = options.reduce(aggregator) if options else Reduction.first(aggregator.inputs.n_steps)
            found.append(Reduced(timeline, aggregator, reduction))
    return found
