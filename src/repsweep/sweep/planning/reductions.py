"""From the timelines that a study asks for to their inputs and their periods."""

from collections.abc import Mapping
from contextlib import nullcontext

from repsweep.aggregation.aggregator import Aggregator
from repsweep.aggregation.reduction import Reduction
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError
from repsweep.model.parameters import WatchedParameters, field_of, make_parameters
from repsweep.sweep.case import Variant
from repsweep.sweep.context import PlannedTimeline
from repsweep.sweep.study.faults import Faults
from repsweep.sweep.study.study import Spec


def prepare_variants(spec: Spec, inputs: Inputs) -> dict[Variant, Aggregator]:
    """Prepare the inputs for each value of the model's timeline parameters, such as each weather year."""
    model = spec.source.load()
    swept = set(map(field_of, spec.ensemble.names))
    aggregators = {}
    for variant in dict.fromkeys(timeline.variant for timeline in spec.timelines):
        read: set[str] = set()
        with spec.source.blamed():
            parameters = make_parameters(model.parameters, spec.ensemble.base | dict(variant))
            prepared = model().prepare(inputs, WatchedParameters(parameters, read))
        if not isinstance(prepared, Inputs):
            raise InputError(f"{spec.source.origin}: `prepare` must return repsweep.Inputs.")
        if read & swept:
            name = min(read & swept)
            raise InputError(f"`prepare` reads {name}, which the ensemble sweeps. Add it to `timeline_parameters`.")
        aggregators[variant] = spec.source.aggregator(prepared, parameters, spec.folder)
    return aggregators


def reduce_timelines(spec: Spec, aggregators: Mapping[Variant, Aggregator], faults: Faults) -> list[PlannedTimeline]:
    """Choose the periods of each timeline. One that has a fault is left out."""
    planned = []
    for timeline in spec.timelines:
        aggregator = aggregators[timeline.variant]
        if timeline.options is None:
            planned.append(PlannedTimeline(timeline, aggregator, Reduction.first(aggregator.inputs.n_steps)))
            continue
        own_method = timeline.source.blamed() if timeline.source else nullcontext()
        with faults.at(f"[[aggregation]] {timeline.name}"), own_method:
            reduction = timeline.options.reduce(aggregator)
            spec.source.check_timeline(aggregator.inputs, reduction)
            planned.append(PlannedTimeline(timeline, aggregator, reduction))
    return planned
